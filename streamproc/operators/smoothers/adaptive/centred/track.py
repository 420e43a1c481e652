"""All that the centred form remembers.

A row is a sample of the input, and a reading is a row that is not missing. Windows count readings,
so a gap is only a longer step. A run is a stretch of readings between long gaps or jumps; no window
reaches beyond its run. Readings and rows are numbered from the start of the stream, and kept in
rings.
"""

from typing import Annotated, Any

from streamproc.arrays import Floats, Integers
from streamproc.kernels import jit
from streamproc.kernels.vector import LANES
from streamproc.operators.smoothers.adaptive.centred.tables import (
    LEVELS,
    LONGEST,
    POWERS,
    REACH,
    tables,
)
from streamproc.operators.smoothers.adaptive.intake import Head, axes_of
from streamproc.operators.smoothers.adaptive.rounding import EPSILON
from streamproc.theory.smoothing.candidates import DEGREES

MOST_DELAY = 8192
MOST_HOP = 64  # rows that are worked out together
HISTORY = MOST_DELAY + REACH + 2 * MOST_HOP  # the readings that rows to come can depend on
HALO = REACH + 1024  # the readings after which a late start no longer shows

READING_RING = 16384
ROW_RING = MOST_DELAY + 2 * MOST_HOP
CELL_RING = 32
STAIR_CELL = 16  # readings
_MIRRORED = (
    LONGEST + LANES
)  # the ring's start is repeated after its end, so windows are in one piece
_GAP = 16  # a step that is so many times the mean of those before it ends a run


class Track(jit.Record):
    head: Head
    tables: int  # their address
    delay: int
    hop: int
    readings: int
    screened: int  # readings up to here are final

    row_time: Annotated[Floats, ROW_RING]
    row_clock: Annotated[Floats, ROW_RING]
    row_readings: Annotated[Integers, ROW_RING]  # how many there were, with this row's
    finished: Annotated[Floats, MOST_HOP, 6]  # the outputs and errors of the present hop

    clock: Annotated[Floats, READING_RING + _MIRRORED]
    value: Annotated[Floats, READING_RING + _MIRRORED]
    weight: Annotated[Floats, READING_RING + _MIRRORED]  # 1 over the stated variance
    run_start: Annotated[Integers, READING_RING]
    even_start: Annotated[Integers, READING_RING]  # since when steps and weights have been equal

    # The rest follows from the readings. It is kept only to save work, and all zero is valid.
    next_surveyed: Annotated[Integers, LEVELS]
    cell_sums: Annotated[Floats, LEVELS, CELL_RING, LANES]
    cell_counts: Annotated[Floats, LEVELS, CELL_RING]

    stair_tag: Annotated[Integers, READING_RING // STAIR_CELL]  # where each cell's readings stop
    stair_cells: Annotated[Floats, READING_RING // STAIR_CELL, 3]

    # Two moments of choice. Each has, by level and output, a weight and a noise for every order.
    moment_tag: Annotated[Integers, 2, 2]
    moment_levels: Annotated[Integers, 2, 2]  # the range that has any weight
    order_weights: Annotated[Floats, 2, LEVELS, 3, LANES]
    order_noises: Annotated[Floats, 2, LEVELS, 3, LANES]
    overlooked: Annotated[Floats, 2, 3]  # variance that the fits do not show

    # Two fits of each level.
    fit_tag: Annotated[Integers, LEVELS, 2]  # the centre
    fit_frame: Annotated[Floats, LEVELS, 2, 3]  # the middle clock, 1 / half the duration, a value
    fit_sizes: Annotated[Floats, LEVELS, 2, LANES]  # of the orthonormal polynomials
    fit_polynomials: Annotated[Floats, LEVELS, 2, POWERS, LANES]

    # Room to work in.
    columns: Annotated[Floats, 5, _MIRRORED + 1]
    sizes: Annotated[Floats, 2 * LANES]
    polynomials: Annotated[Floats, POWERS, LANES]
    bends: Annotated[Floats, 4 * MOST_HOP]
    spectrum: Annotated[Floats, LEVELS, LANES]
    coverage: Annotated[Floats, LEVELS]
    bands: Annotated[Floats, LEVELS]
    erased: Annotated[Floats, LEVELS + 1, 3]
    doubtful: Annotated[Floats, LEVELS + 1, 3]
    pace: Annotated[Floats, LEVELS, 3]
    candidate_noise: Annotated[Floats, 3, LEVELS, len(DEGREES)]
    candidate_error: Annotated[Floats, 3, LEVELS, len(DEGREES)]


TRACK = jit.dtype_of(Track)
axis_of = axes_of(TRACK)


def hop_for(delay: int) -> int:
    """The last row of a hop sees that much less of the future, so it is a small part of `delay`."""
    return min(MOST_HOP, 1 << max(0, delay.bit_length() - 3))


def new_track(delay: int) -> Any:
    track = jit.new_record(TRACK)
    track["tables"], track["delay"], track["hop"] = tables().ctypes.data, delay, hop_for(delay)
    return track


@jit.inline
def slot(reading: int) -> int:
    return reading & (READING_RING - 1)


@jit.inline
def _put(ring: Floats, reading: int, value: float) -> None:
    place = slot(reading)
    ring[place] = value
    if place < _MIRRORED:
        ring[place + READING_RING] = value


@jit.inline
def replace(track: Track, reading: int, value: float) -> None:
    """Give a reading another value, and forget what was known of the bends that it is part of."""
    _put(track.value, reading, value)
    track.stair_tag[slot(reading) // STAIR_CELL] = track.stair_tag[
        slot(reading + 4) // STAIR_CELL
    ] = 0
    track.head.wild += 1


@jit.inline
def add_reading(track: Track, x: float, clock: float, weight: float) -> None:
    new, clocks = track.readings, track.clock
    last = slot(new - 1)
    run_start, even_start = track.run_start[last], track.even_start[last]
    if new:
        rounding = 4 * EPSILON * abs(clock)
        clock = max(clock, clocks[last] + rounding / 2)
        step, steps = clock - clocks[last], min(new - 1, _GAP)
        if steps >= 4 and step * steps > _GAP * (clocks[last] - clocks[slot(new - 1 - steps)]):
            run_start = new
        if weight != track.weight[last]:
            even_start = new
        elif abs(step - (clocks[last] - clocks[slot(new - 2)])) > rounding:
            even_start = max(even_start, new - 1)
    _put(clocks, new, clock)
    _put(track.value, new, x)
    _put(track.weight, new, weight)
    track.run_start[slot(new)], track.even_start[slot(new)] = run_start, even_start
    track.readings = new + 1


@jit.inline
def run_stop(track: Track, reading: int, limit: int) -> int:
    """The reading after the last of this one's run, or `limit` if the run gets that far."""
    start, low, high = track.run_start[slot(reading)], reading, limit
    if track.run_start[slot(limit - 1)] == start:
        return limit
    while high - low > 1:
        middle = (low + high) // 2
        if track.run_start[slot(middle)] == start:
            low = middle
        else:
            high = middle
    return high
