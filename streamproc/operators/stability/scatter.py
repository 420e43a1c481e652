"""How a bank's terms scatter among parts of the record: their edf, and whether they are steady."""

import math
from collections.abc import Iterator

import numpy as np

from streamproc.messages import listing
from streamproc.notice import Notice
from streamproc.operators.stability.engine.network import Network
from streamproc.theory.stability.steadiness import Parts, Stretch

_NEW_TERMS = 0.75  # for each tau of the record; about what the steepest noise gives


class Scatter:
    """That of one node, whose terms are at a factor m. `shift` is added to each as it is summed."""

    def __init__(self, network: Network, node: int, m: int, shift: float) -> None:
        running = network.parts_of(node)
        assert running is not None
        counts, totals, squares = np.diff(running.sums, axis=0, prepend=0).T
        self._stride, self._reach = network.plan.strides[node], network.plan.reaches[node]
        places = (network.samples - self._reach) // self._stride + 1
        ends = np.minimum((1 + np.arange(len(counts))) * running.length, places)
        squares = squares + 2 * shift * totals + counts * shift * shift
        self._parts = Parts(counts, totals + counts * shift, squares, ends)
        self._independent = _NEW_TERMS * counts.sum() * min(1, self._stride / m)

    def edf(self, gaussian: float) -> float:
        return (
            self._parts.edf(gaussian, min(gaussian, self._independent))
            if gaussian > 1
            else gaussian
        )

    def disagreement(self, gaussian: float) -> Stretch | bool | None:
        """In samples. `gaussian` is the model's edf."""
        found = self._parts.disagreement(
            min(self._independent, np.nan_to_num(gaussian, nan=math.inf))
        )
        return self._in_samples(found) if isinstance(found, Stretch) else found

    def warm_up(self) -> Stretch | None:
        found = self._parts.warm_up(self._independent)
        return found and self._in_samples(found)

    def _in_samples(self, stretch: Stretch) -> Stretch:
        stop = (stretch.stop - 1) * self._stride + self._reach
        return Stretch(stretch.first * self._stride, stop, stretch.ratio)


def unsteady_notices(found: dict[float, Stretch], dt: float) -> Iterator[Notice]:
    """From the stretch that differs at each tau, in samples. Short taus place it best."""
    if found:
        lag = max(sorted(found)[:3], key=lambda lag: abs(math.log(found[lag].ratio)))
        stretch, taus = found[lag], listing([f"{each * dt:g}" for each in sorted(found)], 6)
        yield Notice(
            "unsteady",
            f"the noise is not steady at tau = {taus} s. From {stretch.first * dt:,.6g} to "
            f"{stretch.stop * dt:,.6g} s the deviation at {lag * dt:g} s is "
            f"{float(f'{stretch.ratio:.2g}'):,g} times the usual, so the result describes this "
            "record and no other; --from and --to pick a part",
        )


def warm_up_notices(found: list[Stretch], dt: float) -> Iterator[Notice]:
    if found:
        seconds = float(f"{1.25 * float(np.median([each.stop for each in found])) * dt:.2g}")
        yield Notice(
            "warm-up",
            "it is still settling at the start, as in a warm-up, which passes for random walk at "
            f"long taus; --from {seconds:g} leaves that out",
            f"--from {seconds:g}",
        )
