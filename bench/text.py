"""Reading text, in processor time, and the cost of the check on the samples."""

import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

import streamproc as sp
from bench.commands import in_process, scratch, write_parquet
from bench.timing import agree, best_times, samples, show
from streamproc.io.grid.lanes import Lanes

ROWS = 2**21


def processor_times(*works):
    def spent(work):
        started = time.process_time()
        work()
        return time.process_time() - started

    return np.min([[spent(work) for work in works] for _ in range(7)], axis=0) / ROWS * 1e9


def read(name):
    return sum(float(np.asarray(batch.columns[-1]).sum()) for batch in sp.read(name))


def write(name, form, columns, header="", comment=""):
    rows = enumerate(zip(*columns, strict=True))
    lines = (form.format(*row) + ("" if i % 100 else comment) for i, row in rows)
    Path(name).write_text(header + "".join(lines))


def reading():
    x = samples(6 * ROWS).reshape(6, ROWS)
    stamps = (1_700_000_000 * 10**9 + 10**7 * np.arange(ROWS)).tolist()
    files = {
        "one %.12e column": ([x[0].tolist()], "", "{:.12e}\n", "{:22.12e}\n"),
        "stamps and six channels": (
            [stamps, *x.tolist()],
            "time,a,b,c,d,e,f\n",
            "{}" + ",{:.6f}" * 6 + "\n",
            "{:20}" + " {:12.6f}" * 6 + "\n",
        ),
    }
    with scratch():
        for label, (columns, header, clean, padded) in files.items():
            write("clean.csv", clean, columns, header)
            write("padded.txt", padded, columns, header.replace(",", " "))
            write("comments.csv", clean, columns, header, "# the logger is alive\n")
            peer = partial(pl.read_csv, "clean.csv", has_header=bool(header))
            names = "clean.csv", "padded.txt", "comments.csv"
            agree([read(name) for name in names], peer()[:, -1].sum())
            own, spaced, commented, theirs = processor_times(
                *(partial(read, n) for n in names), peer
            )
            show(label, f"{own:9.2f} ns  {theirs:10.2f} ns Polars: {own / theirs:.2f} of its time")
            show("  padded; with comments", f"{spaced / own:9.2f}x; {commented / own:.2f}x")


def inspection():
    def unchecked(line):
        with mock.patch.object(Lanes, "inspect", lambda self: None):
            in_process(line)

    with scratch():
        write_parquet("a.parquet", 2**25)
        for line in "stability a.parquet -o a.csv", "smooth a.parquet --window 21 -o a.arrow":
            works = partial(in_process, f"{line} --dt 1"), partial(unchecked, f"{line} --dt 1")
            checked, plain = best_times(*works, rounds=15)
            show(f"the check's share of {line.split()[0]}", f"{1 - plain / checked:9.1%}")
