"""Anomalies that show in single bends, or across a gap."""

import math

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import pointer
from streamproc.operators.anomalies import bends, edits, fitting
from streamproc.operators.anomalies.state import (
    BLOCK,
    BURST,
    JUMP,
    LONGEST_BURST,
    REACH,
    SPIKE,
    STEP,
    Detector,
    bend_at,
    clean,
    frequency_at,
)

DOUBT = 4.0  # a bend of so many sigmas gets a closer look
_CLEAR = 6.3  # and so many make an anomaly, once the noise is well known
_ACROSS_A_GAP = 8.0  # the same where only a model says what to expect
_CALM = 8  # ordinary bends in a row end an anomaly
_BEFORE, _AFTER = 256, 48  # the samples that it is compared with
_TRAILING = 16  # the frequencies whose mean is the one to expect
_FEWEST_BESIDE = 4  # samples on each side, for more than a blank to be possible


@jit.inline
def _present(own: Detector, first: int, stop: int) -> int:
    x, count = clean(own), 0
    for k in range(first, stop):
        count += not math.isnan(x[k])
    return count


@jit.kernel
def _frequency_sigmas(own: Detector, first: int, last: int) -> float:
    """How far the frequency strays from its trailing mean there, in sigmas of the time before."""
    jit.stay_apart()
    mean, squares, count, largest = np.nan, 0.0, 0, 0.0
    for k in range(max(own.origin, first - _BEFORE), last + 1):
        miss = frequency_at(own, k) - mean
        if math.isnan(mean):
            mean = frequency_at(own, k)
        elif k >= first - 1:
            largest = abs(miss) if abs(miss) > largest else largest
        elif not math.isnan(miss):
            squares, count = squares + miss * miss, count + 1
            mean += miss / min(count + 1, _TRAILING)
    return largest / math.sqrt(squares / count) / (1 + 8 / count) if count >= BLOCK else 0.0


