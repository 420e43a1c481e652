"""Weighing the candidates at one moment, with no model of the noise or of the motion.

A candidate is a level and a degree. What it just fails to fit, the next two orders, stands for the
noise that it lets through and the motion that it misses. So its error falls with the window while
noise rules, and rises once motion does. A window so long that it erases a motion would look good
again. Each candidate is therefore also charged with the motion in all faster bands.

The constants were fitted to simulated and real tracks (docs/validation.md). Those with three values
have one for each of position, velocity and acceleration.
"""

import math

from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, lane, pointer, splat, store
from streamproc.operators.smoothers.adaptive import rounding
from streamproc.operators.smoothers.adaptive.centred.fits import evaluate
from streamproc.operators.smoothers.adaptive.centred.motion import find_motion
from streamproc.operators.smoothers.adaptive.centred.survey import rounding_near, survey
from streamproc.operators.smoothers.adaptive.centred.tables import Tables
from streamproc.operators.smoothers.adaptive.centred.track import Track, slot
from streamproc.theory.smoothing.candidates import DEGREES

# A candidate's noise.
ODD_SHARE = 0.18, 0.59, 0.1  # of the next order, beside the one after it
LONGER_SHARE = 0.09, 0.0, 0.85  # of the next level, beside its own
LUCK = 0.79  # a mean over few windows may be low by chance
FLOOR = 0.71  # it is at least so much of the noise floor
STAIRS = 0.3  # and of the variance of rounding

# Its error, for the choice.
DEGREE_BONUS = 0.62, 0.85, 0.57  # for each two degrees, as the measure overstates what they miss
EXACT = 0.215  # likewise for a polynomial that passes through all its readings
END_RELIEF = 0.42  # toward an end, the error grows less than the gain does, by this power of it
TIE = 0.07  # the acceleration's penalty, for each squared level beyond the velocity's
LEAST_SHARE = 0.05  # of the best candidate's weight, for another to take part

# The variance that is stated.
STATED = 0.79, 0.56, 1.13  # times the noise
STATED_SHORT = 1.9, 40.0, 60.0  # over the window: short ones are chosen where motion is rough
STATED_EXACT = 0.55
STATED_END_RELIEF = 0.85
STATED_ERASED = 0.53, 0.3, 0.11
STATED_DOUBTFUL = 0.002, 0.03, 0.0003

_DEGREES = len(DEGREES)


@jit.inline
def _unfitted(track: Track, level: int, degree: int, output: int) -> float:
    """The mean square of the two orders above a degree. `spectrum` starts at order 1."""
    odd, even = track.spectrum[level, degree], track.spectrum[level, degree + 1]
    return even + ODD_SHARE[output] * (odd - even)


