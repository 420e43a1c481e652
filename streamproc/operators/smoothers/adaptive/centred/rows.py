"""The centred form's work for one sample: store it, and give the row that falls due.

The candidates are weighed at moments that lie 32 readings apart, and closer near the ends of a run.
Each level is fitted at its own stride. A row fades from one moment to the next, and from one fit to
the next, so that the outputs have no steps.
"""

import math
from typing import Any

from streamproc.kernels import jit
from streamproc.kernels.traced import lane_sum
from streamproc.kernels.vector import LANES, fma, lane, load, pointer, splat
from streamproc.operators.smoothers.adaptive.centred.choice import choose
from streamproc.operators.smoothers.adaptive.centred.fits import evaluate, make_fit
from streamproc.operators.smoothers.adaptive.centred.screen import screen
from streamproc.operators.smoothers.adaptive.centred.tables import REACH, TABLES, Tables
from streamproc.operators.smoothers.adaptive.centred.track import (
    ROW_RING,
    TRACK,
    Track,
    add_reading,
    axis_of,
    run_stop,
    slot,
)
from streamproc.operators.smoothers.adaptive.intake import sample_routine

FEWEST = 5  # readings in a run that give estimates
_SPACING = 32  # readings between moments
_tables_at = jit.record_at(TABLES)


@jit.inline
def _moments_around(reading: int, start: int, stop: int) -> tuple[int, int]:
    """The last moment up to a reading, and the first after it if there is one."""
    earlier = max(reading - reading % _SPACING, start)
    later = min(reading - reading % _SPACING + _SPACING, stop - 1)
    if reading - start < _SPACING or stop - reading < 2 * _SPACING:
        for distance in (0, 2, 4, 8, 16):
            for moment in (start + distance, stop - 1 - distance):
                if earlier < moment <= reading:
                    earlier = moment
                elif reading < moment < later:
                    later = moment
    return earlier, later


@jit.inline
def _side_with(track: Track, tables: Tables, moment: int, start: int, stop: int, spare: int) -> int:
    """Which of the two places holds the choice at a moment. If neither does, `spare` will."""
    horizon, tags = min(track.screened, moment + REACH), track.moment_tag
    for side in range(2):
        if tags[side, 0] == moment and tags[side, 1] == horizon:
            return side
    choose(track, tables, spare, moment, start, stop)
    tags[spare, 0], tags[spare, 1] = moment, horizon
    return spare


@jit.inline
def _faded(table: Any, sides: tuple[int, int], level: int, fade: float) -> Any:
    """A level's three vectors, part of the way from one moment to the next."""
    a, b = pointer(table[sides[0], level]), pointer(table[sides[1], level])
    return (
        fma(load(b, 0) - load(a, 0), fade, load(a, 0)),
        fma(load(b, LANES) - load(a, LANES), fade, load(a, LANES)),
        fma(load(b, 2 * LANES) - load(a, 2 * LANES), fade, load(a, 2 * LANES)),
    )


