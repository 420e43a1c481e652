"""Telling wild readings and jumps from motion, before any fit sees them.

A reading is a suspect if it bends the track far more than those around it do. Parabolas through
the readings on each side of the trouble then decide. Readings that lie well outside both are wild,
and are replaced. If the parabolas miss each other, the track has jumped, and a new run starts. If
they meet, as at a bounce, or the readings lie between them, it is motion. What is found in one axis
of a vector is mended in all.
"""

import math
from typing import Any

from streamproc.kernels import jit
from streamproc.kernels.traced import lane_sum
from streamproc.kernels.vector import LANES, load, pointer
from streamproc.operators.smoothers.adaptive.centred.survey import rounding_near
from streamproc.operators.smoothers.adaptive.centred.track import (
    Track,
    axis_of,
    replace,
    run_stop,
    slot,
)

LOOK = 48  # the readings on each side that show the noise
_SIDE, _LEAST_SIDE = 8, 5  # the readings that a parabola is fitted to
_LONGEST_BURST = 8
_SHARP = 5  # times the noise, for a bend
_FAR = 6  # times the noise, for a reading
_ABRUPT = 0.15  # the least bend at each end of a burst, over its height; a plain step has 0.45

# A finding is one of these, the first reading that it concerns, and the one after the last.
_NOTHING, _JUMP, _BURST, _WILD_START, _WILD_END = range(5)
Finding = tuple[int, int, int]


@jit.inline
def _bend(track: Track, last: int) -> float:
    """The third divided difference of four readings, scaled to the size of white noise."""
    if track.run_start[slot(last)] > last - 3:
        return 0.0
    first = slot(last - 3)
    x, t, weight = track.value, track.clock, track.weight
    a, b, c = x[first] - x[first + 3], x[first + 1] - x[first + 3], x[first + 2] - x[first + 3]
    if track.even_start[slot(last)] <= last - 3:
        return abs(a - 3 * b + 3 * c) * math.sqrt(weight[first] / 20)
    scale = 1 / (t[first + 3] - t[first])
    u, v = (t[first + 1] - t[first]) * scale, (t[first + 2] - t[first]) * scale
    p, q, r = (v - u) * (1 - u) * (1 - v), v * (1 - v), u * (1 - u)
    s = p - q + r
    noise = p * p / weight[first] + q * q / weight[first + 1] + r * r / weight[first + 2]
    return abs(p * a - q * b + r * c) / math.sqrt(noise + s * s / weight[first + 3])