@jit.inline
def _rate(track: Track, tables: Tables, level: int, levels: int, offset: int, least: float) -> None:
    """The noise and the error of a level's candidates, `offset` readings from the centre."""
    window, luck = tables.window[level], 1 + LUCK / track.coverage[level]
    basis, per_reading = (splat(0.0), splat(0.0), splat(0.0)), 1 / (window // 2)
    if offset:
        basis = evaluate(pointer(tables.polynomials[level]), offset * per_reading, per_reading)
    for output in range(3):
        end_gain, scale = lane(basis[output], 0) ** 2, track.pace[level, output]
        for row in range(_DEGREES):
            degree = DEGREES[row]
            if degree >= window:
                track.candidate_error[output, level, row] = math.inf
                continue
            is_exact = degree + 1 == window  # it leaves nothing, so the next level must tell
            noise = _unfitted(track, level + is_exact, degree, output)
            noise += LONGER_SHARE[output] * (_unfitted(track, level + 1, degree, output) - noise)
            noise = stated = max(noise, least) * luck
            gain, band = tables.gain[level, row, output], min(tables.band[level, row], levels)
            if offset:
                odd, even = lane(basis[output], degree - 1), lane(basis[output], degree)
                end_gain += odd * odd + even * even
                growth = max(1.0, end_gain / (1.5 * gain))
                gain, stated = end_gain / growth**END_RELIEF, noise / growth**STATED_END_RELIEF
            if is_exact:
                noise, stated = noise * EXACT, stated * STATED_EXACT
            error = noise * gain + track.erased[band, output]
            track.candidate_error[output, level, row] = error * scale
            track.candidate_noise[output, level, row] = stated
            scale *= DEGREE_BONUS[output]


@jit.inline
def _tie_to_velocity(track: Track, candidates: int) -> None:
    """Keep the other two outputs near the velocity's window.

    With a shorter one the position would follow correlated noise. With a much longer one the
    acceleration would miss motion that the velocity shows.
    """
    errors = track.candidate_error
    for row in range(_DEGREES):
        best = 0
        for level in range(candidates):
            best = level if errors[1, level, row] < errors[1, best, row] else best
        for level in range(best):
            errors[0, level, row] = math.inf
        for level in range(best + 1, candidates):
            errors[2, level, row] *= 1 + TIE * (level - best) ** 2


@jit.inline
def _errors_to_shares(track: Track, output: int, candidates: int) -> tuple[int, int, float]:
    """Replace the errors by weights. Return the range of levels that have any, and their sum."""
    errors, least = track.candidate_error[output], math.inf
    for level in range(candidates):
        for row in range(_DEGREES):
            least = min(least, errors[level, row])
    first, stop, total, worst = candidates, 0, 0.0, least * LEAST_SHARE**-0.4
    for level in range(candidates):
        for row in range(_DEGREES):
            share = 0.0
            if errors[level, row] < worst:
                ratio = least / errors[level, row]
                share = ratio * ratio * math.sqrt(ratio) - LEAST_SHARE
                first, stop = min(first, level), level + 1
            errors[level, row], total = share, total + share
    return first, stop, total


@jit.inline
def _weigh(
    track: Track, tables: Tables, side: int, output: int, levels: int, digits: tuple[float, float]
) -> float:
    """Fill a moment's weights and noises, and return the variance that its fits do not show.

    An order's weight is that of all degrees that include it. `digits` has the variance of rounding,
    below which no noise is stated, and for how many readings it stays the same.
    """
    first, stop, total = _errors_to_shares(track, output, levels - 1)
    overlooked = 0.0
    for level in range(first, stop):
        window, weight, noise = tables.window[level], 0.0, 0.0
        caution = STATED[output] + STATED_SHORT[output] / window
        weights = pointer(track.order_weights[side, level, output])
        noises = pointer(track.order_noises[side, level, output])
        for row in range(_DEGREES - 1, -1, -1):
            share, degree = track.candidate_error[output, level, row] / total, DEGREES[row]
            if share > 0:
                band = min(tables.band[level, row], levels)
                stated = caution * track.candidate_noise[output, level, row]
                weight += share
                noise += share * max(stated, digits[0] * min(window, digits[1]))
                missed = STATED_ERASED[output] * track.erased[band, output]
                missed += STATED_DOUBTFUL[output] * track.doubtful[band, output]
                overlooked += share * missed * track.pace[level, output]
            weights[degree - 1] = weights[degree] = weight
            noises[degree - 1] = noises[degree] = noise
        weights[0], noises[0] = weight, noise
    used = track.moment_levels[side]
    used[0], used[1] = min(used[0], first), max(used[1], stop)
    return overlooked


@jit.kernel
def choose(track: Track, tables: Tables, side: int, moment: int, start: int, stop: int) -> None:
    """Fill one of the two moments, for a reading in the run from `start` to `stop`."""
    jit.stay_apart()
    used = track.moment_levels[side]
    for level in range(used[0], used[1]):
        for k in range(0, 3 * LANES, LANES):
            store(pointer(track.order_weights[side, level]), k, splat(0.0))
            store(pointer(track.order_noises[side, level]), k, splat(0.0))
    levels = survey(track, tables, moment, start, stop)
    used[0], used[1] = levels, 0
    stair, digit, held_for = rounding_near(track, moment, track.screened)
    weight = track.weight[slot(moment)]
    stairs = STAIRS * rounding.rounding_variance(stair) * weight
    floor = FLOOR * find_motion(track, tables, levels, stairs, held_for)
    for level in range(levels - 1):  # the longest only tells of the others
        half, pace = tables.window[level] // 2, track.pace[level]
        centre = min(max(moment, start + half), stop - 1 - half)
        rate = 2 * half / (track.clock[slot(centre + half)] - track.clock[slot(centre - half)])
        pace[0], pace[1], pace[2] = 1.0, rate**2, rate**4
        least = max(floor, stairs * min(tables.window[level], held_for))
        _rate(track, tables, level, levels, moment - centre, max(least, rounding.TINIEST_VARIANCE))
    _tie_to_velocity(track, levels - 1)
    digits = rounding.rounding_variance(max(digit, stair)) * weight, held_for
    for output in range(3):
        track.overlooked[side, output] = (
            _weigh(track, tables, side, output, levels, digits) / weight
        )
