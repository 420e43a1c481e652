"""The statistics that take several terms from each window (NIST SP 1065, 5.2.11 to 5.2.16).

- totdev: the terms of oadev about every sample but the two outermost. The record is extended at
  both ends by its own image through the end point.
- mtotdev: each window of 3m phase samples loses the slope between the means of its halves, and is
  extended by its mirror image. Its value is the mean square of the 6m terms of mdev in one period.
- htotdev: the same on 3m samples of frequency. At m = 1 it is ohdev.
- theo1: the sum, for k from 1 to m/2, of (x[0] − x[k] − x[m − k] + x[m])² / k.
- pdev (Vernotte et al., 2016): the difference between the least-squares slopes of two neighbouring
  stretches of m samples. At m = 1 it is oadev.

Taking all the terms of all windows costs m steps a sample. So, except at stride 1, those that
average phase take fewer windows, and work on sums over blocks. Those that do not would lose much
under phase noise by that. They take all windows, and a few of the terms of each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Floats
from streamproc.theory.stability.statistics import MIRRORED, PARABOLIC, STATISTICS, THEO, Statistic
from streamproc.theory.stability.taus import default_stride, largest_divisor

# TheoBR is Theo1 times the mean of oadev²(3i) / theo1²(4i) for i from 3 to a thirtieth of the
# record. That ratio is taken at these i, and interpolated between.
HYBRID_PAIRS = tuple(k << power for power in range(37) for k in (3, 4))
HYBRID_SWITCH = 0.1  # the part of the record up to which theoh is oadev

_BLOCKS = 64  # in a tau, at least


@dataclass(frozen=True)
class Form:
    stat: str
    m: int
    stride: int  # the samples between windows
    block: int  # and between the values that a window is made from
    is_exact: bool  # whether all of a window's terms are taken

    @property
    def statistic(self) -> Statistic:
        return STATISTICS[self.stat]

    @property
    def lag(self) -> int:
        return self.m // self.block

    @property
    def averages_phase(self) -> bool:
        return self.statistic.averaged or self.statistic.form == PARABOLIC


def form_of(stat: str, m: int, most: int | None) -> Form | None:
    """How a statistic is taken with at most this stride; None if it is a plain difference."""
    statistic = STATISTICS[stat]
    if not statistic.form or (m == 1 and stat in ("htotdev", "pdev")):
        return None
    if statistic.averaged or statistic.form == PARABOLIC:
        wanted = m // statistic.terms_per_tau if most is None else min(most, m)
        block = largest_divisor(m, min(m // _BLOCKS, wanted))
        return Form(stat, m, block * max(1, wanted // block), block, True)
    stride = 1 if statistic.form == THEO else default_stride(stat, m, most)
    return Form(stat, m, stride, stride, most == 1)


class TermMatrix(NamedTuple):
    """A row for each term: the places that it reads, and their factors. Its square has a weight."""

    places: Floats
    factors: Floats
    weights: Floats


def rows_of(stat: str, m: int) -> TermMatrix:
    """The terms of one window: all of them if there are few, and otherwise a fair sample.

    The places are those of phase or, for a form that averages it, of its running sum.
    """
    form = STATISTICS[stat].form
    if form == MIRRORED:
        return _mirrored(m)
    if form == PARABOLIC:
        ramp = np.arange(m) - (m - 1) / 2
        factors = np.diff(np.concatenate([[0], ramp, -ramp, [0]])) * 12 / m**2
        return TermMatrix(np.arange(2.0 * m + 1)[None], factors[None], np.ones(1))
    if form == THEO:
        k, counts = _sampled(m // 2)
        return _from_taps([(0 * k, 1), (k, -1), (m - k, -1), (0 * k + m, 1)], counts / k)
    i, counts = _sampled(m - 1)  # the terms at one end of totdev
    return _from_taps([(0 * i, 2), (i, -2), (m - i, -1), (m + i, 1)], counts)


def _sampled(last: int) -> tuple[Floats, Floats]:
    """Numbers from 1 to `last`, and for how many each one stands."""
    edges = np.unique(np.rint(np.geomspace(1, last + 1, 200)))
    return np.floor((edges[:-1] + edges[1:] - 1) / 2), np.diff(edges)


def _from_taps(taps: list[tuple[Floats, Floats | float]], weights: Floats) -> TermMatrix:
    factors = [np.broadcast_to(factor, places.shape) for places, factor in taps]
    return TermMatrix(
        np.column_stack([places for places, _ in taps]), np.column_stack(factors), weights
    )


def _mirrored(m: int) -> TermMatrix:
    """In the running sum of a window, the image is odd about each end, and the trend a parabola.

    The terms of the other half of the period are the same again.
    """
    n, low, high = 3 * m, 3 * m // 2, (3 * m + 1) // 2
    j = np.arange(-low, low + 1.0) if n < 100 else np.floor((np.arange(47) + 0.5) * n / 47) - low
    weights = np.where(2 * np.abs(j) == n, 1.0, 2.0)
    taps: list[tuple[Floats, Floats | float]] = []
    for turn, factor in enumerate((-1, 3, -3, 1)):
        place = j + turn * m
        inside = np.minimum(np.abs(place), 2 * n - place)
        taps.append((inside, np.where(inside == place, factor, -factor)))
    total = sum(factor for _, factor in taps)
    line = sum(factor * place for place, factor in taps) / n
    bend = sum(factor * place * (place - n) / 2 for place, factor in taps) / (low * high)
    ends = (0, line - total - bend), (low, bend), (high, bend), (n, -line - bend)
    taps += [(np.full(len(j), place), factor) for place, factor in ends]
    return _from_taps(taps, weights / weights.sum())
