"""Whether stamps lie on a grid.

Stamps may scatter about a grid because a logger is late, while the samples themselves are even.
Then the grid is the better clock. If the stamps draw away from it, they are.
"""

from typing import Any

import numpy as np

from streamproc.arrays import Floats

_DISTANCES = 16, 256  # in rows, over which the stamps are compared with the grid
_DRIFT = 0.003  # of the period; the period itself is known no better
_JITTERS = 8  # how many times the usual jitter a stamp may stray
_EXACT = 1e-3  # with less jitter than this, a single stamp can be trusted
_PERSISTENCE = 8  # otherwise, the rows in a row that must stray
MEMORY = _DISTANCES[-1] + _PERSISTENCE  # the earlier rows that a verdict depends on


def first_off_grid(offsets: Floats, jitter: float, start: int = 0) -> int | None:
    """The first row, from `start` on, that shows the stamps to have left the grid.

    `offsets` are the stamps less their places on the grid, and `jitter` is the usual scatter of a
    step. Both are in periods.
    """
    if len(offsets) < 2 or np.ptp(offsets) <= _JITTERS * jitter + _DRIFT * _DISTANCES[0]:
        return None
    strays = np.zeros(len(offsets), bool)
    for distance in _DISTANCES:
        earlier = np.concatenate([np.full(distance, offsets[0]), offsets])[: len(offsets)]
        strays |= np.abs(offsets - earlier) > _JITTERS * jitter + _DRIFT * distance
    needed = 1 if jitter < _EXACT else _PERSISTENCE
    counts = np.cumsum(np.concatenate([np.zeros(needed, bool), strays]))
    lasting = np.flatnonzero(counts[needed:] - counts[:-needed] == needed)
    lasting = lasting[lasting >= start]
    return int(lasting[0]) if len(lasting) else None


def judge_stamps(
    ticks: Any, channels: list[Floats], step: float, slack: float
) -> tuple[float, bool]:
    """The jitter of the first stamps, and whether they lie on no grid. `step` is in ticks."""
    steps = np.diff(ticks).astype(np.float64) / step
    if len(steps) < 2:
        return 0.0, False
    counted = np.where(steps < 1 + slack, 1, np.maximum(2, np.rint(steps)))
    misses = np.where(steps > 0, steps - counted, 0.0)  # the clock mends the others or refuses them
    jitter = float(np.quantile(np.abs(misses), 0.6)) / 0.84
    if np.abs(misses).max() < _EXACT:
        return jitter, False
    if first_off_grid(np.append(0, np.cumsum(misses)), jitter) is not None:
        return jitter, True
    true_steps = np.where(steps > 0, steps, counted)
    smoother = (_roughness(x, true_steps) < 0.8 * _roughness(x, counted) for x in channels[:8])
    return jitter, any(smoother)


def _roughness(values: Floats, steps: Floats) -> float:
    """The usual distance of a value from the line through its neighbours, in units of its noise."""
    present = np.abs(values) < 1e140
    values, steps = values[present], np.diff(np.append(0, np.cumsum(steps))[present])
    if len(values) < 8:
        return 0.0
    later = steps[:-1] / (steps[:-1] + steps[1:])
    changes = np.diff(values)
    distances = np.abs((1 - later) * changes[:-1] - later * changes[1:])
    return float(np.quantile(distances / np.sqrt(1 + later**2 + (1 - later) ** 2), 0.75))
