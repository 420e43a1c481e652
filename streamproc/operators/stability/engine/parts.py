"""A node's sums over parts of the record, which show whether its terms are steady.

The parts have equally many places for terms. Whenever there would be MOST of them, each two become
one. What is stored is the running count, sum and sum of squares at the end of each.
"""

from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, load, pointer, sum_of_lanes
from streamproc.operators.stability.engine.records import NodeRecord

MOST, SHORTEST = 64, 16
NEVER = 2**60  # the boundary of a node that keeps no parts


@jit.kernel
def close(node: NodeRecord, sums: Any) -> None:
    """Note the sums at each boundary that the node has reached, before it adds another term."""
    jit.stay_apart()
    parts, stored = node.parts, pointer(node.parts.address)
    while node.count >= parts.boundary:
        for i in range(3):
            lanes = load(sums, 2 * LANES * i) + load(sums, 2 * LANES * i + LANES)
            stored[3 * parts.closed + i] = sum_of_lanes(lanes)
        parts.closed += 1
        if parts.closed == MOST:
            parts.closed, parts.length = MOST // 2, 2 * parts.length
            for i in range(3 * parts.closed):
                stored[i] = stored[i + 3 * (i // 3 + 1)]
        parts.boundary = (parts.closed + 1) * parts.length


class Running(NamedTuple):
    """The running sums at the end of each part of so many terms. The last row has the totals."""

    length: int
    sums: Floats

    def on(self, length: int, closed: int) -> Floats:
        """Those at the ends of so many parts, which are no shorter."""
        ends = (1 + np.arange(closed)) * (length // self.length) - 1
        return self.sums[np.minimum(ends, len(self.sums) - 1)]

    def plus(self, other: "Running") -> "Running":
        """Those of the terms of both. The other reaches at least as far."""
        length, closed = other.length, len(other.sums) - 1
        return Running(length, np.vstack([self.on(length, closed), self.sums[-1]]) + other.sums)


def layout_for(terms: int) -> tuple[int, int]:
    """The length of the parts, and how many are complete, once a node has so many terms."""
    length = SHORTEST << (terms // (MOST * SHORTEST)).bit_length()
    return length, terms // length


def spread_evenly(terms: int, totals: Floats) -> Running:
    """For a state file that has only the totals."""
    length, closed = layout_for(terms)
    shares = np.append((1 + np.arange(closed)) * length / max(1, terms), 1.0)
    return Running(length, np.outer(shares, totals))
