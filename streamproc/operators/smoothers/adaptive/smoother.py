"""The `AdaptiveSmoother` operator."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats, as_sample, as_samples
from streamproc.errors import InputError
from streamproc.operators.base import Compiled, Snapshot
from streamproc.operators.rows import Rows
from streamproc.operators.smoothers.adaptive import intake
from streamproc.operators.smoothers.adaptive.causal import bank
from streamproc.operators.smoothers.adaptive.causal.form import Causal
from streamproc.operators.smoothers.adaptive.centred.form import Centred
from streamproc.operators.smoothers.adaptive.centred.track import MOST_DELAY, MOST_HOP
from streamproc.operators.smoothers.adaptive.form import Form, head_of
from streamproc.theory.smoothing.weights import OUTPUTS

COLUMNS = (*OUTPUTS, *(f"{output}_error" for output in OUTPUTS))
FITS_FROM = 64  # with a shorter lag, the bank of filters does better than centred fits
_SAVED = "timed_sample timed time first_sigma sigma present wild jumps"
_NOT_GIVEN = np.empty(0)


class AdaptiveSmoother(Compiled):
    """Position, velocity and acceleration with their errors, from a track and nothing else.

    It keeps adapting to the motion and to the noise, and leaves out wild readings. There is a row
    for every sample, which comes `delay` samples later; `finish` gives the last ones. `lag` is the
    most delay that you accept, and with `at="end"` there is none. Less delay means larger errors.

    >>> smoother = AdaptiveSmoother(dt=0.5)
    >>> rows = smoother.update(np.arange(100.0) ** 2)
    >>> len(rows), smoother.finish().acceleration[50].round(6).item()
    (0, 8.0)
    """

    _push_entry, _run_address = staticmethod(intake.push), staticmethod(intake.run)
    _form: Form

    def __init__(self, dt: float = 1.0, *, at: str = "center", lag: int | None = None) -> None:
        self.dt, self.at = checks.period(dt), checks.choice("at", at, ("center", "centre", "end"))
        self.lag = None if lag is None else checks.integer("lag", lag, 0)
        if at == "end" and self.lag:
            raise InputError("at the end there is no delay; give either lag or at='end'")
        super().__init__(dt=self.dt, at=self.at, lag=self.lag)

    @property
    def delay(self) -> int:
        """By how many samples the rows lag."""
        if self.at == "end":
            return 0
        if self.lag is None:
            return MOST_DELAY
        return min(self.lag, bank.MOST_DELAY if self.lag < FITS_FROM else MOST_DELAY)

    @property
    def errors(self) -> tuple[float, float, float]:
        """The rms errors of the latest row, such as the one that `push` has just returned."""
        with self._lock:
            position, velocity, acceleration = self._scalars["row"][0, 4:].tolist()
        return position, velocity, acceleration

    @property
    def counts(self) -> dict[str, int]:
        """How many `readings` were not missing, how many were `wild`, and the track's `jumps`."""
        with self._lock:
            head = self._run_out(min(self.delay, MOST_HOP))[0]
            return counts_in(head)

    def push(self, x: float, time: float | None = None, sigma: float | None = None) -> Any:
        """Take one sample; return the (position, velocity, acceleration) that is due, or NaNs.

        `time` and `sigma` are as in `update`. This also works inside an `@njit` function.
        """
        value = x if isinstance(x, float) else as_sample(x)
        seconds = math.nan if time is None else _as_time(time)
        accuracy = math.nan if sigma is None else as_sample(sigma)
        return self._locked(self._compiled_push, self, value, seconds, accuracy)

    def update(self, chunk: Any, times: Any = None, sigmas: Any = None) -> Rows:
        """Take many samples, and return the rows that fall due.

        `times` are in seconds, and must rise. Without them, each sample comes `dt` after the last.
        `sigmas` are the samples' stated accuracies, of which only the ratios count. A missing one
        is the same as the one before.
        """
        samples = as_samples(chunk)
        seconds = _beside(samples, "times", checks.in_seconds(times))
        accuracies = _beside(samples, "sigmas", sigmas)
        if (accuracies <= 0).any():
            place = int(np.argmax(accuracies <= 0))
            raise InputError(f"{intake.SIGMAS_MUST_BE_POSITIVE}; sigmas[{place}] is not")
        with self._lock:
            self._gap_length(len(samples))
            self._check_rising(seconds)
            before = self.samples
            return self._rows(_run(self, samples, seconds, accuracies), before, len(samples))

    def _room(self, count: int) -> tuple[int, int]:
        return _shape_for(count)

    def _rows(self, out: Floats, before: int, count: int) -> Rows:
        due = out[..., max(0, self.delay - before) : count]
        return Rows(**dict(zip(("time", *COLUMNS), due, strict=True)))

    def finish(self) -> Rows:
        """The rows that are not yet due, as if the stream ended here. It may still go on."""
        with self._lock:
            return self._rows(self._run_out(self.delay)[1], self.samples, self.delay)

    def skip(self, count: int) -> None:
        """Take `count` missing samples at once. No rows come, not even those that fall due."""
        with self._lock:
            count, memory = self._gap_length(count), self._form.gap_memory
            if count > 2 * memory:
                _run(self, np.full(memory, np.nan))
                self._scalars["samples"] += count - 2 * memory
                count = memory
            _run(self, np.full(count, np.nan))

    def _check_rising(self, times: Floats) -> None:
        last = self._scalars["time"][0] if self.samples else -math.inf
        is_sound = np.isfinite(times) & (times > np.append(last, times)[:-1])
        if not is_sound.all():
            raise InputError(f"{intake.TIMES_MUST_RISE}; times[{np.argmin(is_sound)}] is not")

    def _run_out(self, count: int) -> tuple[Any, Floats]:
        """The head of a copy whose stream has ended, and the next rows that it gives."""
        if not (count and self.samples):
            return self._scalars, np.empty((7, 0))
        head = self._form.ended()
        handle = intake.create()(head)
        return head, _run(SimpleNamespace(_meminfo=handle._meminfo), np.full(count, np.nan))

    def _seek(self, samples: int, readings: int) -> None:
        """Make a new smoother go on from a later place, as if all before were long ago."""
        self._scalars["samples"], self._scalars["present"] = samples, readings
        self._form.seek(readings)

    def _start(self) -> None:
        self._form = Causal(self.delay) if self.delay <= bank.MOST_DELAY else Centred(self.delay)
        head = self._scalars = head_of(self._form.record)
        head["routine"], head["dt"] = self._form.routine(), self.dt
        head["sigma"], head["row"] = 1.0, np.nan
        self._bind(intake.create()(head))

    def _export(self) -> Snapshot:
        row = {"row": self._scalars["row"].flatten()}
        return self._export_scalars(_SAVED) | row | self._form.export(self.samples)

    def _restore(self, samples: int, state: Snapshot) -> None:
        if "row" not in state:
            self._replay(samples, state)
            return
        self._restore_scalars(samples, state, _SAVED)
        self._scalars["row"] = archive.exact(state, "row", self._scalars["row"])
        self._form.restore(samples, state)

    def _replay(self, samples: int, state: Snapshot) -> None:
        """Format version 1 holds only the recent samples, which include all whose rows wait."""
        least, most = min(samples, self.delay), min(samples, 2 * MOST_DELAY)
        recent = archive.array(state, "recent", np.float64, most, least)
        self._seek(samples - len(recent), samples - len(recent))
        self.update(recent)


