"""Choosing the noise model of one table, with bounded work. It follows `Evidence` and `select`.

It differs from them in taking corners from a grid, and in trying a tone only if no noise will do.
"""

import math
from typing import Any

from streamproc.kernels import jit
from streamproc.operators.stability.engine import current
from streamproc.operators.stability.rolling.fitting import (
    LOBES,
    MOST_PARTS,
    Fit,
    Points,
    deviance_at,
    refit,
)
from streamproc.operators.stability.rolling.shapes import COARSE, LAWS, PARTS, RESPONSES, TONE_PART
from streamproc.operators.stability.rolling.state import measured
from streamproc.theory.stability.selection import MISFIT, MOST_EDF

BEST, TRIAL, LEADER, FITS = range(4)  # the places in an array of fits, and its length
_TURNS = 12
_LEAST_WORTH = 14.0  # of any part but a power law


@jit.inline
def _octave(m: int) -> int:
    octave = 0
    while m >> octave > 1:
        octave += 1
    return octave


@jit.kernel
def trace_curve(
    state: Any, evidence: Any, points: Points, curvature: float, longest: int, unit: float
) -> bool:
    """Fill the points up to m = `longest`, in this unit of variance. Say if there are enough."""
    jit.stay_apart()
    in_octave, allan_octave, factors = points.misfit, -1, 0
    points.count = points.longest = 0
    for k in range(len(in_octave)):
        in_octave[k] = 0
    for place in evidence:
        series, moments = state.bank.series[place], measured(state, place)
        if not moments[0] or series.m > longest:
            continue
        is_allan, octave = series.differences == 2 and not series.averaged, _octave(series.m)
        square = current.mean_square(moments, curvature * series.drift_gain)
        is_sound = 1e-100 < square / unit < 1e100 and square > 1e-26 * moments[1] ** 2
        if not is_sound or (is_allan and octave == allan_octave):
            continue
        allan_octave = octave if is_allan else allan_octave
        per_tau = 0.65 if series.stride == series.m else 0.95 if series.averaged else 1.2
        k = points.count
        points.series[k], points.m[k], points.inverse[k] = place, series.m, unit / square
        points.order[k], points.averaged[k] = series.differences + series.averaged, series.averaged
        points.edf[k] = 0.5 + per_tau * moments[0] * series.stride / series.m
        points.count, points.longest = k + 1, max(points.longest, series.m)
        factors += not in_octave[octave]
        in_octave[octave] += 1
    for k in range(points.count):  # the variances of one octave tell much the same
        points.edf[k] /= in_octave[_octave(points.m[k])]
    return factors >= 3


@jit.kernel
def _step_with(points: Points, fits: Any, library: Any, part: int, angle: float) -> float:
    """The deviance after one step with a part added to the best fit. That becomes the trial."""
    jit.stay_apart()
    fits[TRIAL] = fits[BEST]
    trial = fits[TRIAL]
    trial.parts[trial.count], trial.angles[trial.count] = part, angle
    trial.levels[trial.count] = 1.0
    trial.count += 1
    for k in range(points.count):
        trial.fitted[k] = min(max(trial.fitted[k], 0.7), 1.4)
    refit(points, trial, library[RESPONSES], 1)
    return trial.deviance


@jit.inline
def _best_noise(points: Points, fits: Any, library: Any) -> int:
    """The part that promises most, or -1: first on the coarse grid, and then ever nearer."""
    parts, best, least = library[PARTS], -1, math.inf
    first, stop, step, distance = 0, len(parts), 1, COARSE
    while distance:
        for part in range(first, stop, step):
            is_due = parts[part].is_tried_first or distance < COARSE
            if is_due and parts[part].least_m <= points.longest:
                deviance = _step_with(points, fits, library, part, 0.0)
                best, least = (part, deviance) if deviance < least else (best, least)
        distance = distance // 2 if best >= 0 else 0
        first, stop, step = best - distance, min(best + distance + 1, len(parts)), 2 * distance
    return best


