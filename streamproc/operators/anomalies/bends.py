"""The usual size of a bend, which is the change of frequency from one sample to the next.

Bends that are next to nothing do not count. So for readings that are held, interpolated or
coarsely rounded, the usual bend is that of the moments at which something happens.
"""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import (
    LANES,
    fma,
    if_present,
    lane,
    load,
    maximum,
    splat,
    sum_of_lanes,
)
from streamproc.operators.anomalies.state import BLOCK, Detector, bend_at, clean

NOTHING = 1 / 30  # of the usual bend
FEWEST = 24  # bends from which the usual one can be told
_MEMORY = 1024.0  # bends
_LONG_ENOUGH = 2048  # samples
_RANK = 8  # so many wild ones do not mislead a first estimate


@jit.inline
def usual(own: Detector) -> float:
    """The rms bend, or zero if it is not yet known."""
    return math.sqrt(own.squares / own.weight) if own.weight else 0.0


@jit.inline
def largest_of(vector: Any) -> float:
    largest = 0.0
    for i in range(LANES):
        largest = max(largest, lane(vector, i))
    return largest


@jit.inline
def of_block(own: Detector, first: int) -> tuple[float, float, float]:
    """The largest square of a block's bends, the sum of squares, and how many count.

    The sum is NaN if a sample is missing.
    """
    x, least = clean(own), NOTHING**2 * own.squares / max(own.weight, 1.0)
    largest = total = splat(0.0)
    for k in range(first, first + BLOCK, LANES):
        bend = load(x, k) - load(x, k - 1)
        if not own.frequency:
            bend = bend - (load(x, k - 1) - load(x, k - 2))
        largest, total = maximum(largest, bend * bend), fma(bend, bend, total)
    count = 0
    if own.frequency:
        for k in range(first, first + BLOCK):
            count += (x[k] - x[k - 1]) ** 2 > least
    else:
        for k in range(first, first + BLOCK):
            count += ((x[k] - x[k - 1]) - (x[k - 1] - x[k - 2])) ** 2 > least
    return largest_of(if_present(largest, largest, 0.0)), sum_of_lanes(total), float(count)


@jit.kernel
def sum_of_squares(own: Detector, first: int, stop: int, least: float, most: float) -> Any:
    """That of the bends whose size is in a range, and their number."""
    jit.stay_apart()
    total = count = 0.0
    for k in range(first, stop):
        size = abs(bend_at(own, k))
        if least < size <= most:
            total, count = total + size * size, count + 1.0
    return total, count


@jit.inline
def remember(own: Detector, total: float, count: float) -> None:
    """Add a block's bends to the recent ones."""
    own.share += (count / BLOCK - own.share) / 16
    own.idle = 0 if count else own.idle + BLOCK
    if count and total < np.inf:
        kept = 1 - count / _MEMORY
        own.squares, own.weight = kept * own.squares + total, kept * own.weight + count


@jit.kernel
def ranked(own: Detector, first: int, stop: int, rank: int) -> float:
    """The size of the bend that has this rank from the largest, or zero. Equals count apart."""
    jit.stay_apart()
    bound = np.inf
    while rank > 0 and bound > 0:
        largest, times = 0.0, 0
        for k in range(first, stop):
            size = abs(bend_at(own, k))
            if largest <= size < bound:
                largest, times = size, times + 1 if size == largest else 1
        bound, rank = largest, rank - max(times, 1)
    return bound


@jit.kernel
def learn(own: Detector, first: int, stop: int) -> bool:
    """Tell the usual bend anew from these samples, if they have enough.

    Interpolation repeats each bend of frequency, so only changes count. In phase it leaves a lone
    bend now and then, and the rest is rounding; so after one of those it waits for more samples.
    """
    jit.stay_apart()
    large = ranked(own, first, stop, np.int64(_RANK))
    total, count = sum_of_squares(own, first, stop, large * NOTHING / 2, 4 * large)
    changes, has_lone = 0, False
    for k in range(first, stop - 1):
        before, bend, after = bend_at(own, k - 1), bend_at(own, k), bend_at(own, k + 1)
        changes += abs(bend - before) > large * NOTHING
        has_lone |= abs(bend) > 4 * max(large, abs(before), abs(after))
    must_wait = has_lone and not own.frequency and stop - first < _LONG_ENOUGH
    if must_wait or min(count, changes) < FEWEST or not 0 < total < np.inf:
        return False
    own.weight, own.share, own.idle = min(count, changes), count / (stop - first), 0
    own.squares = total / count * own.weight
    return True


@jit.kernel
def rounding_step(own: Detector, stop: int) -> float:
    """The step to which the samples before a place are rounded, if it is as large as the noise."""
    jit.stay_apart()
    least, bend = np.inf, usual(own)
    for k in range(max(own.origin, stop - 16 * BLOCK), stop):
        size = abs(bend_at(own, k))
        least = min(least, size) if size > 1e-3 * bend else least
    return min(least, bend) if least > bend / 4 else 0.0
