"""Readings that repeat far longer than any before them."""

import math

import numpy as np

from streamproc.kernels import jit
from streamproc.operators.anomalies import bends, edits
from streamproc.operators.anomalies.state import BLOCK, STUCK, Detector, clean, frozen

_SHORTEST = 12
_TIMES_LONGER = 4
_SHORTEST_COARSE, _LONGEST_DITHERED = 128, 16


@jit.inline
def has_repeats(own: Detector, first: int) -> bool:
    """Whether a new block, which is not yet corrected, needs `follow`."""
    x, repeats = clean(own), 0
    for k in range(first + 1, first + BLOCK):
        repeats += x[k] == x[k - 1]
    return repeats > 0 or own.run > 1 or x[first] == own.repeated


@jit.inline
def _is_stuck(own: Detector, start: int, first: int) -> bool:
    """Whether the run from `start` has just become too long. Coarse readings may rest for long."""
    limit = max(_SHORTEST, _TIMES_LONGER * (own.longest_run + 1))
    if own.run != limit and own.run != max(limit, _SHORTEST_COARSE):
        return False
    if not own.weight or start < frozen(own):
        return False
    is_dithered = own.run >= _SHORTEST_COARSE and own.longest_run <= _LONGEST_DITHERED
    return is_dithered or not bends.rounding_step(own, min(start, first))


@jit.kernel
def follow(own: Detector, first: int) -> None:
    """Count the runs in a new block, and make those that are stuck missing."""
    jit.stay_apart()
    x = clean(own)
    for k in range(first, first + BLOCK):
        if x[k] != own.repeated:
            if math.isnan(own.stuck_size):
                own.longest_run = max(own.longest_run, own.run)
            else:
                edits.report(own, k - own.run, np.int64(STUCK), own.stuck_size, own.run)
            own.repeated, own.run, own.stuck_size = x[k], 1, np.nan
            continue
        own.run += 1
        start, blanked = k + 1 - own.run, k
        if math.isnan(own.stuck_size) and _is_stuck(own, start, first):
            change = x[start] - x[start - 1] if start != first else 0.0
            own.stuck_size, blanked = change if math.isfinite(change) else 0.0, start
        if not math.isnan(own.stuck_size):
            edits.blank(own, np.int64(STUCK), blanked, k + 1)
