"""Stages with no operator: copying, describing and sampling a signal."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.io.blocks import Block, Signal
from streamproc.io.understanding.kind import FIRST_VALUES, decide_kind, doubts_of_phase
from streamproc.notice import tell_all
from streamproc.pipeline.stages.base import Output, Stage
from streamproc.pipeline.stages.tuning import Sample


@dataclass(eq=False)
class CopyStage(Stage):
    """The signal as it is."""

    stored_name, skips_gaps = "CopyStage", True
    takes_origins = True

    def start(self, source: Signal) -> None:
        self.source = self.signal = source
        self.schema = source.schema()

    def process(self, block: Block) -> Output:
        yield block


@dataclass(eq=False)
class DescribeStage(Stage):
    """For each channel, the samples on the grid, the missing ones, and their range.

    If it `decides_kind`, it does that as `stability` would.
    """

    decides_kind: bool = False

    lists_channels = inspects = skips_gaps = True
    spike_advice = "streamproc anomalies lists them"

    def start(self, source: Signal) -> None:
        self.source, self._samples = source, 0
        self.kind = decide_kind(source, None, None)
        self._judges_kind = self.decides_kind and self.kind.is_guess
        self._present = np.zeros(len(source.names), np.int64)
        self._ranges = np.full((2, len(source.names)), np.nan)
        self.schema = next(self.finish()).schema

    def announce(self) -> None:
        tell_all(self.kind.notices if self.decides_kind else ())

    def process(self, block: Block) -> Output:
        if not self._samples and self._judges_kind:
            first = self.source.whole(block.part(0, FIRST_VALUES)).values
            tell_all(doubts_of_phase(self.source, first))
        self._samples = block.stop
        for place, values in enumerate(block.values):
            found = values[np.isfinite(values)]
            self._present[place] += len(found)
            if len(found):
                low, high = self._ranges[:, place]
                self._ranges[:, place] = np.fmin(low, found.min()), np.fmax(high, found.max())
        return iter(())

    def finish(self) -> Iterator[pa.Table]:
        names = self.source.names
        columns = {
            "channel": text_to_arrow(names),
            "unit": text_to_arrow([self.source.units.get(name, "") for name in names]),
            "dt": to_arrow(np.full(len(names), self.source.dt)),
            "samples": to_arrow(np.full(len(names), self._samples)),
            "missing": to_arrow(self._samples - self._present),
            "min": to_arrow(self._ranges[0].copy()),
            "max": to_arrow(self._ranges[1].copy()),
        }
        yield pa.Table.from_arrays(list(columns.values()), list(columns))


@dataclass(eq=False)
class SampleStage(Stage):
    """Holds a `sample` of the signal, and wants no more."""

    takes_origins = lists_channels = skips_gaps = True

    def slow_routines(self) -> list[Any]:
        from streamproc.operators.smoothers.adaptive.centred.form import Centred

        return [Centred.routine]  # with which the sample is judged

    def start(self, source: Signal) -> None:
        self.source, self.schema, self.sample = source, source.schema(), Sample(source)

    def process(self, block: Block) -> Output:
        if not self.satisfied and self.sample.add(block):
            self.satisfied = True
            self.sample.spread_over(self.overview())
        return iter(())
