"""The automatic smoother's speed."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filterpy.kalman import KalmanFilter

from bench.commands import COMMAND, run, scratch
from bench.smoother_peers import JERK, by_cubic_spline
from bench.timing import best_times, compare, show
from tests.tracks import adapted, rms, track


def by_filterpy(x, ratio=4e-6):
    """A user's loop, with the process noise that suits this track."""
    kalman, states = KalmanFilter(3, 1), np.empty((len(x), 3))
    kalman.F, kalman.H = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]), np.eye(1, 3)
    kalman.Q, kalman.P = ratio * JERK, 1e4 * np.eye(3)
    for i, value in enumerate(x):
        kalman.predict()
        kalman.update(value)
        states[i] = kalman.x[:, 0]
    return states.T


def speeds():
    (x, truth), grid = track("three sines"), np.arange(6000.0)
    stamps = grid + np.random.default_rng(0).uniform(-0.01, 0.01, 6000)
    spline = {"make_smoothing_spline": partial(by_cubic_spline, grid, x)}
    loop = {"FilterPy": partial(by_filterpy, x)}
    for label, ours, peer, target in (
        ("centred", partial(adapted, x), spline, 300),
        ("centred, true stamps", partial(adapted, x, stamps), spline, None),
        ("at the end", partial(adapted, x, at="end"), loop, 75),
        ("at the end, true stamps", partial(adapted, x, stamps, at="end"), loop, 20),
        *((f"lag {lag}", partial(adapted, x, lag=lag), loop, None) for lag in (8, 32, 64, 256)),
    ):
        mine, theirs = (rms((work()[1] - truth[1])[200:]) for work in (ours, *peer.values()))
        assert mine < 1.1 * theirs  # no time is reported for a worse answer
        compare(label, ours, peer, len(x), target, rounds=5)
    with scratch():
        columns = {name: track("three sines", 2**20, seed)[0] for seed, name in enumerate("xyz")}
        pq.write_table(pa.table({"time": np.arange(2**20) / 100, **columns}), "track.parquet")
        words = [*COMMAND, "smooth", "track.parquet", "-o", "out.parquet"]
        plain, fixed = best_times(partial(run, words), partial(run, [*words, "--window", "21"]))
        ratio = f"{plain / fixed:.1f} times --window 21, target 3"
        show("smooth, 2²⁰ rows of three channels", f"{plain:9.2f} s   {ratio}")
