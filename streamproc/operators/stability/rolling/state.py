"""The compiled state of `RollingStability`, and what a user's compiled code can do with it."""

import math
from typing import Annotated, Any

from numba import types

from streamproc.arrays import Integers
from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.operators.stability.engine import current
from streamproc.operators.stability.engine import state as bank
from streamproc.operators.stability.engine.records import NODE


class Scalars(jit.Record):
    samples: int
    every: int
    span: int  # or 0 for all the past
    first_series: int  # that of mdev at m = 1

    # The addresses of routines that put the moments of a range of series in `moments`.
    measure: int
    measure_for_table: int

    # What such a routine finds besides.
    present: float  # the samples that are not missing
    rounding: float  # as `current.rounding_of` gives it
    first_terms: float  # of the first series, had none been passed over

    replayed: int  # the sample count for which the bank holds the span, or -1

    # For `running` and `sliding`.
    anchor: int  # the place from which the running sums count, or -1 if they must start afresh
    reached: int  # the samples that are in them
    chunk: int  # terms in a leaf of a tree
    is_frequency: int
    sums: int  # the address of `running`
    width: int  # of its rows
    scratch: int  # the address of that array
    taps: Annotated[Integers, 8]  # the addresses of a term's high and low parts


class Tree(jit.Record):
    """Where a series keeps the moments of its chunks: a tree for each remainder of its stride."""

    nodes: int  # in one tree, or 0 if the series has too few terms to need any
    first_node: int
    first_mark: int  # in `marks`, which say for each tree how many leaves are filled


SCALARS, TREE = jit.dtype_of(Scalars), jit.dtype_of(Tree)


class RollingState(jit.StateType):
    pass


_FIELDS = {
    "scalars": jit.records(SCALARS),
    "ring": jit.REALS,  # the samples of the span, each at its place modulo the span
    "moments": jit.ROWS,  # of each series
    "bank": bank.STATE,
    "new_scalars": jit.records(bank.SCALARS),  # those of a bank that has taken nothing
    "new_nodes": jit.records(NODE),
    "running": jit.ROWS,
    "trees": jit.records(TREE),
    "tree_nodes": jit.ROWS,
    "marks": jit.INTEGERS,
    "scratch": jit.ROWS,
}
STATE = jit.define_state(RollingState, **_FIELDS)
measuring = jit.routine(STATE, types.int64, types.int64)


@jit.entry(types.Tuple(tuple(_FIELDS.values())))
def create(fields: Any) -> Any:
    return jit.assemble(STATE, fields)


@jit.inline
def samples_in_span(scalars: Scalars) -> int:
    return min(scalars.samples, scalars.span) if scalars.span else scalars.samples


@jit.inline
def _push(state: Any, x: float) -> bool:
    scalars = state.scalars[0]
    if not scalars.span:
        state.bank.push(x)
    elif math.isfinite(x) or not state.new_scalars[0].strict:
        state.ring[scalars.samples % scalars.span] = x
    else:
        raise InputError("this sample is missing, and gaps is 'error'")
    scalars.samples += 1
    return scalars.samples % scalars.every == 0


@jit.inline
def measured(state: Any, place: int) -> current.Moments:
    """The moments of a series, as last measured."""
    return state.moments[place, 0], state.moments[place, 1], state.moments[place, 2]


@jit.inline
def _measure(state: Any, place: int) -> current.Moments:
    jit.call(state.scalars[0].measure, (state, place, place + 1))
    return measured(state, place)


_curvature = current.curvature_reader(_measure)


@jit.inline
def _deviation(state: Any, m: int, stat: int = 0) -> float:
    cell = state.bank.cells[current.find_cell(state.bank, m, stat)]
    curvature, moments = state.new_scalars[0].curvature, _measure(state, cell.series)
    if math.isnan(curvature):
        curvature = _curvature(state.bank, state)[0]
    return current.deviation_of(state.bank, cell, moments, curvature, state.scalars[0].rounding)


jit.expose(RollingState, "push", _push)
jit.expose(RollingState, "deviation", _deviation)


@jit.entry(STATE, types.float64, nogil=False)
def push(state: Any, x: float) -> bool:
    return _push(state, x)


@jit.entry(STATE, types.int64, types.int64, nogil=False)
def deviation(state: Any, m: int, stat: int) -> float:
    return _deviation(state, m, stat)


@jit.entry(STATE, jit.SAMPLES, jit.ROWS)
def run(state: Any, chunk: Any, out: Any) -> None:
    """Take a chunk. Nothing goes to `out`, which is there for `Channels`."""
    scalars, ring = state.scalars[0], state.ring
    if scalars.span:
        done = max(0, len(chunk) - scalars.span)
        while done < len(chunk):
            slot = (scalars.samples + done) % scalars.span
            source, target = chunk[done:], ring[slot:]
            for i in range(min(len(source), len(target))):
                target[i] = source[i]
            done += len(target)
    else:
        jit.call(state.new_scalars[0].take, (state.bank, chunk, 0, False))
    scalars.samples += len(chunk)
