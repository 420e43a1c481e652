"""The modified Allan variance at one tau, by Greenhall's third differences of w."""

import math
from typing import Any

import numpy as np
from numba import types

from streamproc import archive, checks
from streamproc.arrays import as_samples
from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.kernels.pairs import exact_sum
from streamproc.operators.base import NO_OUTPUT, Compiled
from streamproc.theory.stability.statistics import STATISTICS
from streamproc.theory.stability.taus import MAX_M, default_stride, largest_divisor

MAX_HISTORY = 2**28

# w is the pair high + low. `clean` counts the samples since the last missing one.
_SCALARS = jit.record_type(
    "samples m stride due slot clean terms", "origin high low squares divisor"
)
_SAVED = "clean terms origin high low squares"


class MvarState(jit.StateType):
    pass


_FIELDS = {"scalars": jit.records(_SCALARS), "history": types.float64[:, ::1]}
_STATE = jit.define_state(MvarState, **_FIELDS)


@jit.entry(*_FIELDS.values())
def _create(scalars: Any, history: Any) -> Any:
    return jit.assemble(_STATE, (scalars, history))


@jit.inline
def _take(own: Any, history: Any, x: float) -> None:
    own.samples += 1
    if math.isfinite(x):
        if own.clean == 0:
            own.origin = x
        own.clean += 1
        # In plain float64 a running sum soon rounds away the noise that is to be measured.
        own.high, error = exact_sum(own.high, x - own.origin)
        own.low += error
    else:  # no term spans a gap, so w starts afresh
        own.clean, own.high, own.low = 0, 0.0, 0.0
    own.due -= 1
    if own.due:
        return
    own.due = own.stride
    own.high, own.low = exact_sum(own.high, own.low)
    size, oldest = len(history), own.slot
    if own.clean >= 3 * own.m:
        older = oldest + size // 3 - (size if oldest >= 2 * size // 3 else 0)
        newer = oldest - size // 3 + (size if oldest < size // 3 else 0)
        outer, outer_error = exact_sum(own.high, -history[oldest, 0])
        inner, inner_error = exact_sum(history[newer, 0], -history[older, 0])
        triple, triple_error = exact_sum(2 * inner, inner)
        low = (own.low - history[oldest, 1]) - 3 * (history[newer, 1] - history[older, 1])
        term = (outer - triple) + (outer_error - 3 * inner_error - triple_error + low)
        own.squares += term * term
        own.terms += 1
    history[oldest, 0], history[oldest, 1] = own.high, own.low
    own.slot = oldest + 1 if oldest + 1 < size else 0


@jit.inline
def _push(state: Any, x: float) -> None:
    _take(state.scalars[0], state.history, float(x))


@jit.inline
def _terms(state: Any) -> int:
    return state.scalars[0].terms


@jit.inline
def _variance(state: Any) -> float:
    own = state.scalars[0]
    return own.squares / (own.divisor * own.terms)  # Greenhall, eq. 6; NaN without a term


@jit.inline
def _deviation(state: Any) -> float:
    return math.sqrt(_variance(state))


jit.expose(MvarState, "push", _push)
jit.expose_property(MvarState, "terms", _terms)
jit.expose_property(MvarState, "variance", _variance)
jit.expose_property(MvarState, "deviation", _deviation)


@jit.entry(_STATE, types.float64, nogil=False)
def _push_entry(state: Any, x: float) -> None:
    _push(state, x)


@jit.entry(_STATE, jit.SAMPLES, jit.ROWS)
def _update(state: Any, chunk: Any, out: Any) -> None:
    own, history = state.scalars[0], state.history
    for x in chunk:
        _take(own, history, x)


@jit.entry(_STATE, nogil=False)
def _variance_entry(state: Any) -> float:
    return _variance(state)


class MvarAccumulator(Compiled):
    """The modified Allan variance of phase samples at tau = m·dt (Greenhall, eqs. 4 to 6).

    `stride` must divide `m`; the default is the largest divisor that is at most m/4. The history
    is 3·m/stride values of the cumulative sum w. `terms`, `variance` and `deviation` are also
    readable inside an `@njit` function.

    >>> mvar = MvarAccumulator(m=1)
    >>> mvar.update([0.0, 1.0, 0.0, 1.0])
    >>> mvar.terms, mvar.variance
    (2, 2.0)
    """

    _push_entry, _run_address = staticmethod(_push_entry), staticmethod(_update.address)

    def __init__(self, m: int, stride: int | None = None, dt: float = 1.0) -> None:
        self.m = checks.integer("m", m, 1, MAX_M)
        self.dt = checks.period(dt)
        self.stride = (
            default_stride("mdev", self.m) if stride is None else checks.integer("stride", stride)
        )
        if self.m % self.stride:
            raise InputError(
                f"stride {self.stride} does not divide m = {self.m}; "
                f"the nearest smaller stride that does is {largest_divisor(self.m, self.stride)}"
            )
        if 3 * self.m // self.stride > MAX_HISTORY:
            raise InputError(
                f"m = {self.m:,} at stride {self.stride:,} needs more than {MAX_HISTORY:,} "
                "w-samples; use a larger stride"
            )
        super().__init__(m=self.m, stride=self.stride, dt=self.dt)

    def update(self, chunk: Any) -> None:
        """Take many samples."""
        samples = as_samples(chunk)
        with self._lock:
            _update()(self, samples, NO_OUTPUT)

    @property
    def terms(self) -> int:
        """How many third differences are in the average."""
        return int(self._scalars["terms"][0])

    @property
    def variance(self) -> float:
        """The estimate so far; NaN before the first term."""
        with self._lock:
            return _variance_entry()(self)

    @property
    def deviation(self) -> float:
        """The square root of `variance`."""
        return math.sqrt(self.variance)

    def _start(self) -> None:
        self._scalars = np.zeros(1, _SCALARS)
        own = self._scalars[0]
        own["m"], own["stride"], own["origin"] = self.m, self.stride, np.nan
        own["divisor"] = STATISTICS["mdev"].divisor(self.m, self.dt)
        self._history = np.zeros((3 * self.m // self.stride, 2))
        self._seek(0)
        self._bind(_create()(self._scalars, self._history))

    def _seek(self, samples: int) -> None:
        own = self._scalars[0]
        own["samples"], own["due"] = samples, self.stride - samples % self.stride
        own["slot"] = (samples // self.stride + 1) % len(self._history)

    def _export(self) -> dict[str, Any]:
        return self._export_scalars(_SAVED) | {"history": self._history.flatten()}

    def _restore(self, samples: int, state: dict[str, Any]) -> None:
        self._seek(samples)
        self._restore_scalars(samples, state, _SAVED)
        self._history.flat[:] = archive.exact(state, "history", self._history)
