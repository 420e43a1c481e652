"""The stage that lists anomalies."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import Floats, as_samples, text_to_arrow, to_arrow
from streamproc.io.blocks import Block, Signal
from streamproc.io.understanding.kind import FIRST_VALUES, decide_kind, doubts_of_phase
from streamproc.notice import tell, tell_all
from streamproc.operators.anomalies import ChannelDetector, stepping
from streamproc.options.anomalies import AnomalyOptions
from streamproc.options.stability import kind_of
from streamproc.pipeline.stages.base import Output, Stage, by_channel
from streamproc.pipeline.stages.screening import unit_of


@dataclass(eq=False)
class AnomalyStage(AnomalyOptions, Stage):
    """The rows of `AnomalyDetector` for each channel, with the `unit` of each size."""

    stored_name = "AnomalyStage"
    skips_gaps = lists_channels = takes_origins = inspects = True
    spike_advice = None

    def slow_routines(self) -> list[Any]:
        return [stepping.work]

    def start(self, source: Signal) -> None:
        self.source, self._is_checked = source, False
        self._decision = decide_kind(source, self.kind, self.nominal)
        decided = "phase" if self._decision.value == "events" else self._decision.value
        self._kind = kind_of(decided, checks.optional("nominal", self.nominal))
        self.operators = [ChannelDetector(source.dt, self._kind) for _ in source.names]
        self.schema = self._table([each.update([]) for each in self.operators]).schema

    def announce(self) -> None:
        tell_all(self._decision.notices)

    def process(self, block: Block) -> Output:
        if not self._is_checked and self._decision.is_guess:
            first = self.source.whole(block.part(0, FIRST_VALUES)).values
            tell_all(doubts_of_phase(self.source, first))
        self._is_checked = True
        found = self.threads.each(partial(_update, block.start), self.operators, block.values)
        if any(map(len, found)):
            yield self._table(found)
        for name, detector in zip(self.source.names, self.operators, strict=True):
            if self.source.live and detector.stuck_for:
                since = (detector.admitted - detector.stuck_for) * self.source.dt
                tell("anomalies", f"{name}: the readings have been stuck since {since:,.10g} s")

    def finish(self) -> Output:
        for name, detector in zip(self.source.names, self.operators, strict=True):
            if not (detector.knows_noise_at_the_end() or self.stopping()):
                tell("too-few-samples", f"{name}: too few of its readings differ to tell anomalies")
        yield self._table([each.finish() for each in self.operators])

    def _table(self, found: list[pa.Table]) -> pa.Table:
        """In the order in which they were found, however the input was cut."""
        table = by_channel(self.source.names, found)
        pairs = zip(table["channel"].to_pylist(), table["type"].to_pylist(), strict=True)
        stated = {} if self.nominal else self.source.units
        units = [unit_of(kind, self._kind, stated.get(name, "")) for name, kind in pairs]
        sizes = to_arrow(as_samples(table["size"]) / (self.nominal or 1))
        table = table.set_column(3, "size", sizes).append_column("unit", text_to_arrow(units))
        order = np.argsort(as_samples(table["found"]), kind="stable")
        return table.take(to_arrow(order)).drop_columns("found")


def _update(start: int, detector: ChannelDetector, values: Floats) -> pa.Table:
    in_gap = [detector.skip(start - detector.samples)] if start > detector.samples else []
    return pa.concat_tables([*in_gap, detector.update(values)])