def smoothed(samples: Floats, dt: float, times: Floats | None = None) -> Floats:
    """The centred estimates of a finished record, with a row for each of `COLUMNS`."""
    smoother = AdaptiveSmoother(dt)
    return np.hstack([list(smoother.update(samples, times)), list(smoother.finish())])[1:]


def _run(
    state: Any, samples: Floats, times: Floats = _NOT_GIVEN, sigmas: Floats = _NOT_GIVEN
) -> Floats:
    out = np.empty(_shape_for(len(samples)))
    intake.update()(state, samples, times, sigmas, out)
    return out[:, : len(samples)]


def counts_in(head: Any) -> dict[str, int]:
    fields = {"readings": "present", "wild": "wild", "jumps": "jumps"}
    return {name: int(head[field][0]) for name, field in fields.items()}


def _shape_for(count: int) -> tuple[int, int]:
    return 7, count + 1 if count < 512 else count + -count % 512 + 8  # rows apart in their pages


def _as_time(time: Any) -> float:
    seconds = time if isinstance(time, float) else as_sample(checks.in_seconds(time))
    if math.isnan(seconds):
        raise InputError(intake.TIMES_MUST_RISE)
    return seconds


def _beside(samples: Floats, name: str, given: Any) -> Floats:
    """An optional argument that has a value for each sample."""
    if given is None:
        return _NOT_GIVEN
    try:
        values = as_samples(given)
    except InputError as error:
        raise InputError(str(error).replace("samples", name, 1)) from None
    if len(values) != len(samples):
        raise InputError(f"there are {len(samples):,} samples, but {len(values):,} {name}")
    return values
