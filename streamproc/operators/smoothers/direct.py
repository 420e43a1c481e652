"""The engine for any weights: a direct convolution, sixteen windows at a time in registers.

Samples are taken about one sample of their window, so a large offset costs no precision.
"""

from typing import Any

import numpy as np
from numba import types

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, finite, fma, lane, load, pointer, shifted, splat, store
from streamproc.operators.smoothers.engine import Engine, kept, new_scalars

_GROUP = 2 * LANES
_TILE = 1024

_SCALARS = jit.record_type("samples window step filled symmetric")


class DirectState(jit.StateType):
    pass


_FIELDS = {"scalars": jit.records(_SCALARS), "taps": jit.REALS, "buffer": jit.REALS}
_STATE = jit.define_state(DirectState, **_FIELDS)


@jit.entry(*_FIELDS.values())
def _create(scalars: Any, taps: Any, buffer: Any) -> Any:
    return jit.assemble(_STATE, (scalars, taps, buffer))


@jit.inline
def _added(sums: Any, taps: Any, i: int, even: Any, odd: Any) -> Any:
    return (
        fma(even, taps[3 * i], sums[0]),
        fma(odd, taps[3 * i + 1], sums[1]),
        fma(even, taps[3 * i + 2], sums[2]),
    )


@jit.inline
def _convolve(own: Any, taps: Any, x: Any) -> Any:
    """The outputs of the sixteen windows that start at `x`, as two triples of vectors."""
    last, zero = own.window - 1, splat(0.0)
    origin, next_origin = load(x, last // 2), load(x, last // 2 + LANES)
    sums = next_sums = (zero, zero, zero)
    # Taps are taken eight apart, so that each unaligned load serves both vectors in turn.
    if own.symmetric:  # mirrored samples share their weights; the middle one is the origin
        twice, next_twice = origin + origin, next_origin + next_origin
        for first in range(min(LANES, own.window // 2)):
            old, next_new = load(x, first), load(x, last - first + LANES)
            for i in range(first, own.window // 2, LANES):
                next_old, new = load(x, i + LANES), load(x, last - i)
                sums = _added(sums, taps, i, (old + new) - twice, old - new)
                even, odd = (next_old + next_new) - next_twice, next_old - next_new
                next_sums = _added(next_sums, taps, i, even, odd)
                old, next_new = next_old, new
    else:
        for first in range(min(LANES, own.window)):
            here = load(x, first)
            for i in range(first, own.window, LANES):
                ahead = load(x, i + LANES)
                sums = _added(sums, taps, i, here - origin, here - origin)
                next_sums = _added(next_sums, taps, i, ahead - next_origin, ahead - next_origin)
                here = ahead
    return _completed(sums, origin), _completed(next_sums, next_origin)


@jit.inline
def _completed(sums: Any, origin: Any) -> Any:
    position = sums[0] + origin
    return position, fma(position, 0.0, sums[1]), sums[2]  # velocity too sees a missing middle


@jit.inline
def _make_room(own: Any, buffer: Any) -> None:
    held = own.window - 1
    if own.filled >= held + _TILE:
        for i in range(held):
            buffer[i] = buffer[own.filled - held + i]
        own.filled = held


@jit.kernel
def _push(state: Any, x: float) -> Any:
    own, buffer = state.scalars[0], pointer(state.buffer)
    _make_room(own, buffer)
    buffer[own.filled] = finite(float(x))
    own.filled += 1
    own.samples += 1
    if kept(own, (0.0, 0.0, 0.0))[0]:
        return np.nan, np.nan, np.nan
    p, v, a = _convolve(own, pointer(state.taps), shifted(buffer, own.filled - own.window))[0]
    return lane(p, 0), lane(v, 0), lane(a, 0)


jit.expose(DirectState, "push", _push)


@jit.entry(_STATE, types.float64, nogil=False)
def _push_entry(state: Any, x: float) -> Any:
    return _push(state, x)


@jit.entry(_STATE, jit.SAMPLES, types.float64[:, ::1])
def _run(state: Any, chunk: Any, out: Any) -> None:
    own, buffer, taps = state.scalars[0], pointer(state.buffer), pointer(state.taps)
    done = 0
    while done < len(chunk):
        _make_room(own, buffer)
        count = min(len(chunk) - done, own.window - 1 + _TILE - own.filled)
        for i in range(count):
            buffer[own.filled + i] = finite(pointer(chunk)[done + i])
        first_kept = (own.window - 1 - own.samples) % own.step
        start, stride = (first_kept, own.step) if own.step > _GROUP else (0, _GROUP)
        for i in range(start, count, stride):
            low, high = _convolve(own, taps, shifted(buffer, own.filled + i + 1 - own.window))
            for output in range(3):
                row = shifted(pointer(out), output * out.shape[1] + done + i)
                store(row, 0, low[output])
                store(row, LANES, high[output])
        own.filled += count
        own.samples += count
        done += count


class Direct(Engine):
    """`symmetric` says that rows 0 and 2 are even about mid-window, and row 1 is odd."""

    push_entry = staticmethod(_push_entry)
    run_entry = staticmethod(_run)

    def __init__(self, weights: Floats, step: int, symmetric: bool) -> None:
        self._held = weights.shape[1] - 1
        self.scalars = new_scalars(_SCALARS, self._held + 1, step)
        self.scalars["symmetric"] = symmetric and self._held > 0
        self._buffer = np.zeros(self._held + _TILE + _GROUP)
        self.handle = _create()(self.scalars, weights.T.flatten(), self._buffer)

    def seek(self, samples: int) -> None:
        self.scalars["samples"], self.scalars["filled"] = samples, self._held
        self._buffer[: self._held] = np.nan

    def recent(self) -> Floats:
        filled = int(self.scalars["filled"][0])
        return self._buffer[filled - self._held : filled].copy()
