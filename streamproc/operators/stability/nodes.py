"""What each kind of node computes. Each function advances `node.count` to `stop`.

An output depends only on its inputs and its index, and a sum's lane only on the term's index, so
neither chunking nor the moment of asking for a result changes a bit. A missing input is NaN and
spoils exactly the outputs that need it.
"""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import (
    LANES,
    alternate,
    any_missing,
    fma,
    if_present,
    lane,
    load,
    maximum,
    only,
    pointer,
    prefetch,
    shifted,
    store,
)
from streamproc.operators.stability.rings import PEAK, at

GROUP = 2 * LANES
SUMS = 3 * GROUP  # per summing node: the lanes of the count, the sum and the sum of squares

# Noise identification needs no more than a fair sample: after this many terms, one tile in 32.
_THIN_AFTER, _TILE, _TILES = 2**18, 1024, 32

INPUT_SHIFT = 2  # four nodes share the fetching of the next input


@jit.inline
def _taps(node: Any, source: Any, k: int) -> Any:
    """Pointers to the lagged inputs of output k, and the inputs that are left before one wraps."""
    start = node.factor * k
    a, room = at(source, start)
    b = c = d = a
    if node.order > 0:
        b, left = at(source, start + node.lag)
        room = min(room, left)
    if node.order > 1:
        c, left = at(source, start + 2 * node.lag)
        room = min(room, left)
    if node.order > 2:
        d, left = at(source, start + 3 * node.lag)
        room = min(room, left)
    return (a, b, c, d), room


@jit.inline
def _ahead(node: Any, otherwise: Any, count: int) -> Any:
    """Where to prefetch during the next `count` outputs, and the shift that slows its pace."""
    place, slow = pointer(node.ahead) if node.ahead else otherwise, INPUT_SHIFT * (node.scout < 0)
    node.ahead += 8 * (count >> slow) * (node.ahead != 0)
    return place, slow


@jit.inline
def _fetch(ahead: Any, i: int) -> None:
    prefetch(ahead[0], i >> ahead[1])


@jit.inline
def _is_unused(k: int) -> bool:
    """Whether thin sums leave out term k."""
    return k >= _THIN_AFTER and k // _TILE % _TILES != 0


@jit.inline
def _tap(base: Any, i: int, halving: bool) -> Any:
    return alternate(load(base, 2 * i), load(base, 2 * i + LANES)) if halving else load(base, i)


@jit.kernel
def filter_taps(node: Any, source: Any, stop: int, slope: float) -> None:
    """FILTER: weight·a + b or a + weight·b + c of lagged inputs, at their rate or half of it.

    PEAK: the larger of two lagged inputs, each times the weight.
    """
    jit.stay_apart()
    weight = node.weight
    order, halving, offset = node.order, node.factor == 2, node.ramp * slope
    while node.count < stop:
        (a, b, c, _), inputs = _taps(node, source, node.count)
        out, room = at(node, node.count)
        run = min(stop - node.count, room, (inputs + 1) >> 1 if halving else inputs)
        ahead = _ahead(node, a, run)
        if node.kind == PEAK:
            for i in range(0, run, LANES):
                _fetch(ahead, i)
                store(out, i, maximum(load(a, i) * weight, load(b, i) * weight))
        elif order == 1:
            for i in range(0, run, LANES):
                _fetch(ahead, i)
                store(out, i, fma(_tap(a, i, halving), weight, _tap(b, i, halving)) - offset)
        else:
            for i in range(0, run, LANES):
                _fetch(ahead, i)
                outer = _tap(a, i, halving) + _tap(c, i, halving)
                store(out, i, fma(_tap(b, i, halving), weight, outer))
        node.count += run


