"""Steps and jumps that show only in averages.

An octave's terms are those of the modified Allan variance at m, at a stride of m/2. They are
differences of the frequency summed twice over m samples, and those sums follow from the octave
below by a filter of three taps. Row 0 of `sums` is for m = 2, at a stride of 2. In each row the
first TAIL entries are older ones, and the new ones follow.
"""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import (
    LANES,
    alternate,
    any_missing,
    fma,
    if_present,
    load,
    maximum,
    only,
    pointer,
    shifted,
    splat,
    store,
    sum_of_lanes,
)
from streamproc.operators.anomalies import bends, edits, fitting
from streamproc.operators.anomalies.state import (
    BLOCK,
    JUMP,
    LONGEST_TICK,
    MOST_PENDING,
    OCTAVES,
    REACH,
    SPIKE,
    STEP,
    TAIL,
    Detector,
    clean,
    frozen,
    frozen_at,
)

_ROW = TAIL + LONGEST_TICK // 2 + 16
_AHEAD = 7  # a term is judged when so many more have come
_BEHIND = 3  # and counts as noise so many later still, once it is clear that no anomaly follows
_FEWEST_TERMS, _MEMORY = 16, 1024.0
_CLEAR = 6.0  # sigmas, at least
_RISK = 1e-4  # of a false alarm in an octave, each time that the record grows by a factor of e
_REBUILT = 11 * 1024  # the samples on which the entries that are still read depend


@jit.inline
def tick_at(place: int) -> int:
    """The samples that are taken together from a place on. They are fewer in a short record."""
    return 2 * BLOCK if place < 4 * LONGEST_TICK else LONGEST_TICK


@jit.inline
def _row(own: Detector, index: int) -> Any:
    """The place of the first new entry."""
    return shifted(pointer(own.sums), index * _ROW + TAIL)


@jit.inline
def _every_other(values: Any, first: int) -> Any:
    return alternate(load(values, first), load(values, first + LANES))


@jit.inline
def _filled(x: Any, place: int) -> float:
    """A single missing sample must not blind the long octaves."""
    return (x[place - 1] + x[place + 1]) / 2 if math.isnan(x[place]) else x[place]


@jit.inline
def _first_row(own: Detector, start: int, count: int) -> None:
    x, out, flags = shifted(clean(own), start), _row(own, 0), splat(0.0)
    for j in range(0, count, LANES):
        a, b, c = _every_other(x, 2 * j + 1), _every_other(x, 2 * j), _every_other(x, 2 * j - 1)
        entry = fma(b, 2.0, a + c) if own.frequency else (a - c) + (b - _every_other(x, 2 * j - 2))
        store(out, j, entry)
        flags = flags + entry
    for j in range(count if any_missing(flags) else 0):
        p, q, r = _filled(x, 2 * j + 1), _filled(x, 2 * j), _filled(x, 2 * j - 1)
        out[j] = 2 * q + (p + r) if own.frequency else (p - r) + (q - _filled(x, 2 * j - 2))


@jit.inline
def _new_entries(start: int, stop: int, octave: int) -> int:
    return (stop >> (octave + 1)) - (start >> (octave + 1))


