"""Two nodes in one pass.

The terms of mdev at m are b − a, and the double sums at 2m are a + 2b + c, of the same inputs. So a
`TriangleSum` can add up the terms of that `Squares` while it has them loaded. Terms of another
order, with a centre, or sampled take a pass of their own.
"""

from typing import Any

from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, alternate, any_missing, fma, load, store
from streamproc.operators.stability import nodes
from streamproc.operators.stability.engine import filters, parts, prefetch
from streamproc.operators.stability.engine.records import NodeRecord
from streamproc.operators.stability.engine.rings import at, lagged
from streamproc.operators.stability.engine.sums import GROUP, load_sums, squares, store_sums
from streamproc.operators.stability.plan import Plan


def choose_pairs(plan: Plan, fields: Any) -> None:
    """Fill in the `Fusion` of each node."""
    unpaired = {node: index for index, node in enumerate(plan.nodes)}
    for index, node in enumerate(plan.nodes):
        if isinstance(node, nodes.TriangleSum):
            plain_differences = nodes.Squares(node.source, order=1, lag=node.lag)
            if partner := unpaired.pop(plain_differences, 0):
                fields["squares"][index], fields["is_fused"][partner] = partner, 1


@jit.inline
def _both(taps: Any, i: int, sums: Any) -> Any:
    """Eight values of a + 2b + c, and the total and squares with the eight terms b − a added."""
    a, b = load(taps[0], i), load(taps[1], i)
    term = b - a
    return fma(b, 2.0, a + load(taps[2], i)), (sums[0] + term, fma(term, term, sums[1]))


@jit.kernel
def _in_one_pass(
    node: NodeRecord, source: NodeRecord, partner: NodeRecord, stop: int, sums: Any
) -> bool:
    """Advance both, if they stand at the start of the same group, and say whether they did.

    The partner stays behind if a term is missing.
    """
    jit.stay_apart()
    taps, inputs = lagged(node, source, node.count, 3)
    out, room = at(node, node.count)
    if partner.count >= partner.parts.boundary:
        parts.close(partner, sums)
    inputs = min(inputs, partner.parts.boundary - partner.count)
    run = min(stop - node.count, room, inputs // node.factor) & -GROUP
    if not run or node.count % GROUP or partner.count != node.factor * node.count:
        return False
    terms, ahead = node.factor * run, prefetch.begin(node, taps[0], node.factor * run)
    before, next_before = load_sums(sums, 0), load_sums(sums, LANES)
    low, high, halving = before[1:], next_before[1:], node.factor == 2
    for i in range(0, terms, GROUP):
        prefetch.fetch(ahead, i)
        prefetch.fetch(ahead, i + LANES)
        first, low = _both(taps, i, low)
        second, high = _both(taps, i + LANES, high)
        if halving:
            store(out, i >> 1, alternate(first, second))
        else:
            store(out, i, first)
            store(out, i + LANES, second)
    node.count += run
    if not any_missing(low[1] + high[1]):
        store_sums(sums, 0, (before[0] + terms / GROUP, low[0], low[1]))
        store_sums(sums, LANES, (next_before[0] + terms / GROUP, high[0], high[1]))
        partner.count += terms
    return True


@jit.inline
def advance_pair(
    node: NodeRecord, source: NodeRecord, partner: NodeRecord, stop: int, sums: Any
) -> None:
    """Advance a `TriangleSum` with its `Squares` in step, and apart only where they must be."""
    partner.count = max(partner.count, min(source.ring.first, node.factor * node.count))
    while node.count < stop:
        if not _in_one_pass(node, source, partner, stop, sums):
            meeting = max(node.count + GROUP, partner.count // node.factor)
            filters.few_taps(node, source, min(stop, meeting & -GROUP), 0.0)
        if partner.count < node.factor * node.count:
            squares(partner, source, node.factor * node.count, sums, 0.0)
    partner.turn.due = partner.count + partner.span
