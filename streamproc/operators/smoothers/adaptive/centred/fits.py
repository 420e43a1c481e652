"""Weighted least squares in one window, by polynomials that are orthonormal on its readings.

The size of each order is then independent of the others, so one fit serves every degree. Time is
scaled to run from −1 to 1, and values are taken from that of the middle reading.
"""

import math
from typing import Any

from streamproc.kernels import jit
from streamproc.kernels.traced import Number, lane_sum, side_by_side, traced, where
from streamproc.kernels.vector import LANES, fma, lane, load, pointer, shifted, splat, store
from streamproc.operators.smoothers.adaptive.centred.tables import POWERS, Tables
from streamproc.operators.smoothers.adaptive.centred.track import Track, slot
from streamproc.operators.smoothers.adaptive.rounding import EPSILON
from streamproc.theory.smoothing.candidates import ORDERS

_TIME, _WEIGHT, _VALUE, _OLDER, _NEWER = range(5)  # the rows of `columns`


@traced
def _alternating_signs(first: Any) -> Number:
    return side_by_side([first, -first] * (LANES // 2))


@traced
def _counting_from(first: Any) -> Number:
    return side_by_side([first + k for k in range(LANES)])


@traced
def _if_positive(condition: Any, vector: Any) -> Number:
    return where(condition > 0, vector, 0)


@traced
def _raised(powers: Any, constant: Any) -> Number:
    """A polynomial's coefficients after it is multiplied by its variable, plus a constant."""
    return side_by_side([constant, *(powers.lane(k) for k in range(LANES - 1))])


@jit.inline
def is_even(track: Track, first: int, window: int) -> bool:
    """Whether the window has equal steps and weights, as the tables assume."""
    if track.even_start[slot(first + window - 1)] > first:
        return False
    clocks = shifted(pointer(track.clock), slot(first))
    oldest, middle, newest = clocks[0], clocks[window // 2], clocks[window - 1]
    return abs(oldest + newest - 2 * middle) <= 8 * EPSILON * max(abs(oldest), abs(newest))


@jit.inline
def _even_sizes(track: Track, weights: Any, first: int, window: int, lowest_sign: float) -> Any:
    """The newer half has the older half's weights, with the sign changed for odd orders."""
    values, half = shifted(pointer(track.value), slot(first)), window // 2
    middle = values[half]
    older = newer = older_too = newer_too = splat(0.0)
    for k in range(0, half - 1, 2):
        row, next_row = load(weights, LANES * k), load(weights, LANES * (k + 1))
        older = fma(row, values[k] - middle, older)
        newer = fma(row, values[window - 1 - k] - middle, newer)
        older_too = fma(next_row, values[k + 1] - middle, older_too)
        newer_too = fma(next_row, values[window - 2 - k] - middle, newer_too)
    if half % 2:
        row = load(weights, LANES * (half - 1))
        older = fma(row, values[half - 1] - middle, older)
        newer = fma(row, values[half + 1] - middle, newer)
    return fma(newer + newer_too, _alternating_signs(lowest_sign), older + older_too)


@jit.kernel
def _uneven_fit(track: Track, first: int, window: int, orders: int) -> None:
    """Fill `sizes` and `polynomials`, by the three-term recurrence of Stieltjes."""
    jit.stay_apart()
    place, half = slot(first), window // 2
    clocks, values = shifted(pointer(track.clock), place), shifted(pointer(track.value), place)
    stated, columns = shifted(pointer(track.weight), place), track.columns
    times, weights = pointer(columns[_TIME]), pointer(columns[_WEIGHT])
    rest, older, newer = (
        pointer(columns[_VALUE]),
        pointer(columns[_OLDER]),
        pointer(columns[_NEWER]),
    )
    oldest, middle, scale = clocks[0], values[half], 2 / (clocks[window - 1] - clocks[0])
    count, places, shrink = window + -window % LANES, _counting_from(-float(half)), 1 / (half + 1)
    for k in range(0, count, LANES):
        from_centre = (places + float(k)) * shrink
        taper = 1.0 - from_centre * from_centre
        is_inside = taper - 0.5 * shrink  # the readings that pad the last vector are outside
        store(times, k, _if_positive(is_inside, fma(load(clocks, k) - oldest, scale, -1.0)))
        store(weights, k, _if_positive(is_inside, taper * load(stated, k)))
        store(rest, k, _if_positive(is_inside, load(values, k) - middle))
        store(older, k, splat(0.0))
        store(newer, k, splat(0.0))

    # Each polynomial is (time − shift)·newer − drop·older, with a leading coefficient of 1.
    shift = drop = last_norm = 0.0
    older_powers = newer_powers = splat(0.0)
    store(pointer(track.sizes), 0, splat(0.0))
    store(pointer(track.sizes), LANES, splat(0.0))
    polynomials = track.polynomials
    for power in range(POWERS):
        store(pointer(polynomials[power]), 0, splat(0.0))
    for order in range(min(orders, window)):
        norms = moments = overlaps = splat(0.0)
        start = 0.0 if order else 1.0
        for k in range(0, count, LANES):
            time = load(times, k)
            polynomial = fma(time - shift, load(newer, k), fma(load(older, k), -drop, start))
            store(older, k, polynomial)
            weighted = polynomial * load(weights, k)
            square = weighted * polynomial
            norms, moments = norms + square, fma(square, time, moments)
            overlaps = fma(weighted, load(rest, k), overlaps)
        older, newer, norm = newer, older, lane_sum(norms)
        if not norm > 0:
            break
        inverse = 1 / norm
        unit = math.sqrt(inverse)
        track.sizes[order] = lane_sum(overlaps) * unit
        if order < POWERS:
            powers = _raised(newer_powers, start) - newer_powers * shift - older_powers * drop
            older_powers, newer_powers = newer_powers, powers
            for power in range(order + 1):
                polynomials[power, order] = lane(powers, power) * unit
        shift, drop, last_norm = lane_sum(moments) * inverse, norm * last_norm, inverse


@jit.inline
def surveyed_squares(track: Track, tables: Tables, level: int, centre: int) -> Any:
    """The squared sizes of orders 1 to 8. White noise gives each its own variance on average."""
    window = tables.window[level]
    first, unit = centre - window // 2, load(pointer(tables.unit_noise[level]), 0)
    if is_even(track, first, window):
        weights = pointer(tables.survey_weights[tables.first_weight[level]])
        sizes = _even_sizes(track, weights, first, window, -1.0) * unit
        return sizes * sizes * track.weight[slot(first)]
    _uneven_fit(track, first, window, ORDERS)
    sizes = load(pointer(track.sizes), 1) * unit
    return sizes * sizes


@jit.kernel
def make_fit(track: Track, tables: Tables, level: int, side: int, centre: int) -> None:
    """Put the fit around a reading into one of the level's two places."""
    jit.stay_apart()
    window = tables.window[level]
    first, frame = centre - window // 2, track.fit_frame[level, side]
    oldest, newest = track.clock[slot(first)], track.clock[slot(first) + window - 1]
    frame[0], frame[1], frame[2] = oldest, 2 / (newest - oldest), track.value[slot(centre)]
    if is_even(track, first, window):
        weights, weight = (
            pointer(tables.fit_weights[tables.first_weight[level]]),
            track.weight[slot(first)],
        )
        root = 1.0 if weight == 1 else math.sqrt(weight)
        sizes = _even_sizes(track, weights, first, window, 1.0) * root
        polynomials, scale = pointer(tables.polynomials[level]), 1 / root
    else:
        _uneven_fit(track, first, window, POWERS)
        sizes, polynomials, scale = load(pointer(track.sizes), 0), pointer(track.polynomials), 1.0
    store(pointer(track.fit_sizes[level, side]), 0, sizes)
    for k in range(0, POWERS * LANES, LANES):
        store(pointer(track.fit_polynomials[level, side]), k, load(polynomials, k) * scale)
    track.fit_tag[level, side] = centre


@jit.inline
def evaluate(polynomials: Any, time: float, rate: float) -> Any:
    """Each order's value, slope and curvature at a time that advances by `rate` for each step."""
    value, slope, half_curvature = load(polynomials, LANES * (POWERS - 1)), splat(0.0), splat(0.0)
    for power in range(POWERS - 2, -1, -1):
        half_curvature = slope if power >= POWERS - 3 else fma(half_curvature, time, slope)
        slope = value if power == POWERS - 2 else fma(slope, time, value)
        value = fma(value, time, load(polynomials, LANES * power))
    return value, slope * rate, half_curvature * (2 * rate * rate)
