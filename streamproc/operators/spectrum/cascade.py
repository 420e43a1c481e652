"""The compiled cascade. Each level averages periodograms, and hands on a quarter of its rate."""

import math
from typing import Annotated, Any

from numba import types

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import POINTER, finite, fma, pointer, shifted
from streamproc.operators.spectrum import filters
from streamproc.operators.spectrum.filters import FACTOR, TAP_COUNT
from streamproc.operators.spectrum.periodogram import PADDED_BINS, TRANSFORM, add_periodogram
from streamproc.theory.spectrum.bands import HOP, OVERLAPPED, SEGMENT

LEVELS = 28  # enough for 2⁵³ samples
WHOLE = 4 * SEGMENT  # a level keeps all its samples until it has this many
LONGEST_BRIDGED = 24  # more than the filter makes of any gap, a few levels on
_BATCH = 2048  # samples that are worth a round of work
ROOM = WHOLE + _BATCH + _BATCH // 2  # a level hands on little more than a third of a batch


class Scalars(jit.Record):
    samples: int
    feed: int  # the address of that routine
    # The line through the first two samples is taken off, so that the filters round less.
    anchor: int
    level: float
    slope: float
    pushed: Annotated[Floats, 1]


class Level(jit.Record):
    """Its row of `held` has the last `length` of its `count` samples."""

    count: int
    length: int
    settled: int  # the samples before this one have had their gaps bridged
    segments: int
    sums: Annotated[Floats, PADDED_BINS]


SCALARS, LEVEL = jit.dtype_of(Scalars), jit.dtype_of(Level)


class SpectrumState(jit.StateType):
    pass


_FIELDS = {
    "scalars": jit.records(SCALARS),
    "levels": jit.records(LEVEL),
    "held": jit.ROWS,
    "transform": jit.records(TRANSFORM),
    "taps": jit.REALS,
}
_STATE = jit.define_state(SpectrumState, **_FIELDS)


@jit.entry(types.Tuple(tuple(_FIELDS.values())))
def create(fields: Any) -> Any:
    return jit.assemble(_STATE, fields)


def segments_in(samples: int) -> int:
    return max(0, (samples - SEGMENT - 2) // HOP + 1)


def outputs_of(samples: int) -> int:
    return max(0, (samples - TAP_COUNT) // FACTOR + 1)


def first_held(count: int, settled: int) -> int:
    """The oldest sample that a level still needs."""
    return HOP * max(0, (settled - SEGMENT - 2) // HOP + 1) if count >= WHOLE else 0


_segments_in, _outputs_of = jit.inline(segments_in), jit.inline(outputs_of)
_first_held = jit.inline(first_held)


@jit.kernel
def _work(state: Any, first_depth: int, on_everything: bool) -> None:
    """Work on each level in turn, as far as one has a batch."""
    jit.stay_apart()
    for depth in range(first_depth, LEVELS - 1):
        level, below, held = state.levels[depth], state.levels[depth + 1], state.held[depth]
        if not level.count or not (on_everything or level.count - level.settled >= _BATCH):
            return
        start, before, values = level.count - level.length, level.settled, pointer(held)
        level.settled = start + filters.bridge(
            held[: level.length], before - start, LONGEST_BRIDGED
        )
        for segment in range(_segments_in(before), _segments_in(level.settled)):
            if segment < OVERLAPPED or segment % 2 == 0:
                samples = shifted(values, HOP * segment - start)
                level.segments += add_periodogram(state.transform[0], samples, pointer(level.sums))
        first = _outputs_of(before)
        count, out = _outputs_of(level.settled) - first, pointer(state.held[depth + 1])
        inputs = shifted(values, FACTOR * first - start)
        filters.decimate(inputs, pointer(state.taps), count, shifted(out, below.length))
        below.count, below.length = below.count + count, below.length + count
        dropped = _first_held(level.count, level.settled) - start
        level.length -= dropped
        for i in range(level.length):
            values[i] = values[i + dropped]


@jit.inline
def _find_line(scalars: Scalars, samples: Any, count: int, index: int) -> None:
    for i in range(count):
        if math.isfinite(samples[i]):
            if not math.isnan(scalars.level):
                scalars.slope = (samples[i] - scalars.level) / (index + i - scalars.anchor)
                return
            scalars.anchor, scalars.level = index + i, samples[i]


@jit.routine(_STATE, types.int64, POINTER, types.int64, types.boolean)
def feed(state: Any, depth: int, samples: Any, count: int, settles: bool) -> None:
    """Give samples to a level; below the first they can only be missing ones."""
    scalars, level, done = state.scalars[0], state.levels[depth], 0
    if math.isnan(scalars.slope):
        _find_line(scalars, samples, count, level.count)
    height, slope = scalars.level, 0.0 if math.isnan(scalars.slope) else scalars.slope
    held = shifted(pointer(state.held), depth * ROOM)
    while done < count:
        run = min(count - done, _BATCH - (level.count - level.settled))
        inputs, out = shifted(samples, done), shifted(held, level.length)
        first = level.count - scalars.anchor
        for i in range(run):
            out[i] = fma(-slope, float(first + i), finite(inputs[i]) - height)
        level.count, level.length, done = level.count + run, level.length + run, done + run
        if level.count - level.settled >= _BATCH:
            _work(state, depth, False)
    if settles:
        _work(state, depth, True)


@jit.inline
def _push(state: Any, x: float) -> None:
    scalars = state.scalars[0]
    scalars.pushed[0] = x
    jit.call(scalars.feed, (state, 0, pointer(scalars.pushed), 1, False))
    scalars.samples += 1


jit.expose(SpectrumState, "push", _push)


@jit.entry(_STATE, types.float64, nogil=False)
def push(state: Any, x: float) -> None:
    _push(state, x)


@jit.entry(_STATE, jit.SAMPLES, jit.ROWS)
def run(state: Any, chunk: Any, out: Any) -> None:
    """Take a chunk. Nothing goes to `out`, which is there for `Channels`."""
    jit.call(state.scalars[0].feed, (state, 0, pointer(chunk), len(chunk), False))
    state.scalars[0].samples += len(chunk)


@jit.entry(_STATE, types.int64, jit.SAMPLES)
def settle(state: Any, depth: int, missing: Any) -> None:
    """Give a level some missing samples, and then finish all work from there on."""
    jit.call(state.scalars[0].feed, (state, depth, pointer(missing), len(missing), True))