@jit.inline
def _estimate(track: Track, tables: Tables, reading: int, clock: float, out: Any) -> None:
    """The outputs and their variances at a clock from this reading's up to the next one's."""
    start = track.run_start[slot(reading)]
    stop = run_stop(track, reading, min(track.screened, reading + REACH))
    if stop - start < FEWEST:
        return
    earlier, later = _moments_around(reading, start, stop)
    first_side = _side_with(track, tables, earlier, start, stop, 0)
    fade, sides = 0.0, (first_side, first_side)
    if reading > earlier:
        fade = (reading - earlier) / (later - earlier)
        sides = first_side, _side_with(track, tables, later, start, stop, 1 - first_side)
    x = v = a = x_variance = v_variance = a_variance = splat(0.0)
    origin, shift, used = track.value[slot(reading)], 0.0, track.moment_levels
    for level in range(
        min(used[sides[0], 0], used[sides[1], 0]), max(used[sides[0], 1], used[sides[1], 1])
    ):
        weights = _faded(track.order_weights, sides, level, fade)
        half, stride = tables.window[level] // 2, tables.fit_stride[level]
        beyond = reading & (stride - 1)
        values, slopes, curvatures = splat(0.0), splat(0.0), splat(0.0)
        noises = _faded(track.order_noises, sides, level, fade)
        for knot in range(
            reading - beyond, reading - beyond + (2 if beyond else 1) * stride, stride
        ):
            side, centre = 1 if knot & stride else 0, min(max(knot, start + half), stop - 1 - half)
            if track.fit_tag[level, side] != centre:
                make_fit(track, tables, level, side, centre)
            frame, part = track.fit_frame[level, side], 1 - abs(reading - knot) / stride
            time = (clock - frame[0]) * frame[1] - 1
            basis = evaluate(pointer(track.fit_polynomials[level, side]), time, frame[1])
            sizes = load(pointer(track.fit_sizes[level, side]), 0) * part
            values, slopes = fma(sizes, basis[0], values), fma(sizes, basis[1], slopes)
            curvatures = fma(sizes, basis[2], curvatures)
            shift += part * lane(weights[0], 0) * (frame[2] - origin)
            x_variance = fma(noises[0] * part, basis[0] * basis[0], x_variance)
            v_variance = fma(noises[1] * part, basis[1] * basis[1], v_variance)
            a_variance = fma(noises[2] * part, basis[2] * basis[2], a_variance)
        x, v, a = (
            fma(weights[0], values, x),
            fma(weights[1], slopes, v),
            fma(weights[2], curvatures, a),
        )
    rate = 1 / track.head.dt
    out[0], out[1], out[2] = (
        origin + (shift + lane_sum(x)),
        lane_sum(v) * rate,
        lane_sum(a) * rate**2,
    )
    variances, scales = (
        (lane_sum(x_variance), lane_sum(v_variance), lane_sum(a_variance)),
        (1.0, rate, rate**2),
    )
    for output in range(3):
        first, second = track.overlooked[sides[0], output], track.overlooked[sides[1], output]
        out[3 + output] = (
            math.sqrt(variances[output] + first + fade * (second - first)) * scales[output]
        )


@jit.inline
def _is_within_reach(track: Track, reading: int, clock: float) -> bool:
    """Whether a row that comes after this reading is in a gap that fits bridge.

    If the next reading is yet to come, it must not be overdue.
    """
    if reading + 1 < track.readings:
        return track.run_start[slot(reading + 1)] <= reading
    last = track.clock[slot(reading)]
    return not track.head.end and clock - last < last - track.clock[slot(reading - 1)]


@jit.kernel
def _work_out(track: Track, first: int, stop: int) -> None:
    """Fill `finished` with these rows."""
    jit.stay_apart()
    tables = _tables_at(track.tables)
    for row in range(first, stop):
        out, readings = track.finished[row - first], track.row_readings[row % ROW_RING]
        for k in range(6):
            out[k] = math.nan
        is_reading = readings > track.row_readings[(row + ROW_RING - 1) % ROW_RING]
        clock = track.row_clock[row % ROW_RING]
        if is_reading or (readings and _is_within_reach(track, readings - 1, clock)):
            _estimate(track, tables, readings - 1, clock, out)


@sample_routine(TRACK)
@jit.borrowing
def take(first: Track, clock: float, sigma: float) -> None:
    head, place = first.head, first.head.samples % ROW_RING
    for k in range(head.others + 1):
        track = axis_of(first, k)
        if not math.isnan(track.head.value):
            add_reading(track, track.head.value, clock, 1 / (sigma * sigma))
        if not head.end:
            track.row_time[place], track.row_clock[place] = head.time, clock
            track.row_readings[place] = track.readings
    due = head.samples - first.delay
    within = due & (first.hop - 1)
    stop = min(due + first.hop, head.end) if head.end else due + first.hop
    if within == 0:
        needed = first.row_readings[(stop - 1) % ROW_RING] if due >= 0 else 0
        screen(first, first.readings if head.end else needed)
    for k in range(head.others + 1 if due >= 0 else 0):
        track = axis_of(first, k)
        if within == 0:
            _work_out(track, due, stop)
        track.head.row[0] = track.row_time[due % ROW_RING]
        for column in range(6):
            track.head.row[1 + column] = track.finished[within, column]
