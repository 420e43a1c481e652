"""Whole commands from the shell, start-up included, beside the best short script for the job."""

import os
import sys
import tempfile
from functools import partial

import numpy as np
import polars as pl

from bench.commands import COMMAND, peak_megabytes, run, scratch
from bench.timing import agree, best_times, samples, show

READ = """
import sys, polars as pl
name = sys.argv[1]
table = pl.read_parquet(name) if name.endswith("parquet") else pl.read_csv(name, has_header=False)
"""
CLOCK = """
import allantools
taus, dev, _, _ = allantools.mdev(table[:, 0].to_numpy(), taus="octave")
pl.DataFrame({"tau": taus, "dev": dev}).write_parquet("peer.parquet")
"""
IMU = """
import allantools
parts = []
for name in table.columns[1:]:
    taus, dev, _, _ = allantools.oadev(table[name].to_numpy(), 100, "freq", "octave")
    parts.append(pl.DataFrame({"channel": name, "tau": taus, "dev": dev}))
pl.concat(parts).write_parquet("peer.parquet")
"""
SMOOTH = """
from scipy.signal import savgol_filter
columns = {"time": table["time"]}
for name in table.columns[1:]:
    for order, output in enumerate(["position", "velocity", "acceleration"]):
        columns[f"{name}_{output}"] = savgol_filter(table[name].to_numpy(), 21, 2, order, 0.01)
pl.DataFrame(columns).write_parquet("peer.parquet")
"""
AXES = "gx", "gy", "gz", "ax", "ay", "az"


def write_imu(name, rows):
    stamps = 1_700_000_000 * 10**9 + 10**7 * np.arange(rows)
    channels = dict(zip(AXES, samples(6 * rows).reshape(6, -1), strict=True))
    pl.DataFrame({"time": stamps, **channels}).write_parquet(name)


def write_inputs():
    clock = pl.DataFrame({"x": 1e-9 * samples(2**26)})
    clock.write_parquet("clock.parquet")
    for name, rows in ("clock.txt", clock), ("short.txt", clock[:1000]):
        rows.write_csv(name, include_header=False, float_scientific=True, float_precision=12)
    write_imu("imu.parquet", 2**24)


def commands():
    with scratch():
        write_inputs()
        for line, script, column, target in (
            ("stability clock.parquet --dt 1", CLOCK, "dev", 22),
            ("stability clock.txt --dt 1", CLOCK, "dev", 15),
            ("stability imu.parquet --stat oadev --kind frequency", IMU, "dev", 8),
            ("smooth imu.parquet --window 21", SMOOTH, "az_velocity", 3),
            ("stability short.txt --dt 1", CLOCK, "dev", None),
        ):
            ours = partial(run, [*COMMAND, *line.split(), "-o", "ours.parquet"])
            theirs, reading = (
                partial(run, [sys.executable, "-c", READ + rest, line.split()[1]])
                for rest in (script, "")
            )
            ours(), theirs()
            tables = (pl.read_parquet(f"{name}.parquet", n_rows=3) for name in ("ours", "peer"))
            agree(*(table[column].to_numpy() for table in tables))
            own, peer, read = best_times(ours, theirs, reading)
            verdict = f"target {target}x{' MISSED' * bool(peer / own < target)}" if target else ""
            times = f"{own:9.2f} s   {peer:10.2f} s  script, {read:.2f} s only reading"
            show(" ".join(line.split()[:2]), f"{times} {peer / own:7.2f}x  {verdict}")
        write_imu("imu.parquet", 2**21)
        lines = "report imu.parquet -o a.html", "stability imu.parquet -o a.csv"
        report, plain = best_times(*(partial(run, COMMAND + line.split()) for line in lines))
        show(
            "report imu.parquet",
            f"{report:9.2f} s   {report / plain:.1f} times stability, target 4",
        )


def objects():
    """Two million rows, as few long tracks and as many short ones."""
    with scratch():
        for tracks, alive in (100, 100), (100_000, 100), (100_000, 100_000):
            length = 2_000_000 // tracks
            ids, steps = np.divmod(np.arange(tracks * length), length)
            x, y = 0.3 * steps + samples(2 * len(ids)).reshape(2, -1)
            frames = steps + (ids * length // alive if alive < tracks else 0)
            table = pl.DataFrame({"frame": frames, "particle": ids, "x": x, "y": y})
            table.sort("frame", maintain_order=True).write_parquet("a.parquet")
            for form in "", "--window 5":
                line = f"smooth a.parquet --long --dt 1 -o b.parquet {form}"
                time = best_times(partial(run, COMMAND + line.split()))[0]
                label = f"{tracks:,} tracks, {alive:,} at once {form}"
                show(label, f"{time:9.2f} s   {peak_megabytes(line):10.0f} MB")


def run_cold(line):
    with tempfile.TemporaryDirectory() as cache:
        run([*COMMAND, *line.split(), "--dt", "1"], env=os.environ | {"NUMBA_CACHE_DIR": cache})


def first_runs():
    """Each with an empty cache, so that it compiles all that it uses."""
    with scratch():
        np.savetxt("a.txt", 1e-9 * samples(20_000))
        places = (
            np.array([[50], [8]]) + 1e-4 * np.arange(2000) + 1e-5 * samples(4000).reshape(2, -1)
        )
        np.savetxt("place.csv", places.T, delimiter=",", header="lat,lon", comments="")
        np.savetxt("long.txt", 1e-9 * samples(400_000))
        for line in (
            "info a.txt",
            "stability a.txt",
            "stability long.txt",
            "stability a.txt --repair",
            "stability a.txt --every 1000 --span 5000",
            "anomalies a.txt",
            "spectrum a.txt",
            "smooth a.txt",
            "smooth a.txt --at end",
            "smooth a.txt --window 21",
            "smooth place.csv",
            "smooth place.csv --window 21",
            "design a.txt",
            "report a.txt -o a.html",
            "report place.csv -o a.html",
        ):
            time = best_times(partial(run_cold, line), rounds=2)[0]
            show(line, f"{time:9.1f} s   target 15 s{' MISSED' if time > 15 else ''}")
