"""Stability tables at regular times, over all the past or only its recent part."""

from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import as_sample, as_samples, to_arrow
from streamproc.errors import InputError
from streamproc.operators.base import Operator, Snapshot
from streamproc.operators.stability.bank import ChannelBank, Stability
from streamproc.options.stability import TableOptions
from streamproc.theory.stability.confidence import check_confidence

MAX_SPAN = 2**27


class RollingStability(Operator):
    """The table of `Stability` at each multiple of `every` seconds, with a `time` column.

    With `span`, each table is exactly that of the last `span` seconds (the dynamic Allan
    deviation); their samples are held in memory. Other options go to `Stability`.

    >>> rolling = RollingStability(every=8, span=16, stats=["oadev"], taus=[1])
    >>> rolling.update(np.arange(32.0) ** 2).select(["time", "terms"]).to_pydict()
    {'time': [8.0, 16.0, 24.0, 32.0], 'terms': [6, 14, 14, 14]}
    """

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
        self._options: dict[str, Any] = {
            "confidence": check_confidence(confidence),
            "alpha": None if alpha is None else checks.number("alpha", alpha, -2, 2),
        }
        self._empty = self._stamped(self._bank.result(), 0)
        super().__init__(every=self.every, span=self.span, **self._options, **self._bank._settings)

    def _new_bank(self, options: dict[str, Any]) -> Stability:
        return Stability(**options)

    def push(self, x: float) -> Any:
        """Take one sample, and return a table that is empty unless one falls due."""
        return self.update(np.array([as_sample(x)]))

    def update(self, chunk: Any) -> Any:
        """Take many samples, and return the tables that fall due, as one `pyarrow.Table`."""
        import pyarrow as pa

        samples, tables = as_samples(chunk), [self._empty]
        with self._lock:
            if self._bank.gaps == "error" and not np.isfinite(samples).all():
                first = self.samples + int(np.argmin(np.isfinite(samples)))
                raise InputError(f"sample {first + 1:,} is missing, and gaps is 'error'")
            while len(samples):
                piece = samples[: self._every - self.samples % self._every]
                samples = samples[len(piece) :]
                self._take(piece)
                if self.samples % self._every == 0:
                    tables.append(self.result())
        return pa.concat_tables(tables)

    def skip(self, count: int) -> None:
        """Take `count` missing samples; no table falls due within them."""
        with self._lock:
            count = self._gap_length(count)
            if self._span and self._bank.gaps != "error":
                self._scalars["samples"] += max(0, count - self._span)
                self._take(np.full(min(count, self._span), np.nan))
            else:
                self._bank.skip(count)
                self._scalars["samples"] += count

    def result(self) -> Any:
        """The table at this moment."""
        with self._lock:
            if self._span:
                self._bank.reset()
                for part in self._recent():
                    self._bank.update(part)
            return self._stamped(self._bank.result(**self._options), self.samples)

    def _count(self, name: str, seconds: float, least: int, most: int) -> int:
        count = checks.positive(name, seconds) / self.dt
        if not least - 0.5 < count <= most:
            raise InputError(
                f"{name} must be from {least} to {most:,} sample periods of {self.dt:g} s, "
                f"not {seconds:g} s"
            )
        return round(count)

    def _stamped(self, table: Any, samples: int) -> Any:
        return table.add_column(0, "time", to_arrow(np.full(len(table), samples * self.dt)))

    def _take(self, piece: Any) -> None:
        if self._span:
            kept = piece[-self._span :]
            start = (self.samples + len(piece) - len(kept)) % self._span
            head = min(len(kept), self._span - start)
            self._ring[start : start + head], self._ring[: len(kept) - head] = (
                kept[:head],
                kept[head:],
            )
        else:
            self._bank.update(piece)
        self._scalars["samples"] += len(piece)

    def _recent(self) -> list[Any]:
        slot = self.samples % self._span
        return [self._ring[slot : self.samples], self._ring[:slot]]

    def _start(self) -> None:
        self._scalars = np.zeros(1, [("samples", "i8")])
        self._ring = np.empty(self._span)
        self._bank.reset()

    def _export(self) -> Snapshot:
        return {"recent": np.concatenate(self._recent())} if self._span else self._bank._export()

    def _restore(self, samples: int, state: Snapshot) -> None:
        held = min(samples, self._span)
        self._scalars["samples"] = samples - held
        if self._span:
            self._take(archive.array(state, "recent", np.float64, held, held))
        else:
            self._bank._restore(samples, state)


class ChannelRolling(RollingStability):
    """As the pipeline uses it; see `ChannelBank`."""

    def __init__(
        self, zero: float, unit: str, every: float, span: float | None, **options: Any
    ) -> None:
        self._zero, self._unit = zero, unit
        super().__init__(every, span, **options)

    def _new_bank(self, options: dict[str, Any]) -> Stability:
        return ChannelBank(self._zero, self._unit, **options)
