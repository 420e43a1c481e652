"""Records from generators that are not ours, with their true deviations from their spectra.

Power laws follow Kasdin and Walter (1992), and filters are SciPy's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

FORMS = {  # differences, whether phase is averaged, and the divisor of the mean square
    "mdev": (2, True, 2),
    "adev": (2, False, 2),
    "oadev": (2, False, 2),
    "hdev": (3, False, 6),
    "ohdev": (3, False, 6),
    "mhdev": (3, True, 6),
}
_ANGLES = np.pi * (np.arange(2**17) + 0.5) / 2**17


@dataclass(frozen=True)
class Source:
    """White noise of `sigma` through a filter (b, a), and then summed `sums` times."""

    sigma: float
    sums: float = 0
    b: tuple = (1.0,)
    a: tuple = (1.0,)

    def phase(self, rng, count):
        """The second half of a longer record, so that it has a past."""
        k = np.arange(1, 2 * count)
        response = np.cumprod(np.append(1, (self.sums % 1 + k - 1) / k))
        values = signal.lfilter(self.b, self.a, self.sigma * rng.standard_normal(2 * count))
        values = (signal.fftconvolve(values, response) if self.sums % 1 else values)[
            count : 2 * count
        ]
        for _ in range(int(self.sums)):
            values = np.cumsum(values)
        return values

    def spectrum(self):
        gain = np.abs(signal.freqz(self.b, self.a, _ANGLES)[1])
        return (self.sigma * gain / (2 * np.sin(_ANGLES / 2)) ** self.sums) ** 2


def filtered(sigma, sums, order, cutoff):
    return Source(sigma, sums, *map(tuple, signal.butter(order, 2 * cutoff)))


@dataclass(frozen=True)
class Case:
    sources: tuple
    kind: str = "phase"
    quantum: float = 0.0  # of the samples
    tone: tuple = (0.0, 1.0)  # the amplitude in phase, and the period
    curvature: float = 0.0
    missing: float = 0.0

    def record(self, rng, count):
        n = np.arange(count + 1.0)
        x = (
            sum(source.phase(rng, count + 1) for source in self.sources)
            + self.curvature * n * n / 2
        )
        x += self.tone[0] * np.sin(2 * np.pi * (n / self.tone[1] + rng.random()))
        values = x[:-1] if self.kind == "phase" else np.diff(x)
        if self.quantum:
            values = self.quantum * np.rint(values / self.quantum)
        return np.where(rng.random(count) < self.missing, np.nan, values)

    def deviations(self, rows):
        """The truth for each (stat, m)."""
        rounding = Source(self.quantum / np.sqrt(12), int(self.kind != "phase"))
        spectrum = sum(source.spectrum() for source in (*self.sources, rounding))
        return np.sqrt([self._variance(spectrum, m, *FORMS[stat]) for stat, m in rows])

    def _variance(self, spectrum, m, differences, averaged, divisor):
        def gain(angle):
            mean = np.sin(angle * m / 2) / (m * np.sin(angle / 2)) if averaged else 1
            return ((2 * np.sin(angle * m / 2)) ** differences * mean) ** 2

        steady = (self.curvature * m * m) ** 2 * (differences == 2)
        steady += self.tone[0] and self.tone[0] ** 2 / 2 * gain(2 * np.pi / self.tone[1])
        return (np.mean(spectrum * gain(_ANGLES)) + steady) / (divisor * m * m)


def power_law(alpha):
    """With h = 1, at one sample a second."""
    return Case((Source((2 * (2 * np.pi) ** alpha) ** -0.5, 1 - alpha / 2),))


ALPHAS = (2, 1, 0, -1, -2)
WHITE_FM = Source(1, 1)
CASES = {
    "White PM": Case((Source(1),)),
    "Flicker PM": Case((Source(1, 0.5),)),
    "White FM": Case((WHITE_FM,)),
    "Flicker FM": Case((Source(1, 1.5),)),
    "Random-walk FM": Case((Source(1, 2),)),
    "White PM + white FM": Case((Source(5), WHITE_FM)),
    "White FM + random walk": Case((WHITE_FM, Source(0.02, 2)), "frequency"),
    "Flicker PM + flicker FM": Case((Source(1, 0.5), Source(0.03, 1.5))),
    "All five": Case(tuple(map(Source, (3, 2, 0.5, 0.05, 0.002), (0, 0.5, 1, 1.5, 2)))),
    "Gauss–Markov bias": Case((WHITE_FM, Source(0.1, 1, a=(1, -0.98))), "frequency"),
    "Filtered rate": Case((filtered(1, 1, 4, 0.1), Source(0.003, 2)), "frequency"),
    "Filtered phase": Case((filtered(3, 0, 2, 0.15), Source(0.1, 1))),
    "Quantised phase": Case((WHITE_FM,), quantum=2.0),
    "Quantised rate": Case((WHITE_FM,), "frequency", quantum=1.5),
    "A tone": Case((WHITE_FM,), tone=(15.0, 47.3)),
    "Drift": Case((WHITE_FM,), curvature=4e-4),
    "10% gaps in phase": Case((Source(2), WHITE_FM), missing=0.1),
    "10% gaps in a rate": Case((WHITE_FM,), "frequency", missing=0.1),
}


def power_law_phase(alpha, count, rng):
    return Source(1.0, 1 - alpha / 2).phase(rng, count)