@jit.kernel
def pick(node: Any, source: Any, stop: int) -> None:
    """FILTER of order 0: every `factor`-th input. A thin one has only what thin sums read."""
    jit.stay_apart()
    factor = node.factor
    while node.count < stop:
        k = node.count
        end = min(stop, k - k % _TILE + _TILE) if node.thin else stop
        if node.thin and _is_unused(k) and _is_unused(k - GROUP):
            node.count = end
            continue
        inputs, left = at(source, factor * k)
        out, room = at(node, k)
        run = min(end - k, room, (left - 1) // factor + 1)
        if factor == 2:
            for i in range(0, run, LANES):
                store(out, i, _tap(inputs, i, np.bool_(True)))
        else:
            for i in range(run):
                out[i] = inputs[factor * i]
        node.count += run


@jit.kernel
def box(node: Any, source: Any, stop: int) -> None:
    """BOX: the sum of `span` inputs, as the suffix of one block plus the prefix of the next.

    The suffixes wait in the ring, in the places of the outputs that they will become.
    """
    jit.stay_apart()
    span = node.span
    while node.count < stop:
        k = node.count
        joint = k - k % span + span
        if k % span == 0 or not node.primed:
            total, j = 0.0, joint
            while j > k:
                inputs, after = at(source, j - 1)
                out, room = at(node, j - 1)
                run = min(j - k, source.capacity - after + 1, node.capacity - room + 1)
                for i in range(run):
                    total += inputs[-i]
                    out[-i] = total
                j -= run
            node.rising, node.primed = 0.0, 1
            for j in range(joint, k + span - 1):
                node.rising += at(source, j)[0][0]
        inputs, left = at(source, k + span - 1)
        out, room = at(node, k)
        run, prefix = min(min(stop, joint) - k, left, room), node.rising
        for i in range(1 if k % span == 0 else 0, run):
            prefix += inputs[i]
            out[i] += prefix
        node.rising = prefix
        node.count += run


@jit.kernel
def reduce_blocks(node: Any, source: Any) -> None:
    """REDUCE: one output per `factor` inputs, with no memory of them.

    Order 0 picks the first of each block, 1 sums it, and 2 sums two under triangular weights.
    """
    jit.stay_apart()
    factor, order, rising, falling = node.factor, node.order, node.rising, node.falling
    last = (node.span - 1) % factor  # the place in a block at which an output is complete
    while node.cursor < source.count:
        inputs, room = at(source, node.cursor)
        place = node.cursor % factor
        end = last + 1 if place <= last else factor
        run = min(source.count - node.cursor, room, end - place)
        if order == 0:
            rising = inputs[0]
        elif order == 1:
            for i in range(run):
                rising += inputs[i]
        else:
            for i in range(run):
                rising = fma(inputs[i], float(place + i + 1), rising)
                falling = fma(inputs[i], float(factor - 1 - place - i), falling)
        node.cursor += run
        if place + run == last + 1 and node.cursor >= node.span:
            at(node, node.count)[0][0] = falling if order == 2 else rising
            node.count += 1
        if place + run == factor:
            rising, falling = 0.0, rising
    node.rising, node.falling = rising, falling


@jit.kernel
def step(node: Any, source: Any, stop: int, bias: float) -> None:
    """STEP: the higher end of each step of the phase that frequency inputs add up to."""
    jit.stay_apart()
    phase = node.rising
    while node.count < stop:
        inputs, left = at(source, node.count)
        out, room = at(node, node.count)
        run = min(stop - node.count, left, room)
        for i in range(run):
            following = phase + node.weight * (inputs[i] + bias)
            out[i] = maximum(phase, following)
            phase = 0.0 if math.isnan(following) else following
        node.count += run
    node.rising = phase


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
def _load_sums(sums: Any, half: int) -> Any:
    return load(sums, half), load(sums, GROUP + half), load(sums, 2 * GROUP + half)


@jit.inline
def _store_sums(sums: Any, half: int, values: Any) -> None:
    store(sums, half, values[0])
    store(sums, GROUP + half, values[1])
    store(sums, 2 * GROUP + half, values[2])


@jit.inline
def _added_whole(order: int, taps: Any, ahead: Any, groups: int, low: Any, high: Any) -> Any:
    """The common case of `_added` over whole groups: no term is missing, and the centre is 0."""
    total, squares, next_total, next_squares = low[1], low[2], high[1], high[2]
    for i in range(0, groups * GROUP, GROUP):
        _fetch(ahead, i)
        _fetch(ahead, i + LANES)
        first, second = _difference(order, taps, i), _difference(order, taps, i + LANES)
        total, squares = total + first, fma(first, first, squares)
        next_total, next_squares = next_total + second, fma(second, second, next_squares)
    count = float(groups)
    return (low[0] + count, total, squares), (high[0] + count, next_total, next_squares)


@jit.kernel
def squares(node: Any, source: Any, stop: int, sums: Any, slope: float) -> None:
    """SQUARES: the count, sum and sum of squares of the `order`-th differences, less a centre.

    A centre of NaN becomes the first term.
    """
    jit.stay_apart()
    low, high, order = _load_sums(sums, 0), _load_sums(sums, LANES), node.order
    while node.count < stop:
        k, end = node.count, stop
        if node.thin:
            if _is_unused(k):
                node.count = min(stop, k - k % -(_TILE * _TILES))
                continue
            end = min(stop, k - k % _TILE + _TILE)
        (a, b, c, d), room = _taps(node, source, k)
        start = k % GROUP
        taps = shifted(a, -start), shifted(b, -start), shifted(c, -start), shifted(d, -start)
        node.count += min(end - k, room)
        end = start + node.count - k
        i = start
        while math.isnan(node.centre) and i < end:
            node.centre = lane(_difference(order, taps, i), 0)
            i += 1
        centre = node.centre + node.ramp * slope
        done = 0
        if start == 0 and centre == 0:
            groups, ahead = end // GROUP, _ahead(node, a, end)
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
    _store_sums(sums, 0, low)
    _store_sums(sums, LANES, high)


@jit.inline
def _doubled(taps: Any, i: int, sums: Any) -> Any:
    """Eight values of a + 2b + c, and the total and squares with the eight terms b − a added."""
    a, b = load(taps[0], i), load(taps[1], i)
    term = b - a
    return fma(b, 2.0, a + load(taps[2], i)), (sums[0] + term, fma(term, term, sums[1]))


@jit.kernel
def double_and_square(node: Any, source: Any, partner: Any, stop: int, sums: Any) -> bool:
    """A doubling FILTER and its partner's SQUARES in one pass, if they stand at the same group.

    The partner stays behind if a term is missing. The result says whether the filter advanced.
    """
    jit.stay_apart()
    taps, inputs = _taps(node, source, node.count)
    out, room = at(node, node.count)
    run = min(stop - node.count, room, inputs // node.factor) & -GROUP
    if not run or node.count % GROUP or partner.count != node.factor * node.count:
        return False
    terms, ahead = node.factor * run, _ahead(node, taps[0], node.factor * run)
    before, next_before = _load_sums(sums, 0), _load_sums(sums, LANES)
    low, high, halving = before[1:], next_before[1:], node.factor == 2
    for i in range(0, terms, GROUP):
        _fetch(ahead, i)
        _fetch(ahead, i + LANES)
        first, low = _doubled(taps, i, low)
        second, high = _doubled(taps, i + LANES, high)
        if halving:
            store(out, i >> 1, alternate(first, second))
        else:
            store(out, i, first)
            store(out, i + LANES, second)
    node.count += run
    if not any_missing(low[1] + high[1]):
        _store_sums(sums, 0, (before[0] + terms / GROUP, low[0], low[1]))
        _store_sums(sums, LANES, (next_before[0] + terms / GROUP, high[0], high[1]))
        partner.count += terms
    return True


@jit.kernel
def widest(node: Any, source: Any, other: Any, stop: int, sums: Any) -> None:
    """RANGE: the count and the largest of peak plus negated trough."""
    jit.stay_apart()
    count, total, largest = _load_sums(sums, 0)
    while node.count < stop:
        peaks, room = at(source, node.count)
        troughs, left = at(other, node.count)
        run = min(stop - node.count, room, left)
        for i in range(0, run, LANES):
            width = load(peaks, i) + load(troughs, i)
            if i + LANES > run:
                width = only(width, 0, run - i)
            count = if_present(width, count + 1.0, count)
            largest = if_present(width, maximum(largest, width), largest)
        node.count += run
    _store_sums(sums, 0, (count, total, largest))
