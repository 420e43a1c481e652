"""Amplitude and unwrapped carrier phase from I/Q samples (Manasse, eqs. 21 to 28)."""

import math
from typing import Any

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats, as_complex, as_sample
from streamproc.kernels import jit
from streamproc.notice import tell
from streamproc.operators.base import Compiled
from streamproc.operators.rows import Rows

_RATE_MEMORY = 16  # samples over which the rate of turning is averaged
_NOISE_MEMORY = 1024
_CHECKED = 512  # samples whose noise is tested for whiteness
_SPIKE = 100.0  # the most that one sample counts for, in variances
_FAINT = 4.0  # below this many sigmas of amplitude, noise can turn the phase right round

_COUNTERS, _LEVELS = "steps turns age", "phase rate amplitude variance"
_SCALARS = jit.record_type(f"samples {_COUNTERS}", f"{_LEVELS} sigma")


class PhaseState(jit.StateType):
    pass


_STATE = jit.define_state(PhaseState, scalars=jit.records(_SCALARS))


@jit.entry(jit.records(_SCALARS))
def _create(scalars: Any) -> Any:
    return jit.assemble(_STATE, (scalars,))


@jit.kernel
def _push(state: Any, sample: complex) -> Any:
    own = state.scalars[0]
    own.samples += 1
    own.age += 1
    i, q = np.float64(sample.real), np.float64(sample.imag)
    amplitude, phase = math.hypot(i, q), math.atan2(q, i)
    if not 0 < amplitude < math.inf:
        return np.nan, np.nan, np.nan, np.nan, False
    follows = own.amplitude > 0
    if follows:
        own.steps += 1
        scatter = min(0.5 * (amplitude - own.amplitude) ** 2, 1e300)
        if own.steps > 4 and own.variance > 0:
            scatter = min(scatter, _SPIKE * own.variance)
        own.variance += (scatter - own.variance) / min(own.steps, _NOISE_MEMORY)
    sigma = own.sigma if own.sigma > 0 else math.sqrt(own.variance) if own.steps else np.nan
    doubtful = amplitude < _FAINT * sigma
    if follows:
        # Whole turns are added to the measured angle, so that no rounding error builds up.
        expected = own.phase + own.rate * own.age
        phase += 2 * math.pi * np.rint((expected - phase) / (2 * math.pi))
        doubtful |= own.age > (_RATE_MEMORY if own.turns else 1) or own.amplitude < _FAINT * sigma
        if not doubtful:  # learning from noise alone would lead the rate whole turns astray
            doubtful = own.turns > 0 and abs(phase - expected) > math.pi / 2
            own.turns += 1
            own.rate += (phase - expected) / (own.age * min(own.turns, _RATE_MEMORY))
    own.phase, own.amplitude, own.age = phase, amplitude, 0
    return amplitude, phase, sigma, sigma / amplitude, doubtful


jit.expose(PhaseState, "push", _push)


