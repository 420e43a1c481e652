"""The node record, and the ring that holds a node's recent outputs.

Output k of a node stands at k modulo its capacity. Outputs below `first` are missing and are not
stored, which is what lets a long gap cost nothing.
"""

import sys
from typing import Any

import numpy as np
from numba import types

from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, address, pointer, shifted

BLOCK = 8192  # samples that go through the graph together
BATCH = 128  # a node waits for this many outputs, unless a result is wanted
PAD = 4 * LANES  # vector loads and stores run past both ends of a ring

_HUGE_PAGE = 2**21

INPUT, FILTER, PEAK, BOX, REDUCE, STEP, SQUARES, RANGE = range(8)

# Output k needs inputs factor·k to factor·k + span − 1; `due` is the input count for the next.
# `keep` is the longest span among the node's readers, and `burst` its usual most outputs a turn.
# `next` chains the nodes by `level`, their source's stride, so that a turn can end early.
# A doubling FILTER also sums for its `partner`, which reads the same inputs and is then `led`.
# While it computes, a node fetches memory at `ahead` into the cache for node `scout`.
NODE = jit.record_type(
    "kind source due pace next level count first factor span lag order other thin keep burst "
    "capacity address cursor primed sums scout ahead partner led",
    "weight ramp centre rising falling",
)

if sys.platform == "linux":
    _madvise = types.ExternalFunction("madvise", types.intc(types.intp, types.intp, types.intc))

    @jit.inline
    def _prefer_huge_pages(start: int, size: int) -> None:
        # Faulting a long ring in by 4 KiB pages would cost more than all the arithmetic.
        _madvise(start, size, np.intc(14))
else:

    @jit.inline
    def _prefer_huge_pages(start: int, size: int) -> None:
        pass


@jit.inline
def at(node: Any, index: int) -> Any:
    """A pointer to an output, and how many follow it before the ring wraps."""
    slot = np.int64(np.uint64(index) % np.uint64(node.capacity))
    return shifted(pointer(node.address), slot), node.capacity - slot


@jit.inline
def _held(node: Any) -> int:
    return min(node.count - node.first, node.keep + 2 * BATCH)


@jit.inline
def lacks_room(node: Any, more: int) -> bool:
    """Whether `more` outputs would overwrite some that readers still need."""
    return _held(node) + more + LANES > node.capacity


@jit.kernel
def grow(state: Any, index: int, more: int) -> None:
    """Enlarge a ring boldly: pages cost nothing until they are written, and copies do."""
    jit.stay_apart()
    node = state.nodes[index]
    held = _held(node)
    need = held + more
    full = node.keep + 2 * BATCH + max(more, node.burst)
    taken = state.nodes[0].count - state.scalars[0].missing
    bold = max(2 * need, min(4 * taken, 2**27))
    capacity = (min(full, bold) + 3 * LANES) & (-2 * LANES)
    page = _HUGE_PAGE if 16 * capacity >= _HUGE_PAGE else 64
    size = (8 * (capacity + 2 * PAD) + page - 1) & -page
    ring = np.empty((size + page) // 8)
    start = ((address(pointer(ring)) + page - 1) & -page) + 8 * PAD
    if page == _HUGE_PAGE:
        _prefer_huge_pages(start - 8 * PAD, size)
    k = node.count - held
    while k < node.count:
        old, room = at(node, k)
        new = shifted(pointer(start), k % capacity)
        run = min(node.count - k, room, capacity - k % capacity)
        for i in range(run):
            new[i] = old[i]
        k += run
    node.address, node.capacity = start, capacity
    node.first, node.primed = node.count - held, 0
    state.rings[index] = ring


@jit.kernel
def blank(state: Any, index: int, stop: int) -> None:
    """Advance to `stop` outputs with missing ones."""
    jit.stay_apart()
    node = state.nodes[index]
    if node.first == node.count or stop - node.count >= node.keep:
        node.first = node.count = stop  # no reader can reach back across them
    else:
        if lacks_room(node, stop - node.count):
            grow(state, index, stop - node.count)
        while node.count < stop:
            out, room = at(node, node.count)
            run = min(room, stop - node.count)
            for i in range(run):
                out[i] = np.nan
            node.count += run
    node.primed = 0
