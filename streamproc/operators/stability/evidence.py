"""One noise model for a whole record, from the sums that a bank keeps anyway.

The evidence is the modified Allan variance at every octave, and beside it the Allan variance at up
to one tau an octave, which spans gaps and tells a tone's frequency. The Hadamard variance at m = 1
and 2 tells more of a filter's shape.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.operators.stability.engine.network import Network
from streamproc.operators.stability.engine.sampling import used_among
from streamproc.theory import special
from streamproc.theory.noise.components import Component
from streamproc.theory.stability.curve import Curve
from streamproc.theory.stability.mixture import Mixture, Terms
from streamproc.theory.stability.selection import POWER_LAWS, Selection, select
from streamproc.theory.stability.statistics import STATISTICS

FEWEST_POINTS = 32  # of phase
DRIFT_SIGMAS = 3.5


class Point(NamedTuple):
    stat: str
    m: int
    node: int


@dataclass(frozen=True)
class Model:
    """Its levels are in units of `scale` squared, which keeps them within the range of floats."""

    selection: Selection
    mixture: Mixture
    scale: float


class Evidence:
    """The settled network of a bank."""

    def __init__(self, network: Network) -> None:
        self._network, self._plan, self.totals = network, network.plan, network.totals()
        self._frequency = self._plan.request.frequency
        self.points = network.samples + self._frequency  # of phase
        self._run = self._mean_run()

    def _mean_run(self) -> float:
        """How many samples come between two gaps, on average."""
        counts, samples = self._network.counts(), self._network.samples
        present = samples - counts["missing"] - counts["dropped"] + counts["interpolated"]
        node = self._plan.drift_terms[1] if self._frequency else self._plan.mean
        is_thin = getattr(self._plan.nodes[node], "sampled", False)
        possible = max(1, used_among(samples - 1) if is_thin else samples - 1)
        self.gaps = present - self.totals[node].terms * (samples - 1) / possible  # about so many
        return present / max(1.0, self.gaps)

    def terms(self, stat: str, m: int, node: int) -> Terms:
        statistic, stride = STATISTICS[stat], self._plan.strides[node]
        count, places = int(self.totals[node].terms), statistic.term_count(self.points, m, stride)
        pieces = statistic.differences + (statistic.averaged or not self._frequency)
        apart = 1 if statistic.averaged or self._frequency else pieces
        if getattr(self._plan.nodes[node], "sampled", False) and used_among(places) < places:
            places = count  # they come in long runs
        run = max(1e-9, self._run / apart / stride)
        return Terms(stat, m, stride, count, max(count, places), run, pieces)

    def mean_square(self, node: int, less: float) -> float:
        """That of a node's terms, with a constant taken off each."""
        sums, shift = self.totals[node], self._network.centre(node) - less
        return (sums.squares + 2 * shift * sums.total) / sums.terms + shift * shift

    def drift_point(self) -> Point | None:
        """The longest terms that there are, whose mean is the drift.

        A modified term is Greenhall's cubic through four values of w. Where gaps leave only short
        ones, Allan terms of phase, which span gaps, do better: but only if their m is over four
        times as large, since they average no noise.
        """
        found = [(4 * m, 1, Point("mdev", m, node)) for m, node in self._plan.drift_terms.items()]
        found += [(m, 0, Point("adev", m, nodes[1])) for m, nodes in self._plan.probes.items()]
        for *_, point in sorted(found, reverse=True):
            if self._plan.reaches[point.node] <= self.points and self.totals[point.node].terms:
                return point
        return None

    def curvature(self) -> float:
        """The second difference of the drifting phase."""
        if (point := self.drift_point()) is None:
            return math.nan
        sums = self.totals[point.node]
        return (self._network.centre(point.node) + sums.total / sums.terms) / _gain(point)

    def third_difference(self) -> float:
        """The mean square of that of phase, or else what white phase noise would make it."""
        probes = self._plan.probes.get(1)
        if probes and self.totals[probes[2]].terms:
            return self.mean_square(probes[2], 0.0)
        second = self._plan.drift_terms[1]
        return 10 / 3 * self.mean_square(second, 0.0) if self.totals[second].terms else math.nan

    def allan_points(self) -> list[Point]:
        """Those with overlap where there are such, and otherwise those without."""
        nodes = {m: Point("adev", m, nodes[1]) for m, nodes in self._plan.probes.items()}
        nodes |= {c.m: Point(c.stat, c.m, c.node) for c in self._plan.cells if c.stat == "oadev"}
        return [p for p in nodes.values() if 4 * p.m <= self.points and self.totals[p.node].terms]

    def _curve(self, curvature: float, longest: float, scale: float) -> Curve | None:
        points = [Point("mdev", m, node) for m, node in self._plan.drift_terms.items()]
        points = [point for point in points if self.totals[point.node].terms]
        points += {point.m.bit_length(): point for point in self.allan_points()[::-1]}.values()
        short = [Point("hdev", m, nodes[2]) for m, nodes in self._plan.probes.items() if m <= 2]
        points += [point for point in short if self.totals[point.node].terms]
        rows = []
        for point in points:
            sums, square = (
                self.totals[point.node],
                self.mean_square(point.node, curvature * _gain(point)),
            )
            is_rounding, square = square < 1e-13 * sums.squares / sums.terms, square / scale / scale
            if point.m <= longest and 1e-100 < square < 1e100 and not is_rounding:
                statistic, edf = STATISTICS[point.stat], self._rough_edf(point)
                rows.append((point.m, statistic.averaged, statistic.order_in_w, square, edf))
        if len({row[0] for row in rows}) < 3:
            return None
        m, averaged, orders, squares, edf = np.array(rows).T
        octaves = np.frexp(m)[1]  # the variances of one octave tell much the same
        return Curve(m, averaged > 0, orders, squares, edf / np.bincount(octaves)[octaves])

    def _rough_edf(self, point: Point) -> float:
        terms = self.totals[point.node].terms * self._plan.strides[point.node] / point.m
        is_overlapping = self._plan.strides[point.node] < point.m
        return 0.5 + terms * (0.65 if not is_overlapping else 0.95 if point.stat == "mdev" else 1.2)

    def model(self) -> Model | None:
        """None if the record is too short, or has no noise."""
        first = self._plan.drift_terms[1]
        if self.points < FEWEST_POINTS or not self.totals[first].terms:
            return None
        known = self._plan.request.curvature
        known = 0.0 if math.isnan(known) else known
        scale = math.sqrt(max(0.0, self.mean_square(first, known)))
        if not 0 < scale < math.inf:
            return None
        if drifting := self._drifting_model(scale, known):
            return drifting
        curve = self._curve(known, self.points / 4, scale)
        if curve is None:
            return None
        selection = select(curve, self._frequency)
        return Model(selection, Mixture(selection.components, known / scale), scale)

    def _drifting_model(self, scale: float, known: float) -> Model | None:
        """The model with drift, if that stands clear of the most random walk that there may be."""
        point, curvature = self.drift_point(), self.curvature()
        curve = self._curve(curvature, self.points / 8, scale) if point else None
        if curve is None or point is None:
            return None
        most = curve.edf / special.gammaincinv(curve.edf / 2, 0.25) / 2
        walk = Component(float(np.min(most / curve.response(POWER_LAWS[-1]))), POWER_LAWS[-1])
        excess = ((curvature - known) * _gain(point) / scale) ** 2

        def stands_clear(*others: Component) -> bool:
            expected = Mixture((walk, *others)).expect(self.terms(*point))
            return excess > DRIFT_SIGMAS**2 * expected.variance_of_mean

        if not stands_clear():
            return None
        selection = select(curve, self._frequency)
        if not stands_clear(*(each for each in selection.components if each.shape != walk.shape)):
            return None
        return Model(selection, Mixture(selection.components, curvature / scale), scale)


def _gain(point: Point) -> float:
    """What turns the second difference of phase into a term."""
    statistic = STATISTICS[point.stat]
    return float(point.m**statistic.order_in_w * statistic.sees_drift)
