"""Running sums of the samples in a span, from which any term is a few differences.

They are pairs of floats, since one float would round the noise away. They count from the anchor,
the last multiple of the span: forward to the newest sample, and backward to the oldest. So they
hold nothing that has left the span, nothing drifts, and they do not depend on when they were made.

Each is a row of `state.running`, with the value for a place at that place modulo `size_of`.
"""

import math
from typing import Any

from streamproc.kernels import jit, pairs
from streamproc.kernels.vector import pointer, shifted
from streamproc.operators.stability.rolling.state import Scalars, samples_in_span

# Phase and w, its running sum, each with the low part in the next row; and a count of the missing.
PHASE, W, MISSING, ROWS = 0, 2, 4, 5


@jit.inline
def size_of(scalars: Scalars) -> int:
    return scalars.span + 2  # n frequencies make n + 1 phases, and n + 2 values of w


@jit.inline
def _next(slot: int, size: int) -> int:
    return slot + 1 if slot + 1 < size else 0


@jit.inline
def _sum_backward(scalars: Scalars, ring: Any, sums: Any, nominal: float) -> None:
    size, is_frequency = size_of(scalars), scalars.is_frequency
    phase, w, missing, slot = (0.0, 0.0), (0.0, 0.0), 0.0, scalars.anchor % size
    for row in range(ROWS):
        if row != PHASE + 1 or is_frequency:  # given phase has no low part
            sums[row, slot] = 0.0
    sums[W, _next(slot, size)] = sums[W + 1, _next(slot, size)] = 0.0
    count = scalars.anchor - (scalars.samples - samples_in_span(scalars))
    for back in range(count):
        x, slot = ring[scalars.span - 1 - back], (slot if slot else size) - 1
        is_there = math.isfinite(x)
        if is_frequency:
            phase = pairs.added(phase, nominal - x if is_there else 0.0, 0.0)
            sums[PHASE, slot], sums[PHASE + 1, slot] = phase
        else:
            phase, sums[PHASE, slot] = (x if is_there else 0.0, 0.0), x if is_there else math.nan
        w, missing = pairs.added(w, -phase[0], -phase[1]), missing - (not is_there)
        sums[W, slot], sums[W + 1, slot], sums[MISSING, slot] = w[0], w[1], missing


@jit.inline
def _sum_forward(scalars: Scalars, ring: Any, sums: Any, nominal: float) -> None:
    size, is_frequency = size_of(scalars), scalars.is_frequency
    slot = scalars.reached % size
    w_slot = _next(slot, size) if is_frequency else slot
    phase, missing = (sums[PHASE, slot], sums[PHASE + 1, slot]), sums[MISSING, slot]
    w = sums[W, w_slot], sums[W + 1, w_slot]
    for place in range(scalars.reached - scalars.anchor, scalars.samples - scalars.anchor):
        x, following = ring[place], _next(slot, size)
        is_there = math.isfinite(x)
        if is_frequency:
            phase = pairs.added(phase, x - nominal if is_there else 0.0, 0.0)
            sums[PHASE, following], sums[PHASE + 1, following] = phase
        else:
            phase, sums[PHASE, slot] = (x if is_there else 0.0, 0.0), x if is_there else math.nan
        w, missing = pairs.added(w, phase[0], phase[1]), missing + (not is_there)
        slot, w_slot = following, _next(w_slot, size)
        sums[W, w_slot], sums[W + 1, w_slot], sums[MISSING, slot] = w[0], w[1], missing
    scalars.reached = scalars.samples


@jit.kernel
@jit.borrowing
def catch_up(scalars: Scalars, ring: Any, sums: Any, marks: Any, nominal: float) -> None:
    """Bring the sums up to date. A new anchor also empties the trees."""
    anchor = scalars.samples - scalars.samples % scalars.span
    if anchor != scalars.anchor:
        scalars.anchor = scalars.reached = anchor
        _sum_backward(scalars, ring, sums, nominal)
        for i in range(len(marks)):
            marks[i] = 0
    _sum_forward(scalars, ring, sums, nominal)


@jit.inline
def row_of(scalars: Scalars, row: int) -> Any:
    return shifted(pointer(scalars.sums), row * scalars.width)


@jit.inline
def missing_between(scalars: Scalars, start: int, stop: int) -> float:
    counts, size = row_of(scalars, MISSING), size_of(scalars)
    return counts[stop % size] - counts[start % size]
