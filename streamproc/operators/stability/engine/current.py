"""Reading a deviation in compiled code, with no model.

Everything follows from the moments of a series: how many terms it has, their mean, and the sum of
their squares about that mean. For MTIE the widest range stands in place of the mean.
"""

import math
from typing import Any

from numba import types

from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.kernels.vector import pointer, shifted
from streamproc.operators.stability.engine import records
from streamproc.operators.stability.engine.intake import settle
from streamproc.operators.stability.engine.readout import CellRecord
from streamproc.operators.stability.engine.state import STATE, StabilityState
from streamproc.operators.stability.engine.sums import GROUP

Moments = tuple[float, float, float]


@jit.inline
def _totals(state: Any, index: int) -> tuple[float, float, float]:
    """A node's count, sum and sum of squares, or for a `Range` its largest width."""
    node = state.nodes[index]
    sums = shifted(pointer(state.sums), node.terms.place)
    count = total = squares = 0.0
    for i in range(GROUP):
        count, total, part = count + sums[i], total + sums[GROUP + i], sums[2 * GROUP + i]
        squares = max(squares, part) if node.kind == records.RANGE else squares + part
    return count, total, squares


@jit.kernel
def moments_of(state: Any, place: int) -> Moments:
    """Those of a series of a settled state."""
    series, scalars = state.series[place], state.scalars[0]
    node = state.nodes[series.node]
    count, total, squares = _totals(state, series.node)
    if not count:
        return 0.0, 0.0, 0.0
    if node.kind == records.RANGE:
        return count, squares, 0.0
    if node.kind == records.WINDOWS:
        return count, 0.0, squares
    centre = node.terms.centre + series.offset_gain * (scalars.slope - scalars.nominal)
    return count, centre + total / count, max(0.0, squares - total * (total / count))


@jit.inline
def rounding_of(state: Any) -> float:
    """The rounding error of y if the first frequency was far from the rest, and otherwise 0."""
    count, total, squares = _totals(state, state.scalars[0].mean_node)
    return 2.0**-52 * abs(total / count) if total * total > 0.99 * count * squares else 0.0


@jit.inline
def mean_square(moments: Moments, less: float) -> float:
    """That of the terms, with a constant taken off each."""
    return moments[2] / moments[0] + (moments[1] - less) ** 2


@jit.inline
def as_deviation(state: Any, cell: CellRecord, square: float) -> float:
    scalars = state.scalars[0]
    return math.sqrt(square / cell.divisor) * scalars.scale / (scalars.dt if cell.per_tau else 1.0)


@jit.kernel
def deviation_of(
    state: Any, cell: CellRecord, moments: Moments, curvature: float, rounding: float
) -> float:
    """A row's deviation, with this second difference of phase removed. It follows `Summary`."""
    series, scalars = state.series[cell.series], state.scalars[0]
    if not moments[0]:
        return math.nan
    if cell.peak_to_peak:
        return moments[1] * scalars.scale
    estimates_drift = math.isnan(scalars.curvature) and series.drift_gain
    if estimates_drift and moments[0] * series.stride <= series.m:
        return math.nan  # its terms are much the same as the estimate of the drift
    square = mean_square(moments, curvature * series.drift_gain)
    summed = float(series.m) ** 2 if series.averaged else float(series.m * scalars.frequency)
    if rounding * summed > 0.1 * math.sqrt(square):
        return math.nan
    return as_deviation(state, cell, square)


@jit.kernel
def find_cell(state: Any, m: int, stat: int) -> int:
    for place in range(len(state.cells)):
        cell = state.cells[place]
        if cell.m == m and cell.stat == stat:
            if cell.needs_python or (cell.has_parent and state.scalars[0].corrects_bias):
                raise InputError("this deviation can be read only from Python, not inside @njit")
            return place
    raise InputError(
        "m must be the factor of one of the taus, and stat a place in stats other than theoh's"
    )


def curvature_reader(measure: Any) -> Any:
    """A kernel for the drift as a second difference of phase, or 0, with the series that gave it.

    `measure(source, place)` gives the moments of a series.
    """

    @jit.kernel
    def read(state: Any, source: Any) -> tuple[float, int]:
        for place in state.drift_order:
            count, mean, _ = measure(source, place)
            if count:
                return mean / state.series[place].drift_gain, place
        return 0.0, -1

    return read


_curvature = curvature_reader(moments_of)


@jit.inline
def _deviation(state: Any, m: int, stat: int = 0) -> float:
    cell, curvature = state.cells[find_cell(state, m, stat)], state.scalars[0].curvature
    settle(state, 0)
    if math.isnan(curvature):
        curvature = _curvature(state, state)[0]
    return deviation_of(state, cell, moments_of(state, cell.series), curvature, rounding_of(state))


jit.expose(StabilityState, "deviation", _deviation)


@jit.entry(STATE, types.int64, types.int64, nogil=False)
def deviation(state: Any, m: int, stat: int) -> float:
    return _deviation(state, m, stat)