@jit.kernel
def _noise(track: Track, first: int, stop: int) -> float:
    """The sigma that the bends of these readings show, if up to a quarter of them are wild."""
    jit.stay_apart()
    ordered, count = track.columns[0], 0
    for reading in range(max(first, 3), stop):
        if track.run_start[slot(reading)] <= reading - 3:
            bend, place = _bend(track, reading), count
            while place and ordered[place - 1] > bend:
                ordered[place], place = ordered[place - 1], place - 1
            ordered[place], count = bend, count + 1
    return ordered[3 * count // 4] / 1.15 if count else 0.0


@jit.kernel
def _parabola(track: Track, first: int, count: int, clock: float) -> Any:
    """A parabola's value and slope at a clock, its sigma there for unit noise, and its residual."""
    jit.stay_apart()
    x, t, place = track.value, track.clock, slot(first)
    scale, mean = 1 / (t[place + count - 1] - t[place]), 0.0
    for k in range(place, place + count):
        mean += (t[k] - t[place]) * scale / count
    second = third = 0.0
    for k in range(place, place + count):
        u = (t[k] - t[place]) * scale - mean
        second, third = second + u * u, third + u * u * u
    skew, spread = third / second, second / count
    level = slope = curve = fourth = 0.0
    for k in range(place, place + count):
        u, y = (t[k] - t[place]) * scale - mean, x[k] - x[place]
        bow = u * (u - skew) - spread
        level, slope, curve, fourth = (
            level + y / count,
            slope + y * u,
            curve + y * bow,
            fourth + bow**2,
        )
    slope, curve, squares = slope / second, curve / fourth, 0.0
    for k in range(place, place + count):
        u = (t[k] - t[place]) * scale - mean
        squares += (x[k] - x[place] - level - slope * u - curve * (u * (u - skew) - spread)) ** 2
    u = (clock - t[place]) * scale - mean
    bow = u * (u - skew) - spread
    value, rate = (
        x[place] + level + slope * u + curve * bow,
        (slope + curve * (2 * u - skew)) * scale,
    )
    sigma = math.sqrt(1 / count + u * u / second + bow * bow / fourth)
    return value, rate, sigma, math.sqrt(squares / (count - 3))


@jit.inline
def _sharpest(track: Track, reading: int, stop: int) -> float:
    """The greatest of the three bends that a step just before this reading makes."""
    sharpest = 0.0
    for last in range(reading, min(reading + 3, stop)):
        sharpest = max(sharpest, _bend(track, last))
    return sharpest


@jit.inline
def _start_run(track: Track, first: int, stop: int) -> None:
    for reading in range(first, stop):
        track.run_start[slot(reading)] = first
    track.head.jumps += 1


@jit.inline
def _has_jumped(track: Track, reading: int, side: int, noise: float) -> bool:
    before, after = track.clock[slot(reading - 1)], track.clock[slot(reading)]
    left = _parabola(track, reading - _SIDE, _SIDE, (before + after) / 2)
    right = _parabola(track, reading, side, (before + after) / 2)
    corner = 2 * abs(left[1] - right[1]) * (after - before)
    return abs(left[0] - right[0]) > 1.5 * _FAR * noise * math.hypot(left[2], right[2]) + corner


@jit.inline
def _is_burst(track: Track, first: int, after: int, side: int, noise: float) -> bool:
    """Whether the readings from `first` to before `after` leave the track and return abruptly."""
    height = total = at_ends = 0.0
    for reading in range(first, after):
        x, clock = track.value[slot(reading)], track.clock[slot(reading)]
        left = _parabola(track, first - _SIDE, _SIDE, clock)[0]
        right = _parabola(track, after, side, clock)[0]
        outside = max(x - max(left, right), min(left, right) - x, 0.0)
        height, total = max(height, outside), total + outside
        at_ends += outside * ((reading == first) + (reading == after - 1))
    sharpness = min(_sharpest(track, first, after + side), _sharpest(track, after, after + side))
    sharpness /= math.sqrt(track.weight[slot(first)])
    is_abrupt = sharpness > _ABRUPT * height and at_ends > 0.7 * total / (after - first)
    return height > _FAR * noise and is_abrupt


@jit.inline
def _bridge(track: Track, first: int, after: int, side: int) -> None:
    """Replace readings by the cubic that joins the two sides."""
    before, later = track.clock[slot(first - 1)], track.clock[slot(after)]
    left = _parabola(track, first - _SIDE, _SIDE, before)
    right = _parabola(track, after, side, later)
    rise, length = right[0] - left[0], later - before
    for reading in range(first, after):
        u = (track.clock[slot(reading)] - before) / length
        bow = (1 - u) * (left[1] * length - rise) - u * (right[1] * length - rise)
        replace(track, reading, left[0] + u * (rise + (1 - u) * bow))


@jit.kernel
def _is_wild_end(track: Track, inner: int, outward: int, count: int, noise: float) -> bool:
    """Whether `count` readings at an end of a run, from `inner` outward, are wild.

    The first must be about as far off as any, since motion would draw away gradually.
    """
    jit.stay_apart()
    sound, nearest, farthest = inner - _SIDE if outward > 0 else inner + 1, 0.0, 0.0
    for k in range(count):
        place = slot(inner + k * outward)
        expected, _, sigma, residual = _parabola(track, sound, _SIDE, track.clock[place])
        miss = abs(track.value[place] - expected)
        if k == 0 and (residual > 2 * noise or miss <= 1.5 * _FAR * noise * math.hypot(1, sigma)):
            return False
        nearest, farthest = nearest if k else miss, max(farthest, miss)
    return nearest >= 0.6 * farthest


@jit.kernel
def _mend(track: Track, kind: int, first: int, after: int, stop: int) -> None:
    """Act on a finding, in a run that is known up to `stop`."""
    jit.stay_apart()
    if kind == _JUMP:
        _start_run(track, first, run_stop(track, first, track.readings))
    elif kind == _BURST:
        _bridge(track, first, after, min(_SIDE, stop - after))
    else:
        sound = first - _SIDE if kind == _WILD_END else after
        for reading in range(first, after):
            replace(track, reading, _parabola(track, sound, _SIDE, track.clock[slot(reading)])[0])


@jit.inline
def _with_rounding(track: Track, reading: int, noise: float) -> float:
    """The noise of a reading, given that of one of weight 1. A step of one digit is no surprise."""
    stair, digit, _ = rounding_near(track, reading, max(reading, 4))
    return max(noise / math.sqrt(track.weight[slot(reading)]), 0.3 * max(stair, digit))


@jit.inline
def _is_held(track: Track, reading: int, stop: int) -> bool:
    """Whether the value stands still on both sides of the step before this reading."""
    x, after = track.value, min(reading + 1, stop - 1)
    return x[slot(reading - 2)] == x[slot(reading - 1)] and x[slot(reading)] == x[slot(after)]


@jit.kernel
def _judge_start(track: Track, start: int, stop: int) -> Finding:
    """Look for wild readings at the start of a run, which have no side before them."""
    jit.stay_apart()
    if stop - start < 2 * _SIDE:
        return _NOTHING, 0, 0
    usual = _noise(track, start, stop)
    for last in range(min(start + _LONGEST_BURST, stop - _SIDE) - 1, start - 1, -1):
        is_sharp = _bend(track, last + 3) > 2 * usual and not _is_held(
            track, max(last + 1, start + 2), stop
        )
        if is_sharp and _is_wild_end(
            track, last, -1, last + 1 - start, _with_rounding(track, last + _SIDE, usual)
        ):
            return _WILD_START, start, last + 1
    return _NOTHING, 0, 0


@jit.kernel
def _judge(track: Track, suspect: int, stop: int, usual: float) -> Finding:
    """What starts at a suspect, whose run is known up to `stop`."""
    jit.stay_apart()
    if stop - suspect >= 2 * _SIDE:
        usual = max(usual, _noise(track, suspect + 4, stop))
    if _sharpest(track, suspect, stop) < _SHARP * usual or _is_held(track, suspect, stop):
        return _NOTHING, 0, 0
    expected, _, _, residual = _parabola(track, suspect - _SIDE, _SIDE, track.clock[slot(suspect)])
    noise = max(_with_rounding(track, suspect, usual), 0.7 * residual)
    if abs(track.value[slot(suspect)] - expected) <= 1.2 * _FAR * noise:
        return _NOTHING, 0, 0
    for after in range(suspect, suspect + _LONGEST_BURST + 1):
        side = min(_SIDE, stop - after)
        if side < _LEAST_SIDE:
            is_end = stop < track.readings or track.head.end > 0
            if is_end and _is_wild_end(track, suspect, 1, stop - suspect, noise):
                return _WILD_END, suspect, stop
            break
        if _parabola(track, after, side, 0.0)[3] > 2 * noise:
            continue
        if after == suspect and _has_jumped(track, suspect, side, noise):
            return _JUMP, suspect, suspect + side
        if after > suspect and _is_burst(track, suspect, after, side, noise):
            return _BURST, suspect, after
        break
    return _NOTHING, 0, 0


@jit.inline
def _next_sharp(track: Track, first: int, stop: int) -> int:
    """A quick test: the first reading whose bend, or the next one's, stands above those before."""
    bends, recent = track.bends, 4 * LANES
    stop = min(stop, first + len(bends) - recent - 1)
    for k in range(stop - first + recent + 1):
        reading = first - recent + k
        bends[k] = _bend(track, reading) if 3 <= reading < track.readings else 0.0
    for k in range(stop - first):
        sums = load(pointer(bends), k)
        for offset in range(LANES, recent, LANES):
            sums = sums + load(pointer(bends), k + offset)
        mean = lane_sum(sums) / recent
        is_start = track.run_start[slot(first + k)] == first + k
        if is_start or max(bends[k + recent], bends[k + recent + 1]) > 4.5 * mean:
            return first + k
    return stop - 1


@jit.kernel
def screen(first: Track, needed: int) -> None:
    """Make as many readings final as can be judged. The first `needed` cannot wait any longer."""
    jit.stay_apart()
    ready, axes = max(needed, first.readings - 1), first.head.others + 1
    while first.screened < ready:
        reading = ready - 1
        for k in range(axes):
            reading = _next_sharp(axis_of(first, k), first.screened, reading + 1)
        start, following = first.run_start[slot(reading)], reading + 1
        stop = run_stop(first, reading, min(reading + LOOK, first.readings))
        can_wait = reading >= needed and reading + LOOK > first.readings
        kind, begin, after = _NOTHING, 0, 0
        for k in range(axes if reading == start or reading >= start + _SIDE else 0):
            track, usual = axis_of(first, k), 0.0
            if reading > start:
                usual = _noise(track, reading - LOOK, reading)
                if _sharpest(track, reading, min(reading + 2, stop)) <= 0.9 * _SHARP * usual:
                    continue
            if can_wait:
                following = reading
            elif reading == start:
                kind, begin, after = _judge_start(track, start, stop)
            else:
                kind, begin, after = _judge(track, reading, stop, usual)
                following = max(following, after)
            if kind != _NOTHING:
                break
        for k in range(axes):
            if kind != _NOTHING:
                _mend(axis_of(first, k), kind, begin, after, stop)
            axis_of(first, k).screened = following
        if following == reading:
            return
