"""The rows of several series as one table: in the order of time, and empty where one has none."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import table_from_bytes, table_to_bytes, to_arrow
from streamproc.io.blocks import Signal
from streamproc.io.timebase import Timebase, storage
from streamproc.notice import tell
from streamproc.pipeline.stages.base import Stage

_MOST_WAITING = 2**22  # cells that wait for the rows of another series
_MOST_CELLS = 2**21  # of one joined table


class SideBySide:
    """Each of the stages' tables has the time first. Rows with the same stamp become one."""

    def __init__(self, stages: list[Stage]) -> None:
        times = [stage.schema.field(0) for stage in stages]
        time = next(
            (each for each in times if each.type != stages[0].source.timebase.kind), times[0]
        )
        names = [name for stage in stages for name in stage.schema.names[1:]]
        self._clash = len(set(names)) < len(names)
        fields = [
            f.with_name(self._name(s.source, f.name)) for s in stages for f in list(s.schema)[1:]
        ]
        self.schema = pa.schema([time, *fields])
        self._waiting = [stage.schema.set(0, time).empty_table() for stage in stages]
        self._ticks: list[Any] = [np.empty(0, np.int64)] * len(stages)  # of the waiting rows
        self._reached: list[Any] = [None] * len(stages)
        self._timebase = storage(pa.nulls(0, time.type)) or Timebase(time.type)
        self._cells, self._warned = 0, False
        self._given: Any = None  # the tick up to which the rows have been joined
        self._behind = set(range(len(stages)))  # the series that have not passed it

    def _name(self, signal: Signal, name: str) -> str:
        return f"{signal.label}.{name}" if self._clash else name

    def named_apart(self, signals: list[Signal]) -> list[Signal]:
        """The stages' signals with the names that their channels have in the table."""
        return [
            replace(
                each,
                names=[self._name(each, name) for name in each.names],
                units={self._name(each, name): unit for name, unit in each.units.items()},
            )
            for each in signals
        ]

    def add(self, lane: int, table: pa.Table) -> list[pa.Table]:
        """Take rows of one series, and return those that every series has now passed."""
        if table.schema != self._waiting[lane].schema:
            table = table.cast(self._waiting[lane].schema)
        ticks = self._timebase.ticks(table.column(0).combine_chunks())[0]
        if pa.types.is_time(self._timebase.kind):  # so that it goes on past midnight
            day, before = round(86_400 / self._timebase.tick), self._reached[lane] or ticks[0]
            ticks = before + np.cumsum(np.diff(ticks, prepend=before) % day)
        self._waiting[lane] = pa.concat_tables([self._waiting[lane], table])
        self._ticks[lane], self._reached[lane] = (
            np.append(self._ticks[lane], ticks),
            ticks[-1].item(),
        )
        self._cells += table.num_rows * table.num_columns
        ready = []
        if self._given is None or self._reached[lane] > self._given:
            self._behind.discard(lane)
        if not self._behind:
            self._given = min(self._reached)
            self._behind = {i for i, tick in enumerate(self._reached) if tick == self._given}
            ready = self._until(self._given)
        if self._cells <= _MOST_WAITING:
            return ready
        if not self._warned:
            tell(
                "output-order",
                "the labels lie far apart in the input, so the output is not all in time order",
            )
        self._warned = True
        return ready + self.rest()

    def rest(self) -> list[pa.Table]:
        return self._until(max((t for t in self._reached if t is not None), default=0))

    def _until(self, tick: Any) -> list[pa.Table]:
        due = [ticks[: np.searchsorted(ticks, tick, "right")] for ticks in self._ticks]
        moments = np.unique(np.concatenate(due))
        size = max(1, _MOST_CELLS // len(self.schema))
        return [self._rows_at(moments[i : i + size]) for i in range(0, len(moments), size)]

    def _rows_at(self, moments: Any) -> pa.Table:
        """A series with several rows at one moment makes as many rows of the table."""
        due = [ticks[: np.searchsorted(ticks, moments[-1], "right")] for ticks in self._ticks]
        places = [np.searchsorted(moments, ticks) for ticks in due]
        counts = np.max([np.bincount(own, minlength=len(moments)) for own in places], axis=0)
        starts, columns = np.cumsum(counts) - counts, []
        for lane, own in enumerate(places):
            order, rows = np.arange(len(own)), np.full(counts.sum(), -1)
            rows[starts[own] + order - np.searchsorted(own, own)] = order
            table = self._waiting[lane]
            columns += table[: len(own)].take(to_arrow(rows, null=rows < 0)).columns[1:]
            self._waiting[lane], self._ticks[lane] = (
                table[len(own) :],
                self._ticks[lane][len(own) :],
            )
            self._cells -= len(own) * table.num_columns
        time = self._timebase.to_arrow(np.repeat(moments, counts))
        return pa.Table.from_arrays([time, *columns], schema=self.schema)

    def snapshot(self) -> list[dict[str, Any]]:
        parts = zip(self._waiting, self._ticks, self._reached, strict=True)
        return [
            {"rows": table_to_bytes(table), "ticks": ticks, "reached": reached}
            for table, ticks, reached in parts
        ]

    def restore(self, parts: list[dict[str, Any]]) -> None:
        for lane, part in zip(range(len(self._waiting)), parts, strict=True):
            table = table_from_bytes(part["rows"])
            self._waiting[lane] = table.cast(self._waiting[lane].schema)
            self._ticks[lane], self._reached[lane] = (
                part["ticks"].reshape(len(table)),
                part["reached"],
            )
            self._cells += table.num_rows * table.num_columns
        self._behind = {lane for lane, tick in enumerate(self._reached) if tick is None}
