"""The engine for weights that are a quadratic in the sample's place, apart from the two ends.

The stream is cut into blocks of `window - 1` samples, so that each window is a suffix of one block
and a prefix of the next. Its three moments are then two running sums: O(1) a sample, and nothing
is ever subtracted, so no error builds up and a missing or wild sample leaves no trace. The sums
are taken about the line through the two samples at the joint, which lie in all those windows.

Long chunks run eight stripes of blocks side by side, one per lane, through the same formulas.
"""

from typing import Any

import numpy as np
from numba import types

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import (
    LANES,
    address,
    deinterleave,
    finite,
    fma,
    interleave,
    load,
    pointer,
    shifted,
    splat,
    store,
)
from streamproc.operators.smoothers.engine import Engine, kept, new_scalars

MIN_WINDOW = LANES + 1
_MAX_STRIPED = 2**15  # the scratch space of longer blocks would not stay in any cache

_SCALARS = jit.record_type("samples window step place has_ends", "origin slope sum0 sum1 sum2")


class RecurrenceState(jit.StateType):
    pass


# `gains` has a row per output: three for the moments, then oldest sample, newest sample and slope.
_FIELDS = {
    "scalars": jit.records(_SCALARS),
    "gains": jit.REALS,
    "history": jit.REALS,
    "suffixes": jit.REALS,
}
_STATE = jit.define_state(RecurrenceState, **_FIELDS)


@jit.entry(*_FIELDS.values())
def _create(scalars: Any, gains: Any, history: Any, suffixes: Any) -> Any:
    return jit.assemble(_STATE, (scalars, gains, history, suffixes))


@jit.inline
def _residual(x: Any, u: float, origin: Any, slope: Any) -> Any:
    return fma(slope, -u, x - origin)


@jit.inline
def _added(sums: Any, residual: Any, u: float) -> Any:
    return sums[0] + residual, fma(residual, u, sums[1]), fma(residual, u * u, sums[2])


@jit.inline
def _row(gains: Any, first: int, moments: Any, slope: Any) -> Any:
    total = fma(moments[0], gains[first], slope * gains[first + 5])
    return fma(moments[2], gains[first + 2], fma(moments[1], gains[first + 1], total))


@jit.inline
def _outputs(
    gains: Any, suffix: Any, prefix: Any, centre: float, origin: Any, slope: Any, ends: Any
) -> Any:
    """The outputs of the window whose centre lies `centre` samples after the joint."""
    zeroth, about_joint = suffix[0] + prefix[0], suffix[1] + prefix[1]
    first = fma(zeroth, -centre, about_joint)
    moments = zeroth, first, fma(about_joint + first, -centre, suffix[2] + prefix[2])
    p = _row(gains, 0, moments, slope)
    v = _row(gains, 6, moments, slope)
    a = _row(gains, 12, moments, slope)
    has_ends, oldest, newest = ends
    if has_ends:
        p = fma(oldest, gains[3], fma(newest, gains[4], p))
        v = fma(oldest, gains[9], fma(newest, gains[10], v))
        a = fma(oldest, gains[15], fma(newest, gains[16], a))
    return fma(slope, centre, p) + origin, v, a


@jit.kernel
def _start_block(own: Any, history: Any, suffixes: Any, x: float) -> None:
    length = own.window - 1
    origin, slope = x, x - history[length - 1]
    sums = 0.0, 0.0, 0.0
    for j in range(length - 1, -1, -1):
        u = float(j - length)
        sums = _added(sums, _residual(history[j], u, origin, slope), u)
        suffixes[3 * j], suffixes[3 * j + 1], suffixes[3 * j + 2] = sums
    own.origin, own.slope, own.sum0, own.sum1, own.sum2 = origin, slope, 0.0, 0.0, 0.0


@jit.inline
def _take(own: Any, gains: Any, history: Any, suffixes: Any, sample: float) -> Any:
    x, j, length = finite(sample), own.place, own.window - 1
    if j == 0:
        _start_block(own, history, suffixes, x)
    u, origin, slope = float(j), own.origin, own.slope
    newest = _residual(x, u, origin, slope)
    ends = own.has_ends, _residual(history[j], u - length, origin, slope), newest
    prefix = _added((own.sum0, own.sum1, own.sum2), newest, u)
    suffix = suffixes[3 * j], suffixes[3 * j + 1], suffixes[3 * j + 2]
    history[j] = x
    own.sum0, own.sum1, own.sum2 = prefix
    own.place = j + 1 if j + 1 < length else 0
    own.samples += 1
    return _outputs(gains, suffix, prefix, u - 0.5 * length, origin, slope, ends)


@jit.kernel
def _push(state: Any, x: float) -> Any:
    own, history, suffixes = state.scalars[0], pointer(state.history), pointer(state.suffixes)
    return kept(own, _take(own, pointer(state.gains), history, suffixes, float(x)))


jit.expose(RecurrenceState, "push", _push)


@jit.entry(_STATE, types.float64, nogil=False)
def _push_entry(state: Any, x: float) -> Any:
    return _push(state, x)


@jit.inline
def _read_block(rows: Any, column: int, length: int, packed: Any) -> None:
    for tile in range(0, length, LANES):
        j = min(tile, length - LANES)
        interleave(rows, column + j, packed, LANES * j)


