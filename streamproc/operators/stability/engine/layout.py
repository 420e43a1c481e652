"""A plan as an array of node records, with the choices that make it fast."""

from functools import lru_cache
from typing import Any

import numpy as np

from streamproc.operators.stability import nodes
from streamproc.operators.stability.engine import fusion, parts, prefetch, records
from streamproc.operators.stability.engine.rings import BATCH, BLOCK
from streamproc.operators.stability.engine.sums import SUMS
from streamproc.operators.stability.plan import Plan

_KINDS: dict[type, int] = {
    nodes.Input: records.INPUT,
    nodes.Frequency: records.FREQUENCY,
    nodes.Pick: records.PICK,
    nodes.PairSum: records.PAIR_SUM,
    nodes.TriangleSum: records.TRIANGLE_SUM,
    nodes.Peak: records.PEAK,
    nodes.MovingSum: records.MOVING_SUM,
    nodes.BlockSum: records.BLOCK_SUM,
    nodes.StepPeak: records.STEP_PEAK,
    nodes.Squares: records.SQUARES,
    nodes.Range: records.RANGE,
    nodes.Phase: records.PHASE,
}
_FORMS: dict[type, int] = {
    nodes.Opening: records.OPENING,
    nodes.ModifiedMirrored: records.MODIFIED_MIRRORED,
    nodes.Parabolic: records.PARABOLIC,
    nodes.HadamardMirrored: records.HADAMARD_MIRRORED,
    nodes.Theo: records.THEO,
}
_KINDS |= dict.fromkeys(_FORMS, records.WINDOWS)


@lru_cache(maxsize=16)
def lay_out(plan: Plan) -> Any:
    """The records of a plan that has taken no sample. Callers must copy them."""
    table = np.zeros(len(plan.nodes), records.NODE)
    _copy_definitions(plan, table)
    _order_turns(plan, table)
    _size_rings(plan, table)
    fusion.choose_pairs(plan, table["fusion"])
    prefetch.assign(plan, table["prefetch"], table["fusion"]["is_fused"])
    return table


def _copy_definitions(plan: Plan, table: Any) -> None:
    table["kind"] = [_KINDS[type(node)] for node in plan.nodes]
    for part, names in (
        (table, ("source", "factor", "span", "lag", "sampled", "sign", "spans_gaps")),
        (table["terms"], ("order", "centre", "slope_gain", "troughs")),
        (table["blocks"], ("times",)),
        (table["window"], ("block", "is_exact", "is_frequency")),
    ):
        for name in names:
            part[name] = [getattr(node, name, 0) for node in plan.nodes]
    table["window"]["form"] = [_FORMS.get(type(node), 0) for node in plan.nodes]
    table["parts"]["boundary"] = parts.NEVER
    summing = table["kind"] >= records.SQUARES
    table["terms"]["place"][summing] = SUMS * np.arange(summing.sum())


def _order_turns(plan: Plan, table: Any) -> None:
    """Nodes with the most frequent inputs come first, so that a round can end early."""
    turn = table["turn"]
    turn["due"] = np.where(table["kind"] == records.BLOCK_SUM, 1, table["span"])
    turn["batch"] = (BATCH - 1) * np.minimum(table["factor"], 2)
    turn["source_stride"] = np.array(plan.strides)[table["source"]]
    order = np.argsort(turn["source_stride"], kind="stable")
    turn["following"][order[:-1]] = order[1:]


def _size_rings(plan: Plan, table: Any) -> None:
    ring = table["ring"]
    np.maximum.at(ring["keep"], table["source"], table["turn"]["due"])
    ring["keep"] = np.maximum(ring["keep"], 1)
    suffixes = np.where(table["kind"] == records.MOVING_SUM, table["span"], 0)
    ring["burst"] = BLOCK // np.array(plan.strides) + 2 * BATCH + suffixes
