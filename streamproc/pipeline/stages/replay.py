"""The stage that gives a recording again at its own pace."""

import math
import time
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import checks, exact
from streamproc.exact import Pairs
from streamproc.io.blocks import Block, Signal
from streamproc.io.formats.hints import Hints
from streamproc.pipeline.stages.base import Output
from streamproc.pipeline.stages.passing import CopyStage


@dataclass(eq=False)
class ReplayStage(CopyStage):
    """Each row when its stamp falls due, at `speed` times the recording's own pace.

    Every row is timed from the first, so lateness never adds up. The schema carries what a reader
    needs to place the rows on the same grid without waiting for many. Numbers with more digits than
    float64 holds, such as the stamps of events, are given as decimals.
    """

    speed: float = 1.0
    takes_labels = False

    def start(self, source: Signal) -> None:
        if self.speed != math.inf:
            checks.positive("speed", self.speed)
        super().start(source)
        self._plain = source.with_first(len(source.names) - len(source.low_parts))
        examples = {1 + source.names.index(n): source.origins[n] for n in source.low_parts}
        if source.of_events and source.timebase.tick == 1:
            examples[0] = Decimal(abs(source.first_stamp) + 1e6 * source.dt)
        self._decimals = {place: exact.decimal_type(each) for place, each in examples.items()}
        schema = self._plain.schema()
        for place, kind in self._decimals.items():
            schema = schema.set(place, schema.field(place).with_type(kind))
        may_be_events = source.low_parts and not (source.stamped or source.dt_given)
        dt = None if may_be_events else source.dt
        stated = Hints(dt, source.kind, source.slack if source.slack > 0.5 else None)
        self.schema = schema.with_metadata({"streamproc": stated.to_text()})
        self._origin: Any = None

    def process(self, block: Block) -> Output:
        ticks, table = self.source.ticks(block), self._table(block)
        self._origin = self._origin or (ticks[0], time.monotonic())
        due = self._origin[1] + (ticks - self._origin[0]) * (self.source.timebase.tick / self.speed)
        sent = 0
        while sent < len(due) and not self.stopping():
            time.sleep(min(0.1, max(0.0, due[sent] - time.monotonic())))
            ready = int(np.searchsorted(due, time.monotonic(), "right"))
            if ready > sent:
                yield table[sent:ready]
                sent = ready
        self.satisfied = self.stopping()

    def _table(self, block: Block) -> pa.Table:
        plain = Block(block.start, block.values[: len(self._plain.names)], block.stamps, block.rows)
        columns = self._plain.table(plain, self._plain.schema()).columns
        for place, kind in self._decimals.items():
            pairs = self._channel(block, place - 1) if place else self._events(block)
            columns[place] = exact.to_decimals(pairs, kind)
        return pa.Table.from_arrays(columns, schema=self.schema)

    def _channel(self, block: Block, place: int) -> Pairs:
        source, values = self.source, block.present()
        name = source.names[place]
        low = values[source.names.index(source.low_parts[name])]
        return Pairs.of(source.origins[name]).plus(Pairs(values[place], low))

    def _events(self, block: Block) -> Pairs:
        """Each stamp is a whole number of periods and its phase."""
        source, origin = self.source, self.source.origins[self.source.names[0]]
        periods = round((source.first_stamp - float(origin)) / source.dt) + block.indices()
        due = Pairs(periods.astype(np.float64), 0.0).times(Pairs.of(checks.exact(source.dt)))
        return due.plus(Pairs.of(origin)).plus(Pairs(block.present()[0], 0.0))
