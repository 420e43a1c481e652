"""Bridging gaps and lowering the rate. Each output depends only on its place in the stream."""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, fma, load, splat, sum_of_lanes

FACTOR, TAP_COUNT = 4, 56
# Flat to 10⁻⁵ up to a quarter of the new rate, and 100 dB down for all that would fold onto that.
TAPS = np.sinc((np.arange(TAP_COUNT) - 27.5) / FACTOR) * np.kaiser(TAP_COUNT, 10.0)
TAPS /= TAPS.sum()


@jit.inline
def _mean_point(values: Any, start: int, stop: int) -> tuple[float, float]:
    """The mean place and the mean value of those that are there."""
    count = place = total = 0.0
    for i in range(start, stop):
        if not math.isnan(values[i]):
            count, place, total = count + 1, place + (i - start), total + values[i]
    return place / count, total / count


@jit.kernel
@jit.borrowing
def bridge(values: Any, start: int, longest: int) -> int:
    """Fill each short gap with the line through the means of as many samples on either side.

    It returns the place up to which all is settled; a later gap needs more samples to be judged.
    """
    rest, missing = values[start:], 0
    for i in range(len(rest)):
        missing += rest[i] != rest[i]
    while missing and start < len(values):
        stop = start
        while stop < len(values) and math.isnan(values[stop]):
            stop += 1
        length = stop - start
        if 0 < length <= longest and start > 0 and not math.isnan(values[start - 1]):
            if stop + length > len(values):
                return start
            earliest = max(0, start - length)
            before, low = _mean_point(values, earliest, start)
            after, high = _mean_point(values, stop, stop + length)
            slope = (high - low) / (after - before + (stop - earliest))
            for i in range(start, stop):
                values[i] = low + slope * ((i - earliest) - before)
        start = max(stop, start + 1)
    return len(values)


@jit.inline
def decimate(inputs: Any, taps: Any, count: int, out: Any) -> None:
    for k in range(count):
        sums = splat(0.0)
        for i in range(0, TAP_COUNT, LANES):
            sums = fma(load(inputs, FACTOR * k + i), load(taps, i), sums)
        out[k] = sum_of_lanes(sums)
