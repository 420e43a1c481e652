"""What both forms share: the times of the samples, and the compiled `push` and `update`."""

import math
from typing import Annotated, Any

import numba
import numpy as np
from numba import types

from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.operators.smoothers.adaptive.rounding import LARGEST

TIMES_MUST_RISE = "each time must be finite, and later than that of the sample before"
SIGMAS_MUST_BE_POSITIVE = "a stated accuracy must be above zero"
_MOST_RATIO = 1e9  # between stated accuracies


class Head(jit.Record):
    """The first field of either form's record, so that both lie at the same address."""

    samples: int
    routine: int  # the form's, which takes its record and the newest sample's clock and sigma
    dt: float
    timed_sample: int  # the last sample that came with a time
    timed: float  # and that time. Samples without one follow at steps of `dt`
    time: float  # of the newest sample
    first_sigma: float  # the first that was stated
    sigma: float  # the last, over the first
    present: int  # samples that were not missing
    wild: int  # readings that were left out
    jumps: int
    end: int  # the number of samples, in a copy that gives the last rows; otherwise 0
    others: int  # the further axes of a vector, which the routine then takes with this one
    next_axis: int  # the address of the next of them
    value: float  # of the newest sample
    row: Annotated[Floats, 7]  # the time, the outputs and the errors of the row that fell due


HEAD = jit.dtype_of(Head)


class AdaptiveState(jit.StateType):
    pass


_STATE = jit.define_state(AdaptiveState, scalars=jit.records(HEAD))


def sample_routine(form: np.dtype[Any]) -> Any:
    """The decorator of a form's `routine`. The clock is the sample's time over `dt`."""
    return jit.routine(numba.from_dtype(form), types.float64, types.float64)


@jit.entry(jit.records(HEAD))
def create(scalars: Any) -> Any:
    return jit.assemble(_STATE, (scalars,))


def axes_of(form: np.dtype[Any]) -> Any:
    """A function that gives the record of a vector's k-th axis, from that of its first."""
    record_at = jit.record_at(form)

    def axis(first: Any, k: int) -> Any:
        record = first
        for _ in range(k):
            record = record_at(record.head.next_axis)
        return record

    return jit.inline(axis)


@jit.inline
def receive(head: Head, x: float, time: float, sigma: float) -> float:
    """Note a sample, and return its clock. A time or a sigma of NaN is not stated."""
    if not math.isnan(time):
        head.timed_sample, head.timed = head.samples, time
    if sigma < math.inf:
        head.first_sigma = head.first_sigma if head.first_sigma else sigma
        head.sigma = min(max(sigma / head.first_sigma, 1 / _MOST_RATIO), _MOST_RATIO)
    since = head.samples - head.timed_sample
    head.time = head.timed + since * head.dt
    head.value = x if abs(x) < LARGEST and sigma != math.inf else math.nan
    return head.timed / head.dt + since


@jit.inline
def count(head: Head) -> None:
    head.samples += 1
    head.present += not math.isnan(head.value)


@jit.inline
def _take(head: Head, x: float, time: float, sigma: float) -> None:
    jit.call(head.routine, (head, receive(head, x, time, sigma), head.sigma))
    count(head)


@jit.inline
def _push(state: Any, x: float, time: Any = None, sigma: Any = None) -> Any:
    head = state.scalars[0]
    seconds = math.nan if time is None else float(time)
    accuracy = math.nan if sigma is None else float(sigma)
    if math.isinf(seconds) or (head.samples and seconds <= head.time):
        raise InputError(TIMES_MUST_RISE)
    if accuracy <= 0:
        raise InputError(SIGMAS_MUST_BE_POSITIVE)
    _take(head, float(x), seconds, accuracy)
    return head.row[1], head.row[2], head.row[3]


@jit.inline
def _errors(state: Any) -> Any:
    row = state.scalars[0].row
    return row[4], row[5], row[6]


jit.expose(AdaptiveState, "push", _push)
jit.expose_property(AdaptiveState, "errors", _errors)


@jit.entry(_STATE, types.float64, types.float64, types.float64, nogil=False)
def push(state: Any, x: float, time: float, sigma: float) -> Any:
    return _push(state, x, time, sigma)


@jit.entry(_STATE, jit.SAMPLES, jit.SAMPLES, jit.SAMPLES, types.float64[:, ::1])
def update(state: Any, values: Any, times: Any, sigmas: Any, out: Any) -> None:
    """`times` and `sigmas` may be empty. `out` gets a column for each sample."""
    head = state.scalars[0]
    for i in range(len(values)):
        time = times[i] if len(times) else math.nan
        _take(head, values[i], time, sigmas[i] if len(sigmas) else math.nan)
        for k in range(7):
            out[k, i] = head.row[k]


@jit.routine(_STATE, jit.SAMPLES, jit.ROWS)
def run(state: Any, values: Any, out: Any) -> None:
    """`update` in the form that `Channels` calls."""
    head = state.scalars[0]
    for i in range(len(values)):
        _take(head, values[i], math.nan, math.nan)
        for k in range(7):
            out[k, i] = head.row[k]