@jit.entry(_STATE, jit.SAMPLES, jit.ROWS)
def _run(state: Any, numbers: Any, out: Any) -> None:
    """`numbers` alternates I and Q."""
    for i in range(len(numbers) // 2):
        sample = complex(numbers[2 * i], numbers[2 * i + 1])
        out[0, i], out[1, i], out[2, i], out[3, i], out[4, i] = _push(state, sample)


class CarrierPhase(Compiled):
    """The amplitude and unwrapped phase of each complex sample, with their sigmas.

    `sigma` is the noise in each of I and Q; without it, it is estimated from the amplitude's
    scatter as if it were white, and `update` warns if it plainly is not.

    `slip` marks samples at which a whole turn may have been gained or lost. A
    `wavelength` adds the two-way `range`, −wavelength·phase/4π, from an arbitrary origin.

    >>> rows = CarrierPhase(sigma=0.1).update(2 * np.exp(2j * np.arange(4)))
    >>> rows.phase.round(9), rows.phase_sigma.round(9)
    (array([0., 2., 4., 6.]), array([0.05, 0.05, 0.05, 0.05]))
    """

    _run_address, _as_input = staticmethod(_run.address), staticmethod(as_complex)
    _first: Any  # the first amplitudes

    def __init__(
        self, sigma: float | None = None, dt: float = 1.0, *, wavelength: float | None = None
    ) -> None:
        self.sigma, self.dt = checks.optional("sigma", sigma), checks.period(dt)
        self.wavelength = checks.optional("wavelength", wavelength)
        super().__init__(sigma=self.sigma, dt=self.dt, wavelength=self.wavelength)

    def push(self, x: complex) -> tuple[float, float, float, float, bool]:
        """Take one sample, also under `@njit`: (amplitude, phase, their sigmas, slip)."""
        sample = x if isinstance(x, complex | np.complexfloating) else as_sample(x)
        amplitude, phase, sigma, phase_sigma, slip = self._run(as_complex([sample]))[:, 0].tolist()
        return amplitude, phase, sigma, phase_sigma, bool(slip)

    def update(self, chunk: Any, q: Any = None) -> Rows:
        """Take complex samples, or I and Q apart, and return a row for each."""
        samples = as_complex(chunk, q)
        with self._lock:
            before = self.samples
            self._admit(samples)
            return self._rows(self._run(samples), before, len(samples))

    @property
    def _looks_at_samples(self) -> bool:
        return self.sigma is None and len(self._first) < _CHECKED

    def _admit(self, samples: Any) -> None:
        if self._looks_at_samples:
            amplitudes = np.abs(samples[:_CHECKED])
            is_present = (amplitudes > 0) & (amplitudes < np.inf)
            self._check_whiteness(np.where(is_present, amplitudes, np.nan))

    def _room(self, count: int) -> tuple[int, int]:
        return 5, count

    def _rows(self, out: Floats, before: int, count: int) -> Rows:
        time = np.arange(before, before + count) * self.dt
        columns = dict(
            zip(("amplitude", "phase", "amplitude_sigma", "phase_sigma"), out, strict=False)
        )
        if self.wavelength:
            scale = self.wavelength / (4 * math.pi)
            columns |= {"range": -scale * out[1], "range_sigma": scale * out[3]}
        return Rows(time=time, **columns, slip=out[4] != 0)

    def _check_whiteness(self, amplitudes: Any) -> None:
        """White noise bends as much over four samples as over one, and a smooth signal far more."""
        first = self._first = np.append(self._first, amplitudes[: _CHECKED - len(self._first)])
        bends = [
            np.abs(first[2 * lag :] - 2 * first[lag:-lag] + first[: -2 * lag]) for lag in (1, 4)
        ]
        bends = [each[np.isfinite(each)] for each in bends]
        if len(first) < _CHECKED or min(map(len, bends)) < _CHECKED / 2:
            return
        short, long = (float(np.median(each)) for each in bends)
        if short > 1e-12 * np.nanmax(first) and (
            1.35 * short < long < 10 * short or long < 0.7 * short
        ):
            tell(
                "noise-not-white",
                "the noise is plainly not white, so the sigmas, which are measured from "
                "neighbouring samples, do not hold; give sigma",
            )

    def skip(self, count: int) -> None:
        """Take `count` missing samples at once."""
        with self._lock:
            count = self._gap_length(count)
            self._scalars["samples"] += count
            self._scalars["age"] += count

    def _run(self, samples: Any) -> Any:
        out = np.empty((5, len(samples)))
        self._locked(_run(), self, samples.view(np.float64), out)
        return out

    def _start(self) -> None:
        self._scalars, self._first = np.zeros(1, _SCALARS), np.empty(0)
        self._scalars["sigma"] = self.sigma or 0.0
        self._bind(_create()(self._scalars))

    def _export(self) -> dict[str, Any]:
        return self._export_scalars(f"{_COUNTERS} {_LEVELS}")

    def _restore(self, samples: int, state: dict[str, Any]) -> None:
        self._restore_scalars(samples, state, f"{_COUNTERS} {_LEVELS}")
