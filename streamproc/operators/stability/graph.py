"""Driving the nodes: samples enter node 0, and each node catches up with its source in turn."""

import math
from typing import Any

import numpy as np
from numba import types

from streamproc.kernels import jit
from streamproc.kernels.vector import POINTER, finite, pointer, shifted
from streamproc.operators.stability import nodes as compute
from streamproc.operators.stability.rings import (
    BLOCK,
    BOX,
    PEAK,
    REDUCE,
    SQUARES,
    STEP,
    at,
    blank,
    grow,
    lacks_room,
)
from streamproc.operators.stability.state import STATE


@jit.inline
def _pass_gap(state: Any, node: Any, source: Any, index: int, stop: int) -> None:
    """Step over the outputs that need an input from before `source.first`."""
    if node.kind == REDUCE and node.cursor < source.first:
        node.cursor, node.falling = source.first, np.nan
        node.rising = np.nan if node.cursor % node.factor else 0.0
        stop = max(0, (node.cursor - node.span) // node.factor + 1)
    elif node.kind != REDUCE and node.factor * node.count < source.first:
        stop, node.rising = min(stop, -(-source.first // node.factor)), 0.0
    else:
        return
    if node.kind >= SQUARES:
        node.count = stop
    elif stop > node.count:
        blank(state, index, stop)


@jit.routine(STATE, types.int64)
def advance(state: Any, patient: int) -> None:
    """Run every node that has work. If `patient`, leave those with less than a batch of it."""
    own, nodes, all_sums = state.scalars[0], state.nodes, pointer(state.sums)
    slope = 0.0 if math.isnan(own.slope) else own.slope  # until it is known, all terms are NaN
    for index in range(1, len(nodes)):
        node = nodes[index]
        source = nodes[node.source]
        if source.count < node.due + patient * node.pace:
            continue
        stop = max(0, (source.count - node.span) // node.factor + 1)
        if patient and node.kind != REDUCE:
            stop -= stop % compute.GROUP  # whole cache lines
        if source.first:
            _pass_gap(state, node, source, index, stop)
        if node.kind >= SQUARES:
            sums = shifted(all_sums, node.sums)
            if node.kind == SQUARES:
                compute.squares(node, source, stop, sums, slope)
            else:
                compute.widest(node, source, nodes[node.other], stop, sums)
        elif stop > node.count or node.kind == REDUCE:
            more = stop - node.count + (node.kind == BOX) * node.span
            if lacks_room(node, more):
                grow(state, index, more)
            if node.kind <= PEAK:
                compute.filter_taps(node, source, stop, slope)
            elif node.kind == BOX:
                compute.box(node, source, stop)
            elif node.kind == STEP:
                compute.step(node, source, stop, slope - own.nominal)
            else:
                compute.reduce_blocks(node, source)
        node.due = node.cursor + 1 if node.kind == REDUCE else node.factor * node.count + node.span


@jit.inline
def _find_slope(own: Any, samples: Any, count: int, index: int) -> None:
    """Take the first frequency as the one to subtract, so that all later sums stay small."""
    for i in range(count):
        if math.isfinite(samples[i]):
            if own.frequency:
                own.slope = samples[i]
            elif not math.isnan(own.anchor):
                own.slope = (samples[i] - own.anchor) / (index + i - own.anchor_index)
            if not math.isnan(own.slope):
                return
            own.anchor, own.anchor_index = samples[i], index + i


@jit.routine(STATE, POINTER, types.int64, types.int64)
def feed(state: Any, samples: Any, count: int, gap: int) -> None:
    """Put samples through the graph, and then `gap` missing ones without visiting each."""
    own, entry = state.scalars[0], state.nodes[0]
    if math.isnan(own.slope):
        _find_slope(own, samples, count, entry.count)
    offset, done = own.slope if own.frequency else 0.0, 0
    while done < count:
        run = min(count - done, BLOCK - entry.count % BLOCK)
        if lacks_room(entry, run):
            grow(state, np.int64(0), run)
        out, room = at(entry, entry.count)
        inputs, run, missing = shifted(samples, done), min(run, room), 0
        for i in range(run):
            value = finite(inputs[i]) - offset
            out[i] = value
            missing += value != value
        own.missing += missing
        entry.count += run
        done += run
        jit.call(own.advance, (state, 1))
    if gap:
        jit.call(own.advance, (state, 0))
        blank(state, np.int64(0), entry.count + gap)
        own.missing += gap


@jit.entry(STATE, types.int64, jit.REALS, types.boolean)
def transfer(state: Any, index: int, values: Any, append: bool) -> None:
    """Append outputs to a node's ring, or copy its latest ones out."""
    node = state.nodes[index]
    if append:
        if lacks_room(node, len(values)):
            grow(state, index, len(values))
        node.count += len(values)
    for i in range(len(values)):
        slot = at(node, node.count - len(values) + i)[0]
        if append:
            slot[0] = values[i]
        else:
            values[i] = slot[0]