@jit.inline
def _write_block(rows: Any, column: int, length: int, packed: Any) -> None:
    for tile in range(0, length, LANES):
        j = min(tile, length - LANES)
        deinterleave(rows, column + j, packed, LANES * j)


@jit.inline
def _run_block(own: Any, gains: Any, old: Any, new: Any, p: Any, v: Any, a: Any) -> None:
    """One block in each lane. The outputs replace the suffix sums that they are made from."""
    length, has_ends = own.window - 1, own.has_ends
    origin = finite(load(new, 0))
    slope = origin - finite(load(old, LANES * (length - 1)))
    zero = splat(0.0)
    sums, u = (zero, zero, zero), 0.0
    for j in range(LANES * (length - 1), -1, -LANES):
        u -= 1.0
        sums = _added(sums, _residual(finite(load(old, j)), u, origin, slope), u)
        store(p, j, sums[0])
        store(v, j, sums[1])
        store(a, j, sums[2])
    sums, u = (zero, zero, zero), 0.0
    for j in range(0, LANES * length, LANES):
        newest = _residual(finite(load(new, j)), u, origin, slope)
        ends = has_ends, _residual(load(old, j), u - length, origin, slope), newest
        sums = _added(sums, newest, u)
        suffix = load(p, j), load(v, j), load(a, j)
        outputs = _outputs(gains, suffix, sums, u - 0.5 * length, origin, slope, ends)
        store(p, j, outputs[0])
        store(v, j, outputs[1])
        store(a, j, outputs[2])
        u += 1.0


@jit.kernel
def _run_stripes(state: Any, chunk: Any, out: Any, start: int, blocks: int) -> None:
    own, history = state.scalars[0], state.history
    length, each = own.window - 1, -(-blocks // LANES)
    rows = np.empty((5, LANES), np.int64)
    before, inputs, p_rows, v_rows, a_rows = rows[0], rows[1], rows[2], rows[3], rows[4]
    for i in range(LANES):  # stripes that overlap write the same values twice
        first = start + min(i * each, blocks - each) * length
        inputs[i] = address(pointer(chunk)) + 8 * first
        before[i] = address(pointer(history)) if first == start else inputs[i] - 8 * length
        for output in range(3):
            rows[2 + output, i] = address(pointer(out)) + 8 * (output * out.shape[1] + first)
    size = LANES * (length | 1)  # an odd count of cache lines keeps the five in different sets
    scratch = np.empty(5 * size + LANES)
    old = shifted(pointer(scratch), (-address(pointer(scratch)) >> 3) & 7)
    new, p = shifted(old, size), shifted(old, 2 * size)
    v, a = shifted(old, 3 * size), shifted(old, 4 * size)
    _read_block(before, 0, length, old)
    for column in range(0, each * length, length):
        _read_block(inputs, column, length, new)
        _run_block(own, pointer(state.gains), old, new, p, v, a)
        _write_block(p_rows, column, length, p)
        _write_block(v_rows, column, length, v)
        _write_block(a_rows, column, length, a)
        old, new = new, old
    for j in range(length):
        history[j] = finite(chunk[start + (blocks - 1) * length + j])
    own.samples += blocks * length
    jit.keep_alive(scratch)


@jit.entry(_STATE, jit.SAMPLES, types.float64[:, ::1])
def _run(state: Any, chunk: Any, out: Any) -> None:
    own, gains = state.scalars[0], pointer(state.gains)
    history, suffixes = pointer(state.history), pointer(state.suffixes)
    length, i = own.window - 1, 0
    while i < len(chunk):
        if own.place == 0 and len(chunk) - i >= 3 * length and length <= _MAX_STRIPED:
            blocks = (len(chunk) - i) // length
            _run_stripes(state, chunk, out, i, blocks)
            i += blocks * length
        else:
            out[0, i], out[1, i], out[2, i] = _take(own, gains, history, suffixes, chunk[i])
            i += 1


class Recurrence(Engine):
    """`slope_gains` is each output's exact answer to a ramp of 1 a sample that is 0 mid-window."""

    push_entry = staticmethod(_push_entry)
    run_entry = staticmethod(_run)

    def __init__(self, weights: Floats, slope_gains: Floats, step: int, has_ends: bool) -> None:
        window = weights.shape[1]
        half = (window - 1) / 2
        powers = np.vander(np.arange(window) / half - 1, 3, increasing=True)
        inner = slice(1, -1) if has_ends else slice(None)
        terms = np.linalg.solve(powers[inner].T @ powers[inner], powers[inner].T @ weights.T[inner])
        ends = weights.T[[0, -1]] - powers[[0, -1]] @ terms
        gains = np.column_stack([terms.T / half ** np.arange(3), ends.T, slope_gains])
        self.scalars = new_scalars(_SCALARS, window, step)
        self.scalars["has_ends"] = has_ends
        self._history, self._suffixes = np.empty(window - 1), np.zeros(3 * (window - 1))
        self.handle = _create()(self.scalars, gains.flatten(), self._history, self._suffixes)

    def seek(self, samples: int) -> None:
        self.scalars["samples"], self.scalars["place"] = samples, samples % len(self._history)
        self.scalars["origin"] = self._history[:] = np.nan

    def recent(self) -> Floats:
        return np.roll(self._history, -int(self.scalars["place"][0]))
