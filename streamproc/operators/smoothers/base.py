"""The behaviour that all smoothers share."""

from functools import cached_property
from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats, as_samples
from streamproc.operators.base import Compiled
from streamproc.operators.rows import Rows
from streamproc.operators.smoothers import recurrence
from streamproc.operators.smoothers.direct import Direct
from streamproc.operators.smoothers.engine import Engine
from streamproc.theory.noise.components import unbounded_orders
from streamproc.theory.noise.models import NoiseModel, as_model
from streamproc.theory.smoothing.budget import covariance, generalised_covariance
from streamproc.theory.smoothing.weights import (
    OUTPUTS,
    design_fit,
    lone_correlation,
    position_in_window,
)

_PIECE = 2**18  # with step > 1, the windows to drop are held for only this many samples


class Estimates(Rows):
    """The rows of a smoother: `time`, `position`, `velocity` and `acceleration`.

    `windows` holds the index in the stream of each row's oldest sample.
    """

    names = ("time", *OUTPUTS)

    def __init__(self, outputs: Floats, windows: range, position: float, dt: float) -> None:
        self.position, self.velocity, self.acceleration = outputs[0], outputs[1], outputs[2]
        self.windows, self._place, self._dt = windows, position, dt

    @cached_property
    def time(self) -> Floats:
        """The instant that each row estimates, in seconds from the first sample."""
        windows = self.windows
        return (np.arange(windows.start, windows.stop, windows.step) + self._place) * self._dt


class Smoother(Compiled):
    """A polynomial fit to each window of a stream, read off at one instant."""

    method: str

    def _design(
        self, window: int, dt: float, degree: int, at: Any, step: int, noise: Any
    ) -> dict[str, Any]:
        """Check the arguments, work out the weights, and return the settings."""
        self.dt, self.step = checks.period(dt), checks.integer("step", step)
        self.noise: NoiseModel | None = None if noise is None else as_model(noise)
        self._unbounded = 0 if self.noise is None else unbounded_orders(self.noise, self.dt)
        self._fit = design_fit(self.method, window, degree, self.noise, self.dt)
        self.window, self.degree = self._fit.window, len(self._fit.coefficients) - 1
        self._place = position_in_window(at, self.window, self.dt)
        self.at = at if isinstance(at, str) else float(checks.in_seconds(at))
        self.weights = self._fit.weights(self._place, self.dt)
        self.weights.flags.writeable = False
        self._engine = self._new_engine()
        self._scalars, self._push_entry = self._engine.scalars, self._engine.push_entry
        self._bind(self._engine.handle)
        spec = None if self.noise is None else str(self.noise)
        return {
            "window": self.window,
            "dt": self.dt,
            "at": self.at,
            "step": self.step,
            "noise": spec,
        }

    @cached_property
    def sigma(self) -> Floats | None:
        """The noise's standard deviation in (position, velocity, acceleration), given a model.

        It is infinite where a power law leaves an output's variance without a bound.
        """
        if self.noise is None:
            return None
        return np.sqrt(np.diag(covariance(self.weights, self.noise, self.dt)))

    def update(self, chunk: Any) -> Estimates:
        """Take many samples, and return a row for each window that they complete."""
        samples = as_samples(chunk)
        with self._lock:
            oldest, windows = (
                self.samples - self.window + 1,
                self._windows(self.samples, len(samples)),
            )
            first = windows.start
            if self.step == 1:
                outputs = self._run(samples)[:, first - oldest :]
            else:
                outputs, done = np.empty((3, len(windows))), 0
                for start in range(0, len(samples), _PIECE):
                    offset = first + done * self.step - oldest - start
                    rows = self._run(samples[start : start + _PIECE])[:, offset :: self.step]
                    outputs[:, done : done + rows.shape[1]] = rows
                    done += rows.shape[1]
        return Estimates(outputs, windows, self._place, self.dt)

    def _windows(self, before: int, count: int) -> range:
        """The oldest sample of each kept window that ends among `count` samples after so many."""
        oldest = before - self.window + 1
        first = max(0, oldest + -oldest % self.step)
        return range(first, max(first, oldest + count), self.step)

    def _run_address(self) -> int:
        return self._engine.run_entry.address()

    def _room(self, count: int) -> tuple[int, int]:
        # The padding takes vector stores beyond the end, and staggers the rows within their pages.
        return 3, count + 16 if count < 512 else count - count % -512 + 168

    def _rows(self, out: Floats, before: int, count: int) -> Estimates:
        windows = self._windows(before, count)
        kept = out[..., windows.start - (before - self.window + 1) : count : self.step]
        return Estimates(kept if self.step == 1 else kept.copy(), windows, self._place, self.dt)

    def skip(self, count: int) -> None:
        """Take `count` missing samples, in a time that does not grow with it. No rows come."""
        with self._lock:
            if self._gap_length(count) < self.window:
                self._run(np.full(int(count), np.nan))
            else:
                self._engine.seek(self.samples + int(count))

    def evaluate(self, samples: Any, places: Any) -> tuple[Floats, Floats | None]:
        """The fit to one window at any `places`, in samples from its oldest: outputs and sigmas.

        Each has a row per output and a column per place. The stream's state plays no part.
        """
        values = as_samples(samples)
        checks.integer("the number of samples", len(values), self.window, self.window)
        values = np.where(np.isfinite(values), values, np.nan)
        origin, coefficients = values[self.window // 2], self._fit.coefficients
        readout = self._fit.readout(as_samples(places), self.dt)
        outputs = (readout @ (coefficients @ (values - origin))).T.copy()
        outputs[0] += origin
        if self.noise is None:
            return outputs, None
        spread = generalised_covariance(coefficients, self.noise, self.dt)
        variances = np.einsum("pdi,ij,pdj->dp", readout, spread, readout, order="C")
        variances[: self._unbounded] = np.inf
        return outputs, np.sqrt(variances)

    def _new_engine(self) -> Engine:
        correlation = lone_correlation(self.noise) if self.method == "optimal" else 0.0
        from_centre = self._place - (self.window - 1) / 2
        slope_gains = np.array([from_centre if self.degree else 0.0, 1 / self.dt, 0.0])
        if correlation is not None and self.degree <= 2 and self.window >= recurrence.MIN_WINDOW:
            # Under one Markov part, P⁻¹ maps a quadratic to a quadratic except at the two ends.
            return recurrence.Recurrence(self.weights, slope_gains, self.step, correlation != 0)
        if self.method == "optimal":
            from streamproc.operators.smoothers import tiles
            from streamproc.theory.smoothing.structure import structure_of

            is_long = self.window >= tiles.MIN_WINDOW
            if is_long and (form := structure_of(self.weights, self.degree, self.noise)):
                return tiles.Tiles(self.weights, form, slope_gains, self.step)
        return Direct(self.weights, self.step, symmetric=from_centre == 0)

    def _run(self, samples: Floats) -> Floats:
        out = np.empty(self._room(len(samples)))
        self._engine.run_entry()(self, samples, out)
        return out[:, : len(samples)]

    def _start(self) -> None:
        self._engine.seek(0)

    def _export(self) -> dict[str, Any]:
        recent = self._engine.recent()
        return {"recent": recent[max(0, len(recent) - self.samples) :]}

    def _restore(self, samples: int, state: dict[str, Any]) -> None:
        held = min(samples, self.window - 1)
        recent = archive.array(state, "recent", np.float64, held, held)
        self._engine.seek(samples - held)
        self._run(as_samples(recent))
