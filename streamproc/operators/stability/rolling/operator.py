"""The `RollingStability` operator."""

from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats, as_sample, as_samples
from streamproc.errors import InputError
from streamproc.operators.base import NO_OUTPUT, Compiled, Snapshot
from streamproc.operators.stability.bank import ChannelBank, Stability
from streamproc.operators.stability.engine.layout import lay_out
from streamproc.operators.stability.engine.readout import readout_of
from streamproc.operators.stability.rolling import replay, sliding, state
from streamproc.operators.stability.rolling.tables import FullTables, QuickTables
from streamproc.options.stability import TableOptions
from streamproc.theory.stability.confidence import check_confidence
from streamproc.theory.stability.statistics import STATISTICS

MAX_SPAN = 2**27
# Sliding takes several times as long for a sample as the bank does, and more memory. So it does
# not pay on a long span that is only a few times the interval between tables.
_LONG_SPAN, _FEW_TABLES = 2**16, 8


class _UnlinkedBank(Stability):
    """Sliding sums need only its plan, and so need not wait for its graph to be compiled."""

    _links = _keeps_parts = False


class _UnlinkedChannelBank(ChannelBank):
    _links = _keeps_parts = False


class RollingStability(Compiled):
    """The table of `Stability` at each multiple of `every` seconds, with a `time` column.

    With `span`, each table has the deviations of the last `span` seconds (the dynamic Allan
    deviation); their samples are held in memory. Other options go to `Stability`.

    >>> rolling = RollingStability(every=8, span=16, stats=["oadev"], taus=[1])
    >>> rolling.update(np.arange(32.0) ** 2).select(["time", "terms"]).to_pydict()
    {'time': [8.0, 16.0, 24.0, 32.0], 'terms': [6, 14, 14, 14]}
    """

    _push_entry, _run_address = staticmethod(state.push), staticmethod(state.run.address)

    def __init__(
        self,
        every: float,
        span: float | None = None,
        *,
        confidence: float = TableOptions.confidence,
        alpha: float | None = None,
        **options: Any,
    ) -> None:
        self._bank = self._new_bank(options)
        self.dt = self._bank.dt
        every, span = checks.in_seconds(every), checks.in_seconds(span)
        self._every = self._count("every", every, 1, checks.MAX_SAMPLES)
        self._span = 0 if span is None else self._count("span", span, 4, MAX_SPAN)
        self.every, self.span = float(every), None if span is None else float(span)
        self._confidence = check_confidence(confidence)
        self._alpha = None if alpha is None else checks.number("alpha", alpha, -2, 2)
        table_options = {"confidence": self._confidence, "alpha": self._alpha}
        super().__init__(every=self.every, span=self.span, **table_options, **self._bank._settings)

    def _new_bank(self, options: dict[str, Any]) -> Stability:
        return _UnlinkedBank(**options)

    def push(self, x: float) -> Any:
        """Take one sample, and return a table that is empty unless one falls due.

        Inside an `@njit` function it returns only whether one fell due.
        """
        return self._locked(self._push, x if isinstance(x, float) else as_sample(x))

    def _push(self, x: float) -> Any:
        return self.result() if self._compiled_push(self, x) else self._tables.empty

    def update(self, chunk: Any) -> Any:
        """Take many samples, and return the tables that fall due, as one `pyarrow.Table`."""
        samples, measured, run = as_samples(chunk), [], state.run()
        with self._lock:
            self._admit(samples)
            done = 0
            for due in self._due_within(len(samples)):
                run(self, samples[done:due], NO_OUTPUT)
                measured.append(self._tables.measure(self))
                done = due
            if done < len(samples):
                run(self, samples[done:], NO_OUTPUT)
            return self._tables.joined(measured) if measured else self._tables.empty

    def _due_within(self, count: int) -> range:
        """After how many of the next `count` samples each table falls due."""
        return range(self._every - self.samples % self._every, count + 1, self._every)

    @property
    def _looks_at_samples(self) -> bool:
        return self._bank._looks_at_samples

    def _admit(self, samples: Floats) -> None:
        if self._bank.gaps == "error" and not np.isfinite(samples).all():
            first = self.samples + int(np.argmin(np.isfinite(samples)))
            raise InputError(f"sample {first + 1:,} is missing, and gaps is 'error'")
        if not self._span:
            self._bank._admit(samples)

    def skip(self, count: int) -> None:
        """Take `count` missing samples; no table falls due within them."""
        with self._lock:
            count = self._gap_length(count)
            if self._span and self._bank.gaps != "error":
                self._scalars["samples"] += max(0, count - self._span)
                state.run()(self, np.full(min(count, self._span), np.nan), NO_OUTPUT)
            elif self._span and count:
                self._admit(np.array([np.nan]))
            elif count:
                self._bank.skip(count)
                self._scalars["samples"] += count

    def result(self) -> Any:
        """The table at this moment."""
        with self._lock:
            return self._tables.joined([self._tables.measure(self)])

    def deviation(self, m: int, stat: int | str = 0) -> float:
        """The deviation at this moment at tau = m·dt, or NaN without a term. It fits no model.

        `stat` is a place in `stats`, or from Python also a name. This works inside `@njit` too.
        """
        row = self._bank._lookup.find(m, stat)
        if row.is_compiled:
            return self._locked(state.deviation(), self, row.m, row.place)
        with self._lock:
            replay.bring_up_to_date()(self)
            self._bank._latest = None
            return self._bank.deviation(m, stat)

    def _count(self, name: str, seconds: float, least: int, most: int) -> int:
        count = checks.positive(name, seconds) / self.dt
        if not least - 0.5 < count <= most:
            raise InputError(
                f"{name} must be from {least} to {most:,} sample periods of {self.dt:g} s, "
                f"not {seconds:g} s"
            )
        return round(count)

    def _can_slide(self) -> bool:
        """Whether each term depends on its own few samples alone, and is one of a mean square."""
        bank, statistics = self._bank, [STATISTICS[name] for name in self._bank.stats]
        is_screened = bank.outliers or bank.gaps == "interpolate"
        is_plain = not any(each.form or each.peak_to_peak for each in statistics)
        return 0 < self._span <= sliding.MOST_SPAN and is_plain and not is_screened

    def _start(self) -> None:
        bank, span, readout = self._bank, self._span, readout_of(self._bank._plan)
        bank.reset()
        self._tables = (
            QuickTables(bank, self._confidence, self._alpha, span)
            if QuickTables.can_serve(bank, span)
            else FullTables(bank, self._confidence, self._alpha)
        )
        scalars = self._scalars = np.zeros(1, state.SCALARS)
        scalars["every"], scalars["span"] = self._every, span
        scalars["first_series"], scalars["anchor"], scalars["replayed"] = (
            readout.evidence[0],
            -1,
            -1,
        )
        slides = self._can_slide()
        has_few_tables = span > _LONG_SPAN and span < _FEW_TABLES * self._every
        if has_few_tables or not (slides and isinstance(self._tables, QuickTables)):
            bank._network.link()
        measure = sliding.measure if slides else replay.measure
        scalars["measure"] = measure()
        scalars["measure_for_table"] = replay.measure() if has_few_tables else measure()
        scalars["is_frequency"] = bank.kind == "frequency"
        storage = sliding.storage(scalars, readout.series, span if slides else 0)
        self._ring, moments = np.empty(span), np.zeros((len(readout.series), 3))
        new_bank = bank._scalars.copy(), lay_out(bank._plan)
        self._bind(state.create()((scalars, self._ring, moments, bank, *new_bank, *storage)))

    def _export(self) -> Snapshot:
        if not self._span:
            return self._bank._export()
        slot = self.samples % self._span
        return {"recent": np.concatenate([self._ring[slot : self.samples], self._ring[:slot]])}

    def _restore(self, samples: int, saved: Snapshot) -> None:
        held = min(samples, self._span)
        self._scalars["samples"] = samples - held
        if self._span:
            recent = archive.array(saved, "recent", np.float64, held, held)
            state.run()(self, as_samples(recent), NO_OUTPUT)
        else:
            self._bank._restore(samples, saved)


class ChannelRolling(RollingStability):
    """As the pipeline uses it; see `ChannelBank`."""

    def __init__(
        self,
        zero: float,
        unit: str,
        every: float,
        span: float | None,
        corners: tuple[float, ...] | None = None,
        **options: Any,
    ) -> None:
        self._zero, self._unit, self._corners = zero, unit, corners
        super().__init__(every, span, **options)

    def _new_bank(self, options: dict[str, Any]) -> Stability:
        return _UnlinkedChannelBank(self._zero, self._unit, self._corners, **options)
