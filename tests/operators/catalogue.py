"""One operator of each kind and engine, and a stream to feed it."""

import numpy as np

import streamproc as sp
from streamproc.theory.stability.statistics import STATISTICS

ALL_STATS = ["mdev", "tdev", "adev", "oadev", "hdev", "ohdev", "mtie", "tierms"]
LONG_STATS = [name for name, statistic in STATISTICS.items() if statistic.form]
PULSE = np.exp(-0.5 * (np.arange(-9, 10) / 2.5) ** 2)
SUMMED = sp.White(0.5) + sp.Markov(1.0, 0.8)


def line(params):
    return params[0] + params[1] * np.arange(40)


_IN_V1 = {  # tests/fixtures/v1 has a state file of each
    "quadratic": lambda: sp.QuadraticSmoother(21, 0.1, noise=SUMMED),
    "quadratic-short": lambda: sp.QuadraticSmoother(4, at="end", step=3),
    "optimal-markov": lambda: sp.OptimalSmoother(30, noise=sp.Markov(1, 0.9), at=2.5),
    "optimal-general": lambda: sp.OptimalSmoother(33, noise=SUMMED, degree=4, step=20),
    "cascaded": lambda: sp.CascadedSmoother(36, at="end"),
    "mvar": lambda: sp.MvarAccumulator(32),
    "stability": lambda: sp.Stability(ALL_STATS, 0.5),
    "stability-frequency": lambda: sp.Stability(
        ALL_STATS, taus="decade", kind="frequency", stride=1
    ),
    "stability-screened": lambda: sp.Stability(
        ["mdev", "oadev"],
        taus=[3, 21, 100],
        outliers=4,
        gaps="interpolate",
        max_gap=5,
        remove_drift=True,
    ),
    "rolling": lambda: sp.RollingStability(500, stats=["oadev"]),
    "rolling-span": lambda: sp.RollingStability(400, 1000),
    "phase": lambda: sp.CarrierPhase(wavelength=0.03),
    "pulse": lambda: sp.PulseEstimator(PULSE, 100, noise=sp.Markov(1, 0.5)),
    "pulse-doppler": lambda: sp.PulseEstimator(PULSE + 0j, 100, doppler=0.05),
    "rolling-fit": lambda: sp.RollingFit(line, 40, [0, 0], sp.White(1), step=300),
}
_IN_V2 = {  # and tests/fixtures/v2 of each of these
    "stability-all": lambda: sp.Stability(list(STATISTICS)),
    "stability-all-frequency": lambda: sp.Stability(
        LONG_STATS, taus=[1.5, 6, 150, 768], kind="frequency", remove_drift=1e-4
    ),
    "stability-dense": lambda: sp.Stability(["mdev", "oadev"], taus="dense"),
    "optimal-long": lambda: sp.OptimalSmoother(203, noise=SUMMED, degree=7, at="end", step=2),
    "spectrum": lambda: sp.Spectrum(0.1),
    "adaptive": lambda: sp.AdaptiveSmoother(0.1),
    "adaptive-end": lambda: sp.AdaptiveSmoother(at="end"),
}
_IN_V3 = {  # and tests/fixtures/v3 of these, and again of those whose stored form has changed
    "adaptive-short-lag": lambda: sp.AdaptiveSmoother(0.1, lag=6),
    "adaptive-long-lag": lambda: sp.AdaptiveSmoother(0.1, lag=150),
    "rolling-sliding": lambda: sp.RollingStability(
        250, 777, stats=["oadev", "mhdev"], kind="frequency", remove_drift=True
    ),
    "rolling-replayed": lambda: sp.RollingStability(500, 900, stats="mtie", outliers=5),
    "anomalies": lambda: sp.AnomalyDetector(0.5),
    "anomalies-frequency": lambda: sp.AnomalyDetector(kind="frequency"),
}
_CHANGED_IN_V3 = ["adaptive", "adaptive-end", "stability", "rolling", "rolling-span", "spectrum"]
PINNED = [
    *(("v1", name) for name in _IN_V1),
    *(("v2", name) for name in _IN_V2),
    *(("v3", name) for name in [*_IN_V3, *_CHANGED_IN_V3]),
]
OPERATORS = _IN_V1 | _IN_V2 | _IN_V3
GENERATORS = {
    "markov": lambda: sp.MarkovNoise(2.0, 0.9, seed=7),
    "summed": lambda: (SUMMED + sp.PowerLaw(1.0, -0.5)).generator(seed=7, dt=0.1),
}
INTERPRETED = ("rolling-fit",)
COMPLEX = ("phase", "pulse-doppler")


def stream(name, count=3000):
    """Noise from a formula of its own, so that stored fixtures do not depend on NumPy's."""
    n = np.arange(count)
    x = 5 + 0.01 * n + (n * n * 7919 % 10007) / 2500
    x[[700, 701, 1500, 2200]] = np.nan, np.nan, np.inf, 1e6
    return x * np.exp(0.3j * n).round(3) if name in COMPLEX else x
