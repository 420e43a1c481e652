"""The life of one run: check the files, open the input, drive it, and finish the outputs.

A run ends in one of three ways. The input ends. The user stops it, and then the source hands over
what has already come and ends there. Or something fails: the outputs are then abandoned, unless
the input is live and cannot be read again, in which case they are finished first.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from streamproc.errors import InputError
from streamproc.io import account
from streamproc.io.formats.memory import is_whole
from streamproc.io.recording import Recording
from streamproc.io.rows.inputs import expand, names_files
from streamproc.io.rows.stream import Ending
from streamproc.io.sinks.live import for_live_input
from streamproc.io.sinks.sink import MemorySink, check_outputs
from streamproc.io.sources.origins import origin_of
from streamproc.io.understanding.file_order import arrange
from streamproc.kernels import ahead
from streamproc.notice import Listener, tell, warn_unused
from streamproc.options.reading import ReadOptions
from streamproc.options.running import RunOptions
from streamproc.pipeline.driver import Driver, Moment
from streamproc.pipeline.job import Job
from streamproc.pipeline.threads import Threads

if TYPE_CHECKING:
    from streamproc.pipeline.checkpoint import Checkpoint


class Observer(Protocol):
    """Whoever wants to watch a run. It is called on the run's thread, between blocks."""

    def progress(self, run: "Run") -> None:
        """Some rows have been processed, or the input is quiet."""

    def input_over(self, run: "Run") -> None:
        """No more rows will come, and the last notes and tables are about to be written."""


