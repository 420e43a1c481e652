"""A bank that takes off its samples' linear dependence on another series, such as a temperature.

Every sum of a bank is linear or quadratic in its samples. So the sums of x − β·T follow, for any β,
from those of x, of T and of x + T, and β can be fitted at the end of the same pass.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Floats
from streamproc.operators.base import Snapshot
from streamproc.operators.stability.bank import ChannelBank
from streamproc.operators.stability.engine.network import Network
from streamproc.operators.stability.summary import Summary

_FEWEST = 6  # independent terms at a tau, for it to tell the coefficient
_CONFLICT = 3.0  # sigmas


class Dependence(NamedTuple):
    coefficient: float
    error: float
    m: int  # the factor at which it is measured
    added_noise: float = 1.0  # the most by which taking it off raises a deviation


class CompensatedBank(ChannelBank):
    """It takes samples by `update_with`. The other series is scaled to the size of the samples."""

    def _start(self) -> None:
        super()._start()
        options = {name: value for name, value in self._settings.items() if name != "nominal"}
        own_drift = self.remove_drift is True  # a known drift is that of the samples alone
        self._other = ChannelBank(0.0, "", self._corners, **options | {"remove_drift": own_drift})
        self._both = ChannelBank(self._zero, "", self._corners, **self._settings)
        self._origin, self._factor, self._last = math.nan, 0.0, math.nan

    def update_with(self, values: Floats, other: Floats) -> None:
        """A sample that one of the two lacks is missing from both."""
        is_present = np.isfinite(values) & np.isfinite(other)
        if not self._factor and is_present.any():
            self._find_factor(values[is_present], other[is_present])
        values = np.where(is_present, values, np.nan)
        scaled = np.where(is_present, (other - self._origin) * self._factor, np.nan)
        self.update(values)
        self._other.update(scaled)
        self._both.update(values + scaled)

    def _find_factor(self, values: Floats, other: Floats) -> None:
        """From the first change of the other series, before which the factor does not matter."""
        self._origin = other[0] if math.isnan(self._origin) else self._origin
        first, before = int(np.argmax(other != self._origin)), np.append(self._last, values)
        if other[first] != self._origin:
            size = abs(values[first] - before[first]) or abs(values[first] - self._zero) or 1.0
            self._factor = 2.0 ** round(math.log2(size / abs(other[first] - self._origin)))
        self._last = values[-1]

    def skip(self, count: int) -> None:
        super().skip(count)
        self._other.skip(count)
        self._both.skip(count)

    def dependence(self) -> Dependence:
        """By regression at the tau that tells it best; a NaN if the other series never varies.

        A sensor's own noise draws the coefficient toward zero at short taus. So if a tau with a
        clearer correlation disagrees, that one counts.
        """
        found = [each for each in self._at_each_octave() if each[0].error > 0]
        if not found:
            return Dependence(math.nan, math.nan, 0)
        surest = min((each for each, _ in found), key=lambda each: each.error)
        clearest = max((each for each, _ in found), key=lambda e: abs(e.coefficient) / e.error)
        conflict = abs(clearest.coefficient - surest.coefficient) / clearest.error
        best = clearest if conflict > _CONFLICT else surest
        left = (1 + (best.coefficient - 2 * e.coefficient) * best.coefficient * r for e, r in found)
        scaled = best.coefficient * self._factor, best.error * self._factor
        return Dependence(*scaled, best.m, math.sqrt(max(1.0, *left)))

    def _at_each_octave(self) -> list[tuple[Dependence, float]]:
        """Each with the variance of the other series over that of the samples."""
        networks = self._settled()
        totals, found = [network.totals() for network in networks], []
        for m, node in self._plan.drift_terms.items():
            terms = totals[0][node].terms
            independent = 0.75 * terms * self._plan.strides[node] / m
            if independent < _FEWEST:
                continue
            x, t, both = (each[node].squares - each[node].total ** 2 / terms for each in totals)
            if x > 0 and t > 1e-12 * totals[1][node].squares:
                coefficient = (both - x - t) / 2 / t
                residual = max(x - coefficient**2 * t, 1e-14 * x)
                error = math.sqrt(residual / t / (independent - 2))
                found.append((Dependence(coefficient, error, m), t / x))
        return found

    def _settled(self) -> list[Network]:
        networks = [self._network, self._other.network, self._both.network]
        for network in networks:
            network.settle()
        return networks

    def _summary(self) -> Summary:
        if self._latest is None or self._latest_samples != self.samples:
            coefficient = self.dependence().coefficient / (self._factor or 1)
            own, other, both = self._settled()
            rest = own.less(0.0 if math.isnan(coefficient) else coefficient, other, both)
            self._latest = Summary(rest, self.dt, self._scale, isinstance(self.taus, str))
            self._latest_samples = self.samples
        return super()._summary()

    def _export(self) -> Snapshot:
        beside = {"other": self._other._export(), "both": self._both._export()}
        levels = [float(each) for each in (self._origin, self._factor, self._last)]
        return super()._export() | beside | {"levels": np.array(levels)}

    def _restore(self, samples: int, state: dict[str, Any]) -> None:
        super()._restore(samples, state)
        self._other._restore(samples, state["other"])
        self._both._restore(samples, state["both"])
        self._origin, self._factor, self._last = map(float, state["levels"])