@jit.inline
def _stands_clear(own: Detector, first: int, last: int, bend: float) -> bool:
    """Whether the bends from `first` to `last` exceed the noise, and the large ones around them."""
    largest = bends.ranked(own, first, last + 1, np.int64(1))
    sigmas = largest / bend / (1 + 8 / own.weight)
    if (
        sigmas < _CLEAR and own.share > 0.75 and last - first < 2
    ):  # a step shows better in frequency
        sigmas = max(sigmas, _frequency_sigmas(own, first, last))
    if sigmas < _CLEAR:
        return False
    before = bends.ranked(own, max(own.origin, first - _BEFORE), first, np.int64(3))
    after = bends.ranked(own, last + 1, last + 1 + _AFTER, np.int64(_AFTER // 3))
    # A third of Gaussian noise lies beyond one sigma, and a hundredth beyond 2.5.
    return sigmas * bend > _CLEAR * max(before / 3.3, after / 1.5)


@jit.inline
def _explains(own: Detector, kind: int, first: int, last: int, limit: float) -> bool:
    """Whether the best fit of this type leaves only ordinary bends."""
    fitted = pointer(own.fitted)
    place, size = int(fitted[3 * kind]), fitted[3 * kind + 1]
    for k in range(first, last + 1):
        pattern = 1.0 if k == place else 0.0
        if k == place + 1:
            pattern = -2.0 if kind == SPIKE else -1.0 if kind == STEP else 0.0
        pattern = 1.0 if kind == SPIKE and k == place + 2 else pattern
        if abs(bend_at(own, k) - size * pattern) > limit + 1e-6 * abs(size):
            return False
    return fitted[3 * kind + 2] > 0


@jit.kernel
def _blank_wild(own: Detector, first: int, stop: int) -> None:
    """Report a spike or a burst, by its largest departure from the samples beside it."""
    jit.stay_apart()
    x, size = clean(own), 0.0
    level, slope = x[first - 1], 0.0 if own.frequency else x[first - 1] - x[first - 2]
    if math.isnan(level + slope):
        slope = 0.0 if own.frequency else x[stop + 1] - x[stop]
        level = x[stop] - slope * (stop - first + 1)
    elif stop == first + 1 and not math.isnan(x[stop]):
        slope = (x[stop] - level) / 2
    for k in range(first, stop):
        miss = x[k] - level - slope * (k - first + 1)
        size = miss if abs(miss) > abs(size) else size
    if _present(own, first, stop):
        kind = np.int64(SPIKE if stop == first + 1 else BURST)
        edits.report(own, first, kind, size, stop - first)
        edits.blank(own, kind, first, stop)


@jit.kernel
def _compare_sides(own: Detector, place: int, gap: int, clear: float) -> None:
    """Look for a step and a jump at a place that follows a `gap`, which may be of no samples."""
    jit.stay_apart()
    first, stop = (
        max(own.origin, place - gap - max(_BEFORE, gap), place - 2 * REACH),
        place + _AFTER,
    )
    if min(_present(own, first, place), _present(own, place, stop)) < 2 * _FEWEST_BESIDE:
        return
    fitted, one = pointer(own.fitted), np.int64(1)
    fitting.fit(own, first, stop, place, place, 2 * gap + 2, fitted)
    step, jump, square = fitting.together(fitted)
    rounding = bends.rounding_step(own, place - gap)
    if square > clear**2 and abs(jump) > 2 * rounding:
        edits.report(own, place, np.int64(JUMP), jump, one)
        if abs(step) > (gap + 1) * abs(jump) + clear * (gap + 1) * bends.usual(own):
            edits.report(own, place, np.int64(STEP), step, one)
        edits.take_off(own, np.int64(JUMP), place, step, jump)
    elif fitted[3 * STEP + 2] > clear**2 and abs(fitted[3 * STEP + 1]) > 2 * (gap + 1) * rounding:
        edits.report(own, place, np.int64(STEP), fitted[3 * STEP + 1], one)
        edits.take_off(own, np.int64(STEP), place, fitted[3 * STEP + 1], 0.0)


@jit.inline
def _take_out(own: Detector, first: int, last: int, limit: float) -> None:
    """One spike, step or jump if that explains the bends; otherwise a burst, and what follows."""
    start, stop, fitted = max(own.origin, first - _BEFORE), last + _AFTER, pointer(own.fitted)
    reach = 1 if own.frequency else 2  # of a bend, into the past
    has_before = _present(own, start, first) >= _FEWEST_BESIDE
    has_after = _present(own, last + 1, stop) >= _FEWEST_BESIDE
    if has_before and has_after and last - first < 3:
        fitting.fit(own, start, stop, first - 2, last, np.int64(4), fitted)
        kind = fitting.best_of(fitted, np.int64(SPIKE))
        if _explains(own, kind, first, last, limit):
            place, size = int(fitted[3 * kind]), fitted[3 * kind + 1]
            if kind == SPIKE or (kind == STEP and own.frequency):
                _blank_wild(own, place, place + 1)
            else:
                edits.report(own, place, kind, size, np.int64(1))
                edits.take_off(own, kind, place, size * (kind == STEP), size * (kind == JUMP))
            return
    x = clean(own)
    low = first if has_before and not math.isnan(x[first - reach - 1]) else first - reach
    low = max(start, first - reach - _FEWEST_BESIDE) if not has_before else low
    high = last + 1 - reach if has_after and not math.isnan(x[last + 1]) else last + 1
    high = last + 1 + _FEWEST_BESIDE if not has_after else high
    while low < high and math.isnan(x[low]):
        low += 1
    while low < high and math.isnan(x[high - 1]):
        high -= 1
    _blank_wild(own, low, high)
    _compare_sides(own, max(low, high), max(0, high - low), _CLEAR)


@jit.inline
def _look_across_gap(own: Detector, place: int, limit: float) -> None:
    """`place` is that of the first sample after a gap."""
    x, before = clean(own), place - 2
    while before > max(own.origin, place - REACH) and math.isnan(x[before]):
        before -= 1
    miss = x[place] - x[before]
    if not own.frequency:
        slope = (x[before] - x[before - _CALM]) / _CALM
        slope = frequency_at(own, before) if math.isnan(slope) else slope
        turn = frequency_at(own, place + 1) - slope
        miss = max(abs(miss - slope * (place - before)), abs(turn))
    if abs(miss) > limit and bends.ranked(own, place, place + _CALM, np.int64(1)) <= limit:
        _compare_sides(own, place, place - before - 1, _ACROSS_A_GAP)


@jit.kernel
def examine(own: Detector, start: int) -> bool:
    """Take the sudden anomalies that begin in a block. False if that needs more samples first."""
    jit.stay_apart()
    x = clean(own)
    for first in range(max(start, own.calm_from), start + BLOCK):
        if first < own.calm_from:
            continue
        bend = max(bends.usual(own), 2.0**-50 * abs(x[first - 1]))  # no less than rounding makes
        limit = DOUBT * bend
        if math.isnan(x[first - 1]) and not math.isnan(x[first]):
            _look_across_gap(own, first, bends.usual(own) * DOUBT)
        if not abs(bend_at(own, first)) > limit:
            continue
        last = k = first
        while k - last < _CALM and last - first < LONGEST_BURST and k + _AFTER < own.admitted:
            k += 1
            last = k if abs(bend_at(own, k)) > limit else last
        if last - first >= LONGEST_BURST:  # the noise has grown
            bends.learn(own, first, last)
        elif k - last < _CALM:
            own.calm_from = first
            return False
        elif _stands_clear(own, first, last, bend):
            _take_out(own, first, last, limit + bend)
        own.calm_from = last + 1
    return True
