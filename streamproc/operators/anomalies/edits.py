"""Reporting an anomaly, and taking it out of the samples."""

from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import pointer, shifted
from streamproc.operators.anomalies.state import (
    BLOCK,
    LISTED,
    MOST_PENDING,
    Detector,
    copies,
    copy_of,
)


@jit.kernel
def report(own: Detector, place: int, kind: int, size: float, length: int) -> None:
    row = shifted(pointer(own.listed), 5 * (own.found % LISTED))
    row[0], row[1], row[2], row[3] = float(place), float(kind), size, float(length)
    row[4], own.found = float(own.samples), own.found + 1


@jit.inline
def _is_taken_from(own: Detector, which: int, kind: int) -> Any:
    return which == 0 or own.repairs >> kind & 1


@jit.kernel
def blank(own: Detector, kind: int, first: int, stop: int) -> None:
    """Make these samples missing."""
    own.is_stale |= first <= own.averaged
    for which in range(copies(own)):
        x = copy_of(own, which)
        for place in range(first, stop if _is_taken_from(own, which, kind) else first):
            x[place] = np.nan


@jit.kernel
def subtract(own: Detector, kind: int, place: int, step: float, jump: float) -> None:
    """Take off a step of phase and a jump of frequency that both first show at a place."""
    jit.stay_apart()
    own.is_stale |= place <= own.averaged
    offset, slope = (jump, 0.0) if own.frequency else (step + jump, jump)
    for which in range(copies(own)):
        if _is_taken_from(own, which, kind):
            x, later = copy_of(own, which), shifted(pointer(own.corrections), 3 * which)
            for k in range(place, own.admitted):
                x[k] -= offset + slope * (k - place)
            x[place] -= step if own.frequency else 0.0
            later[0] += offset + later[1] * (place - later[2])
            later[1], later[2] = later[1] + slope, float(place)


@jit.kernel
def take_off(own: Detector, kind: int, place: int, step: float, jump: float) -> None:
    """Subtract a new step or jump, and note that later samples will tell its size better."""
    jit.stay_apart()
    subtract(own, kind, place, step, jump)
    pending, oldest = pointer(own.pending), 0
    for row in range(0, 3 * MOST_PENDING, 3):
        oldest = row if pending[row] < pending[oldest] else oldest
    pending[oldest], pending[oldest + 1] = float(place), float(kind)
    pending[oldest + 2] = 2.0 * max(BLOCK, own.judged - place)
