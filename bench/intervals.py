"""The coverage and width of the intervals, with nothing given.

The arguments are the trials, and any cases. With --rolling, the tables are `RollingStability`'s.
"""

import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import streamproc as sp
from tests.foreign_noise import CASES, FORMS

LENGTH, LEVELS = 8192, (0.683, 0.95)


def cells(name, trials, is_rolling):
    """For each row that most records have: its name, and the coverage and width at each level."""
    logging.disable()
    case, rng, found = CASES[name], np.random.default_rng(len(name)), {}
    bank = sp.Stability(list(FORMS), kind=case.kind)
    if is_rolling:
        bank = sp.RollingStability(2 * LENGTH, LENGTH, stats=list(FORMS), kind=case.kind)
    for _ in range(trials):
        bank.reset()
        bank.update(case.record(rng, LENGTH))
        for row in bank.result().to_pylist():
            found.setdefault((row["stat"], row["m"]), []).append((row["dev"], row["edf"]))
    found = {key: np.array(rows).T for key, rows in found.items() if len(rows) > 0.9 * trials}
    for ((stat, m), (dev, edf)), truth in zip(found.items(), case.deviations(found), strict=True):
        figures = []
        for level in LEVELS:
            lo, hi = sp.confidence.interval(dev, edf, level)
            low, high = np.quantile(dev, [(1 - level) / 2, (1 + level) / 2])
            width = np.median(np.log(hi[dev > 0] / lo[dev > 0])) / np.log(
                high / max(low, 1e-3 * high)
            )
            figures += [np.mean((lo < truth) & (truth < hi)), width]
        yield f"{stat} {m}", *figures


def worst_cells(name, trials, is_rolling):
    names, *figures = zip(*cells(name, trials, is_rolling), strict=True)
    narrow, narrow_width, wide, wide_width = np.array(figures)
    width = np.maximum(narrow_width, wide_width)
    met = (wide >= 0.92) & (narrow >= 0.63) & (narrow <= 0.76) & (width <= 1.3)
    picks = (wide, np.argmin), (narrow, np.argmin), (narrow, np.argmax)
    texts = [f"{100 * each[pick(each)]:.0f} ({names[pick(each)]})" for each, pick in picks]
    widest = f"{width.max():.2f} ({names[width.argmax()]})"
    return f"| {name} | {' | '.join(texts)} | {widest} | {met.sum()} of {len(met)} |"


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--rolling"]
    run = partial(
        worst_cells, trials=int(words[0]) if words else 1000, is_rolling="--rolling" in sys.argv
    )
    print("| Record | Least 95% | Least 68.3% | Most 68.3% | Widest | Cells on target |")
    with ProcessPoolExecutor() as pool:
        for line in pool.map(run, words[1:] or CASES):
            print(line, flush=True)
