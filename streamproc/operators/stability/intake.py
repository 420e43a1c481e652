"""The ways into a `Stability` state: single samples, chunks and gaps."""

import math
from typing import Any

from numba import types

from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.kernels.vector import pointer
from streamproc.operators.stability.state import PREVIEW, STAGE, STATE, StabilityState


@jit.inline
def _drain(state: Any, gap: int) -> None:
    own = state.scalars[0]
    if own.samples >= PREVIEW or not own.threshold:
        count, own.staged = own.staged, 0
        jit.call(own.intake, (state, pointer(state.stage), count, gap))
        own.samples += gap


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
def take(state: Any, chunk: Any, gap: int, settle: bool) -> None:
    """Take a chunk and then a long gap. With `settle`, bring every sum up to date."""
    own, stage, done = state.scalars[0], pointer(state.stage), 0
    if len(chunk) >= STAGE and not own.threshold:  # dropping outliers writes to its input
        _drain(state, 0)
        own.samples += len(chunk)
        jit.call(own.intake, (state, pointer(chunk), len(chunk), 0))
        done = len(chunk)
    for i in range(done, len(chunk)):
        if own.staged == STAGE:
            _drain(state, 0)
        stage[own.staged] = chunk[i]
        own.staged += 1
        own.samples += 1
    if gap or settle:
        _drain(state, gap)
        jit.call(own.advance, (state, 0))
