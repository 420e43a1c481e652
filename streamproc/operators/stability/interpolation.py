"""What interpolating gaps in frequency does to the long taus.

The true sum over a gap is lost, so each filled gap is a step of phase. Its variance follows from
the third differences of phase, whatever the noise. Together the steps are white frequency noise.
"""

import math
from collections.abc import Iterator

import numpy as np

from streamproc.arrays import Floats
from streamproc.notice import Notice
from streamproc.operators.stability.evidence import Point
from streamproc.operators.stability.summary import Summary

_SLIGHT = 0.005  # a rise that is not worth a word
_MEASURABLE = 0.6  # the largest share of a variance that can be taken off it again


def weight_of(lengths: Floats) -> float:
    """The variance of the steps that such gaps make, in that of white frequency noise."""
    return float(np.sum(lengths + lengths**2 / 2))


def rise(summary: Summary, weight: float, is_included: bool) -> tuple[float, int, bool]:
    """The largest factor by which gaps of this weight raise an Allan deviation, and at which m.

    It also says whether that is only an upper limit, as it is where the steps make most of what is
    measured. `is_included` says whether the gaps have been filled.
    """
    evidence, worst = summary.evidence, (1.0, 0, False)
    points, roughness = evidence.allan_points(), evidence.third_difference()
    if not (points and roughness > 0):
        return worst
    squares = {
        p.m: evidence.mean_square(p.node, 0.0)
        for p in points
        if is_included or p is points[0] or _is_well_known(summary, p)
    }
    least = 0.3 * roughness  # what white phase noise gives at every m
    first, last = min(squares), max(squares)
    growth = (
        math.log(squares[last] / squares[first], last / first)
        if last > first and min(squares.values()) > 0
        else 0.0
    )
    for m in sorted({*squares, evidence.points // 4} - {0}):
        added = 2 * m * weight * roughness / 6 / evidence.points
        measured = squares.get(m, squares[last] * (m / last) ** np.clip(growth, 0, 1))
        is_limit = is_included and added > _MEASURABLE * measured
        true = least if is_limit else measured - added * is_included
        if true > 0 and (m in squares or not is_included):
            worst = max(worst, (math.sqrt(1 + added / true), m, is_limit))
    return worst


def _is_well_known(summary: Summary, point: Point) -> bool:
    """Gaps leave few terms at the longest taus that they leave at all."""
    terms = summary.evidence.terms(*point)
    return terms.present * terms.stride >= 100 * point.m


def bias_notices(summary: Summary, weight: float) -> Iterator[Notice]:
    factor, m, is_limit = rise(summary, weight, is_included=True)
    size = f"up to {factor:,.0f} times" if is_limit and factor > 3 else f"by about {factor - 1:.0%}"
    if factor - 1 >= _SLIGHT:
        yield Notice(
            "interpolation-bias",
            f"the interpolated gaps raise the long taus, {size} at tau = {m * summary.dt:g} s, "
            "which the intervals do not allow for; --gaps skip has no bias",
        )
