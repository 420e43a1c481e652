"""The engine for weights that are constant over equal segments of the window.

One moving average of a segment's length serves all segments. Like the moments of the recurrence
engine it is the suffix of one block plus the prefix of the next, about the sample at the joint.
"""

from typing import Any

import numpy as np
from numba import types

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import finite, fma, pointer
from streamproc.operators.smoothers.engine import Engine, kept, new_scalars

_SCALARS = jit.record_type("samples window step segment place slot", "scale origin prefix")


class AveragesState(jit.StateType):
    pass


# `gains` holds three values per segment, newest segment first. The rings span one window.
_FIELDS = {
    "scalars": jit.records(_SCALARS),
    "gains": jit.REALS,
    "history": jit.REALS,
    "means": jit.REALS,
    "suffixes": jit.REALS,
}
_STATE = jit.define_state(AveragesState, **_FIELDS)


@jit.entry(*_FIELDS.values())
def _create(scalars: Any, gains: Any, history: Any, means: Any, suffixes: Any) -> Any:
    return jit.assemble(_STATE, (scalars, gains, history, means, suffixes))


@jit.inline
def _pointers(state: Any) -> Any:
    return (
        pointer(state.gains),
        pointer(state.history),
        pointer(state.means),
        pointer(state.suffixes),
    )


@jit.inline
def _take(own: Any, arrays: Any, segments: int, sample: float) -> Any:
    gains, history, means, suffixes = arrays
    x, slot, place, length = finite(sample), own.slot, own.place, own.segment
    if place == 0:
        total, block = 0.0, (slot if slot else own.window) - length
        for j in range(length - 1, -1, -1):
            suffixes[j] = total
            total += history[block + j] - x
        own.origin, own.prefix = x, 0.0
    own.prefix += x - own.origin
    mean = fma(own.prefix + suffixes[place], own.scale, own.origin)
    history[slot], means[slot] = x, mean
    own.place = place + 1 if place + 1 < length else 0
    own.slot = slot + 1 if slot + 1 < own.window else 0
    own.samples += 1
    p, v, a = 0.0 * gains[0], 0.0 * gains[1], 0.0 * gains[2]  # NaN above the degree
    for i in range(3, 3 * segments, 3):
        slot += own.window - length if slot < length else -length
        change = means[slot] - mean
        p, v, a = (
            fma(change, gains[i], p),
            fma(change, gains[i + 1], v),
            fma(change, gains[i + 2], a),
        )
    return p + mean, v, a


@jit.kernel
def _push(state: Any, x: float) -> Any:
    own = state.scalars[0]
    return kept(own, _take(own, _pointers(state), len(state.gains) // 3, float(x)))


jit.expose(AveragesState, "push", _push)


@jit.entry(_STATE, types.float64, nogil=False)
def _push_entry(state: Any, x: float) -> Any:
    return _push(state, x)


@jit.entry(_STATE, jit.SAMPLES, types.float64[:, ::1])
def _run(state: Any, chunk: Any, out: Any) -> None:
    own, arrays, segments = state.scalars[0], _pointers(state), len(state.gains) // 3
    for i in range(len(chunk)):
        out[0, i], out[1, i], out[2, i] = _take(own, arrays, segments, chunk[i])


class Averages(Engine):
    push_entry = staticmethod(_push_entry)
    run_entry = staticmethod(_run)

    def __init__(self, weights: Floats, step: int, segments: int) -> None:
        window = weights.shape[1]
        self._length = window // segments
        self.scalars = new_scalars(_SCALARS, window, step)
        self.scalars["segment"], self.scalars["scale"] = self._length, 1 / self._length
        gains = (weights[:, :: -self._length] * self._length).T.flatten()
        self._history, self._means = np.empty(window), np.empty(window)
        self.handle = _create()(
            self.scalars, gains, self._history, self._means, np.zeros(self._length)
        )

    def seek(self, samples: int) -> None:
        own = self.scalars[0]
        own["samples"], own["place"] = samples, samples % self._length
        own["slot"] = samples % len(self._history)
        own["origin"] = self._history[:] = self._means[:] = np.nan

    def recent(self) -> Floats:
        return np.roll(self._history, -int(self.scalars["slot"][0]))[1:]
