"""The compiled state of `Stability`, and its entry points."""

import math
from typing import Any

import numpy as np
from numba import typed, types

from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.kernels.vector import pointer
from streamproc.operators.stability import graph, screen
from streamproc.operators.stability.rings import BATCH, NODE, at, reserve

STAGE = BATCH  # pushed samples wait here, so that the graph runs on many at once

# What a state file holds of the scalars. `slope` is the frequency that is subtracted throughout.
COUNTERS = "missing anchor_index gap interpolated dropped age streak collected"
LEVELS = "slope anchor last previous accepted trend tolerance"
SCALARS = jit.record_type(
    f"samples staged frequency strict longest_gap {COUNTERS}", f"nominal threshold {LEVELS}"
)


class StabilityState(jit.StateType):
    pass


_ARRAYS = {"scalars": jit.records(SCALARS), "nodes": jit.records(NODE)} | dict.fromkeys(
    ("sums", "stage", "steps", "spare", "arena"), jit.REALS
)
_STATE = jit.define_state(StabilityState, **_ARRAYS, rings=types.ListType(jit.REALS))


@jit.entry(types.Tuple(tuple(_ARRAYS.values())))
def create(arrays: Any) -> Any:
    """Small rings lie in the arena; `rings` owns those that have outgrown it."""
    rings = typed.List.empty_list(jit.REALS)
    for _ in range(len(arrays[1])):
        rings.append(arrays[-1])
    return jit.assemble(_STATE, arrays + (rings,))  # noqa: RUF005


@jit.kernel
def _drain(state: Any) -> None:
    own, stage = state.scalars[0], pointer(state.stage)
    if own.threshold:
        if own.samples < screen.PREVIEW:
            return
        screen.drop_outliers(state, stage, own.staged)
    if own.longest_gap:
        screen.bridge_gaps(state, stage, own.staged)
    else:
        graph.feed(state, stage, own.staged)
    own.staged = 0


@jit.inline
def _push(state: Any, x: float) -> None:
    own = state.scalars[0]
    if own.strict and not math.isfinite(x):
        raise InputError("this sample is missing, and gaps is 'error'")
    if own.staged == STAGE:
        _drain(state)
    state.stage[own.staged] = x
    own.staged += 1
    own.samples += 1


jit.expose(StabilityState, "push", _push)


@jit.entry(_STATE, types.float64, nogil=False)
def push(state: Any, x: float) -> None:
    _push(state, x)


@jit.entry(_STATE, jit.SAMPLES, types.int64, types.boolean)
def take(state: Any, chunk: Any, gap: int, settle: bool) -> None:
    """Take a chunk and then a long gap. With `settle`, bring every sum up to date."""
    own = state.scalars[0]
    if own.threshold or own.longest_gap or len(chunk) < STAGE:
        for x in chunk:
            _push(state, x)
    else:
        _drain(state)
        own.samples += len(chunk)
        graph.feed(state, pointer(chunk), len(chunk))
    if gap or settle:
        _drain(state)
        graph.advance(state, np.bool_(False))
    if gap:
        graph.feed_gap(state, own.gap + gap)
        own.samples += gap
        own.age += gap
        own.gap, own.last, own.previous = 0, np.nan, np.nan


@jit.entry(_STATE, types.int64, jit.REALS, types.boolean)
def transfer(state: Any, index: int, values: Any, append: bool) -> None:
    """Append outputs to a node's ring, or copy its latest ones out."""
    node = state.nodes[index]
    if append:
        reserve(node, state.rings, index, len(values))
        node.count += len(values)
    for i in range(len(values)):
        slot = at(node, node.count - len(values) + i)[0]
        if append:
            slot[0] = values[i]
        else:
            values[i] = slot[0]
