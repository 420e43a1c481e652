"""The mean and the edf of a statistic with a `form`, under a mixture of noises.

The variance has two parts. That from slow noise is exact for the same statistic on the means of
about sixteen blocks a tau. The noise that those means leave out adds an independent part.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Complexes, Floats
from streamproc.theory.noise.shapes import TONE, corner_at
from streamproc.theory.stability.forms import Form, TermMatrix, rows_of
from streamproc.theory.stability.mixture import Mixture, Terms, bounded_edf
from streamproc.theory.stability.statistics import (
    MIRRORED,
    PARABOLIC,
    STATISTICS,
    THEO,
    THEO_TAU,
    TOTAL,
)

_BLOCKS = {MIRRORED: 16, THEO: 32, PARABOLIC: 48}
_SHARED = {MIRRORED: 1.4, THEO: 1.2}  # the windows for each degree of freedom, in white phase noise


class Moments(NamedTuple):
    mean_square: float
    edf: float


def moments(mixture: Mixture, form: Form, windows: int, ends: int = 0) -> Moments:
    """For so many windows, taken as adjacent. For totdev, `ends` of them reach past the record."""
    mixture = mixture if form.statistic.sees_drift else replace(mixture, curvature=0.0)
    if form.statistic.form == TOTAL:
        return _of_total(mixture, form, windows, ends)
    blocks = min(form.m, _BLOCKS[form.statistic.form])
    size = form.m / blocks
    step = max(1, round(form.stride / size))
    mean, variance = _of_blocks(
        mixture, form, blocks, step, 1 + (windows - 1) * form.stride / (step * size)
    )
    if not form.averages_phase and size > 1:
        rows = rows_of(form.stat, form.m)
        mean, slow = _mean_square(mixture, rows, form.m), mean
        share = _mean_square(_noise(mixture), rows, form.m) / mean
        independent = min(windows, windows * form.stride * _bandwidth(mixture, size))
        fast = max(0.0, mean - slow) * math.sqrt(share)
        variance += 2 * fast**2 / (3 + independent / _SHARED[form.statistic.form])
    return Moments(mean, bounded_edf(2 * mean**2 / max(variance, 1e-300)))


def parent_variance(mixture: Mixture, form: Form) -> float:
    """The variance of the parent statistic at the same tau, for a sample period of 1."""
    parent = STATISTICS[form.statistic.parent]
    lag = form.m * (THEO_TAU if form.statistic.form == THEO else 1)
    factors = np.diff(np.eye(parent.order_in_w + 1), parent.order_in_w).T
    rows = TermMatrix(lag * np.arange(parent.order_in_w + 1.0)[None], factors, np.ones(1))
    return _mean_square(mixture, rows, form.m, parent.averaged) / parent.divisor(lag, 1.0)


def _noise(mixture: Mixture) -> Mixture:
    return Mixture(tuple(each for each in mixture.components if each.shape.order != TONE))


def _autocovariance(mixture: Mixture, lags: Floats, m: int, summed: bool) -> Floats:
    """That of the noise in phase or its running sum, for terms that ignore a steady frequency."""
    parts = (
        level * shape.summed(summed).autocovariance(lags, m)
        for level, shape in _noise(mixture).components
    )
    return sum(parts, np.zeros(lags.shape))


def _waves(mixture: Mixture, places: Floats, summed: bool) -> Iterator[tuple[float, Complexes]]:
    """Drift and each tone, in phase or its running sum, with their radians a sample.

    Their terms are found from these, since the rounding of an autocovariance can drown the noise.
    """
    if mixture.curvature:
        yield 0.0, mixture.curvature * (places**3 / 6 if summed else places**2 / 2) + 0j
    for level, shape in mixture.components:
        if shape.order == TONE:
            size = math.sqrt(level / shape.corner**summed)
            yield shape.angle, size * np.expm1(1j * shape.angle * places)


def _mean_square(mixture: Mixture, rows: TermMatrix, m: int, summed: bool = False) -> float:
    lags = np.abs(rows.places[:, :, None] - rows.places[:, None, :])
    covariance = _autocovariance(mixture, lags, m, summed)
    squares = np.einsum("ra,rab,rb->r", rows.factors, covariance, rows.factors)
    for _, wave in _waves(mixture, rows.places, summed):
        squares += np.abs(np.sum(rows.factors * wave, axis=1)) ** 2
    return float(rows.weights @ squares)


@lru_cache(maxsize=256)
def _matrix(stat: str, blocks: int, averages_phase: bool) -> Floats:
    """The weighted terms of a window, as rows that apply to the running sum of phase."""
    rows = rows_of(stat, blocks)
    matrix = np.zeros((len(rows.weights), int(rows.places.max()) + 1))
    where = np.arange(len(matrix))[:, None], rows.places.astype(int)
    np.add.at(matrix, where, rows.factors * np.sqrt(rows.weights)[:, None])
    return matrix if averages_phase else np.diff(matrix, prepend=0, append=0)


def _of_blocks(
    mixture: Mixture, form: Form, blocks: int, step: int, windows: float
) -> tuple[float, float]:
    """The mean and the variance with so many blocks in m, and windows `step` blocks apart."""
    size = form.m / blocks
    matrix = _matrix(form.stat, blocks, form.averages_phase)
    matrix = matrix if form.statistic.averaged else matrix / size
    width = matrix.shape[1]
    shifts = np.arange(min(math.ceil(windows), (width + 2 * blocks) // step + 1))
    lags = size * np.abs(np.arange(1.0 - width, width + shifts[-1] * step))

    toeplitz = sliding_window_view(_autocovariance(mixture, lags, form.m, True), width)[:, ::-1]
    noise = sliding_window_view(toeplitz @ matrix.T, width, axis=0)[::step] @ matrix.T
    mean, products, unfinished = np.trace(noise[0]), noise**2, 0.0
    for angle, wave in _waves(mixture, size * np.arange(float(width)), True):
        terms, turn = matrix @ wave, angle * size * step
        fixed = (np.exp(1j * turn * shifts)[:, None, None] * np.outer(terms.conj(), terms)).real
        mean, products = mean + np.trace(fixed[0]), products + 2 * noise * fixed
        if angle:  # a tone's share of a window depends on its phase
            unfinished += (np.trace(fixed[0]) / max(1, turn * windows)) ** 2 / 4
    pairs = np.where(shifts, 2 * (1 - shifts / windows), 1.0)
    variance = 2 * pairs @ products.sum(axis=(1, 2)) / _pairs_total(windows)
    return float(mean), float(max(variance, 0.0) + unfinished)


def _pairs_total(windows: float) -> float:
    """What makes the weights of all pairs of windows add up to 1, also between whole numbers."""
    shifts = math.ceil(windows) - 1
    return 1 + 2 * shifts - shifts * (shifts + 1) / windows


def _bandwidth(mixture: Mixture, size: float) -> float:
    """The independent values a sample in the noise that is too fast for blocks of this size."""
    frequencies = np.geomspace(0.5 / size, 0.5, 64)
    s = corner_at(2 * math.pi * frequencies)
    spectrum = sum(level * shape.spectrum(s) for level, shape in _noise(mixture).components)
    return float(
        2 * np.trapezoid(spectrum, frequencies) ** 2 / np.trapezoid(spectrum**2, frequencies)
    )


def _of_total(mixture: Mixture, form: Form, terms: int, ends: int) -> Moments:
    """Its spread is nearly that of as many terms from the midst of a long record of oadev.

    But all the terms at an end share that end's sample, and with it its fast noise.
    """
    m, many = form.m, 1000 * terms
    inner = mixture.expect(Terms("oadev", m, form.stride, many, many, many, 3))
    mean, variance = inner.mean_square, 2000 * inner.mean_square**2 / inner.edf
    if ends:
        share = ends / terms
        outer = _mean_square(mixture, rows_of("totdev", m), m) / (m - 1)
        mean = share * outer + (1 - share) * inner.mean_square
        about_a_sample = np.linspace(-m / 2, m / 2, 17)[None]
        factors = (about_a_sample == 0) * 17 / 16 - 1 / 16
        fast = _mean_square(_noise(mixture), TermMatrix(about_a_sample, factors, np.ones(1)), m)
        variance = variance * min(1.0, mean / inner.mean_square) ** 2 + (4 * fast * share) ** 2
    return Moments(mean, bounded_edf(2 * mean**2 / variance))
