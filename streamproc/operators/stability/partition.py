"""Splitting a `Stability` in time (Greenhall's global buffer).

A partition computes the nodes that reach back no further than a halo. It returns their sums, and
the subsampled streams that the longer nodes read. Those run on the joined streams. Each term is
thus formed once, from the same numbers as in one pass; only the order of summation differs.
"""

from dataclasses import dataclass

import numpy as np

from streamproc.arrays import Floats
from streamproc.operators.stability import rings
from streamproc.operators.stability.bank import Stability
from streamproc.operators.stability.nodes import SUMS

_NEVER = 2**60
_LEAST_STRIDE = 16
_WANTED_MERGE, _MOST_MERGE = 2**16, 2**27  # values in a subsampled stream


@dataclass
class Share:
    """What one partition of one channel returns."""

    sums: Floats
    streams: dict[int, tuple[int, Floats]]  # by node: how many outputs, and the stored last ones
    missing: int
    samples: int


def obstacle(bank: Stability) -> str | None:
    """The option that makes each sample's treatment depend on all before it, if there is one."""
    if bank.outliers or bank.gaps == "interpolate":
        return "outlier rejection" if bank.outliers else "interpolation"
    return "estimated drift removal" if bank.remove_drift is True else None


def slope_of(bank: Stability) -> float:
    """The frequency that the bank subtracts, which all partitions must share; NaN until known."""
    bank._network.take(settle=True)
    return float(bank._scalars["slope"][0])


class Cut:
    """Which nodes run in the partitions, given the `halo` of samples that each reads again."""

    def __init__(self, bank: Stability, halo: int, total: int) -> None:
        plan = bank._plan
        reaches = np.array(plan.reaches)
        self.halo, self._near = halo, reaches <= halo
        readers = plan.nodes[~self._near & (reaches <= total)]
        sources = {*readers["source"], *readers["other"][readers["kind"] == rings.RANGE]}
        self._crossing = sorted(int(index) for index in sources if self._near[index])
        self.stride = min((plan.strides[index] for index in self._crossing), default=_NEVER)

    @classmethod
    def choose(cls, bank: Stability, total: int, longest_halo: int) -> "Cut | None":
        """The shortest halo that leaves little to merge; None if raw samples would have to be."""
        halos = sorted({reach for reach in bank._plan.reaches if reach <= longest_halo})
        least = max(_LEAST_STRIDE, total // _MOST_MERGE)
        wanted = max(least, min(total // _WANTED_MERGE, longest_halo // 512))
        cuts = [cls(bank, halo, total) for halo in halos]
        cut = max(cuts, key=lambda cut: min(cut.stride, wanted))
        return cut if cut.stride >= least else None

    def seek(self, bank: Stability, index: int, slope: float) -> None:
        """Prepare a new bank for a halo that starts at sample `index`."""
        network = bank._network
        self._switch_off(network.nodes, ~self._near)
        network.scalars["slope"] = slope
        network.take(gap=index, settle=True)

    def begin(self, bank: Stability) -> dict[int, int]:
        """Forget the halo's terms. The result goes to `share`."""
        network = bank._network
        network.take(settle=True)
        network.sums[:] = network.scalars["missing"] = 0
        network.nodes["keep"][self._crossing] = _NEVER
        return {index: int(network.nodes["count"][index]) for index in self._crossing}

    def share(self, bank: Stability, begun: dict[int, int]) -> Share:
        network = bank._network
        network.take(settle=True)
        counts = {index: int(network.nodes["count"][index]) - begun[index] for index in begun}
        streams = {index: (count, network.latest(index, count)) for index, count in counts.items()}
        sums = network.sums[self._summing(bank)["sums"] // SUMS]
        return Share(sums, streams, int(network.scalars["missing"][0]), bank.samples)

    def merge(self, bank: Stability, share: Share, slope: float) -> None:
        """Add the next partition to a bank that takes nothing else."""
        network, summing = bank._network, self._summing(bank)
        self._switch_off(network.nodes, self._near)
        network.scalars["slope"], network.scalars["samples"] = slope, share.samples
        network.scalars["missing"] += share.missing
        places, ranges = summing["sums"] // SUMS, summing["kind"] == rings.RANGE
        merged = network.sums[places] + share.sums
        merged[ranges, 2] = np.maximum(network.sums[places], share.sums)[ranges, 2]
        network.sums[places] = merged
        for index, (count, values) in share.streams.items():
            network.append(index, np.append(np.full(count - len(values), np.nan), values))
        network.take(settle=True)

    def _switch_off(self, nodes: np.ndarray, which: np.ndarray) -> None:
        nodes["due"][which] = _NEVER
        nodes["led"][nodes["partner"][~self._near]] = 0  # the cut may part a pair
        nodes["partner"][~self._near] = 0

    def _summing(self, bank: Stability) -> np.ndarray:
        return bank._plan.nodes[self._near & bank._network.summing]
