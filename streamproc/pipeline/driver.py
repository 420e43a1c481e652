"""The one loop: blocks from a recording, through the stages, to the sinks."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from streamproc.errors import InputError, LostRows
from streamproc.io import account
from streamproc.io.blocks import Block, Signal, gap_before
from streamproc.io.formats.marks import Mark
from streamproc.io.recording import Position, Recording
from streamproc.io.sinks.sink import Sink, close_all
from streamproc.notice import tell, tell_all
from streamproc.pipeline.intake import Intake
from streamproc.pipeline.stages.base import Output, Stage
from streamproc.pipeline.stages.labelled import PerLabel
from streamproc.pipeline.threads import Threads

_SUMMARY_SECONDS = 0.5  # between the tables so far of a live input


@dataclass
class Step:
    """A stage in its place. `input` names the step that feeds it, or is None for the recording.

    If that gives several series, the driver puts a `PerLabel` in the place of `stage`.
    """

    name: str
    stage: Stage
    input: str | None = None
    columns: Any = None
    sinks: list[Sink] = field(default_factory=list)


class Moment(Enum):
    """When the driver gives its caller a turn."""

    BETWEEN = auto()  # after some rows, or while the input is quiet
    LAST_RESUMABLE = auto()  # no later place is one from which reading could resume


class Driver:
    """Starts the stages on a recording. Each step comes after the one that feeds it.

    `cut_short` tells the stages whether the input is ending before its time.
    """

    def __init__(
        self,
        recording: Recording,
        steps: list[Step],
        cut_short: Callable[[], bool] = lambda: False,
        threads: Threads = Stage.threads,
    ) -> None:
        self.recording, self.steps = recording, steps
        self.position: Position | None = None  # where to resume, if that is possible now
        self.exhausted = False  # whether it has taken all that the recording gave
        self._portions = recording.portions()
        self._intakes: dict[str, Intake] = {}
        self._unstarted: dict[str, Stage] = {}  # a copy of each stage, for series that start later
        self._handed_before = list(recording.lanes.handed)
        self._processed = Counter[str]()  # the rows that each step was given
        self._reached: dict[tuple[str, int], int] = {}  # the end of the last block of each series
        self._summary_due, self._summarised = 0.0, dict[tuple[str, int], int]()
        signals: dict[str | None, list[Signal]] = {None: recording.signals}
        for step in steps:
            with self._blaming(step):
                step.stage.stopping, step.stage.threads, step.stage.copies = cut_short, threads, ()
                self._start(step, signals[step.input])
            signals[step.name] = step.stage.signals
        self._inspecting = [s for s in steps if s.input is None and s.stage.parts[0].inspects]
        if self._inspecting:
            recording.lanes.inspect()
        if any(map(self._has_room, steps)):
            recording.admit_late_labels()

    def _has_room(self, step: Step) -> bool:
        """Whether it can take a series that starts later: its table must list the channels."""
        first = step.stage.parts[0]
        takes_all = step.input is None and step.columns is None
        return takes_all and first.lists_channels and first.takes_labels and not first.signal

    def _take_up_new_series(self) -> None:
        for lane in range(len(self._handed_before), len(self.recording.signals)):
            self._handed_before.append(0)
            signal = self.recording.signals[lane]
            for step in (step for step in self.steps if step.input is None):
                if not self._has_room(step):
                    text = f"stage {step.name!r} has no room for the late label {signal.label!r}"
                    tell("label-late", text)
                    continue
                if not isinstance(step.stage, PerLabel):
                    step.stage = PerLabel(
                        self._unstarted[step.name], [], bool(step.sinks), step.stage
                    )
                with self._blaming(step):
                    step.stage.add(self._intakes[step.name].add(lane, signal))

    def _start(self, step: Step, offered: list[Signal]) -> None:
        if not offered:
            raise InputError(f"stage {step.input!r} gives a table, which cannot feed another stage")
        owner = self.recording.source.name if step.input is None else f"stage {step.input!r}"
        stage = step.stage
        takes = stage.takes_origins, stage.companion, stage.takes_accuracy
        intake = Intake(owner, offered, step.columns, *takes)
        self._intakes[step.name] = intake
        stage.overview = tuple
        self._unstarted[step.name] = copy.copy(stage)
        if len(intake.signals) == 1:
            if step.input is None:
                again = self.recording.blocks_again
                step.stage.overview = lambda: filter(None, map(intake.select, again()))
            step.stage = stage.for_source(intake.signals[0])
            step.stage.start(intake.signals[0])
        else:
            step.stage = PerLabel(step.stage, intake.signals, bool(step.sinks))

    @contextmanager
    def _blaming(self, step: Step) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            place = f"stage {step.name!r}" if len(self.steps) > 1 else self.recording.source.name
            named = place in str(error) or not (self.recording.source.paths or len(self.steps) > 1)
            raise InputError(str(error) if named else f"{place}: {error}") from None

    def run(
        self, turn: Callable[[Moment], None] = lambda moment: None, until: Mark | None = None
    ) -> None:
        """Take rows until the recording gives no more, the stages want no more, or `until`."""
        resumable = True
        for portion in self._portions:
            self._take_up_new_series()
            if portion.provisional:
                turn(Moment.LAST_RESUMABLE)
                resumable = False
            if not portion.quiet:
                self.position = None
                for block in portion.blocks:
                    self._feed(None, block)
                if portion.mark and resumable:
                    self.position = self.recording.position(portion.mark)
            turn(Moment.BETWEEN)
            reached = until is not None and portion.mark is not None and portion.mark >= until
            if reached or all(step.stage.satisfied for step in self.steps):
                break
        else:
            self.exhausted = True
        turn(Moment.LAST_RESUMABLE)

    def flush(self) -> None:
        """Bring the output files up to date with a live input."""
        for step in self.steps:
            self._deliver(step, step.stage.overdue)
            for sink in step.sinks:
                sink.flush()
        started = time.monotonic()
        if started < self._summary_due or self._reached == self._summarised:
            return
        self._tell_of_alarms(final=False)
        for step in self.steps:
            if any(sink.path for sink in step.sinks) and (table := step.stage.summary_so_far()):
                for sink in step.sinks:
                    sink.show(table)
                now = time.monotonic()
                self._summary_due = now + max(_SUMMARY_SECONDS, 10 * (now - started))
        self._summarised = dict(self._reached)

    def report(self) -> None:
        """Say what the reading has met."""
        on_grid = {
            lane
            for step in self.steps
            if step.input is None
            for lane, part in zip(self._intakes[step.name].lanes, step.stage.parts, strict=True)
            if part.needs_grid
        }
        tell_all(account.findings(self.recording, on_grid))
        self._tell_of_alarms(final=True)

    def _tell_of_alarms(self, final: bool) -> None:
        advice = {
            name: part.spike_advice
            for step in self._inspecting
            for part in step.stage.parts
            for name in part.source.names
        }
        tell_all(account.alarms(self.recording, advice, final))

    @contextmanager
    def writing(self, finish: bool = True, report: bool = True) -> Iterator[None]:
        """Open the sinks, and then finish the stages and the outputs, or abandon them."""
        sinks = [(sink, step.stage.schema) for step in self.steps for sink in step.sinks]
        try:
            for sink, schema in sinks:
                sink.open(schema)
            yield
            if report:
                self.report()
            if finish:
                self.finish()
            if self.exhausted:
                self._check_counts()
            close_all([sink for sink, _ in sinks])
        except BaseException:
            for sink, _ in sinks:
                sink.abandon()
            raise

    def finish(self) -> None:
        for step in self.steps:
            self._deliver(step, step.stage.finish)

    def _check_counts(self) -> None:
        self.recording.ledger().check()
        for step in self.steps:
            lanes = self._intakes[step.name].lanes if step.input is None else None
            handed = sum(
                self.recording.lanes.handed[i] - self._handed_before[i] for i in lanes or ()
            )
            if lanes and handed != (given := self._processed[step.name]):
                raise LostRows(f"stage {step.name!r} was given {given:,} of {handed:,} rows")
            for lane, part in enumerate(step.stage.parts):
                taken, reached = part.samples_taken(), self._reached.get((step.name, lane))
                if taken is not None and reached is not None and taken != reached:
                    raise LostRows(f"stage {step.name!r} took {taken:,} of {reached:,} samples")

    def _feed(self, source: str | None, offered: Block) -> None:
        for step in self.steps:
            block = self._intakes[step.name].select(offered) if step.input == source else None
            if block is not None:
                if not step.stage.skips_gaps:
                    for filler in gap_before(block, self._reached.get((step.name, block.lane))):
                        self._deliver(step, step.stage.process, filler)
                self._deliver(step, step.stage.process, block)
                self._reached[step.name, block.lane] = block.stop
                self._processed[step.name] += block.row_count

    def _deliver(self, step: Step, produce: Callable[..., Output], *arguments: Any) -> None:
        for output in self._blamed(step, produce, arguments):
            if isinstance(output, Block):
                self._feed(step.name, output)
                output = step.stage.table_of(output) if step.sinks else None
            for sink in step.sinks if output else ():
                sink.write(output)

    def _blamed(self, step: Step, produce: Callable[..., Output], arguments: Any) -> Output:
        with self._blaming(step):
            yield from produce(*arguments)