@jit.inline
def _best_angle(points: Points, fits: Any, library: Any) -> float:
    """That of the tone that promises most: first on a grid, and then around the best few."""
    deviances, angles, centres = points.lobes[0], points.lobes[1], points.lobes[2]
    step, count = 0.02, int((math.log(3.1) + min(math.log(points.longest) - 2, 12)) / 0.02)
    for zoom in range(4):
        for lobe in range(LOBES):
            centres[lobe], deviances[lobe] = angles[lobe], math.inf
        for k in range(17 * LOBES if zoom else max(count, LOBES)):
            angle = 3.1 * math.exp(-step * k)
            if zoom:
                angle = min(3.14, centres[k // 17] * math.exp(step * (k % 17 - 8)))
            deviance, place = _step_with(points, fits, library, TONE_PART, angle), LOBES
            while place and deviance < deviances[place - 1]:
                place -= 1
                if place + 1 < LOBES:
                    deviances[place + 1], angles[place + 1] = deviances[place], angles[place]
                deviances[place], angles[place] = deviance, angle
        step /= 8
    return angles[0]


@jit.inline
def _has_noise(fit: Fit) -> bool:
    for i in range(fit.count):  # noqa: SIM110
        if fit.levels[i] > 0 and fit.parts[i] != TONE_PART:
            return True
    return False


@jit.inline
def _add_part(points: Points, fits: Any, library: Any, usual: float) -> bool:
    """Add the part that helps most, if it is worth it. A deviance under `usual` will do."""
    cost, trial = fits[BEST].deviance, fits[TRIAL]
    for is_tone in range(2):
        part = TONE_PART if is_tone else _best_noise(points, fits, library)
        if part < 0:
            continue
        _step_with(
            points, fits, library, part, _best_angle(points, fits, library) if is_tone else 0.0
        )
        refit(points, trial, library[RESPONSES], _TURNS)
        if trial.deviance + library[PARTS][part].worth < cost and _has_noise(trial):
            cost, fits[LEADER] = trial.deviance + library[PARTS][part].worth, trial
        if trial.deviance < usual:
            break
    if not cost < fits[BEST].deviance:
        return False
    fits[BEST] = fits[LEADER]
    return True


@jit.inline
def _keep_parts(fit: Fit, without: int) -> None:
    """Keep only those with a level, but for the one at this place."""
    kept = 0
    for i in range(fit.count):
        if fit.levels[i] > 0 and i != without:
            fit.parts[kept], fit.levels[kept] = fit.parts[i], fit.levels[i]
            fit.angles[kept] = fit.angles[i]
            kept += 1
    fit.count = kept


@jit.inline
def _drop_part(points: Points, fits: Any, library: Any) -> bool:
    """Drop the part that is least worth having, unless each is worth it."""
    best, greatest_gain = fits[BEST], 0.0
    _keep_parts(best, -1)
    if best.count < 2:
        return False
    for place in range(best.count):
        fits[TRIAL] = fits[BEST]
        _keep_parts(fits[TRIAL], place)
        refit(points, fits[TRIAL], library[RESPONSES], 2)
        gain = best.deviance + library[PARTS][best.parts[place]].worth - fits[TRIAL].deviance
        if gain > greatest_gain and _has_noise(fits[TRIAL]):
            greatest_gain, fits[LEADER] = gain, fits[TRIAL]
    if greatest_gain > 0:
        fits[BEST] = fits[LEADER]
    return greatest_gain > 0


@jit.kernel
@jit.borrowing
def select(points: Points, fits: Any, library: Any) -> None:
    """Leave the model in the best of the fits, and mark the points at which it does not fit."""
    jit.stay_apart()
    best, usual = fits[BEST], _LEAST_WORTH + points.count / 4
    best.count = LAWS
    for part in range(LAWS):
        best.parts[part], best.levels[part] = part, 1.0
    for k in range(points.count):
        best.fitted[k] = 1.0
    refit(points, best, library[RESPONSES], _TURNS)
    if best.deviance > usual:
        for k in range(points.count):
            points.edf[k] = 1 / (1 / points.edf[k] + 1 / MOST_EDF)
        refit(points, best, library[RESPONSES], _TURNS)
        most = min(MOST_PARTS - 1, LAWS + (_octave(points.longest) + 1) // 3)
        while best.deviance > usual and best.count < most:
            if not _add_part(points, fits, library, usual):
                break
    while _drop_part(points, fits, library):
        pass
    for k in range(points.count):
        is_far = abs(math.log(best.fitted[k])) > MISFIT[1]
        is_misfit = is_far and deviance_at(points, k, best.fitted[k]) > MISFIT[0]
        points.misfit[k] = points.m[k] if is_misfit else 0


@jit.inline
def most_random_walk(points: Points, responses: Any) -> float:
    """The highest level of random-walk frequency noise that the curve allows."""
    most = math.inf
    for k in range(points.count):
        spread = 2 / (9 * max(points.edf[k], 0.7))
        quartile = (1 - spread - 0.6745 * math.sqrt(spread)) ** 3  # of χ², by Wilson and Hilferty
        most = min(most, 1 / (quartile * responses[LAWS - 1, points.series[k]] * points.inverse[k]))
    return most
