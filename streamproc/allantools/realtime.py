"""Deviations that are brought up to date by each sample, over a `Stability`."""

import math
from typing import Any

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats, as_sample
from streamproc.operators.stability.bank import Stability

__all__ = ["oadev_realtime", "ohdev_realtime", "tdev_realtime"]

_DECADES = 7  # of the factors that `auto_afs` adds


class _Realtime:
    """With `auto_afs`, the averaging factors `afs` grow with the record, so many to a decade."""

    _stat: str

    def __init__(
        self,
        afs: Any = [1],  # noqa: B006
        tau0: float = 1.0,
        auto_afs: bool = False,
        pts_per_decade: int = 4,
    ) -> None:
        self.tau0, self.auto_afs, self._phase = checks.period(tau0), auto_afs, 0.0
        if auto_afs:
            density = checks.integer("pts_per_decade", pts_per_decade, 1, 100)
            afs = np.rint(10 ** (np.arange(_DECADES * density + 1) / density))
        self._factors = np.array([checks.integer("each of afs", m) for m in np.ravel(afs).tolist()])
        self._bank = Stability(self._stat, dt=tau0, taus=np.unique(self._factors) * tau0, stride=1)

    @property
    def afs(self) -> Any:
        is_due = (2 * self._factors < self._bank.samples) | (self._factors == 1)
        return self._factors[is_due] if self.auto_afs else self._factors

    @property
    def dev(self) -> Floats:
        """For each of the `afs`; 0 until it has a term."""
        return np.nan_to_num([self._bank.deviation(m) for m in self.afs.tolist()])

    def add_phase(self, xnew: float) -> None:
        self._phase = as_sample(xnew)
        self._bank.push(self._phase)

    def add_frequency(self, f: float) -> None:
        """As in AllanTools, `f` is the change of phase: a frequency times `tau0`."""
        if not self._bank.samples:
            self.add_phase(0.0)
        self.add_phase(self._phase + checks.number("f", f))

    def taus(self) -> Floats:
        return self.afs * self.tau0

    def devs(self) -> Floats:
        return self.dev


class oadev_realtime(_Realtime):
    """The overlapping Allan deviation."""

    _stat = "oadev"


class ohdev_realtime(_Realtime):
    """The overlapping Hadamard deviation."""

    _stat = "ohdev"


class tdev_realtime(_Realtime):
    """The time deviation."""

    _stat = "tdev"

    def mdev(self) -> Floats:
        return self.dev * math.sqrt(3) / self.taus()
