"""Whole commands on files: throughput, start-up and memory."""

import contextlib
import io
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.timing import best_times, compare, samples, show
from streamproc.cli import execute

COMMAND = [sys.executable, "-m", "streamproc"]
PEAK = """
import os, sys
print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)
"""


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def write_parquet(path, rows, channels=1, group=2**20):
    """Noise, with pyarrow's default encodings and compression."""
    rng, names = np.random.default_rng(0), [f"x{i}" for i in range(channels)]
    with pq.ParquetWriter(path, pa.schema((name, pa.float64()) for name in names)) as writer:
        for start in range(0, rows, group):
            writer.write_table(
                pa.table(list(rng.standard_normal((channels, min(group, rows - start)))), names)
            )


def in_process(line):
    with contextlib.redirect_stderr(io.StringIO()) as notes:
        assert execute(line.split()) == 0, notes.getvalue()


def run(words, **options):
    return subprocess.run(words, check=True, capture_output=True, text=True, **options)


def peak_megabytes(line):
    """Through a small parent, since a child starts with its parent's peak."""
    return int(run([sys.executable, "-c", PEAK, *COMMAND, *line.split()]).stdout.split()[-1]) / 1024


def files():
    with scratch():
        write_parquet("a.parquet", 2**27)

        def decode():
            for _ in pq.ParquetFile(
                "a.parquet", pre_buffer=False, buffer_size=2**20
            ).iter_batches():
                pass

        ours = partial(in_process, "stability a.parquet --dt 1 -o a.csv")
        compare(
            "stability on 1 GiB of Parquet",
            ours,
            {"bare decoding loop": decode},
            2**27,
            round(1 / 1.3, 2),
            5,
        )

        write_parquet("a.parquet", 2**23)
        for kind in "parquet", "arrow", "csv":
            work = partial(in_process, f"smooth a.parquet --dt 1 --window 21 -o out.{kind}")
            show(f"smooth, Parquet to {kind}", f"{best_times(work)[0] / 2**23 * 1e9:9.2f} ns")


def startup():
    script = (
        "import allantools, numpy; print(allantools.mdev(numpy.loadtxt('a.txt'), taus='octave'))"
    )
    with scratch():
        np.savetxt("a.txt", samples(1000))
        for line in "stability a.txt --dt 1", "smooth a.txt --dt 1 --window 21":
            works = (
                partial(run, COMMAND + line.split()),
                partial(run, [sys.executable, "-c", script]),
            )
            ours, theirs = best_times(*works, rounds=7)
            show(
                f"{line.split()[0]}, 1,000 lines",
                f"{ours:9.2f} s   {theirs:10.2f} s  AllanTools script: {ours / theirs:.2f} of its "
                "time, target 0.6",
            )
        show("--help", f"{best_times(partial(run, [*COMMAND, '--help']))[0]:9.2f} s")


def memory():
    with scratch():
        write_parquet("short.parquet", 2**24), write_parquet("long.parquet", 10 * 2**24)
        for name, rest in (
            ("stability", "-o a.csv"),
            ("smooth", "--window 21 -o a.parquet"),
            ("report", "-o a.html"),
        ):
            lines = [f"{name} {file}.parquet --dt 1 {rest}" for file in ("short", "short", "long")]
            _, short, long = map(peak_megabytes, lines)  # the first may compile
            show(f"{name}, 2^24 and ten times as many rows", f"{short:9.0f} MB  {long:10.0f} MB")
        for name, rows in ("short", 2**15), ("long", 10 * 2**15):
            write_parquet(f"{name}.parquet", rows, channels=1000, group=2**13)
        for name, rest in (
            ("stability", "-o a.csv"),
            ("smooth", "--window 21 --step 21 -o a.parquet"),
        ):
            short, long = (
                peak_megabytes(f"{name} {f}.parquet --dt 1 {rest}") for f in ("short", "long")
            )
            show(f"{name}, 1,000 channels, 2^15 and ten times", f"{short:9.0f} MB  {long:10.0f} MB")
