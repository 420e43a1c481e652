"""The tables of docs/validation.md on anomalies, heavy tails and intervals on real records."""

import logging
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa

import streamproc as sp
from bench.validation import TYPES, row
from tests.foreign_noise import power_law_phase

N, RECORDS = 20_000, 100
K = np.arange(N)
PIECES = 24
REAL = [
    ("gps/gps_1pps_phase_data.txt.gz", "col1", "phase"),
    ("ocxo/ocxo_frequency.txt", "col1", "frequency"),
    ("timing/gbt2gps.clk", "col2", "phase"),
    *(("imu/adis16405.parquet", f"{s}{axis}", "frequency") for s in "ga" for axis in "xyz"),
]


def deviations(x, taus, **options):
    return np.array(sp.stability(x, "oadev", dt=1, taus=taus, **options)["dev"])


def is_found(x, name, place, within):
    rows = sp.anomalies(x, dt=1).to_pylist()
    return any(each["type"] == name and abs(each["time"] - place) <= within for each in rows)


def detection(rng):
    print(
        f"\nof {RECORDS} records: false findings, steps, jumps at m = 1, 16 and 256; repair error"
    )
    for alpha, name in TYPES.items():
        counts, errors = np.zeros(5, int), []
        for place in rng.integers(5000, 16_000, RECORDS):
            x = power_law_phase(alpha, N, rng)
            step, ramp = 10 * np.std(np.diff(x)) * (place <= K), np.maximum(0, K - place + 1)
            sizes = 10 * np.sqrt(2) * deviations(x, [1, 16, 256])
            jumps = [
                is_found(x + s * ramp, "jump", place, m)
                for s, m in zip(sizes, (1, 16, 256), strict=True)
            ]
            counts += [len(sp.anomalies(x, dt=1)), is_found(x + step, "step", place, 1), *jumps]
            bad = x + 10 * step.max() * (place - 3000 <= K) + 10 * sizes[0] * ramp
            taus = [16, 256, 1024, 4096]
            errors.append(np.abs(deviations(bad, taus, repair=True) / deviations(x, taus) - 1))
        row(name, *counts, *(f"{each:.0%}" for each in np.quantile(errors, 0.95, axis=0)))


def tails(rng):
    print("\n95% coverage at m = 1: Gaussian intervals, then ours; and our width over theirs")
    for name, draw, variance in (
        ("Gaussian", rng.standard_normal, 1),
        ("Student's t, 4 degrees", lambda count: rng.standard_t(4, count), 2),
    ):
        for count in 512, 4096, 65_536:
            bank, found = sp.Stability("oadev", taus=[1], kind="frequency"), []
            for _ in range(1000):
                bank.reset()
                bank.update(draw(count))
                rows = [bank.result(0.95, alpha).to_pylist()[0] for alpha in (0, None)]
                held = [each["lo"] <= variance**0.5 <= each["hi"] for each in rows]
                found.append(
                    [*held, (rows[1]["hi"] - rows[1]["lo"]) / (rows[0]["hi"] - rows[0]["lo"])]
                )
            plain, ours, width = np.mean(found, axis=0)
            row(name, f"{count:,}", f"{plain:.0%}", f"{ours:.0%}", f"{width:.2f}")


def real_coverage(folder):
    print(f"\nthe share of {PIECES} pieces' 95% intervals that hold the whole's oadev; with repair")
    for name, column, kind in REAL:
        x = pa.Table.from_batches(sp.read(folder / name, [column]))[column].to_numpy()
        shares, options = [], {"dt": 1, "kind": kind, "confidence": 0.95}
        for repair in False, True:
            whole = sp.stability(x, "oadev", repair=repair, **options)
            truth = dict(zip(whole["m"].to_pylist(), whole["dev"].to_pylist(), strict=True))
            tables = (
                sp.stability(p, "oadev", repair=repair, **options)
                for p in np.array_split(x, PIECES)
            )
            rows = [each for table in tables for each in table.to_pylist() if each["lo"]]
            shares.append(np.mean([each["lo"] <= truth[each["m"]] <= each["hi"] for each in rows]))
        is_steady = False not in whole["steady"].to_pylist()
        row(Path(name).name, column, *(f"{s:.0%}" for s in shares), "yes" if is_steady else "no")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    detection(np.random.default_rng(27_000))
    tails(np.random.default_rng(27_001))
    for given in sys.argv[1:]:
        real_coverage(Path(given))
