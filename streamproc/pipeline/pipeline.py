"""The public `Pipeline`: several operators over one recording in one pass."""

import copy
import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext
from dataclasses import MISSING, fields
from importlib import import_module
from typing import Any

import pyarrow as pa

from streamproc import checks
from streamproc.errors import InputError
from streamproc.files import PathLike
from streamproc.io.options import ReadOptions
from streamproc.io.paths import expand
from streamproc.io.recording import Recording
from streamproc.io.sinks.sink import CallbackSink, FileSink, MemorySink, Sink, check_outputs
from streamproc.io.source import names_files
from streamproc.io.template import read_template
from streamproc.pipeline.driver import Driver, Step
from streamproc.pipeline.stages.base import Stage
from streamproc.pipeline.threads import Threads

STAGES = {
    "stability": "stability.StabilityStage",
    "smooth": "smooth.SmoothStage",
    "phase": "estimate.PhaseStage",
    "pulse": "estimate.PulseStage",
    "copy": "passing.CopyStage",
}


class Pipeline:
    """Stages, chained or side by side, over the channels of one recording.

    `inputs` is what `read` takes, an array, anything with `__arrow_c_stream__`, or an iterable of
    batches. The options are those of `read`, and `columns`, `time`, `time_unit`, `dt` or `rate`,
    and `drop_unordered`.

    >>> import numpy as np
    >>> pipeline = Pipeline({"x": np.arange(100.0) ** 2}, dt=1.0).add("smooth", window=5)
    >>> round(pipeline.run()["smooth"]["x_acceleration"][50].as_py(), 9)
    2.0
    """

    def __init__(self, inputs: Any, **options: Any) -> None:
        checks.keys("the input", options, [field.name for field in fields(ReadOptions)])
        self._inputs, self._options = inputs, ReadOptions(**options)
        self._steps: list[tuple[Step, list[Any]]] = []
        self._stop = threading.Event()
        self._also_read: list[PathLike] = []  # files that no output may replace
        self._also_written: list[PathLike] = []
        self._observer: Callable[[Driver, bool], None] = lambda driver, last: None

    def add(
        self,
        operator: str | Stage,
        *,
        name: str | None = None,
        input: str | None = None,
        columns: Any = None,
        output: Any = None,
        **options: Any,
    ) -> "Pipeline":
        """Add a stage: "stability", "smooth", "phase", "pulse" or "copy", with its options.

        `input` names an earlier stage to read instead of the recording, and `columns` picks among
        its channels. `output` is a path, "-", a function that takes each table, or a list of them.
        """
        stage = operator if isinstance(operator, Stage) else self._new_stage(operator, options)
        names = [step.name for step, _ in self._steps]
        name = str(name or (operator if isinstance(operator, str) else type(stage).__name__))
        if name in names:
            raise InputError(f"two stages are called {name!r}; give each a name of its own")
        if input is not None and input not in names:
            raise InputError(
                f"input {input!r} is no earlier stage{checks.suggestion(input, names)}"
            )
        outputs = output if isinstance(output, list | tuple) else [output] * (output is not None)
        self._steps.append((Step(name, stage, input, columns), list(outputs)))
        return self

    def _new_stage(self, operator: str, options: dict[str, Any]) -> Stage:
        place = STAGES[checks.choice("operator", operator, STAGES)]
        uneven = operator == "smooth" and checks.flag("uneven", options.pop("uneven", False))
        module, name = ("uneven.UnevenStage" if uneven else place).split(".")
        kind = getattr(import_module(f"streamproc.pipeline.stages.{module}"), name)
        known = [field.name for field in fields(kind)] + ["uneven"] * (operator == "smooth")
        checks.keys(operator, options, [*known, "name", "input", "columns", "output"])
        for field in fields(kind):
            if field.default is MISSING and field.name not in options:
                raise InputError(f"{operator} needs the option {field.name!r}")
        if isinstance(options.get("template"), str | os.PathLike):
            self._also_read.append(options["template"])
            options["template"] = read_template(options["template"])
        return kind(**options)

    def stop(self) -> None:
        """End the input here and finish the outputs. Any thread or signal handler may call it."""
        self._stop.set()

    def run(
        self,
        *,
        threads: int | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = 3.0,
        cluster: Any = None,
    ) -> dict[str, pa.Table]:
        """Run to the end, and return, by name, the tables of last stages that have no output.

        `checkpoint` is a file to resume from and to save to every so many seconds. `cluster` is a
        `distributed.Client`, a scheduler's address, or "local".
        """
        steps = self._fresh_steps()
        kept = {s.name: k for s in steps for k in s.sinks if isinstance(k, MemorySink)}
        self._drive(steps, threads, checkpoint, checkpoint_every, cluster)
        return {name: sink.table for name, sink in kept.items()}

    def _fresh_steps(self) -> list[Step]:
        if not self._steps:
            raise InputError("the pipeline has no stage")
        feeding, steps = {step.input for step, _ in self._steps}, []
        for step, outputs in self._steps:
            sinks = [_sink(output) for output in outputs]
            steps.append(copy.copy(step))
            steps[-1].sinks = sinks or ([] if step.name in feeding else [MemorySink()])
        return steps

    def _drive(
        self, steps: list[Step], threads: Any, path: Any, every: float, cluster: Any
    ) -> None:
        files = expand(self._inputs, self._options.keep_order) if names_files(self._inputs) else []
        written: list[Any] = [sink.path for step in steps for sink in step.sinks if sink.path]
        with ExitStack() as stack:
            stack.callback(self._stop.clear)
            pool, saver = stack.enter_context(closing(Threads(threads))), None
            if path is not None:
                from streamproc.pipeline.checkpoint import Checkpoint, own_files

                if cluster is not None:
                    raise InputError(
                        "a cluster repeats lost work by itself, and takes no checkpoint"
                    )
                written += own_files(path, len(steps))
            if cluster is not None:
                from streamproc.pipeline.cluster.run import check_job, run_on_cluster

                written = check_job(files, self._options, steps)
            check_outputs([*written, *self._also_written], [*files, *self._also_read])
            if path is not None:
                saver = Checkpoint(path, every, files, self._options, steps)
                stack.callback(saver.close)
            with saver.refusing() if saver else nullcontext():
                position = saver.position if saver else None
                recording = Recording(files or self._inputs, self._options, self._stop, position)
            stack.callback(recording.close)
            self._recording = recording
            driver = Driver(recording, steps)
            recording.announce()
            for step in steps:
                step.stage.threads = pool
                step.stage.announce()
            if saver:
                saver.attach(driver)
            if cluster is not None:
                run_on_cluster(driver, cluster)
                return

            def between(last: bool) -> None:
                if saver:
                    saver.offer(driver, last)
                self._observer(driver, last)

            fault = None
            with driver.writing():
                try:
                    driver.run(between)
                except InputError as error:  # what a live input has given cannot be read again
                    if not recording.source.live:
                        raise
                    fault = InputError(f"{error}; the results cover what came before")
                    self.stop()
            if fault:
                raise fault


def _sink(output: Any) -> Sink:
    if isinstance(output, Sink):
        return output
    if callable(output):
        return CallbackSink(output)
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"an output must be a path or a function, not {output!r:.60}")
    return FileSink(output)
