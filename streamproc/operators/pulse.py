"""The amplitude, delay and Doppler shift of a known pulse in each frame of a stream."""

import math
from typing import Any

import numpy as np
from numba import types

from streamproc import archive, checks
from streamproc.arrays import Floats, as_complex, as_sample, as_samples
from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.kernels.vector import pointer, shifted
from streamproc.operators.base import Compiled
from streamproc.operators.matched_filter import GROUP, OUTPUTS, estimate
from streamproc.operators.rows import Rows
from streamproc.theory.estimation import pulse as theory
from streamproc.theory.noise.models import NoiseModel, as_model
from streamproc.theory.smoothing.weights import lone_correlation

MAX_FILTER_CELLS = 2**24
_MARGIN = 2.5  # sigmas of amplitude. Noise lifts some pulses over the threshold, which biases them

_SCALARS = jit.record_type(
    "samples filled length delays is_complex estimate",
    "sigma correlation centre doppler_step rival dt threshold",
)


class PulseState(jit.StateType):
    pass


_FIELDS = {
    "scalars": jit.records(_SCALARS),
    "frame": types.float64[:, ::1],
    "work": types.float64[:, ::1],
    "filters": types.float64[:, :, ::1],
    "polynomials": types.complex128[:, ::1],
    "latest": jit.REALS,
}
_STATE = jit.define_state(PulseState, **_FIELDS)


@jit.entry(types.Tuple(tuple(_FIELDS.values())))
def _create(fields: Any) -> Any:
    return jit.assemble(_STATE, fields)


@jit.routine(_STATE)
def _estimate(state: Any) -> None:
    own, out = state.scalars[0], pointer(state.latest)
    estimate(state, out)
    out[2], out[3], out[5], out[6] = (
        out[2] * own.dt,
        out[3] / own.dt,
        out[5] * own.dt,
        out[6] / own.dt,
    )
    own.filled = 0


@jit.kernel
def _push(state: Any, sample: complex) -> Any:
    own, out = state.scalars[0], state.latest
    if sample.imag and not own.is_complex:
        raise InputError("I/Q samples need a complex template")
    state.frame[0, own.filled], state.frame[1, own.filled] = (
        sample.real,
        sample.imag,
    )
    own.filled += 1
    own.samples += 1
    if own.filled < own.length:
        return np.nan, np.nan, np.nan, False
    jit.call(own.estimate, (state,))
    return out[0], out[2], out[3], out[8] != 0


jit.expose(PulseState, "push", _push)


