"""Driving the nodes: samples enter node 0, and each node catches up with its source in turn."""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import finite, pointer, shifted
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
    reserve,
)


@jit.inline
def _pass_gap(node: Any, source: Any, rings: Any, index: int, stop: int) -> None:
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
        blank(node, rings, index, stop)


@jit.kernel
def advance(state: Any, patient: bool) -> None:
    """Run every node that has work. If `patient`, leave those with less than a batch of it."""
    own, nodes, rings = state.scalars[0], state.nodes, state.rings
    slope = 0.0 if math.isnan(own.slope) else own.slope  # until it is known, all terms are NaN
    for index in range(1, len(nodes)):
        node = nodes[index]
        source = nodes[node.source]
        if source.count < node.due + patient * node.pace:
            continue
        stop = max(0, (source.count - node.span) // node.factor + 1)
        _pass_gap(node, source, rings, index, stop)
        if node.kind >= SQUARES:
            sums = shifted(pointer(state.sums), node.sums)
            if node.kind == SQUARES:
                compute.squares(node, source, stop, sums, slope)
            else:
                compute.widest(node, source, nodes[node.other], stop, sums)
        elif stop > node.count or node.kind == REDUCE:
            reserve(node, rings, index, stop - node.count + (node.kind == BOX) * node.span)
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


@jit.kernel
def feed(state: Any, samples: Any, count: int) -> None:
    """Put samples through the graph."""
    own, entry, rings = state.scalars[0], state.nodes[0], state.rings
    if math.isnan(own.slope):
        _find_slope(own, samples, count, entry.count)
    offset, done = own.slope if own.frequency else 0.0, 0
    while done < count:
        run = min(count - done, BLOCK - entry.count % BLOCK)
        reserve(entry, rings, 0, run)
        out, room = at(entry, entry.count)
        inputs, run, missing = shifted(samples, done), min(run, room), 0
        for i in range(run):
            value = finite(inputs[i]) - offset
            out[i] = value
            missing += value != value
        own.missing += missing
        entry.count += run
        done += run
        advance(state, np.bool_(True))


@jit.kernel
def feed_gap(state: Any, count: int) -> None:
    """Put `count` missing samples through the graph, without visiting each."""
    entry = state.nodes[0]
    advance(state, np.bool_(False))
    blank(entry, state.rings, 0, entry.count + count)
    state.scalars[0].missing += count
    advance(state, np.bool_(False))
