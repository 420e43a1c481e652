"""The nodes that have sums. Each function advances `node.count` to `stop`.

Term k goes to lane k modulo GROUP of three accumulators: the count, the sum and the sum of squares.
They are held as two vectors each, `low` and `high`, so that two additions can be under way at once.
"""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import (
    LANES,
    any_missing,
    fma,
    if_present,
    lane,
    load,
    maximum,
    only,
    shifted,
    store,
)
from streamproc.operators.stability.engine import parts, prefetch, sampling
from streamproc.operators.stability.engine.records import NodeRecord
from streamproc.operators.stability.engine.rings import at, lagged

GROUP = 2 * LANES
SUMS = 3 * GROUP  # the values that one node has in the state's `sums`


@jit.inline
def load_sums(sums: Any, half: int) -> Any:
    return load(sums, half), load(sums, GROUP + half), load(sums, 2 * GROUP + half)


@jit.inline
def store_sums(sums: Any, half: int, values: Any) -> None:
    store(sums, half, values[0])
    store(sums, GROUP + half, values[1])
    store(sums, 2 * GROUP + half, values[2])


@jit.inline
def _difference(order: int, taps: Any, i: int) -> Any:
    """Near values are subtracted first, which is exact however large their offset."""
    a = load(taps[0], i)
    if order == 0:
        return a
    b = load(taps[1], i)
    if order == 1:
        return b - a
    c = load(taps[2], i)
    return (c - b) - (b - a) if order == 2 else fma(b - c, 3.0, load(taps[3], i) - a)


@jit.inline
def _added(sums: Any, term: Any) -> Any:
    count, total, squares = sums
    return (
        if_present(term, count + 1.0, count),
        if_present(term, total + term, total),
        if_present(term, fma(term, term, squares), squares),
    )


@jit.inline
def _added_whole(order: int, taps: Any, ahead: Any, groups: int, low: Any, high: Any) -> Any:
    """The common case of `_added` over whole groups: no term is missing, and the centre is 0."""
    total, squares, next_total, next_squares = low[1], low[2], high[1], high[2]
    for i in range(0, groups * GROUP, GROUP):
        prefetch.fetch(ahead, i)
        prefetch.fetch(ahead, i + LANES)
        first, second = _difference(order, taps, i), _difference(order, taps, i + LANES)
        total, squares = total + first, fma(first, first, squares)
        next_total, next_squares = next_total + second, fma(second, second, next_squares)
    count = float(groups)
    return (low[0] + count, total, squares), (high[0] + count, next_total, next_squares)


@jit.kernel
def squares(node: NodeRecord, source: NodeRecord, stop: int, sums: Any, slope: float) -> None:
    jit.stay_apart()
    low, high, terms = load_sums(sums, 0), load_sums(sums, LANES), node.terms
    order = terms.order
    while node.count < stop:
        if node.count >= node.parts.boundary:
            store_sums(sums, 0, low)
            store_sums(sums, LANES, high)
            parts.close(node, sums)
        k, end = node.count, min(stop, node.parts.boundary)
        if node.sampled:
            if sampling.is_unused(k):
                node.count = min(stop, sampling.next_used(k))
                continue
            end = min(end, sampling.end_of_tile(k))
        (a, b, c, d), room = lagged(node, source, k, order + 1)
        node.count += min(end - k, room)
        # From here on, terms are counted from the start of the group that holds term k.
        start = k % GROUP
        taps = shifted(a, -start), shifted(b, -start), shifted(c, -start), shifted(d, -start)
        end = start + node.count - k
        i = start
        while math.isnan(terms.centre) and i < end:
            terms.centre = lane(_difference(order, taps, i), 0)
            i += 1
        centre = terms.centre + terms.slope_gain * slope
        done = 0
        if start == 0 and centre == 0:
            groups, ahead = end // GROUP, prefetch.begin(node, a, end)
            if order == 0:  # each order gets a loop of its own
                whole = _added_whole(np.int64(0), taps, ahead, groups, low, high)
            elif order == 1:
                whole = _added_whole(np.int64(1), taps, ahead, groups, low, high)
            elif order == 2:
                whole = _added_whole(np.int64(2), taps, ahead, groups, low, high)
            else:
                whole = _added_whole(np.int64(3), taps, ahead, groups, low, high)
            if not any_missing(whole[0][2] + whole[1][2]):
                (low, high), done = whole, groups * GROUP
        for i in range(done, end, GROUP):
            first = _difference(order, taps, i) - centre
            second = _difference(order, taps, i + LANES) - centre
            if i < start or i + GROUP > end:
                first = only(first, start - i, end - i)
                second = only(second, start - i - LANES, end - i - LANES)
            low, high = _added(low, first), _added(high, second)
    store_sums(sums, 0, low)
    store_sums(sums, LANES, high)


@jit.kernel
def widest(node: NodeRecord, peaks: NodeRecord, troughs: NodeRecord, stop: int, sums: Any) -> None:
    """`Range`, which keeps the largest where `Squares` has the sum of squares."""
    jit.stay_apart()
    count, total, largest = load_sums(sums, 0)
    while node.count < stop:
        a, room = at(peaks, node.count)
        b, left = at(troughs, node.count)
        run = min(stop - node.count, room, left)
        for i in range(0, run, LANES):
            width = load(a, i) + load(b, i)
            if i + LANES > run:
                width = only(width, 0, run - i)
            count = if_present(width, count + 1.0, count)
            largest = if_present(width, maximum(largest, width), largest)
        node.count += run
    store_sums(sums, 0, (count, total, largest))