class Run:
    """One execution of a job. `recording` is there once it has started."""

    recording: Recording

    def __init__(
        self, job: Job, options: RunOptions | None = None, stop: threading.Event | None = None
    ) -> None:
        self._job, self._options = job, options or RunOptions()
        self._stop = stop or threading.Event()
        self._fault: InputError | None = None
        self._checkpoint: Checkpoint | None = None
        self._steps = job.steps()
        self.prints = any(sink.streams for step in self._steps for sink in step.sinks)
        self.listener = Listener()
        self.listener.expect(job.options.strict, job.options.allow)
        self.half_read = False  # whether a stop left part of a finite input unprocessed

    def stop(self) -> None:
        """End the input here and finish the outputs. Any thread or signal handler may call it."""
        self._stop.set()

    @property
    def rows(self) -> int:
        """How many have been placed on the grid."""
        return self.recording.rows

    @property
    def was_stopped(self) -> bool:
        return self._stop.is_set()

    @property
    def has_failed(self) -> bool:
        """Whether a stage has held its results against limits, and found one beyond them."""
        return any(part.has_failed for step in self._steps for part in step.stage.parts)

    def execute(self, observer: Observer | None = None) -> dict[str, pa.Table]:
        """Run to the end, and return, by name, the tables of last stages that have no output."""
        kept = {
            step.name: sink
            for step in self._steps
            for sink in step.sinks
            if isinstance(sink, MemorySink)
        }
        ahead.expect(each for step in self._steps for each in step.stage.slow_routines())
        with self.listener.listening(), ExitStack() as stack:
            driver = self._start(stack)
            if self._options.cluster is None:
                with self._finishing_first():
                    self._drive(driver, observer)
            else:
                from streamproc.pipeline.cluster.run import run_on_cluster

                run_on_cluster(driver, self._options.cluster)
        if self._fault:
            raise InputError(f"{self._fault}; the results cover what came before")
        return {name: sink.table for name, sink in kept.items()}

    @contextmanager
    def _finishing_first(self) -> Iterator[None]:
        """Put off a generator's error, or Ctrl-C on a stream, until the outputs are finished."""
        source, interrupts = self.recording.source, list[KeyboardInterrupt]()

        def handle(number: int, frame: Any) -> None:
            if interrupts or source.first.is_in_users_code:
                raise KeyboardInterrupt
            interrupts.append(KeyboardInterrupt())
            self.stop()

        is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        is_stream = source.live or not (source.paths or is_whole(self._job.inputs))
        handles = is_stream and is_default and threading.current_thread() is threading.main_thread()
        if handles:
            signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            if handles:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if failure := source.first.failure or next(iter(interrupts), None):
                raise failure

    def _start(self, stack: ExitStack) -> Driver:
        """Everything up to the first row. No output has been touched if it fails."""
        job, options = self._job, self._options
        threads = stack.enter_context(closing(Threads(options.threads)))
        files = self._check_files()
        checkpoint = None
        if options.checkpoint is not None:
            from streamproc.pipeline.checkpoint import Checkpoint

            checkpoint = self._checkpoint = Checkpoint(
                options.checkpoint, options.checkpoint_every, *self._to_resume(files), self._steps
            )
            stack.callback(checkpoint.close)
        with checkpoint.refusing() if checkpoint else nullcontext():
            position = checkpoint.position if checkpoint else None
            self.recording = Recording(
                files or job.inputs, job.options, self._stop.is_set, position, job.describes
            )
        stack.callback(self.recording.close)
        driver = Driver(self.recording, self._steps, self._is_cut_short, threads)
        account.announce(self.recording, of_options=not job.describes)
        self._warn_of_unused_options()
        for step in self._steps:
            step.stage.announce()
            if self.recording.source.live and not step.stage.summarises:
                step.sinks = [for_live_input(sink) for sink in step.sinks]
        if checkpoint:
            checkpoint.attach(driver)
        return driver

    def _to_resume(self, files: list[str]) -> tuple[list[str], ReadOptions]:
        """The files that a checkpoint has a place in. For an instrument, that is its record."""
        options = self._job.options
        if not (files and origin_of(files[0]).is_instrument):
            return files, options
        if options.record is None:
            raise InputError("a checkpoint of an instrument resumes from its record; give --record")
        return [os.fspath(options.record)], replace(options, follow=False)

    def _is_cut_short(self) -> bool:
        return self._stop.is_set() or bool(self._fault or self.recording.source.first.failure)

    def _check_files(self) -> list[str]:
        """The input files, once it is clear that the outputs can be written and replace none."""
        job, options, files = self._job, self._options, list[str]()
        if names_files(job.inputs):
            resuming = options.checkpoint is not None and os.path.exists(options.checkpoint)
            files = expand(job.inputs, job.options.keep_order, resuming and job.options.follow)
            files = arrange(files, job.options, job.options.time)
        written: list[Any] = [sink.path for step in self._steps for sink in step.sinks if sink.path]
        if options.checkpoint is not None:
            from streamproc.pipeline.checkpoint import own_files

            if options.cluster is not None:
                raise InputError("a cluster repeats lost work by itself, and takes no checkpoint")
            written += own_files(options.checkpoint, len(self._steps))
        if options.cluster is not None:
            from streamproc.pipeline.cluster.run import check_job

            written = check_job(files, job.options, self._steps)
        if job.options.record is not None and files and origin_of(files[0]).is_instrument:
            written.append(job.options.record)
        check_outputs([*written, *job.other_outputs], [*files, *job.other_inputs])
        return files

    def _warn_of_unused_options(self) -> None:
        options = self._options
        if options.checkpoint is None and options.checkpoint_every != RunOptions.checkpoint_every:
            warn_unused("checkpoint_every", "without --checkpoint")
        if options.cluster is not None and options.threads is not None:
            warn_unused("threads", "on a cluster")

    def _drive(self, driver: Driver, observer: Observer | None) -> None:
        source = self.recording.source

        def turn(moment: Moment) -> None:
            if self._checkpoint:
                self._checkpoint.offer(driver, at_once=moment is Moment.LAST_RESUMABLE)
            if source.live:
                driver.flush()
            if observer:
                observer.progress(self)

        try:
            with driver.writing():
                try:
                    driver.run(turn)
                except InputError as fault:
                    if not source.live:
                        raise
                    self._fault = fault
                    turn(Moment.LAST_RESUMABLE)
                finally:
                    if observer:
                        observer.input_over(self)
        except BrokenPipeError:
            if any(sink.path for step in self._steps for sink in step.sinks):
                tell(
                    "output-trouble",
                    "a pipe was closed before the end, so the output files are not finished",
                )
            raise
        finite = not source.live and self._stop.is_set()
        self.half_read = source.ending is Ending.HALF_READ or (finite and not driver.exhausted)
