"""What the readings around a moment show: the spectrum of each level, and signs of rounding.

Both are summed in cells that are fixed by their place in the stream. Nothing is ever subtracted, so
a wild stretch leaves no trace once it is out of reach.
"""

import math
from typing import Any

from streamproc.kernels import jit
from streamproc.kernels.vector import fma, load, pointer, splat, store
from streamproc.operators.smoothers.adaptive import rounding
from streamproc.operators.smoothers.adaptive.centred.fits import surveyed_squares
from streamproc.operators.smoothers.adaptive.centred.tables import REACH, Tables
from streamproc.operators.smoothers.adaptive.centred.track import (
    CELL_RING,
    READING_RING,
    STAIR_CELL,
    Track,
    slot,
)

_ENOUGH_BENDS = 8
_BENDS, _STAIR, _DECIMAL_SCALE = range(3)  # the columns of `stair_cells`


@jit.inline
def _catch_up(track: Track, tables: Tables, level: int, first: int, stop: int) -> None:
    """Add the fits whose centres are from `first`, which starts a cell, to before `stop`."""
    half, stride = tables.window[level] // 2, tables.survey_stride[level]
    shift, centre = tables.cell_shift[level], max(track.next_surveyed[level], first)
    while centre < stop:
        cell = (centre >> shift) & (CELL_RING - 1)
        sums = pointer(track.cell_sums[level, cell])
        if centre & ((1 << shift) - 1) == 0:
            store(sums, 0, splat(0.0))
            track.cell_counts[level, cell] = 0.0
        if track.run_start[slot(centre + half)] <= centre - half:
            store(sums, 0, load(sums, 0) + surveyed_squares(track, tables, level, centre))
            track.cell_counts[level, cell] += 1.0
        centre += stride
    track.next_surveyed[level] = centre


@jit.kernel
def survey(track: Track, tables: Tables, moment: int, run_start: int, run_stop: int) -> int:
    """Fill `spectrum` with the mean squares near a reading, and return how many levels have any.

    `coverage` is the number of window lengths that each mean rests on.
    """
    jit.stay_apart()
    for level in range(len(tables.window)):
        window, span, shift = tables.window[level], tables.span[level], tables.cell_shift[level]
        if window > run_stop - run_start:
            return level
        first = max(run_start + window // 2, moment - span) >> shift
        stop = min((((moment + span) >> shift) + 1) << shift, run_stop - window // 2)
        _catch_up(track, tables, level, first << shift, stop)
        sums, count, fading = splat(0.0), 0.0, 1 / span
        for cell in range(first, ((stop - 1) >> shift) + 1):
            nearness = 1 - abs((cell << shift) + (1 << shift) // 2 - moment) * fading
            if nearness > 0:
                place = cell & (CELL_RING - 1)
                sums = fma(load(pointer(track.cell_sums[level, place]), 0), nearness, sums)
                count += track.cell_counts[level, place] * nearness
        if count == 0:
            return level
        store(pointer(track.spectrum[level]), 0, sums * (1 / count))
        track.coverage[level] = count * tables.survey_stride[level] / window
    return len(tables.window)


@jit.inline
def _stair_cell(track: Track, cell: int, limit: int) -> Any:
    """The number of bends in a cell, its lowest stair, and the decimal scale of its values."""
    place, stop = cell & (READING_RING // STAIR_CELL - 1), min((cell + 1) * STAIR_CELL, limit)
    found, values = track.stair_cells[place], track.value
    if track.stair_tag[place] != stop:
        first, bends, stair, scale = max(4, cell * STAIR_CELL), 0.0, math.inf, 1.0
        oldest = older = 0.0
        for i in range(first - 2, stop):
            value = values[slot(i)]
            bend = rounding.bend_of(values[slot(i - 2)], values[slot(i - 1)], value)
            if i >= first and bend != 0:
                bends += 1
                stair = min(stair, abs(bend)) if rounding.is_stair(oldest, older, bend) else stair
            oldest, older, scale = older, bend, rounding.decimal_scale(value, scale)
        found[_BENDS], found[_STAIR], found[_DECIMAL_SCALE] = bends, stair, scale
        track.stair_tag[place] = stop
    return found[_BENDS], found[_STAIR], found[_DECIMAL_SCALE]


@jit.kernel
def rounding_near(track: Track, reading: int, limit: int) -> tuple[float, float, float]:
    """The height of a stair or 0, the unit of the last digit, and how long a reading is held.

    It looks to both sides, but not beyond `limit`, until it has seen enough bends.
    """
    jit.stay_apart()
    middle, last = reading // STAIR_CELL, (limit - 1) // STAIR_CELL
    bends, stair, scale, seen = 0.0, math.inf, 1.0, 0
    for distance in range(1, (REACH - 256) // STAIR_CELL):
        for cell in range(middle - distance, middle + distance, 2 * distance - 1):
            if 0 <= cell <= last:
                found = _stair_cell(track, cell, limit)
                bends, seen = bends + found[_BENDS], seen + STAIR_CELL
                stair, scale = min(stair, found[_STAIR]), max(scale, found[_DECIMAL_SCALE])
        if bends >= _ENOUGH_BENDS:
            break
    digit = max(1 / scale, 4 * rounding.EPSILON * abs(track.value[slot(reading)]))
    return stair if stair < math.inf else 0.0, digit, rounding.held_for(seen / max(bends, 1.0))
