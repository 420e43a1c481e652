"""The non-negative levels of some parts that fit a curve best. It follows `Curve.fit`."""

import math
from typing import Annotated, Any

from streamproc.arrays import Floats, Integers
from streamproc.kernels import jit
from streamproc.operators.stability.rolling.shapes import LAWS, TONE_PART
from streamproc.theory.stability.selection import MOST_ADDED

MOST_POINTS = 96  # two in each of 41 octaves, and a few more
MOST_PARTS = LAWS + MOST_ADDED + 1  # the last is for the test of drift
LOBES = 4  # a tone's curve has many, so this many of the best frequencies are followed


class Points(jit.Record):
    """The measured curve, and room to work on it."""

    count: int
    longest: int  # m
    series: Annotated[Integers, MOST_POINTS]
    m: Annotated[Integers, MOST_POINTS]
    order: Annotated[Integers, MOST_POINTS]  # of the difference of phase, or of w
    averaged: Annotated[Integers, MOST_POINTS]
    inverse: Annotated[Floats, MOST_POINTS]  # of each mean square
    edf: Annotated[Floats, MOST_POINTS]
    misfit: Annotated[Integers, MOST_POINTS]  # m where the model does not fit, and otherwise 0
    weights: Annotated[Floats, MOST_POINTS]
    rows: Annotated[Floats, MOST_PARTS, MOST_POINTS]  # each part's share of each point, scaled
    scales: Annotated[Floats, MOST_PARTS]
    gram: Annotated[Floats, MOST_PARTS, MOST_PARTS]
    wanted: Annotated[Floats, MOST_PARTS]
    factor: Annotated[Floats, MOST_PARTS, MOST_PARTS]
    trial: Annotated[Floats, MOST_PARTS]
    free: Annotated[Integers, MOST_PARTS]
    lobes: Annotated[
        Floats, 3, LOBES
    ]  # the best tones' deviances, their angles, and earlier angles


class Fit(jit.Record):
    count: int
    deviance: float
    parts: Annotated[Integers, MOST_PARTS]
    levels: Annotated[Floats, MOST_PARTS]
    angles: Annotated[Floats, MOST_PARTS]  # of tones, in radians a sample
    fitted: Annotated[Floats, MOST_POINTS]  # as shares of the measured values


POINTS, FIT = jit.dtype_of(Points), jit.dtype_of(Fit)


@jit.inline
def _solve_free(points: Points, count: int) -> None:
    """Least squares with only the free levels, into `trial`, by Cholesky's L·D·Lᵀ."""
    factor, trial, free = points.factor, points.trial, points.free
    for i in range(count):
        trial[i] = 0.0
        if free[i]:
            diagonal, value = points.gram[i, i] * (1 + 1e-12), points.wanted[i]
            for j in range(i):
                if free[j]:
                    entry = points.gram[i, j]
                    for k in range(j):
                        entry -= factor[j, k] * factor[k, i] if free[k] else 0.0
                    factor[j, i], factor[i, j] = entry, entry * factor[j, j]
                    diagonal, value = (
                        diagonal - entry * factor[i, j],
                        value - factor[i, j] * trial[j],
                    )
            factor[i, i], trial[i] = 1 / max(diagonal, 1e-13 * points.gram[i, i]), value
    for i in range(count - 1, -1, -1):
        if free[i]:
            trial[i] *= factor[i, i]
            for j in range(i + 1, count):
                trial[i] -= factor[j, i] * trial[j] if free[j] else 0.0


@jit.inline
def _non_negative(points: Points, levels: Any, count: int) -> None:
    """Lawson and Hanson's method, from the guess that the levels above zero stay so."""
    free, trial = points.free, points.trial
    for i in range(count):
        free[i], levels[i] = levels[i] > 0, 0.0
    for _ in range(4 * count):
        _solve_free(points, count)
        share, falling = 1.0, -1
        for i in range(count):
            if free[i] and trial[i] <= 0 and levels[i] <= share * (levels[i] - trial[i]):
                share, falling = levels[i] / (levels[i] - trial[i] + 1e-300), i
        for i in range(count):
            levels[i] += share * (trial[i] - levels[i])
        if falling >= 0:
            free[falling], levels[falling] = False, 0.0
            continue
        steepest, rising = 1e-12, -1
        for i in range(count):
            slope = points.wanted[i]
            for j in range(count):
                slope -= points.gram[i, j] * levels[j]
            if not free[i] and slope > 0 and slope * slope > steepest * points.gram[i, i]:
                steepest, rising = slope * slope / points.gram[i, i], i
        if rising < 0:
            return
        free[rising] = True


@jit.inline
def _normal_equations(points: Points, count: int) -> None:
    rows, weights = points.rows, points.weights
    for i in range(count):
        for j in range(i + 2):
            total = 0.0
            for k in range(points.count):
                total += rows[i, k] * weights[k] * (rows[j, k] if j <= i else 1.0)
            if j <= i:
                points.gram[i, j] = points.gram[j, i] = total
            else:
                points.wanted[i] = total


@jit.inline
def tone_gain(angle: float, m: int, order: int, averaged: int) -> float:
    """The mean square of the terms, for a tone of unit variance."""
    gain = (2 * math.sin(angle * m / 2)) ** (2 * order)
    return gain / (2 * math.sin(angle / 2)) ** 2 if averaged else gain


@jit.inline
def deviance_at(points: Points, k: int, fitted: float) -> float:
    return points.edf[k] * (1 / fitted - 1 + math.log(fitted))


@jit.kernel
@jit.borrowing
def refit(points: Points, fit: Fit, responses: Any, turns: int) -> None:
    """Improve a fit by reweighted least squares, in at most so many turns."""
    jit.stay_apart()
    for i in range(fit.count):
        largest = 1e-300
        for k in range(points.count):
            response = responses[fit.parts[i], points.series[k]]
            if fit.parts[i] == TONE_PART:
                response = tone_gain(
                    fit.angles[i], points.m[k], points.order[k], points.averaged[k]
                )
            points.rows[i, k] = response * points.inverse[k]
            largest = max(largest, points.rows[i, k])
        points.scales[i] = 1 / largest
        for k in range(points.count):
            points.rows[i, k] = max(points.rows[i, k] * points.scales[i], 1e-50)
    for k in range(points.count):
        points.weights[k] = points.edf[k] / fit.fitted[k] ** 2
    fit.deviance = math.inf
    for turn in range(turns):
        _normal_equations(points, fit.count)
        _non_negative(points, fit.levels, fit.count)
        before, fit.deviance = fit.deviance, 0.0
        for k in range(points.count):
            fitted = 1e-50
            for i in range(fit.count):
                fitted += max(fit.levels[i], 0.0) * points.rows[i, k]
            weight = points.edf[k] / fitted**2
            # Later turns go only half way, which damps a cycle.
            points.weights[k] = weight if turn < 4 else math.sqrt(weight * points.weights[k])
            fit.fitted[k], fit.deviance = fitted, fit.deviance + deviance_at(points, k, fitted)
        if abs(fit.deviance - before) < 0.1 + 1e-2 * fit.deviance:
            break
    for i in range(fit.count):
        fit.levels[i] = max(fit.levels[i], 0.0) * points.scales[i]