@jit.kernel
def _extend(own: Detector, start: int, stop: int) -> None:
    """Give each row its entries for these samples. They stay the new ones until the next call."""
    jit.stay_apart()
    for index in range(OCTAVES + 1):
        row = _row(own, index)
        old = _new_entries(start - tick_at(start - 1), start, max(0, index - 1))
        for j in range(-TAIL, 0, LANES):
            store(row, j, load(row, j + old))
    _first_row(own, start, (stop - start) // 2)
    below, out = _row(own, 0), _row(own, 1)
    for j in range(0, (stop - start) // 2, LANES):
        store(out, j, fma(load(below, j - 1), 2.0, load(below, j) + load(below, j - 2)))
    for octave in range(1, OCTAVES):
        below, out = shifted(_row(own, octave), -((start >> octave) & 1)), _row(own, octave + 1)
        for j in range(0, _new_entries(start, stop, octave), LANES):
            outer = _every_other(below, 2 * j + 1) + _every_other(below, 2 * j - 3)
            store(out, j, fma(_every_other(below, 2 * j - 1), 2.0, outer))


@jit.kernel
def rebuild(own: Detector) -> None:
    """Work out the entries again, after samples have changed."""
    jit.stay_apart()
    sums = pointer(own.sums)
    for i in range((OCTAVES + 1) * _ROW):
        sums[i] = np.nan
    start = max(own.origin, (own.averaged - _REBUILT) // LONGEST_TICK * LONGEST_TICK)
    while start < own.averaged:
        _extend(own, start, start + tick_at(start))
        start += tick_at(start)
    own.is_stale = 0


@jit.inline
def _term(row: Any, j: int, m: int, mean: float) -> float:
    return (row[j] - row[j - 2]) / m - mean


@jit.inline
def _limit(noise: Any) -> float:
    """In sigmas, by Student's distribution, since the noise is known from few terms at first."""
    rarity, freedom = math.log(noise[3] / _RISK), 0.4 * noise[2]
    square = (2 * rarity - math.log(math.pi * rarity)) * (freedom - 1.5) / (freedom - 1) ** 2
    return max(_CLEAR, math.sqrt(freedom * math.expm1(square)))


@jit.kernel
def _examine(own: Detector, octave: int, count: int) -> None:
    """Take off a step or a jump wherever one explains a lone large term."""
    jit.stay_apart()
    row, noise, m = _row(own, octave + 1), shifted(pointer(own.noise), 5 * octave), 4 << octave
    limit, fitted = _limit(noise) * math.sqrt(noise[1]), pointer(own.fitted)
    for j in range(-_AHEAD, count - _AHEAD):
        if not abs(_term(row, j, m, noise[0])) > limit:
            continue
        peak = around = opposite = 0.0
        sign = math.copysign(1.0, _term(row, j, m, noise[0]))
        for i in range(-6, _AHEAD + 1):
            term = sign * _term(row, j + i, m, noise[0])
            peak = abs(term) if 0 <= i <= 2 and abs(term) > peak else peak
            around = abs(term) if (i < -3 or i == _AHEAD) and abs(term) > around else around
            opposite = -term if -term > opposite else opposite
        centre = own.averaged // (m // 2) * (m // 2) - (count - 1 - j) * (m // 2) - 3 * m // 2
        low, high = max(frozen(own), centre - m), centre + 2 * m
        if around > peak / 2 or low > centre:
            continue
        total, number = bends.sum_of_squares(
            own, centre - m, min(high + BLOCK, own.judged), 0.0, np.inf
        )
        if (peak / limit) ** 2 * noise[4] < 0.8 * total / max(number, 1.0):
            continue  # all the noise is louder here
        rounding = bends.rounding_step(own, centre) * (m if own.frequency else 2)
        if peak <= max(1.5 * rounding, 2.0**-46 * m * abs(clean(own)[centre])):
            continue
        reach = min(REACH, max(4 * BLOCK, 8 * m))
        first, stop = max(own.origin, centre - reach), min(own.judged, centre + reach)
        fitting.fit(own, first, stop, max(low, first + 4), high, m, fitted)
        kind = fitting.best_of(fitted, np.int64(STEP))
        place, size = int(fitted[3 * kind]), fitted[3 * kind + 1]
        height = abs(size) * (0.75 * m if kind == JUMP else 1.0)
        turns_back = kind == JUMP and opposite > 0.4 * peak  # so the frequency only strayed
        if fitted[3 * kind + 2] < (_CLEAR - 1) ** 2 or turns_back or not 0.6 < height / peak < 4:
            continue
        if kind == STEP and own.frequency and abs(size) > 2 * bends.usual(own):
            edits.report(own, place, np.int64(SPIKE), size, np.int64(1))
            edits.blank(own, np.int64(SPIKE), place, place + 1)
        else:
            edits.report(own, place, kind, size, np.int64(1))
            edits.take_off(own, kind, place, size * (kind == STEP), size * (kind == JUMP))
        rebuild(own)


@jit.inline
def _moments(row: Any, first: int, count: int, m: int, mean: float) -> Any:
    """Of the terms that are there: their number, sum, sum of squares and largest square."""
    number = total = squares = largest = splat(0.0)
    for j in range(first, first + count, LANES):
        term = fma(load(row, j) - load(row, j - 2), 1 / m, -mean)
        if count < LANES:
            term = only(term, 0, count)
        number, term = if_present(term, number + 1.0, number), if_present(term, term, 0.0)
        total, squares = total + term, fma(term, term, squares)
        largest = maximum(largest, term * term)
    return number, total, squares, largest


@jit.inline
def _judge(own: Detector, octave: int, count: int) -> None:
    row, noise, m = _row(own, octave + 1), shifted(pointer(own.noise), 5 * octave), 4 << octave
    if noise[2] >= _FEWEST_TERMS and m * own.share >= 2 and own.weight:
        largest = bends.largest_of(_moments(row, -_AHEAD, count, m, noise[0])[3])
        if largest > _CLEAR**2 * noise[1] > 0:
            _examine(own, octave, count)
    first = -_AHEAD - _BEHIND
    for j in range(first, first + (0 if noise[2] else count)):
        noise[0] = noise[0] if math.isnan(_term(row, j, m, 0.0)) else _term(row, j, m, 0.0)
    numbers, totals, squares, _ = _moments(row, first, count, m, noise[0])
    number, square = sum_of_lanes(numbers), sum_of_lanes(squares)
    if number and square < np.inf:
        kept = noise[2] * (1 - number / _MEMORY)
        shift = sum_of_lanes(totals) / (kept + number)
        noise[1] = max(0.0, (kept * noise[1] + square) / (kept + number) - shift * shift)
        noise[4] += (bends.usual(own) ** 2 - noise[4]) * number / (kept + number)
        noise[0], noise[2], noise[3] = noise[0] + shift, kept + number, noise[3] + number


@jit.kernel
def _measure_again(own: Detector, entry: Any) -> None:
    """Correct the size of a step or a jump, now that more samples follow it."""
    jit.stay_apart()
    place, kind, fitted = int(entry[0]), int(entry[1]), pointer(own.fitted)
    age = min(REACH, own.judged - place)
    first = max(own.origin, place - min(REACH, 4 * age))
    fitting.fit(own, first, place + age, place, place, np.int64(0), fitted)
    step, jump, _ = fitting.together(fitted)
    if kind == STEP:
        step, jump = fitted[3 * STEP + 1], 0.0
    if math.isfinite(step + jump):
        edits.subtract(own, kind, place, step, jump)
    entry[2] = min(REACH, 3.0 * age) if age < REACH else 0.0


@jit.kernel
def advance(own: Detector) -> None:
    """Take the next tick of judged samples."""
    jit.stay_apart()
    start, stop = own.averaged, own.averaged + tick_at(own.averaged)
    for row in range(MOST_PENDING):
        entry = shifted(pointer(own.pending), 3 * row)
        is_last = entry[0] < frozen_at(stop, 0)
        if entry[2] and (is_last or own.judged - entry[0] >= entry[2]):
            if entry[0] >= frozen(own):
                _measure_again(own, entry)
            entry[2] = 0.0 if is_last else entry[2]
    if own.is_stale:
        rebuild(own)
    _extend(own, start, stop)
    own.averaged = stop
    for octave in range(OCTAVES):
        count = _new_entries(start, stop, octave)
        if count:
            _judge(own, octave, count)
