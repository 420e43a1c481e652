"""The moments of the terms in a span, with work that does not grow with the span.

The terms start at the span's first sample, so which ones count depends on the remainder of that
place by the stride. Each remainder has a binary tree. A leaf holds the moments of a chunk of terms,
and is filled when it is first needed. A span is then a few nodes and the terms at its two ends.
Nothing is ever subtracted, so a term that has left the span leaves no trace.
"""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit, pairs
from streamproc.kernels.vector import (
    LANES,
    address,
    fma,
    if_present,
    load,
    only,
    pointer,
    shifted,
    splat,
    store,
    sum_of_lanes,
)
from streamproc.operators.stability.engine.current import Moments
from streamproc.operators.stability.engine.readout import Series
from streamproc.operators.stability.rolling import running
from streamproc.operators.stability.rolling.state import (
    TREE,
    Scalars,
    Tree,
    measuring,
    samples_in_span,
)

MOST_SPAN = 2**24  # beyond it, even pairs of floats would round the noise of a frequency
_TILE = 64  # terms that are formed together
_TERMS = 8  # the row of `scratch` that holds them, after those of the taps
_SERIES_PER_TILE = 48  # with more series the chunks are longer, so that the trees stay small


def storage(scalars: Any, series: Any, span: int) -> tuple[Any, ...]:
    """The arrays of the state from `running` on, which take memory as they fill."""
    chunk = _TILE * max(1, math.ceil(np.count_nonzero(series["reach"] <= span) / _SERIES_PER_TILE))
    has_trees = (span + 1 - series["reach"]) // series["stride"] >= 2 * chunk
    counts, trees = np.where(has_trees, series["stride"], 0), np.zeros(len(series), TREE)
    trees["nodes"] = np.where(has_trees, 2 * ((2 * span + 2) // series["stride"] // chunk + 1), 0)
    sizes = counts * trees["nodes"]
    trees["first_node"], trees["first_mark"] = np.cumsum(sizes) - sizes, np.cumsum(counts) - counts
    sums = np.zeros((running.ROWS, span + 2 + _TILE))
    nodes, marks = np.zeros((sizes.sum(), 3)), np.zeros(counts.sum(), np.int64)
    scratch = np.zeros((_TERMS + 1, _TILE))
    scalars["chunk"], scalars["width"] = chunk, sums.shape[1]
    scalars["sums"], scalars["scratch"] = sums.ctypes.data, scratch.ctypes.data
    return sums, trees, nodes, marks, scratch


@jit.inline
def _merged(a: Moments, b: Moments) -> Moments:
    if not (a[0] and b[0]):
        return a if a[0] else b
    count, step = a[0] + b[0], b[1] - a[1]
    share = b[0] / count
    return count, a[1] + step * share, a[2] + b[2] + step * step * a[0] * share


@jit.inline
def _side_by_side(values: Any, slot: int, size: int, stride: int, count: int, spare: Any) -> int:
    """The address of `count` values a stride apart, copied to `spare` unless they are adjacent."""
    if stride == 1 and slot + count <= size:
        return address(shifted(values, slot))
    for i in range(count):
        spare[i] = values[slot]
        slot += stride - (size if slot + stride >= size else 0)
    return address(spare)


@jit.inline
def _step(taps: Any, later: int, earlier: int, i: int) -> Any:
    """The difference of two taps, as a pair of vectors."""
    high, error = pairs.exact_difference(
        load(pointer(taps[2 * later]), i), load(pointer(taps[2 * earlier]), i)
    )
    low = load(pointer(taps[2 * later + 1]), i) - load(pointer(taps[2 * earlier + 1]), i)
    return high, error + low


@jit.inline
def _difference(taps: Any, order: int, i: int) -> Any:
    if order == 1:
        high, low = _step(taps, 1, 0, i)
        return high + low
    if order == 2:
        second, first = _step(taps, 2, 1, i), _step(taps, 1, 0, i)
        return (second[0] - first[0]) + (second[1] - first[1])
    outer, inner = _step(taps, 3, 0, i), _step(taps, 2, 1, i)
    return ((outer[0] - inner[0] * 2.0) - inner[0]) + (outer[1] - inner[1] * 3.0)


@jit.inline
def _form_terms(scalars: Scalars, series: Series, place: int, count: int) -> None:
    """Those of one tile, from the term that starts at `place`. A missing one is NaN."""
    size, taps, scratch = running.size_of(scalars), scalars.taps, pointer(scalars.scratch)
    row, terms = running.W if series.averaged else running.PHASE, shifted(scratch, _TERMS * _TILE)
    order = series.differences + series.averaged
    needs_every_sample = series.averaged or scalars.is_frequency
    for turn in range(2 if order == 4 else 1):  # a fourth difference is made of two third ones
        slot = (place + turn * series.m) % size
        for tap in range(min(order, 3) + 1):
            for part in range(2):
                values = running.row_of(scalars, row + part)
                spare = shifted(scratch, (2 * tap + part) * _TILE)
                if part and not needs_every_sample:  # given phase has low parts of zero
                    taps[2 * tap + part] = address(values)
                else:
                    found = _side_by_side(values, slot, size, series.stride, count, spare)
                    taps[2 * tap + part] = found
            slot += series.m - (size if slot + series.m >= size else 0)
        for i in range(0, count, LANES):
            term = _difference(taps, order, i)
            store(terms, i, term - load(terms, i) if turn else term)
    reach, last = series.reach - scalars.is_frequency, place + (count - 1) * series.stride
    if needs_every_sample and running.missing_between(scalars, place, last + reach):
        for i in range(count):
            start = place + i * series.stride
            if running.missing_between(scalars, start, start + reach):
                terms[i] = math.nan


@jit.inline
def _tile_moments(terms: Any, count: int) -> Moments:
    first = 0
    while first < count - 1 and math.isnan(terms[first]):
        first += 1
    centre, counts, totals, squares = terms[first], splat(0.0), splat(0.0), splat(0.0)
    for i in range(0, count, LANES):
        term = only(load(terms, i) - centre, 0, count - i)
        counts = if_present(term, counts + 1.0, counts)
        totals = if_present(term, totals + term, totals)
        squares = if_present(term, fma(term, term, squares), squares)
    present, total = sum_of_lanes(counts), sum_of_lanes(totals)
    if not present:
        return 0.0, 0.0, 0.0
    mean = total / present
    return present, centre + mean, max(0.0, sum_of_lanes(squares) - total * mean)


@jit.kernel
@jit.borrowing
def _moments_of_terms(scalars: Scalars, series: Series, place: int, count: int) -> Moments:
    jit.stay_apart()
    moments, terms = (0.0, 0.0, 0.0), shifted(pointer(scalars.scratch), _TERMS * _TILE)
    for done in range(0, count, _TILE):
        _form_terms(scalars, series, place + done * series.stride, min(_TILE, count - done))
        moments = _merged(moments, _tile_moments(terms, min(_TILE, count - done)))
    return moments


@jit.inline
def _node(tree: Any, leaf: int, leaves: int) -> Any:
    """The node over so many leaves, a power of two, from this one on."""
    return shifted(tree, 3 * (2 * leaf + leaves - 1))


@jit.inline
def _read(node: Any) -> Moments:
    return node[0], node[1], node[2]


@jit.inline
def _fill_leaf(tree: Any, leaf: int, moments: Moments) -> None:
    """Also fill each node that ends with this leaf."""
    leaves = 1
    while True:
        node = _node(tree, leaf, leaves)
        node[0], node[1], node[2] = moments
        if not leaf & leaves:
            return
        leaf -= leaves
        moments = _merged(_read(_node(tree, leaf, leaves)), moments)
        leaves *= 2


@jit.kernel
@jit.borrowing
def _moments_in_span(
    scalars: Scalars, series: Series, layout: Tree, nodes: Any, marks: Any
) -> Moments:
    stride, chunk = series.stride, scalars.chunk
    points = samples_in_span(scalars) + scalars.is_frequency
    start, count = scalars.samples - samples_in_span(scalars), (points - series.reach) // stride + 1
    if not layout.nodes or count < 2 * chunk:
        return _moments_of_terms(scalars, series, start, count)
    first, remainder = divmod(start - (scalars.anchor - scalars.span), stride)
    origin, leaf, stop = start - first * stride, -(-first // chunk), (first + count) // chunk
    tree = shifted(pointer(nodes), 3 * (layout.first_node + remainder * layout.nodes))
    mark = layout.first_mark + remainder
    for new in range(max(leaf, marks[mark]), stop):
        _fill_leaf(
            tree, new, _moments_of_terms(scalars, series, origin + new * chunk * stride, chunk)
        )
    marks[mark] = stop
    moments = _moments_of_terms(scalars, series, start, leaf * chunk - first)
    while leaf < stop:
        leaves = 1
        while not leaf & leaves and leaf + 2 * leaves <= stop:
            leaves *= 2
        moments, leaf = _merged(moments, _read(_node(tree, leaf, leaves))), leaf + leaves
    last_start, last_count = origin + stop * chunk * stride, first + count - stop * chunk
    return _merged(moments, _moments_of_terms(scalars, series, last_start, last_count))


@measuring
def measure(state: Any, first: int, stop: int) -> None:
    scalars, moments, marks, nodes = state.scalars[0], state.moments, state.marks, state.tree_nodes
    series, trees = state.bank.series, state.trees
    running.catch_up(scalars, state.ring, state.running, marks, state.new_scalars[0].nominal)
    for place in range(first, stop):
        found = _moments_in_span(scalars, series[place], trees[place], nodes, marks)
        moments[place, 0], moments[place, 1], moments[place, 2] = found
    held = samples_in_span(scalars)
    scalars.present = held - running.missing_between(
        scalars, scalars.samples - held, scalars.samples
    )
    scalars.first_terms, scalars.rounding = moments[scalars.first_series, 0], 0.0
