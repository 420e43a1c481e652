"""The stage behind the report and the live page: stability, and beside it spectra and traces."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.io.understanding.nature import decide_nature
from streamproc.kernels import ahead
from streamproc.notice import tell, tell_all, warn_unused
from streamproc.operators.anomalies import stepping
from streamproc.operators.base import Snapshot
from streamproc.operators.spectrum import cascade
from streamproc.options.viewing import VIEWS
from streamproc.pipeline.stages.base import Output, Stage
from streamproc.pipeline.stages.inertial import channel_units
from streamproc.pipeline.stages.spectrum import SpectrumStage
from streamproc.pipeline.stages.stability import StabilityStage
from streamproc.report.dynamic import DynamicStage
from streamproc.report.traces import Trace

MOST_SHOWN = 12  # channels
_KEPT, _KEPT_LIVE = 2**17, 2**12  # the samples of a track that are smoothed


@dataclass(eq=False)
class FirstRows(Stage):
    """It wants only the first block, whose first channel it keeps."""

    lists_channels = skips_gaps = True
    values: Floats = field(default_factory=lambda: np.empty(0))

    def start(self, source: Signal) -> None:
        self.source, self.schema = source, source.schema()

    def process(self, block: Block) -> Output:
        if not self.satisfied:
            self.values, self.satisfied = block.values[0][:4096].copy(), True
        return iter(())


@dataclass(eq=False)
class ViewStage(StabilityStage):
    """Its table is that of `stability`. `first_values` help it to tell what the recording is of."""

    stored_name, skips_gaps = "ViewStage", True
    view: str | None = None
    first_values = np.empty(0)

    @property
    def rolling(self) -> bool:
        return False  # its own banks take the whole record, and `dynamic` gives any rolling tables

    @property
    def needs_grid(self) -> bool:
        return not (self.is_track and self.source.is_uneven)

    @property
    def tables_due_until(self) -> float | None:
        return self.dynamic.tables_due_until if self.dynamic else None

    def slow_routines(self) -> list[Any]:
        return []  # they depend on the view, which is not known yet

    def start(self, source: Signal) -> None:
        view = self.view and checks.choice("view", self.view, VIEWS)
        if self.mask and view not in (None, "clock"):
            raise InputError(f"a mask is for a clock, and not for --view {view}")
        wanted = view or ("clock" if self.mask else None)
        self.reading = decide_nature(source, self.first_values, wanted, self.kind, self.nominal)
        if wanted and not view:
            self.reading = self.reading._replace(reason="as --mask is given")
        self._screens, kept = not self.is_track, 0
        if self.is_track:
            kept = _KEPT_LIVE if source.live else _KEPT
        self.traces = [Trace(kept) for _ in source.names[:MOST_SHOWN]]
        self.times = Trace(kept)  # the seconds of a track's rows, if they lie on no grid
        self.dynamic: DynamicStage | None = None
        self._start_statistics(source)
        if self.is_track:
            self.spike_advice = "the smoother leaves lone spikes out, but follows steps"

    @property
    def is_track(self) -> bool:
        return self.reading.view == "track"

    def _start_statistics(self, source: Signal) -> None:
        ahead.expect([cascade.feed] if self.is_track else [cascade.feed, stepping.work])
        self._start_stability(source, self.reading.kind, self.reading.nominal)
        self.spectrum = SpectrumStage(kind=self.reading.kind)
        self.spectrum.threads = self.threads
        shown = source.with_first(len(self.traces))
        units = {name: self.unit_of(name) or self._usual_unit() for name in shown.names}
        self.spectrum.start(replace(shown, units=units))
        if self.every is not None or self.span is not None:
            options = {name: value for name, value in self.options().items() if name != "view"}
            self.dynamic = DynamicStage(**options)
            self.dynamic.start_as(self, MOST_SHOWN)
            self.schema, self.summarises = self.dynamic.schema, False

    def _usual_unit(self) -> str:
        if self.reading.nominal:
            return "Hz"
        return "s" if (self.reading.view, self.reading.kind) == ("clock", "phase") else ""

    def _wants_coefficients(self) -> bool:
        return self.reading.view == "inertial"

    def _assumes_phase(self) -> bool:
        return self.reading.assumes_phase

    def announce(self) -> None:
        text = f"read as {VIEWS[self.reading.view]}, {self.reading.reason}; --view changes that"
        tell("view-guessed" if self.reading.is_guess else "view", text)
        if not self.is_track:
            super().announce()
            return
        for name in "outliers", "repair":
            if getattr(self, name):
                warn_unused(name, "on a track")

    def _take(self, block: Block) -> Output:
        yield from super()._take(block)
        yield from self.spectrum.process(Block(block.start, block.values[: len(self.traces)]))
        self._trace(block)
        if self.dynamic:
            yield from self.dynamic.process(block)

    def _trace(self, block: Block) -> None:
        for trace, values in zip(self.traces, block.values, strict=False):
            trace.take(block.start, values)
        if self.is_track and self.source.is_uneven:
            seconds, rows = np.full(len(block), np.nan), block.indices() - block.start
            seconds[rows] = (block.stamps - self.source.first_stamp) * self.source.timebase.tick
            self.times.take(block.start, seconds)

    def summary_so_far(self) -> pa.Table | None:
        return None if self.dynamic else super().summary_so_far()

    def finish(self) -> Output:
        yield from self.take_the_rest()
        tables = list(self._last_tables())
        yield from self.dynamic.last_table() if self.dynamic else tables
        self.has_failed |= bool(self.dynamic and self.dynamic.has_failed)

    def snapshot(self) -> Snapshot:
        traces = [trace.snapshot() for trace in self.traces]
        beside = {
            "spectrum": self.spectrum.snapshot(),
            "traces": traces,
            "times": self.times.snapshot(),
        }
        return super().snapshot() | beside | {"dynamic": self.dynamic and self.dynamic.snapshot()}

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        self.spectrum.restore(state["spectrum"])
        if self.dynamic:
            self.dynamic.restore(state["dynamic"])
        for trace, own in zip(self.traces, state["traces"], strict=True):
            trace.restore(own)
        if "times" in state:  # format version 2 lacks them
            self.times.restore(state["times"])


class ReportStage(ViewStage):
    """Its findings go on the page, and a record that is too short only leaves a part out.

    A track's page shows neither stability nor spectra, so for a track it keeps only the traces.
    """

    def _start_statistics(self, source: Signal) -> None:
        if self.is_track:
            self.source, self.schema, self.banks = source, source.schema(), []
            self._units = channel_units(source, None)
        else:
            super()._start_statistics(source)

    def process(self, block: Block) -> Output:
        if self.is_track:
            self._trace(block)
        else:
            yield from super().process(block)

    def finish(self) -> Output:
        if self.is_track:
            return iter(())
        list(self.take_the_rest())
        tell_all(self.anomaly_notices())
        self._given_out(self.table())
        for place, name in enumerate(self.source.names if self.mask else ()):
            verdicts = self.verdicts(name, self.table_of_channel(place))
            tell_all(verdict for verdict in verdicts if verdict.code != "mask-unjudged")
        return iter(())
