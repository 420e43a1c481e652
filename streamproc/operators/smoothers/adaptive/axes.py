"""Automatic smoothers as the axes of one vector, for one long track or for many short ones.

The axes take each sample together. A reading that is missing or wild in one is so in all, and a
jump in one starts all afresh.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

from streamproc.arrays import Floats, Integers
from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.operators.rows import Rows
from streamproc.operators.smoothers.adaptive import intake
from streamproc.operators.smoothers.adaptive.centred.track import MOST_DELAY
from streamproc.operators.smoothers.adaptive.rounding import LARGEST
from streamproc.operators.smoothers.adaptive.smoother import AdaptiveSmoother

LONGEST_SHORT_TRACK = MOST_DELAY  # rows, so that no ring comes round

_head_at = jit.record_at(intake.HEAD)
_OUT = types.float64[:, :, ::1]  # by axis, column and row


@jit.kernel
def _take(heads: Any, values: Any, times: Any, sigmas: Any, row: int) -> None:
    """One sample of each axis. If `row` is negative, it is missing."""
    jit.stay_apart()
    is_present, clock = row >= 0, 0.0
    time = times[row] if is_present and len(times) else math.nan
    sigma = sigmas[row] if is_present and len(sigmas) else math.nan
    for k in range(len(heads)):
        is_present = is_present and abs(values[k, row]) < LARGEST
    for k in range(len(heads)):
        head = _head_at(heads[k])
        clock = intake.receive(head, values[k, row] if is_present else math.nan, time, sigma)
        head.next_axis = heads[(k + 1) % len(heads)]
    first = _head_at(heads[0])
    first.others = len(heads) - 1
    jit.call(first.routine, (first, clock, first.sigma))
    first.others = 0
    for k in range(len(heads)):
        intake.count(_head_at(heads[k]))


@jit.inline
def _give(heads: Any, out: Any, row: int) -> None:
    for k in range(len(heads)):
        for column in range(7):
            out[k, column, row] = _head_at(heads[k]).row[column]


@jit.entry(jit.INTEGERS, jit.ROWS, jit.SAMPLES, jit.SAMPLES, _OUT)
@jit.borrowing
def _update(heads: Any, values: Any, times: Any, sigmas: Any, out: Any) -> None:
    for row in range(values.shape[1]):
        _take(heads, values, times, sigmas, row)
        _give(heads, out, row)


@jit.entry(
    jit.INTEGERS,
    types.int64[:, ::1],
    types.int64[:, ::1],
    types.int64,
    jit.INTEGERS,
    jit.ROWS,
    jit.SAMPLES,
    jit.SAMPLES,
    _OUT,
    jit.INTEGERS,
)
@jit.borrowing
def _run_tracks(
    heads: Any,
    words: Any,
    spans: Any,
    delay: int,
    edges: Any,
    values: Any,
    times: Any,
    sigmas: Any,
    out: Any,
    counts: Any,
) -> None:
    """`words` has the records that `heads` point to, and then a new one to start again from."""
    for track in range(len(edges) - 1):
        start, length = edges[track], edges[track + 1] - edges[track]
        for sample in range(length):
            _take(heads, values, times, sigmas, start + sample)
            if sample >= delay:
                _give(heads, out, start + sample - delay)
        for k in range(len(heads)):
            head = _head_at(heads[k])
            head.end, head.samples = length, max(length, delay)
        for sample in range(max(0, length - delay), length):
            _take(heads, values, times, sigmas, -1)
            _give(heads, out, start + sample)
        counts[0] += _head_at(heads[0]).wild
        counts[1] += _head_at(heads[0]).jumps
        new = words[len(heads)]
        for k in range(len(heads)):
            for span in range(len(spans)):
                first = spans[span, 0]
                stop = first + spans[span, 1] + spans[span, 2] * length
                used, fresh = words[k, first:stop], new[first:stop]
                for word in range(len(used)):
                    used[word] = fresh[word]


def _addresses(heads: Any) -> Integers:
    return np.array([head.ctypes.data for head in heads], np.int64)


def _checked(values: Any, axes: int, *beside: Floats | None) -> list[Floats]:
    given = [np.empty(0) if each is None else np.ascontiguousarray(each, float) for each in beside]
    values = np.array(values, np.float64, order="C", ndmin=2)
    if len(values) != axes or any(len(each) not in (0, values.shape[1]) for each in given):
        raise InputError("the axes, times and accuracies differ in number")
    return [values, *given]


def _run(heads: Sequence[Any], values: Any, times: Any = None, sigmas: Any = None) -> Floats:
    arguments = _checked(values, len(heads), times, sigmas)
    out = np.empty((len(heads), 7, arguments[0].shape[1]))
    _update()(_addresses(heads), *arguments, out)
    return out


def update_axes(
    axes: Sequence[AdaptiveSmoother], values: Sequence[Floats], times: Any, sigmas: Any
) -> list[Rows]:
    """The rows that fall due. The smoothers must be alike, and have always been used together."""
    if len(axes) == 1:
        return [axes[0].update(values[0], times, sigmas)]
    before, out = axes[0].samples, _run([axis._scalars for axis in axes], values, times, sigmas)
    return [axes[0]._rows(each, before, len(values[0])) for each in out]


def run_out_axes(axes: Sequence[AdaptiveSmoother], most: int) -> tuple[list[Any], Sequence[Floats]]:
    """The heads of copies whose stream has ended, and up to so many of the rows that they give."""
    count = min(most, axes[0].delay) if axes[0].samples else 0
    if len(axes) == 1 or not count:
        heads, outs = zip(*(axis._run_out(count) for axis in axes), strict=True)
        return list(heads), outs
    ended = [axis._form.ended() for axis in axes]
    return ended, list(_run(ended, np.full((len(axes), count), np.nan)))


def finish_axes(axes: Sequence[AdaptiveSmoother]) -> list[Rows]:
    """The rows that are not yet due, as if the stream ended here."""
    first = axes[0]
    return [
        first._rows(out, first.samples, first.delay) for out in run_out_axes(axes, first.delay)[1]
    ]


def smooth_tracks(
    new: AdaptiveSmoother, edges: Integers, values: Any, times: Floats, sigmas: Floats | None
) -> tuple[Floats, Integers]:
    """What copies of a `new` smoother give for whole short tracks that lie between `edges`.

    Return `COLUMNS` for each axis, and the counts of wild readings and of jumps.
    """
    arguments = _checked(values, len(values), times, sigmas)
    edges, (axes, rows) = np.ascontiguousarray(edges, np.int64), arguments[0].shape
    lengths = np.diff(edges)
    if edges[0] or edges[-1] != rows or ((lengths < 1) | (lengths > LONGEST_SHORT_TRACK)).any():
        raise InputError("a track is empty, too long, or outside the samples")
    record = new._form.record.view(np.int64)
    words = jit.aligned((axes + 1) * (len(record) + -len(record) % 8)).view(np.int64)
    words = words.reshape(axes + 1, -1)
    words[:, : len(record)] = record
    spans = np.array(new._form.written_spans(), np.int64)
    out, counts = np.empty((axes, 7, rows)), np.zeros(2, np.int64)
    _run_tracks()(_addresses(words[:-1]), words, spans, new.delay, edges, *arguments, out, counts)
    return out[:, 1:], counts
