"""The ways into a `Stability` state: single samples, chunks and gaps."""

import math
from typing import Any

import numpy as np
from numba import types

from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.kernels.vector import (
    LANES,
    POINTER,
    address,
    any_missing,
    finite,
    load,
    pointer,
    shifted,
    splat,
    store,
)
from streamproc.operators.stability.engine import gaps
from streamproc.operators.stability.engine.rings import BLOCK, at, grow, lacks_room
from streamproc.operators.stability.engine.state import (
    PREVIEW,
    STAGE,
    STATE,
    Scalars,
    StabilityState,
)

_BATCHED, _SETTLING = 1, 0  # the two kinds of round in `schedule.advance`


@jit.inline
def _find_slope(own: Scalars, samples: Any, count: int, index: int) -> None:
    """Take the first frequency as the one to subtract, so that all later sums stay small."""
    for i in range(count):
        if math.isfinite(samples[i]):
            if own.frequency:
                own.slope = samples[i]
            elif not math.isnan(own.anchor):
                own.slope = (samples[i] - own.anchor) / (index + i - own.anchor_index)
            if not math.isnan(own.slope):
                return
            own.anchor, own.anchor_index = samples[i], index + i


@jit.routine(STATE, POINTER, types.int64, types.int64)
def feed(state: Any, samples: Any, count: int, gap: int) -> None:
    """Put samples through the graph a block at a time, and then `gap` missing ones."""
    own, entry = state.scalars[0], state.nodes[0]
    if math.isnan(own.slope):
        _find_slope(own, samples, count, entry.count)
    offset, done = own.slope if own.frequency else 0.0, 0
    while done < count:
        run = min(count - done, BLOCK - entry.count % BLOCK)
        if lacks_room(entry, run):
            grow(state, np.int64(0), run)
        out, room = at(entry, entry.count)
        inputs, run, flags = shifted(samples, done), min(run, room), splat(0.0)
        whole = run - run % LANES
        for i in range(0, whole, LANES):
            values = finite(load(inputs, i)) - offset
            store(out, i, values)
            flags = flags + values
        for i in range(whole, run):
            out[i] = finite(inputs[i]) - offset
        for i in range(0 if any_missing(flags) else whole, run):
            own.missing += math.isnan(out[i])
        own.upcoming = address(shifted(inputs, run))
        entry.count += run
        done += run
        jit.call(own.advance, (state, _BATCHED))
    if gap:
        jit.call(own.advance, (state, _SETTLING))
        gaps.add(state, gap)
        own.missing += gap


@jit.inline
def _drain(state: Any, gap: int) -> None:
    own = state.scalars[0]
    if own.samples >= PREVIEW or not own.threshold:
        count, own.staged = own.staged, 0
        jit.call(own.first_step, (state, pointer(state.stage), count, gap))
        own.samples += gap


@jit.inline
def settle(state: Any, gap: int) -> None:
    """Bring every sum up to date, after a long gap if there is one."""
    _drain(state, gap)
    jit.call(state.scalars[0].advance, (state, _SETTLING))


@jit.inline
def _push(state: Any, x: float) -> None:
    own = state.scalars[0]
    if own.strict and not math.isfinite(x):
        raise InputError("this sample is missing, and gaps is 'error'")
    if own.staged == STAGE:
        _drain(state, 0)
    pointer(state.stage)[own.staged] = x
    own.staged += 1
    own.samples += 1


jit.expose(StabilityState, "push", _push)


@jit.entry(STATE, types.float64, nogil=False)
def push(state: Any, x: float) -> None:
    _push(state, x)


@jit.entry(STATE, jit.SAMPLES, types.int64, types.boolean)
def take(state: Any, chunk: Any, gap: int, settles: bool) -> None:
    """Take a chunk and then a long gap. If it `settles`, bring every sum up to date."""
    own, stage, done = state.scalars[0], pointer(state.stage), 0
    if len(chunk) >= STAGE and not own.threshold:  # dropping outliers writes to its input
        _drain(state, 0)
        own.samples += len(chunk)
        jit.call(own.first_step, (state, pointer(chunk), len(chunk), 0))
        done = len(chunk)
    while done < len(chunk):
        if own.staged == STAGE:
            _drain(state, 0)
        run, inputs = min(len(chunk) - done, STAGE - own.staged), shifted(pointer(chunk), done)
        out = shifted(stage, own.staged)
        for i in range(run):
            out[i] = inputs[i]
        own.staged, own.samples, done = own.staged + run, own.samples + run, done + run
    if gap or settles:
        settle(state, gap)


@jit.routine(STATE, jit.SAMPLES, jit.ROWS)
def run(state: Any, chunk: Any, out: Any) -> None:
    """`take` in the form that `Channels` calls."""
    jit.call(state.scalars[0].take, (state, chunk, 0, False))
