"""The numbers of one table, in one compiled call. It follows `Summary` and `Mixture.expect`."""

import math
from typing import Annotated, Any

import numpy as np
from numba import types

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import pointer
from streamproc.operators.stability.engine import current
from streamproc.operators.stability.engine.readout import CellRecord
from streamproc.operators.stability.evidence import DRIFT_SIGMAS, FEWEST_POINTS
from streamproc.operators.stability.rolling import model
from streamproc.operators.stability.rolling.fitting import FIT, POINTS, Fit, Points, tone_gain
from streamproc.operators.stability.rolling.model import BEST, TRIAL
from streamproc.operators.stability.rolling.shapes import (
    FIRST_LAGS,
    INTERVAL_STEPS,
    LAGS,
    LAWS,
    LIBRARY,
    PARTS,
    RESPONSES,
    TONE_PART,
)
from streamproc.operators.stability.rolling.state import STATE, measured, samples_in_span
from streamproc.theory.stability.mixture import MOST_EDF, PERIODS

COLUMNS = "cell", "terms", "time", "dev", "lo", "hi", "edf", "alpha", "model"
_CELL, _TERMS, _TIME, _DEV, _LO, _HI, _EDF, _ALPHA, _MODEL = range(len(COLUMNS))
_MOST_LAGS = 256 * PERIODS  # of one series, by `lag_rule`


class Work(jit.Record):
    """A table's settings, and what is found on the way to it."""

    is_grid: int
    alpha: float  # as given, or NaN
    points: int  # of phase, in the span
    unit: float  # the variance in which the model's levels are given; 0 if there is no model
    curvature: float  # the second difference of phase that the model has, less what is removed
    unready: int  # a part whose covariances were needed and are not there, or -1
    has_misfit: int
    weighted: Annotated[Floats, _MOST_LAGS]  # a series' correlations, times their weights


WORK = jit.dtype_of(Work)
_curvature = current.curvature_reader(measured)


@jit.inline
def _share_of_pairs(lag: float, filled: float, run: float, ratio: int, pieces: int) -> float:
    """What gaps do to the share of the terms that have another so many places later."""
    paired = filled + (1 - filled) * math.exp(-lag / (run * (1 - filled)))
    return paired if lag % ratio else max(paired, filled ** (lag / ratio / pieces))


@jit.inline
def _noise_at(parts: Any, fit: Fit, lag: int) -> float:
    """The covariance of the noise at one place in the library's lags."""
    total = 0.0
    for i in range(fit.count):
        if fit.parts[i] != TONE_PART:
            total += fit.levels[i] * pointer(parts[fit.parts[i]].covariances)[lag]
    return total


@jit.inline
def _noise_beside(parts: Any, fit: Fit, angle: float) -> float:
    """The noise's spectrum at a tone."""
    s, total = (2 * math.sin(angle / 2)) ** 2, 0.0
    for i in range(fit.count):
        if fit.parts[i] != TONE_PART:
            part = parts[fit.parts[i]]
            filtered = 1 + (s / part.corner) ** part.order if part.order else 1.0
            total += fit.levels[i] * s**-part.sums / filtered
    return total


