"""Noise of simple spectra, and two estimates of a spectrum.

The numbers come from NumPy's global generator, so `numpy.random.seed` repeats them.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc import checks
from streamproc.allantools.ci import as_column
from streamproc.arrays import Floats

__all__ = ["brown", "iterpink", "numpy_psd", "pink", "scipy_psd", "violet", "white"]


def normal(count: int) -> Floats:
    return np.random.standard_normal(checks.integer("the number of points", count, 0))


def white(num_points: int = 1024, b0: float = 1.0, fs: float = 1.0) -> Floats:
    """With the one-sided density `b0`, at the sample rate `fs`."""
    return math.sqrt(checks.number("b0", b0, 0) * checks.positive("fs", fs) / 2) * normal(
        num_points
    )


def brown(num_points: int = 1024, b_minus2: float = 1.0, fs: float = 1.0) -> Floats:
    """A random walk, with the density `b_minus2` / f²."""
    return np.cumsum(white(num_points, b_minus2 * math.tau**2, fs)) / fs


def violet(num_points: int = 1024, b2: float = 1, fs: float = 1) -> Floats:
    """With the density `b2` · f²."""
    return np.diff(white(num_points + 1, b2 / math.tau**2, fs)) * fs


def iterpink(depth: int = 20) -> Iterator[float]:
    """Voss's roughly pink noise: white noise, plus held numbers of which the k-th lasts 2^k."""
    held = normal(checks.integer("depth", depth))
    while True:
        fresh, renewals = normal(depth), normal(depth)
        for count in range(depth):
            if count:
                held[(count & -count).bit_length() - 1] = renewals[count]
            yield float(held.sum() + fresh[count])


def pink(num_points: int = 1024, depth: int = 80) -> Floats:
    """From `iterpink`, whose slope holds only down to 1/`depth` of the sample rate."""
    return np.fromiter(iterpink(depth), np.float64, checks.integer("num_points", num_points, 0))


def numpy_psd(x: Any, f_sample: float = 1.0) -> tuple[Floats, Floats]:
    """The frequencies and the one-sided periodogram."""
    samples = as_column(x)
    density = np.abs(np.fft.rfft(samples)) ** 2 * (2 / (len(samples) * f_sample))
    return np.linspace(0, f_sample / 2, len(density)), density


def scipy_psd(x: Any, f_sample: float = 1.0, nr_segments: int = 4) -> Any:
    """The frequencies and Welch's estimate."""
    from scipy.signal import welch

    return welch(
        as_column(x), f_sample, nperseg=len(x) // checks.integer("nr_segments", nr_segments)
    )
