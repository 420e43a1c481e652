"""Splitting a record in time (Greenhall's global buffer).

A partition computes the nodes that reach back no further than a halo. It returns their sums, and
the subsampled streams that the longer nodes read. Those run on the joined streams. Each term is
thus formed once, from the same numbers as in one pass; only the order of summation differs.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.arrays import Floats
from streamproc.operators.stability.engine.network import Network
from streamproc.operators.stability.engine.parts import Running
from streamproc.operators.stability.nodes import Opening, Phase, Range
from streamproc.operators.stability.plan import Plan

_LEAST_STRIDE = 16
_WANTED_MERGE, _MOST_MERGE = 2**16, 2**27  # values in a subsampled stream


class Stream(NamedTuple):
    """A node's outputs in one partition. Those before the `stored` ones are missing."""

    length: int
    stored: Floats


@dataclass
class Share:
    """What one partition of one channel returns."""

    sums: Floats
    streams: dict[int, Stream]  # by node
    missing: int
    samples: int  # from the start of the record to the partition's end
    tails: dict[int, Floats]  # what each `Opening` has read last
    parts: dict[int, Running]  # by node


def obstacle(network: Network) -> str | None:
    """The option that makes each sample's treatment depend on all before it, if there is one."""
    if network.treatment.threshold:
        return "outlier rejection"
    if network.treatment.longest_gap:
        return "interpolation"
    return "estimated drift removal" if math.isnan(network.plan.request.curvature) else None


def _near_nodes(plan: Plan, halo: int, total: int) -> NDArray[np.bool_]:
    """A `Phase` has another origin in each partition, so it stays with all of its readers."""
    near = np.array(plan.reaches) <= halo
    for node, reach in zip(plan.nodes, plan.reaches, strict=True):
        if halo < reach <= total and isinstance(plan.nodes[node.source], Phase):
            near[node.source] = False
    return near & near[[node.source for node in plan.nodes]]


class Cut:
    """Which nodes run in the partitions, given the `halo` of samples that each reads again."""

    def __init__(self, plan: Plan, halo: int, total: int) -> None:
        self.halo, self._near = halo, _near_nodes(plan, halo, total)
        sources = set[int]()
        for node, reach, near in zip(plan.nodes, plan.reaches, self._near, strict=True):
            if not near and reach <= total:
                sources |= {node.source, node.troughs} if isinstance(node, Range) else {node.source}
        self._crossing = sorted(index for index in sources if self._near[index])
        self.stride = min((plan.strides[index] for index in self._crossing), default=math.inf)

    @classmethod
    def choose(cls, plan: Plan, total: int, longest_halo: int) -> "Cut | None":
        """The shortest halo that leaves little to merge; None if raw samples would have to be."""
        halos = sorted({reach for reach in plan.reaches if 0 < reach <= longest_halo})
        least = max(_LEAST_STRIDE, total // _MOST_MERGE)
        wanted = max(least, min(total // _WANTED_MERGE, longest_halo // 512))
        cuts = [cls(plan, halo, total) for halo in halos]
        cut = max(cuts, key=lambda cut: min(cut.stride, wanted))
        return cut if cut.stride >= least else None

    def seek(self, network: Network, index: int, slope: float) -> None:
        """Prepare a new network for a halo that starts at sample `index`."""
        network.run_only(self._near, slope)
        network.settle(gap=index)

    def begin(self, network: Network) -> dict[int, int]:
        """Forget the halo's terms. The result goes to `share`."""
        network.settle()
        network.start_afresh(keeping=self._crossing)
        return {index: network.count(index) for index in self._crossing}

    def share(self, network: Network, begun: dict[int, int]) -> Share:
        network.settle()
        lengths = {index: network.count(index) - count for index, count in begun.items()}
        streams = {index: Stream(n, network.latest(index, n)) for index, n in lengths.items()}
        missing = network.counts()["missing"]
        openings = (i for i, node in enumerate(network.plan.nodes) if isinstance(node, Opening))
        tails = {index: network.tail(index) for index in openings if self._near[index]}
        return Share(
            network.sums_of(self._near),
            streams,
            missing,
            network.samples,
            tails,
            network.all_parts(self._near),
        )

    def merge(self, network: Network, share: Share, slope: float) -> None:
        """Add the next partition to a network that takes nothing else."""
        network.run_only(~self._near, slope)
        for index, later in share.parts.items():
            if earlier := network.parts_of(index):
                network.set_parts(index, earlier.plus(later))
        network.add_part(self._near, share.sums, share.missing, share.samples)
        network.set_tails(share.tails)
        for index, stream in share.streams.items():
            missing = np.full(stream.length - len(stream.stored), np.nan)
            network.append(index, np.append(missing, stream.stored))
        network.settle()
