"""The nodes with outputs that an octave grid needs. Each advances `node.count` to `stop`."""

from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, alternate, fma, if_present, load, maximum, store
from streamproc.operators.stability.engine import prefetch, sampling
from streamproc.operators.stability.engine.records import (
    FREQUENCY,
    PEAK,
    TRIANGLE_SUM,
    NodeRecord,
)
from streamproc.operators.stability.engine.rings import at, lagged

_PROBE_REACH = 2 * LANES  # how far past its own tile a sampled term may read


@jit.inline
def _tap(base: Any, i: int, halving: bool) -> Any:
    """Eight inputs for the outputs from i on, at their rate or at half of it."""
    return alternate(load(base, 2 * i), load(base, 2 * i + LANES)) if halving else load(base, i)


@jit.kernel
def few_taps(node: NodeRecord, source: NodeRecord, stop: int, slope: float) -> None:
    """`Frequency`, `PairSum`, `TriangleSum` and `Peak`, which read two or three lagged inputs."""
    jit.stay_apart()
    kind, sign, halving = node.kind, node.sign, node.factor == 2
    while node.count < stop:
        (a, b, c, _), inputs = lagged(node, source, node.count, 3 if kind == TRIANGLE_SUM else 2)
        out, room = at(node, node.count)
        run = min(stop - node.count, room, (inputs + 1) >> 1 if halving else inputs)
        ahead = prefetch.begin(node, a, run)
        if kind == FREQUENCY:
            for i in range(0, run, LANES):
                prefetch.fetch(ahead, i)
                store(out, i, (load(b, i) - load(a, i)) - slope)
        elif kind == PEAK and node.spans_gaps:
            for i in range(0, run, LANES):
                first, second = load(a, i) * sign, load(b, i) * sign
                store(
                    out,
                    i,
                    maximum(if_present(first, first, second), if_present(second, second, first)),
                )
        elif kind == PEAK:
            for i in range(0, run, LANES):
                prefetch.fetch(ahead, i)
                store(out, i, maximum(load(a, i) * sign, load(b, i) * sign))
        elif kind == TRIANGLE_SUM:
            for i in range(0, run, LANES):
                prefetch.fetch(ahead, i)
                outer = _tap(a, i, halving) + _tap(c, i, halving)
                store(out, i, fma(_tap(b, i, halving), 2.0, outer))
        else:
            for i in range(0, run, LANES):
                prefetch.fetch(ahead, i)
                store(out, i, _tap(a, i, halving) + _tap(b, i, halving))
        node.count += run


@jit.kernel
def pick(node: NodeRecord, source: NodeRecord, stop: int) -> None:
    jit.stay_apart()
    factor = node.factor
    while node.count < stop:
        k = node.count
        end = min(stop, sampling.end_of_tile(k)) if node.sampled else stop
        if node.sampled and sampling.is_unused(k) and sampling.is_unused(k - _PROBE_REACH):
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
