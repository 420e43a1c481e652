"""Power-law noise by Kasdin and Walter, "Discrete simulation of power law noise" (1992)."""

import math

import numpy as np

from streamproc import checks
from streamproc.allantools.noise import normal


class Noise:
    """`nr` samples of phase with a density in f^`b`, from white noise of variance `qd`."""

    def __init__(self, nr: int = 2, qd: float = 1, b: float = 0) -> None:
        self.set_input(nr, qd, b)
        self.time_series = np.empty(0)

    def set_input(self, nr: int = 2, qd: float = 1, b: float = 0) -> None:
        self.nr, self.qd, self.b = nr, qd, b

    def generateNoise(self) -> None:
        """Fill `time_series`."""
        count = checks.integer("nr", self.nr)
        white, k = math.sqrt(checks.number("qd", self.qd, 0)) * normal(count), np.arange(1, count)
        response = np.cumprod(np.append(1, (k - 1 - self.b / 2) / k))
        spectrum = np.fft.rfft(white, 2 * count) * np.fft.rfft(response, 2 * count)
        self.time_series = np.fft.irfft(spectrum)[:count]

    def phase_psd_from_qd(self, tau0: float = 1.0) -> float:
        """The density of phase at 1 Hz."""
        return float(2 * self.qd * tau0 * (math.tau * tau0) ** self.b)

    def frequency_psd_from_qd(self, tau0: float = 1.0) -> float:
        """That of fractional frequency."""
        return math.tau**2 * self.phase_psd_from_qd(tau0)

    @property
    def _type(self) -> int:
        """From 0 for white phase to 4 for random-walk frequency."""
        return -checks.integer("b, for a deviation,", self.b, -4, 0)

    def c_avar(self) -> float:
        """The power of tau in the Allan variance."""
        return max(-2.0, self.c_mvar())

    def c_mvar(self) -> float:
        """The power of tau in the modified Allan variance."""
        return self._type - 3.0

    def adev_from_qd(self, tau0: float = 1.0, tau: float = 1.0) -> float:
        """The Allan deviation without its power of tau."""
        flicker = 3 * np.euler_gamma - math.log(2) + 3 * math.log(math.pi * tau / tau0)
        of_phase = 1.5 / tau0 / math.tau**2, flicker / math.tau**2
        factors = *of_phase, 0.5, math.log(4), math.tau**2 / 6
        return math.sqrt(factors[self._type] * self.frequency_psd_from_qd(tau0))

    def mdev_from_qd(self, tau0: float = 1.0, tau: float = 1.0) -> float:
        """The modified Allan deviation without its power of tau."""
        of_phase = 1.5 / math.tau**2, 1.5 * math.log(256 / 27) / math.tau**2
        factors = *of_phase, 0.25, 1.35 * math.log(2), 0.55 * math.pi**2
        return math.sqrt(factors[self._type] * self.frequency_psd_from_qd(tau0))

    def adev(self, tau0: float, tau: float) -> float:
        """What the Allan deviation should be."""
        return self.adev_from_qd(tau0, tau) * tau ** (self.c_avar() / 2)

    def mdev(self, tau0: float, tau: float) -> float:
        """What the modified Allan deviation should be."""
        return self.mdev_from_qd(tau0, tau) * tau ** (self.c_mvar() / 2)
