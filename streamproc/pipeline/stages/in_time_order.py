"""The rolling tables of several series in one order, however the input was cut or resumed."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import as_samples, table_from_bytes, table_to_bytes, to_arrow
from streamproc.notice import tell
from streamproc.pipeline.stages.base import Stage

_MOST_WAITING = 2**20  # rows
_PATIENCE = 3  # tables of its own, for which a live series waits for a silent one


def in_time_order(table: pa.Table) -> pa.Table:
    return table.take(to_arrow(np.argsort(as_samples(table["time"]), kind="stable")))


class InTimeOrder:
    """A table waits until every series has reached its time. Those of one time go by series."""

    def __init__(self, stages: list[Stage]) -> None:
        self._stages, self.schema = stages, stages[0].schema
        self._waiting: list[list[pa.Table]] = [[] for _ in stages]
        self._rows, self._has_warned = 0, False

    def add_series(self) -> None:
        """For a stage that has been added to the list."""
        self._waiting.append([])

    def add(self, lane: int, table: pa.Table) -> list[pa.Table]:
        """Take tables of one series, and return some only if too many wait."""
        self._waiting[lane].append(table)
        self._rows += len(table)
        if self._rows <= _MOST_WAITING:
            return []
        if ready := self.ready():
            return ready
        if not self._has_warned:
            tell(
                "output-order",
                "the labels lie far apart in the input, so the output is not all in time order",
            )
        self._has_warned = True
        return self.rest()

    def ready(self) -> list[pa.Table]:
        """The tables that every series has passed."""
        if not self._rows:
            return []
        return self._until(min(stage.tables_due_until or 0.0 for stage in self._stages))

    def overdue(self) -> list[pa.Table]:
        """Those that have waited long for a series that has fallen silent."""
        times = [
            np.unique(as_samples(pa.concat_tables(tables)["time"]))[:-_PATIENCE]
            for tables in filter(None, self._waiting)
        ]
        return self._until(max((each[-1] for each in times if len(each)), default=-math.inf))

    def rest(self) -> list[pa.Table]:
        return self._until(math.inf)

    def _until(self, time: float) -> list[pa.Table]:
        due = []
        for tables in filter(None, self._waiting):
            if tables[0]["time"][0].as_py() <= time:
                table = pa.concat_tables(tables)
                count = int(np.searchsorted(as_samples(table["time"]), time, "right"))
                due.append(table[:count])
                tables[:], self._rows = filter(len, [table[count:]]), self._rows - count
        return [in_time_order(pa.concat_tables(due))] if due else []

    def snapshot(self) -> list[dict[str, Any]]:
        tables = (pa.concat_tables(each or [self.schema.empty_table()]) for each in self._waiting)
        return [{"rows": table_to_bytes(table)} for table in tables]

    def restore(self, parts: list[dict[str, Any]] | None) -> None:
        """Checkpoints before format version 3 have no tables waiting."""
        for lane, part in zip(range(len(self._waiting)), parts or (), strict=bool(parts)):
            if table := table_from_bytes(part["rows"]):
                self.add(lane, table.cast(self.schema))
