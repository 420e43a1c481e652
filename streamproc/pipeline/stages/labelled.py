"""One stage over several series: a copy of it for each, and their tables joined."""

import copy
from dataclasses import replace

import pyarrow as pa

from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.notice import tell
from streamproc.operators.base import Snapshot
from streamproc.pipeline.stages.base import Output, Stage
from streamproc.pipeline.stages.in_time_order import InTimeOrder
from streamproc.pipeline.stages.side_by_side import SideBySide


class PerLabel(Stage):
    """A block's `lane` is its series' place among `sources`. It `writes` if anyone wants tables.

    `running` is a stage that has had the only series so far.
    """

    def __init__(
        self, stage: Stage, sources: list[Signal], writes: bool, running: Stage | None = None
    ) -> None:
        if not stage.takes_labels:
            raise InputError("this takes one series at a time; --column or --where picks a label")
        self._model = stage
        self.copies: list[Stage] = [*filter(None, [running]), *map(self._started, sources)]
        (running or stage).copies = self.copies
        self.summarises, self._writes = self.copies[0].summarises, writes
        self._wide = None if stage.lists_channels else SideBySide(self.copies)
        self.skips_gaps = stage.skips_gaps
        is_rolling = self.copies[0].tables_due_until is not None
        self._ordered = InTimeOrder(self.copies) if is_rolling else None
        self._joiner = self._wide or self._ordered
        self.schema = (self._joiner or self.copies[0]).schema

    def add(self, source: Signal) -> None:
        """Take one more series. The stage must be one that `lists_channels`."""
        self.copies.append(self._started(source))
        if self._ordered:
            self._ordered.add_series()

    def _started(self, source: Signal) -> Stage:
        part = copy.copy(self._model)
        part.copies = []
        part = part.for_source(source)
        part.start(source)
        return part

    @property
    def signals(self) -> list[Signal]:
        own = [signal for part in self.copies for signal in part.signals]
        return self._wide.named_apart(own) if self._wide else own

    def announce(self) -> None:
        self.copies[0].announce()

    def process(self, block: Block) -> Output:
        yield from self._joined(block.lane, self.copies[block.lane].process(block))
        yield from self._ordered.ready() if self._ordered else ()
        self.satisfied = self.copies[block.lane].satisfied and all(p.satisfied for p in self.copies)

    def _joined(self, lane: int, outputs: Output) -> Output:
        for output in outputs:
            if isinstance(output, Block):
                yield replace(output, lane=lane)
                output = self.copies[lane].table_of(output) if self._writes else None
            if output:
                yield from self._joiner.add(lane, output) if self._joiner else [output]

    def overdue(self) -> Output:
        return iter(self._ordered.overdue() if self._ordered else ())

    def table_of(self, block: Block) -> None:
        return None  # `process` gives the tables too

    def finish(self) -> Output:
        """A series that is too short for the stage is only a warning, if another is not."""
        tables, faults = [], list[tuple[Stage, InputError]]()
        for lane, part in enumerate(self.copies):
            try:
                for output in self._joined(lane, part.finish()):
                    if isinstance(output, Block):
                        yield output
                    else:
                        tables.append(output)
            except InputError as fault:
                faults.append((part, fault))
        if len(faults) == len(self.copies):
            raise faults[0][1]
        for part, problem in faults:
            tell("too-few-samples", f"{part.source.label or part.source.names[0]}: {problem}")
        tables += self._joiner.rest() if self._joiner else []
        yield from [pa.concat_tables(tables)] if tables else []

    def summary_so_far(self) -> pa.Table | None:
        tables = [table for part in self.copies if (table := part.summary_so_far())]
        return pa.concat_tables(tables) if tables else None

    def snapshot(self) -> Snapshot:
        parts = [part.snapshot() for part in self.copies]
        return {"parts": parts, "waiting": self._joiner.snapshot() if self._joiner else None}

    def restore(self, state: Snapshot) -> None:
        for part, own in zip(self.copies, state["parts"], strict=True):
            part.restore(own)
        if self._joiner:
            self._joiner.restore(state["waiting"])
