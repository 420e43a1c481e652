"""Which sums each row of a table comes from, as records that compiled code can read."""

from functools import lru_cache
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.operators.stability.plan import Cell, Plan
from streamproc.theory.stability.statistics import STATISTICS, TOTAL


class Series(jit.Record):
    """The terms that one node sums."""

    node: int
    m: int
    stride: int
    differences: int
    averaged: int
    reach: int  # the samples of phase that one term spans
    drift_gain: float  # what a second difference of phase of 1 adds to each term
    offset_gain: float  # the same for the frequency that the node's input lacks


class CellRecord(jit.Record):
    """One row of the table."""

    stat: int  # its place in `stats`
    m: int
    series: int
    divisor: float  # of the mean square, if the sample period is 1
    per_tau: int
    peak_to_peak: int
    has_interval: int
    has_parent: int  # whether `correct_bias` changes it
    needs_python: int  # whether its value takes more than the sums of its series


SERIES, CELL = jit.dtype_of(Series), jit.dtype_of(CellRecord)


class Readout:
    """The `series` of a plan, with a statistic of each in `stats`, and its `cells`.

    `drift_order` lists the series that can give the drift, best first. `evidence` lists those that
    the noise model is fitted to, the averaged ones first. Both follow `Evidence`.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._places = plan, dict[int, int]()
        self._series: list[tuple[Any, ...]] = []
        self.stats: list[str] = []
        self.cells = np.array([self._cell(cell) for cell in plan.cells], CELL)
        modified = {m: self._place("mdev", m, node) for m, node in plan.drift_terms.items()}
        allan = {m: self._place("adev", m, nodes[1]) for m, nodes in plan.probes.items()}
        ranked = [(4 * m, 1, place) for m, place in modified.items()]
        ranked += [(m, 0, place) for m, place in allan.items()]
        self.drift_order = np.array([place for *_, place in sorted(ranked, reverse=True)], np.int64)
        allan |= {cell.m: self._places[cell.node] for cell in plan.cells if cell.stat == "oadev"}
        hadamard = [self._place("hdev", m, nodes[2]) for m, nodes in plan.probes.items() if m <= 2]
        evidence = [*modified.values(), *(allan[m] for m in sorted(allan)), *hadamard]
        self.evidence = np.array(evidence, np.int64)
        self.series = np.array(self._series, SERIES)

    def _place(self, stat: str, m: int, node: int) -> int:
        if node not in self._places:
            statistic, plan = STATISTICS[stat], self._plan
            is_plain = not statistic.form
            sees_drift = is_plain and statistic.sees_drift
            lacks_offset = statistic.differences == 1 and plan.request.frequency
            shape = plan.strides[node], statistic.differences, statistic.averaged, statistic.span(m)
            drift_gain = float(m) ** statistic.order_in_w if sees_drift else 0.0
            self._places[node] = len(self._series)
            self._series.append((node, m, *shape, drift_gain, m if lacks_offset else 0.0))
            self.stats.append(stat)
        return self._places[node]

    def _cell(self, cell: Cell) -> tuple[Any, ...]:
        statistic, request = STATISTICS[cell.stat], self._plan.request
        removes_drift = statistic.sees_drift and request.curvature != 0
        return (
            request.stats.index(cell.stat),
            cell.m,
            self._place(cell.stat, cell.m, cell.node),
            statistic.divisor(cell.m, 1.0),
            statistic.per_tau,
            statistic.peak_to_peak,
            statistic.has_interval,
            bool(statistic.parent),
            statistic.form == TOTAL or bool(statistic.form and removes_drift),
        )


readout_of = lru_cache(maxsize=16)(Readout)