@jit.entry(_STATE, jit.SAMPLES, types.float64[:, ::1])
def _run(state: Any, numbers: Any, out: Any) -> None:
    """`numbers` alternates I and Q if the samples are complex."""
    own, width = state.scalars[0], 1 + state.scalars[0].is_complex
    done, row = 0, 0
    while done < len(numbers):
        count = min((len(numbers) - done) // width, own.length - own.filled)
        for part in range(width):
            source = shifted(pointer(numbers), done + part)
            target = shifted(pointer(state.frame[part]), own.filled)
            for i in range(count):
                target[i] = source[width * i]
        done += width * count
        own.filled += count
        own.samples += count
        if own.filled == own.length:
            jit.call(own.estimate, (state,))
            for i in range(len(state.latest)):
                out[i, row] = state.latest[i]
            row += 1


class PulseEstimator(Compiled):
    """Maximum-likelihood estimates of one pulse in each `frame` samples, with their bounds.

    `delay` is the time of the template's first sample from the frame's start, and the pulse must
    lie within the frame. A complex template means I/Q samples: `phase` is then estimated too, and
    with `doppler`, the largest shift in Hz, so is the frequency. A real pulse must have a positive
    amplitude. `noise` is white or one Markov part, in each of I and Q; without it, white noise is
    measured in each frame. `weak` marks rows whose sigmas do not hold: an `snr` that is not
    clear of `threshold`, or no clear peak within the delays and shifts searched.

    >>> pulse = np.exp(-0.5 * (np.arange(-12, 13) / 3) ** 2)
    >>> frame = 2 * np.exp(-0.5 * ((np.arange(64) - 32.25) / 3) ** 2)
    >>> rows = PulseEstimator(pulse, frame=64).update(frame)
    >>> rows.amplitude.round(3), rows.delay.round(3)
    (array([2.]), array([20.25]))
    """

    _run_address = staticmethod(_run.address)

    def __init__(
        self,
        template: Any,
        frame: int,
        dt: float = 1.0,
        *,
        noise: NoiseModel | str | None = None,
        doppler: float | None = None,
    ) -> None:
        self.template, self.dt = theory.as_template(template), checks.period(dt)
        self.frame = checks.integer("frame", frame, len(self.template), theory.MAX_FRAME)
        self.noise = None if noise is None else as_model(noise)
        self.doppler = checks.optional("doppler", doppler)
        self._is_complex = self.template.dtype.kind == "c"
        if self.doppler and not (self._is_complex and self.doppler <= 0.5 / self.dt):
            raise InputError(f"doppler needs a complex template, and at most {0.5 / self.dt:g} Hz")
        correlation = lone_correlation(self.noise)
        if correlation is None or (self.noise and not self.noise.autocovariance(1)[0]):
            raise InputError("a pulse's noise must be white or one Markov part, above zero")
        self._correlation = correlation
        self._prepare_filters()
        spec = None if self.noise is None else str(self.noise)
        super().__init__(
            template=self.template, frame=self.frame, dt=self.dt, noise=spec, doppler=self.doppler
        )

    def _prepare_filters(self) -> None:
        """A whitened filter of unit energy for each Doppler cell, and the threshold."""
        places, power = np.arange(len(self.template)), np.abs(self.template) ** 2
        self._centre = float(power @ places / power.sum())
        spread = math.sqrt(power @ (places - self._centre) ** 2 / power.sum()) or 1.0
        cells = math.ceil((self.doppler or 0) * self.dt * 16 * spread)
        if (2 * cells + 1) * len(places) > MAX_FILTER_CELLS:
            raise InputError("so long a template needs too many filters for this Doppler range")
        self._doppler_step = (self.doppler or 0) * self.dt / max(cells, 1)
        shifts = np.arange(-cells, cells + 1) * self._doppler_step
        turned = self.template * np.exp(2j * np.pi * np.outer(shifts, places - self._centre))
        padded = np.pad(turned, ((0, 0), (1, 1)))
        white = padded[:, 1:] - self._correlation * padded[:, :-1]
        white /= np.linalg.norm(white, axis=1, keepdims=True)
        self._filters = np.stack([white.real, white.imag], axis=1)
        self._polynomials = np.ascontiguousarray(theory.shift_polynomials(self.template))
        plain = white[cells] if self._is_complex else white[cells].real
        ambiguity = theory.Ambiguity(plain, self.frame - len(places) + 1)
        self.threshold, self._rival = ambiguity.threshold(cells // 2 + 1), ambiguity.rival()

    def push(self, x: complex) -> tuple[float, float, float, bool]:
        """Take one sample, also under `@njit`: (amplitude, delay, doppler, weak), NaN mid-frame."""
        sample = x if isinstance(x, complex | np.complexfloating) else as_sample(x)
        out = self._locked(self._run, [sample], None)
        if not out.size:
            return math.nan, math.nan, math.nan, False
        return out[0, 0], out[2, 0], out[3, 0], bool(out[8, 0])

    def update(self, chunk: Any, q: Any = None) -> Rows:
        """Take many samples, or I and Q apart, and return a row for each completed frame."""
        with self._lock:
            before, out = self.samples, self._run(chunk, q)
            return self._rows(out, before, self.samples - before)

    def _as_input(self, chunk: Any) -> Any:
        return as_complex(chunk) if self._is_complex else as_samples(chunk)

    def _room(self, count: int) -> tuple[int, int]:
        return len(OUTPUTS), (self.samples % self.frame + count) // self.frame

    def _rows(self, out: Floats, before: int, count: int) -> Rows:
        first = before // self.frame
        columns = dict(zip(OUTPUTS, out, strict=True))
        for name in ["phase"] * (not self._is_complex) + ["doppler", "doppler_sigma"] * (
            not self.doppler
        ):
            del columns[name]
        time = np.arange(first, first + out.shape[-1]) * (self.frame * self.dt)
        return Rows(time=time, **columns | {"weak": columns["weak"] != 0})

    def skip(self, count: int) -> None:
        """Take `count` missing samples at once, and return no rows."""
        with self._lock:
            own, count = self._scalars[0], self._gap_length(count)
            own["samples"] += count
            own["filled"] = own["samples"] % self.frame
            self._frame[0, max(0, own["filled"] - count) : own["filled"]] = np.nan

    def _run(self, chunk: Any, q: Any) -> Any:
        if q is not None and not self._is_complex:
            raise InputError("I/Q samples need a complex template")
        samples: Any = as_complex(chunk, q) if self._is_complex else as_samples(chunk)
        out = np.empty(self._room(len(samples)))
        _run()(self, samples.view(np.float64), out)
        return out

    def _start(self) -> None:
        sigma = math.sqrt(self.noise.autocovariance(1)[0]) if self.noise else 0.0
        sizes = self.frame, self.frame - len(self.template) + 1, self._is_complex
        levels = (
            sigma,
            self._correlation,
            self._centre + theory.MARGIN,
            self._doppler_step,
            self._rival,
        )
        trusted = (math.sqrt(self.threshold) + _MARGIN) ** 2
        self._scalars = np.array([(0, 0, *sizes, _estimate(), *levels, self.dt, trusted)], _SCALARS)
        self._frame, work = np.zeros((2, self.frame)), np.zeros((4, self.frame + 2 * GROUP))
        arrays = self._frame, work, self._filters, self._polynomials, np.zeros(len(OUTPUTS))
        self._bind(_create()((self._scalars, *arrays)))

    def _export(self) -> dict[str, Any]:
        return {"frame": self._frame[:, : self.samples % self.frame].flatten()}

    def _restore(self, samples: int, state: dict[str, Any]) -> None:
        held = self._frame[:, : samples % self.frame]
        held.flat[:] = archive.exact(state, "frame", held)
        self._scalars["samples"], self._scalars["filled"] = samples, samples % self.frame
