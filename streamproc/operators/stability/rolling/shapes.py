"""The parts that a rolling noise model may have, and what each means for each series.

None of this depends on the samples, so it is worked out once and shared. The parts are the five
power laws, a tone, Markov noises and low-pass filters with their corners on a grid, and a given
noise type.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numba import types

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.operators.stability.engine.readout import readout_of
from streamproc.operators.stability.plan import Plan
from streamproc.theory.noise.shapes import TONE, Shape, corner_at
from streamproc.theory.stability import mixture
from streamproc.theory.stability.confidence import interval
from streamproc.theory.stability.curve import Curve
from streamproc.theory.stability.selection import POWER_LAWS, corner_families, worth

LAWS = TONE_PART = len(POWER_LAWS)  # the tone's frequency is no part of the library, but of a fit
INTERVAL_STEPS = 4096
COARSE = 8  # every so many corners of a family are tried first
_FINER = 4  # than the grid on which `select` starts its search


class PartRecord(jit.Record):
    worth: float
    least_m: float  # it is tried only on a curve that reaches so far
    is_tried_first: int  # the others are tried beside the best of these
    sums: float  # these three are its `Shape`
    order: int
    corner: float
    covariances: int  # their address, at the lags of all series in turn; 0 until they are needed


PART = jit.dtype_of(PartRecord)
LIBRARY = types.Tuple((jit.records(PART), jit.ROWS, jit.ROWS, jit.INTEGERS))
PARTS, RESPONSES, LAGS, FIRST_LAGS = range(4)  # the members of that tuple


class Library:
    """For records of up to so many `points` of phase. Compiled code takes its `arrays`:

    - the parts, with that of `alpha` last;
    - each part's mean square in each series of the evidence;
    - a row with the lags of all series in turn, and a row of their weights;
    - where the lags of each series start.
    """

    def __init__(self, plan: Plan, points: int, alpha: float | None) -> None:
        readout = readout_of(plan)
        self._shapes, self._rows = list[Shape](), list[tuple[Any, ...]]()
        is_used = (readout.series["reach"] <= points) & (readout.series["differences"] > 1)
        evidence = readout.evidence[is_used[readout.evidence]]
        series, ones = readout.series[evidence], np.ones(len(evidence))
        orders = series["differences"] + series["averaged"]
        curve = Curve(series["m"].astype(np.float64), series["averaged"] > 0, orders, ones, ones)
        found = [self._add_law(curve, shape) for shape in POWER_LAWS]
        self._add(Shape(0, TONE))
        found.append(0 * ones)
        for shape, logs in corner_families(points, plan.request.frequency):
            if shape.order != TONE and len(logs) > 1:
                finer = logs[0] + (logs[1] - logs[0]) / _FINER * np.arange(_FINER * len(logs))
                found += list(self._add_family(curve, shape, np.exp(finer)))
        found.append(self._add_law(curve, Shape(1 - (alpha or 0.0) / 2)))
        responses = np.zeros((len(found), len(readout.series)))
        responses[:, evidence] = found
        self._used: list[Any] = [
            (readout.stats[place], *readout.series[["m", "stride"]][place].tolist())
            for place in np.flatnonzero(is_used)
        ]
        lags = [np.array(mixture.all_lags(m // stride)) for _, m, stride in self._used]
        counts = np.zeros(len(is_used) + 1, np.int64)
        counts[1:][is_used] = [each.shape[1] for each in lags]
        self._parts, self._covariances = np.array(self._rows, PART), dict[int, Floats]()
        self.arrays = self._parts, responses, np.hstack(lags), np.cumsum(counts)

    def _add(self, shape: Shape, least_m: float = math.inf, is_tried_first: bool = False) -> None:
        self._shapes.append(shape)
        self._rows.append((worth(shape), least_m, is_tried_first, *shape, 0))

    def _add_law(self, curve: Curve, shape: Shape) -> Floats:
        self._add(shape)
        return curve.response(shape)

    def _add_family(self, curve: Curve, shape: Shape, angles: Floats) -> Floats:
        for place, angle in enumerate(angles):
            part = shape._replace(corner=float(corner_at(angle)))
            self._add(part, least_m=1.4 / angle, is_tried_first=place % COARSE == 3)
        return curve.response(shape._replace(corner=corner_at(angles)))

    def make_ready(self, part: int) -> None:
        """Work out a part's covariances. This waits until it is chosen, as most never are."""
        shape, covariance = self._shapes[part], mixture.covariance_at_all_lags
        rows = (covariance(stat, m, stride, shape) for stat, m, stride in self._used)
        kept = self._covariances.setdefault(
            part, np.concatenate(list(rows))
        )  # a thread may be first
        self._parts["covariances"][part] = kept.ctypes.data


library_of = lru_cache(maxsize=8)(Library)


@lru_cache(maxsize=8)
def interval_table(confidence: float) -> Floats:
    """The logarithms of an interval's two ends over the deviation, times the root of the edf.

    The columns are even steps in 1/√edf from 0 to 1, in which these are nearly straight.
    """
    roots = np.maximum(np.linspace(0, 1, INTERVAL_STEPS + 1), 1e-5)
    return np.log(interval(1.0, roots**-2, confidence)) / roots
