"""The one loop: blocks from a recording, through the stages, to the sinks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.io.columns import find_columns
from streamproc.io.recording import Recording
from streamproc.io.sinks.sink import Sink
from streamproc.pipeline.stages.base import Output, Stage


@dataclass
class Step:
    """A stage in its place. `input` names the step that feeds it, or is None for the recording."""

    name: str
    stage: Stage
    input: str | None = None
    columns: Any = None
    sinks: list[Sink] = field(default_factory=list)


def _keep_freed_memory() -> None:
    """Freeing one large block makes glibc keep smaller ones, which it would else fault in anew."""
    np.empty(2**22 - 2**10)


class Driver:
    """Starts the stages on a recording. Each step comes after the one that feeds it."""

    def __init__(self, recording: Recording, steps: list[Step]) -> None:
        _keep_freed_memory()
        self.recording, self.steps = recording, steps
        self.position: dict[str, Any] | None = None  # where to resume, if that is possible now
        self._blocks = recording.blocks()
        self._places: dict[str, list[int]] = {}
        signals: dict[str | None, Signal | None] = {None: recording.signal}
        for step in steps:
            with self._blaming(step):
                step.stage.stopping = recording.source.stop.is_set
                step.stage.start(self._select(step, signals[step.input]))
            signals[step.name] = step.stage.signal

    def _select(self, step: Step, signal: Signal | None) -> Signal:
        if signal is None:
            raise InputError(f"stage {step.input!r} gives a table, which cannot feed another stage")
        names = signal.names
        if step.columns is not None:
            owner = self.recording.source.name if step.input is None else f"stage {step.input!r}"
            names = find_columns(owner, names, step.columns)
        places = {name: place for place, name in enumerate(signal.names)}
        self._places[step.name] = [places[name] for name in names]
        return replace(signal, names=names)

    @contextmanager
    def _blaming(self, step: Step) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            place = f"stage {step.name!r}" if len(self.steps) > 1 else self.recording.source.name
            named = place in str(error) or not (self.recording.source.paths or len(self.steps) > 1)
            raise InputError(str(error) if named else f"{place}: {error}") from None

    def run(
        self, between: Callable[[bool], None] = lambda last: None, until: list[int] | None = None
    ) -> None:
        """Take blocks up to the end, a stop, or the mark `until`.

        `between` is called after each block and while waiting. Its argument is True at the end, and
        at the last moment from which the run could be resumed.
        """
        stopping, resumable = self.recording.source.stop.is_set, True
        for block in self._blocks:
            if block is not None:
                if block.provisional and resumable:
                    between(True)
                    resumable = False
                self._feed(None, block)
                self.position = block.position if resumable else None
            between(False)
            if block is None or block.position:
                reached = until and self.position and self.position["mark"] >= until
                if reached or stopping() or all(step.stage.satisfied for step in self.steps):
                    break
        between(True)

    @contextmanager
    def writing(self, finish: bool = True, report: bool = True) -> Iterator[None]:
        """Open the sinks, and then finish the stages and the outputs, or abandon them."""
        sinks = [(sink, step.stage.schema) for step in self.steps for sink in step.sinks]
        try:
            for sink, schema in sinks:
                sink.open(schema)
            yield
            if report:
                self.recording.report()
            if finish:
                self.finish()
            for sink, _ in sinks:
                sink.close()
        except BaseException:
            for sink, _ in sinks:
                sink.abandon()
            raise

    def finish(self) -> None:
        for step in self.steps:
            self._deliver(step, step.stage.finish)

    def _feed(self, source: str | None, block: Block) -> None:
        for step in self.steps:
            if step.input == source:
                values = [block.values[place] for place in self._places[step.name]]
                self._deliver(step, step.stage.process, replace(block, values=values))

    def _deliver(self, step: Step, produce: Callable[..., Output], *arguments: Any) -> None:
        for output in self._blamed(step, produce, arguments):
            if isinstance(output, Block):
                assert step.stage.signal is not None
                self._feed(step.name, output)
                output = step.stage.signal.table(output, step.stage.schema) if step.sinks else ()
            for sink in step.sinks if len(output) else ():
                sink.write(output)

    def _blamed(self, step: Step, produce: Callable[..., Output], arguments: Any) -> Output:
        with self._blaming(step):
            yield from produce(*arguments)
