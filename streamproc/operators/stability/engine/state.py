"""The compiled state of `Stability`."""

from typing import Any

from numba import typed, types

from streamproc.kernels import jit
from streamproc.operators.stability.engine.readout import CELL, SERIES
from streamproc.operators.stability.engine.records import NODE

STAGE = 256  # pushed samples wait here, so that the graph runs on many at once
PREVIEW = 32  # samples that must be there before the first is judged as an outlier


class Scalars(jit.Record):
    samples: int
    staged: int  # how many of them wait in `stage`
    missing: int  # how many went into the graph as NaN

    # The settings.
    frequency: int  # whether the samples are frequency
    nominal: float
    strict: int  # whether a missing sample is an error
    longest_gap: int  # that is interpolated, or 0
    threshold: float  # for outliers, in sigmas, or 0

    # For `current`, which reads deviations.
    dt: float
    scale: float  # what turns the graph's units into seconds of phase
    curvature: float  # as in the `Request`
    corrects_bias: int
    mean_node: int

    # The addresses of routines, and of the samples after those that are going through the graph.
    advance: int
    feed: int
    take: int
    long_sums: int  # 0 unless the plan has such nodes
    windows: int  # likewise
    first_step: int  # `feed`, or `screen` if there is something to screen
    upcoming: int

    # The first frequency, which is subtracted throughout, and the sample from which it is sought.
    slope: float
    anchor: float
    anchor_index: int

    # Interpolation.
    gap: int  # the missing samples that are held back
    last: float  # the sample before them
    interpolated: int

    # Outliers.
    previous: float  # the last sample, kept or not
    accepted: float  # the last that was kept
    age: int  # the samples since then
    streak: int  # how many in a row have been dropped
    dropped: int
    collected: int  # the steps in `steps`
    trend: float  # the median step
    tolerance: float


SCALARS = jit.dtype_of(Scalars)

# What a state file holds of them. The levels start as NaN.
COUNTERS = "missing", "anchor_index", "gap", "interpolated", "dropped", "age", "streak", "collected"
LEVELS = "slope", "anchor", "last", "previous", "accepted", "trend", "tolerance"


class StabilityState(jit.StateType):
    pass


_ARRAYS = {
    "scalars": jit.records(SCALARS),
    "nodes": jit.records(NODE),
    "series": jit.records(SERIES),  # these three are a `Readout`
    "cells": jit.records(CELL),
    "drift_order": jit.INTEGERS,
    "sums": jit.REALS,  # of all the nodes that have some
    "stage": jit.REALS,  # pushed samples that wait
    "steps": jit.REALS,  # between recent samples, for the scale of outliers
    "spare": jit.REALS,  # room for interpolated samples
    "arena": jit.REALS,
}
STATE = jit.define_state(StabilityState, **_ARRAYS, rings=types.ListType(jit.REALS))


@jit.entry(types.Tuple(tuple(_ARRAYS.values())))
def create(arrays: Any) -> Any:
    """Small rings lie in the arena; `rings` owns those that have outgrown it."""
    rings = typed.List.empty_list(jit.REALS)
    for _ in range(len(arrays[1])):
        rings.append(arrays[-1])
    return jit.assemble(STATE, arrays + (rings,))  # noqa: RUF005