@jit.kernel
def _expect(
    state: Any, work: Work, library: Any, fit: Fit, place: int, with_gaps: bool, drift: float
) -> tuple[float, float, float]:
    """The mean square of a series' terms, its edf, and the variance of their mean.

    `drift` is the square of what that adds to each term.
    """
    jit.stay_apart()
    series, scalars, terms = state.bank.series[place], state.scalars[0], state.moments[place, 0]
    parts, lags, first = library[PARTS], library[LAGS], library[FIRST_LAGS][place]
    is_frequency, ratio = state.new_scalars[0].frequency, series.m // series.stride
    places = max(terms, (work.points - series.reach) // series.stride + 1) if with_gaps else terms
    pieces = series.differences + (series.averaged or not is_frequency)
    runs = max(1.0, (scalars.present - scalars.first_terms) / (2 - is_frequency))
    apart = 1 if series.averaged or is_frequency else pieces
    run = max(1e-9, scalars.present / runs / apart / series.stride)
    for i in range(fit.count):
        if fit.parts[i] != TONE_PART and not parts[fit.parts[i]].covariances:
            work.unready = fit.parts[i]
            return math.nan, math.nan, math.nan
    per_period = (library[FIRST_LAGS][place + 1] - first) // PERIODS
    stop = first + per_period * min(PERIODS, math.ceil(places / ratio))
    noise, of_mean, of_square = _noise_at(parts, fit, first), -1.0, -1.0  # lag 0 counts only once
    weighted, per_place, per_noise = work.weighted, 1 / places, 1 / noise
    for k in range(first, stop):
        correlation = _noise_at(parts, fit, k) * per_noise
        pairs = 2 * lags[1, k] * max(0.0, 1 - lags[0, k] * per_place)
        if terms < places:
            pairs *= _share_of_pairs(lags[0, k], terms / places, run, ratio, pieces)
        weighted[k - first] = pairs * correlation
        of_mean, of_square = of_mean + pairs * correlation, of_square + pairs * correlation**2
    steady, of_mean = drift / noise, max(0.0, of_mean) / terms
    spread = 2 * of_square / terms + 4 * steady * of_mean
    for i in range(fit.count):
        if fit.parts[i] == TONE_PART:
            angle, order = fit.angles[i], series.differences + series.averaged
            gain, step = (
                tone_gain(angle, series.m, order, series.averaged) / noise,
                angle * series.stride,
            )
            crossed = gain * _noise_beside(parts, fit, angle) / series.stride
            if per_period >= ratio:  # every lag is there
                crossed = -1.0
                for k in range(first, stop):
                    crossed += weighted[k - first] * math.cos(step * lags[0, k])
            tone, unfinished = (
                fit.levels[i] * gain,
                math.sin(step * places) / (places * math.sin(step)),
            )
            steady += tone
            spread += 4 * tone * max(0.0, crossed) / terms + (tone * unfinished) ** 2 / 2
    edf = min(max(2 * (1 + steady) ** 2 / spread, 1.0), MOST_EDF)
    return noise * (1 + steady), edf, noise * of_mean


@jit.inline
def _edf_of_one_part(
    state: Any, work: Work, library: Any, fit: Fit, place: int, part: int
) -> float:
    fit.count, fit.parts[0], fit.levels[0] = 1, part, 1.0
    return _expect(state, work, library, fit, place, np.bool_(False), np.float64(0))[1]


@jit.inline
def _is_clear_of(state: Any, work: Work, library: Any, fit: Fit, place: int, excess: float) -> bool:
    """Whether the square of a series' mean is beyond what these parts would give by chance."""
    variance = _expect(state, work, library, fit, place, np.bool_(True), np.float64(0))[2]
    return excess > DRIFT_SIGMAS**2 * variance


@jit.kernel
def _fit_model(
    state: Any, work: Work, points: Points, fits: Any, evidence: Any, library: Any
) -> None:
    """The model has drift if that stands clear of the most random walk that there may be."""
    jit.stay_apart()
    known, first = state.new_scalars[0].curvature, measured(state, evidence[0])
    is_estimated, known = math.isnan(known), 0.0 if math.isnan(known) else known
    work.unit, work.curvature, unit = 0.0, 0.0, current.mean_square(first, known)
    if work.points < FEWEST_POINTS or not 0 < unit < math.inf:
        return
    curvature, place = _curvature(state.bank, state)
    excess = ((curvature - known) * state.bank.series[place].drift_gain) ** 2 / unit
    if model.trace_curve(state, evidence, points, curvature, work.points // 8, unit):
        walk, trial = model.most_random_walk(points, library[RESPONSES]), fits[TRIAL]
        trial.count, trial.parts[0], trial.levels[0] = 1, LAWS - 1, walk
        if _is_clear_of(state, work, library, trial, place, excess):
            model.select(points, fits, library)
            fits[TRIAL] = fits[BEST]
            for i in range(trial.count):
                trial.levels[i] = 0.0 if trial.parts[i] == LAWS - 1 else trial.levels[i]
            trial.parts[trial.count], trial.levels[trial.count] = LAWS - 1, walk
            trial.count += 1
            if _is_clear_of(state, work, library, trial, place, excess):
                work.unit, work.curvature = unit, 0.0 if is_estimated else curvature - known
                return
    if model.trace_curve(state, evidence, points, known, work.points // 4, unit):
        model.select(points, fits, library)
        work.unit = unit


@jit.inline
def _noise_type(library: Any, fit: Fit, place: int, m: int) -> float:
    """That of the part that contributes most. A Markov noise is first a random walk."""
    first, largest, alpha = library[FIRST_LAGS][place], -1.0, math.nan
    for i in range(fit.count):
        part = library[PARTS][fit.parts[i]]
        share = pointer(part.covariances)[first] if part.covariances else 0.0
        if fit.levels[i] * share > largest:
            times = m * 2 * math.asin(math.sqrt(part.corner) / 2) if part.order == 1 else math.inf
            largest, alpha = fit.levels[i] * share, 2 - 2 * part.sums - (times < 0.6) - (times < 5)
    return alpha


@jit.inline
def _add_model(
    state: Any, work: Work, points: Points, fits: Any, library: Any, cell: CellRecord, row: Any
) -> None:
    place, series = cell.series, state.bank.series[cell.series]
    if work.unit:
        drift = (work.curvature * series.drift_gain) ** 2 / work.unit
        square, row[_EDF], _ = _expect(
            state, work, library, fits[BEST], place, np.bool_(True), drift
        )
        row[_MODEL] = current.as_deviation(state.bank, cell, square * work.unit)
        row[_ALPHA] = _noise_type(library, fits[BEST], place, cell.m)
        for k in range(points.count):
            if points.misfit[k] < 2 * cell.m < 4 * points.misfit[k]:
                row[_EDF], work.has_misfit = math.nan, True
    if not math.isnan(work.alpha):
        given = len(library[PARTS]) - 1
        row[_EDF] = _edf_of_one_part(state, work, library, fits[TRIAL], place, given)
        row[_ALPHA] = work.alpha
    elif math.isnan(row[_EDF]):
        row[_EDF] = math.inf
        for part in range(LAWS):
            edf = _edf_of_one_part(state, work, library, fits[TRIAL], place, part)
            row[_EDF] = min(row[_EDF], edf)


@jit.inline
def _add_interval(intervals: Any, row: Any) -> None:
    root = 1 / math.sqrt(row[_EDF])
    if root <= 1:  # and so is a number
        step = min(int(root * INTERVAL_STEPS), INTERVAL_STEPS - 1)
        beyond = root * INTERVAL_STEPS - step
        for end in range(2):
            value = intervals[end, step] + beyond * (
                intervals[end, step + 1] - intervals[end, step]
            )
            row[_LO + end] = row[_DEV] * math.exp(value * root)


_ARRAYS = jit.records(WORK), jit.records(POINTS), jit.records(FIT), jit.INTEGERS, jit.ROWS


@jit.entry(STATE, types.Tuple(_ARRAYS), LIBRARY, jit.ROWS)
def fill(state: Any, arrays: Any, library: Any, out: Any) -> int:
    """Write a row of `COLUMNS` for each row of the table, and return how many.

    If a part of the library is not ready, it returns -1 less that part, and must be called again.
    """
    work, points, (fits, evidence, intervals) = arrays[0][0], arrays[1][0], arrays[2:]
    scalars, bank, settings = state.scalars[0], state.bank, state.new_scalars[0]
    jit.call(scalars.measure_for_table, (state, 0, len(bank.series)))
    work.points = samples_in_span(scalars) + settings.frequency
    work.unready, work.has_misfit, rows, curvature = -1, False, 0, settings.curvature
    if math.isnan(curvature):
        curvature = _curvature(bank, state)[0]
    _fit_model(state, work, points, fits, evidence, library)
    for place in range(len(bank.cells)):
        cell, row = bank.cells[place], out[rows]
        moments = measured(state, cell.series)
        if not moments[0] or (work.is_grid and 4 * cell.m > work.points):
            continue
        for column in range(len(row)):
            row[column] = math.nan
        row[_CELL], row[_TIME], row[_TERMS] = place, scalars.samples * settings.dt, moments[0]
        row[_DEV] = current.deviation_of(bank, cell, moments, curvature, scalars.rounding)
        if cell.has_interval:
            _add_model(state, work, points, fits, library, cell, row)
            _add_interval(intervals, row)
        rows += 1
    return rows if work.unready < 0 else -1 - work.unready
