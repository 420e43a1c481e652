"""What a sum of noises, tones and drift means for a statistic: its value, and its edf.

The edf is Greenhall's eq. 12 with the summed autocovariance of the terms. Everything is about
phase, in units of samples.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Floats
from streamproc.theory.noise.components import Component
from streamproc.theory.noise.shapes import TONE, Shape
from streamproc.theory.stability.confidence import lag_rule, term_autocovariance
from streamproc.theory.stability.statistics import STATISTICS

NOISE_TYPES = {
    2: "white PM",
    1: "flicker PM",
    0: "white FM",
    -1: "flicker FM",
    -2: "random-walk FM",
}

MOST_EDF = 1e14  # beyond it, the noise is little more than the rounding of a tone or drift
PERIODS = 10  # of m. Later lags change the edf by under 0.1%


class Terms(NamedTuple):
    """The terms of one statistic at one m. Gaps have left so many `present` of the `places`.

    `run` is the mean number of places in a row that have a term, and `pieces` the number of
    samples, or stretches of m samples, that one needs.
    """

    stat: str
    m: int
    stride: int
    present: int
    places: int
    run: float
    pieces: int


class Expected(NamedTuple):
    mean_square: float
    edf: float
    alpha: float  # of the noise that contributes most
    variance_of_mean: float


@dataclass(frozen=True)
class Mixture:
    """`curvature` is the second difference of phase that drift makes."""

    components: tuple[Component, ...]
    curvature: float = 0.0

    @staticmethod
    def of_power_law(alpha: float) -> "Mixture":
        return Mixture((Component(1.0, Shape(1 - alpha / 2)),))

    def parts(self, stat: str, m: int) -> dict[str, float]:
        """The mean square of the terms for each kind of part, by its name."""
        found = defaultdict[str, float](float)
        for level, shape in self.components:
            found[_name(shape)] += level * _covariance(stat, m, m, 1, shape)[0]
        return found | ({"drift": drift} if (drift := self._drift(stat, m)) else {})

    def _drift(self, stat: str, m: int) -> float:
        statistic = STATISTICS[stat]
        return (self.curvature * m**statistic.order_in_w) ** 2 * statistic.sees_drift

    def expect(self, terms: Terms) -> Expected:
        ratio = terms.m // terms.stride
        reach = min(terms.places, PERIODS * ratio)
        lags, weights = _lags(ratio, reach)
        noises = [each for each in self.components if each.shape.order != TONE]
        parts = [level * _covariance(*terms[:3], reach, shape) for level, shape in noises]
        covariance = np.sum(parts, axis=0)
        noise, pairs = covariance[0], 2 * weights * _share_of_pairs(terms, lags)
        pairs[0] = 1
        # The variances of the terms' mean and mean square, over those of one term and its square.
        correlation = covariance / noise
        of_mean = max(0.0, pairs @ correlation) / terms.present
        spread = 2 * (pairs @ correlation**2) / terms.present
        drift = self._drift(terms.stat, terms.m) / noise
        steady, spread = drift, spread + 4 * drift * of_mean
        for level, shape in (each for each in self.components if each.shape.order == TONE):
            tone = level * _covariance(*terms[:3], 1, shape)[0] / noise
            step = shape.angle * terms.stride
            if len(lags) >= reach:  # every lag is there
                crossed = max(0.0, pairs @ (correlation * np.cos(step * lags))) / terms.present
            else:  # the same from the noise's spectrum at the tone
                beside = sum(each.level * each.shape.spectrum(shape.corner) for each in noises)
                crossed = tone * beside / (level * terms.present * terms.stride)
            unfinished = math.sin(step * terms.places) / (terms.places * math.sin(step))  # cycles
            steady, spread = (
                steady + tone,
                spread + 4 * tone * crossed + (tone * unfinished) ** 2 / 2,
            )
        largest = noises[int(np.argmax([part[0] for part in parts]))].shape
        edf = bounded_edf(2 * (1 + steady) ** 2 / spread)
        return Expected(noise * (1 + steady), edf, _alpha(largest, terms.m), noise * of_mean)


def bounded_edf(edf: float) -> float:
    """Even terms that are all alike have one degree of freedom, however the gaps are guessed."""
    return min(max(edf, 1.0), MOST_EDF)


def _name(shape: Shape) -> str:
    if not shape.order:
        return NOISE_TYPES[round(2 - 2 * shape.sums)]
    kind = "Markov" if shape.order == 1 else "filtered"
    return "tone" if shape.order == TONE else f"{kind} {'FM' if shape.sums else 'PM'}"


def _alpha(shape: Shape, m: int) -> float:
    """A Markov process is first a random walk, and like flicker noise near its correlation time."""
    times = m * shape.angle if shape.order == 1 else math.inf
    return 2.0 - 2 * shape.sums - (times < 0.6) - (times < 5)


def _share_of_pairs(terms: Terms, lags: Floats) -> Floats:
    """The share of the terms that have another so many places later."""
    share, filled = 1 - lags / terms.places, terms.present / terms.places
    if filled >= 1:
        return share
    paired = filled + (1 - filled) * np.exp(-lags / (terms.run * (1 - filled)))
    periods = lags * terms.stride / terms.m  # at whole ones, two terms share some of their pieces
    return share * np.where(
        periods % 1, paired, np.maximum(paired, filled ** (periods / terms.pieces))
    )


@lru_cache(maxsize=256)
def _lags(ratio: int, reach: int) -> tuple[Floats, Floats]:
    """Lags below `reach`, in strides, and their weights in a sum over all."""
    offsets, weights = lag_rule(ratio, reach % ratio)
    lags = offsets + ratio * np.arange(-(-reach // ratio), dtype=np.float64)[:, None]
    return lags.ravel(), np.where(lags < reach - 0.5, weights, 0.0).ravel()


@lru_cache(maxsize=1024)
def _covariance(stat: str, m: int, stride: int, reach: int, shape: Shape) -> Floats:
    ratio = m // stride
    offsets = lag_rule(ratio, reach % ratio)[0] * stride
    return term_autocovariance(stat, m, shape, offsets, -(-reach // ratio)).ravel()


def all_lags(ratio: int) -> tuple[Floats, Floats]:
    """The lags that matter in a long record, in strides and period by period, and their weights."""
    return _lags(ratio, PERIODS * ratio)


def covariance_at_all_lags(stat: str, m: int, stride: int, shape: Shape) -> Floats:
    """That of the terms, for a unit level of one shape."""
    return _covariance.__wrapped__(stat, m, stride, PERIODS * (m // stride), shape)
