"""Two ways to make the tables. `measure` takes one now, and `joined` makes Arrow of several."""

import math
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import Floats, text_to_arrow, to_arrow
from streamproc.kernels import jit
from streamproc.operators.stability.bank import Stability, deviation_units
from streamproc.operators.stability.engine.readout import readout_of
from streamproc.operators.stability.rolling import fitting, model, replay, rows, shapes
from streamproc.operators.stability.summary import misfit_notice, table_of
from streamproc.theory.stability.statistics import STATISTICS

_MOST_QUICK_CELLS = 512  # the covariances of more would take too much memory
_LIBRARY_SIZES = 2**16, 2**24, 2**32, 2**54  # without a span, it is made again as the record grows
_REAL = pa.float64()


@cache
def _no_rows() -> pa.Table:
    return table_of([], 1.0, 0.5, {}).add_column(0, "time", to_arrow(np.empty(0)))


class FullTables:
    """Those of `Stability.result`, which take milliseconds each."""

    def __init__(self, bank: Stability, confidence: float, alpha: float | None) -> None:
        self._bank, self._confidence, self._alpha = bank, confidence, alpha
        self.empty = _no_rows()

    def measure(self, rolling: Any) -> Any:
        replay.bring_up_to_date()(rolling)
        self._bank._latest = None
        table = self._bank.result(self._confidence, self._alpha)
        time = np.full(len(table), rolling.samples * self._bank.dt)
        return table.add_column(0, "time", to_arrow(time))

    def joined(self, measured: list[Any]) -> pa.Table:
        return pa.concat_tables([self.empty, *measured])


class QuickTables(FullTables):
    """Those of the compiled `rows.fill`, for statistics whose terms are plain differences."""

    @staticmethod
    def can_serve(bank: Stability, span: int) -> bool:
        readout = readout_of(bank._plan)
        reaches = readout.series["reach"][readout.cells["series"]]
        count = int(np.count_nonzero(reaches <= span + 1)) if span else len(reaches)
        return count <= _MOST_QUICK_CELLS and not any(STATISTICS[s].form for s in bank.stats)

    def __init__(self, bank: Stability, confidence: float, alpha: float | None, span: int) -> None:
        super().__init__(bank, confidence, alpha)
        self._sizes = [span + 1] if span else list(_LIBRARY_SIZES)
        self._serves_until, self._work = -math.inf, np.zeros(1, rows.WORK)
        self._work["is_grid"] = isinstance(bank.taus, str)
        self._work["alpha"] = math.nan if alpha is None else alpha
        self._points, fits = jit.new_record(fitting.POINTS), np.zeros(model.FITS, fitting.FIT)
        constants = readout_of(bank._plan).evidence, shapes.interval_table(confidence)
        self._arrays = self._work, self._points, fits, *constants
        self._out = np.empty((len(bank._plan.cells) + 1, len(rows.COLUMNS)))
        self._described: tuple[bytes, list[pa.Array]] = b"", []

    def measure(self, rolling: Any) -> Floats:
        while rolling.samples >= self._serves_until:
            size, self._sizes = self._sizes[0], self._sizes[1:]
            self._serves_until = size if self._sizes else math.inf
            self._library = shapes.library_of(self._bank._plan, size, self._alpha)
        fill = rows.fill()
        while (count := fill(rolling, self._arrays, self._library.arrays, self._out)) < 0:
            self._library.make_ready(-1 - count)
        if self._bank._warns:
            self._warn()
        return self._out[:count].copy()

    def _warn(self) -> None:
        bank = self._bank
        if self._alpha is None and self._work["has_misfit"][0]:
            misfits = self._points["misfit"][0, : self._points["count"][0]].tolist()
            bank._warn_once([misfit_notice(sorted(set(misfits) - {0}), bank.dt)])
        if bank.gaps == "interpolate":
            bank._warn_once(bank._gap_cautions())

    def joined(self, measured: list[Any]) -> pa.Table:
        numbers = np.concatenate(measured) if measured else self._out[:0]
        if not (count := len(numbers)):
            return self.empty
        columns = numbers.T.copy()
        is_absent = np.isnan(columns)
        if is_absent.any():
            reals = [
                to_arrow(values, null=null)
                for values, null in zip(columns[2:], is_absent[2:], strict=True)
            ]
        else:  # as is usual, and then a table takes half as long
            buffer, make = [None, pa.py_buffer(columns)], pa.Array.from_buffers
            every_number = make(_REAL, columns.size, buffer, 0)
            reals = [
                every_number.slice(start, count) for start in range(2 * count, columns.size, count)
            ]
        time, *estimates, modelled = reals
        *leading, unit = self._describe(columns[:2])
        arrays = [time, *leading, *estimates, unit, modelled]
        return pa.Table.from_arrays(arrays, schema=self.empty.schema)

    def _describe(self, places_and_terms: Floats) -> list[pa.Array]:
        """The columns from stat to terms, and unit. They are usually those of the last call."""
        if (key := places_and_terms.tobytes()) != self._described[0]:
            places, terms = places_and_terms.astype(np.int64)
            bank, readout = self._bank, readout_of(self._bank._plan)
            cells = readout.cells[places]
            units, stats = deviation_units(bank, bank._input_unit), cells["stat"].tolist()
            strides = readout.series["stride"][cells["series"]]
            self._described = (
                key,
                [
                    text_to_arrow([bank.stats[place] for place in stats]),
                    *map(to_arrow, (cells["m"], cells["m"] * bank.dt, strides, terms)),
                    text_to_arrow([units[bank.stats[place]] for place in stats]),
                ],
            )
        return self._described[1]
