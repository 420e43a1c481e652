"""`MotionStage`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import archive, checks
from streamproc.arrays import Floats
from streamproc.io.blocks import Block, Signal
from streamproc.notice import tell
from streamproc.operators.base import Snapshot
from streamproc.operators.rows import Rows
from streamproc.operators.smoothers.adaptive.axes import finish_axes, update_axes
from streamproc.pipeline.stages.adaptive.stage import rising
from streamproc.pipeline.stages.base import Output
from streamproc.pipeline.stages.motion.columns import Motion
from streamproc.pipeline.stages.motion.referee import VERDICTS, error_of, new_referee
from streamproc.pipeline.stages.smoothing import SmoothingStage, Wrapper


class MotionStage(Wrapper):
    """A smoothing stage's columns, and after them those of a `Motion`.

    The smoother's rows come late, so the times and frames of the input's rows wait for them.
    """

    inspects = True

    def __init__(self, inner: SmoothingStage, motion: Motion) -> None:
        super().__init__(inner)
        self.motion = motion

    @property
    def settled(self) -> bool:  # type: ignore[override]
        return self.inner.settled

    @property
    def needs_grid(self) -> bool:
        return self.inner.needs_grid

    def start(self, source: Signal) -> None:
        inner, motion, overview = self.inner, self.motion, self.inner.overview
        self.source, self._last = source, np.empty(0)
        inner.axes, inner.unlisted = motion.groups, motion.hidden
        inner.stated_accuracy, inner.overview = motion.accuracy, lambda: self._all_of(overview)
        inner.start(motion.inner)
        self.output, self.spike_advice = motion.described(inner.output), inner.spike_advice
        self.signal = self.output if inner.signal else None
        self.schema, self.units = self.output.schema(), self.output.units
        first = f"{motion.sources[0][0]}_velocity"
        self.stated = next((s for s in ("_error", "_sigma") if first + s in inner.output.names), "")
        groups = [] if self.stated else motion.sources
        self._referees = [[new_referee(inner, source.dt) for _ in group] for group in groups]
        self.operators = list(chain(*self._referees))
        self._waiting = np.empty((3, 0))  # the seconds and the frame of each row
        self._verdicts = np.empty((len(self.operators) * len(VERDICTS), 0))  # of the first of those
        at = checks.in_seconds(inner.at)
        self._ahead = 0.0 if isinstance(at, str) else max(0.0, at)

    def announce(self) -> None:
        self.inner.announce()
        if text := self.motion.remark(self.inner.takes_accuracy and self.inner.accuracy is None):
            tell("place", text)

    def _widened(self, block: Block, last: Floats) -> tuple[Block, Floats, Floats]:
        named = dict(zip(self.source.names, block.values, strict=True))
        values, frames, last = self.motion.prepare(named, np.zeros(len(block), int), last)
        return (
            replace(block, values=[values[name] for name in self.motion.inner.names]),
            frames,
            last,
        )

    def _all_of(self, overview: Callable[[], Iterable[Block]]) -> Iterator[Block]:
        last = np.empty(0)
        for block in overview():
            widened, _, last = self._widened(block, last)
            yield widened

    def process(self, block: Block) -> Output:
        block, frames, self._last = self._widened(block, self._last)
        if block.row_count:
            before = self._waiting[0, -1] if self._waiting.size else -np.inf
            seconds = rising(_seconds(self.source, block), before, self.source.dt)
            rows = np.vstack([seconds, frames if block.rows is None else frames[:, block.rows]])
            self._waiting = np.hstack([self._waiting, rows])
            values = dict(zip(self.motion.inner.names, block.present(), strict=True))
            self._keep(
                update_axes(referees, [values[name] for name in group], seconds, None)
                for referees, group in zip(self._referees, self.motion.sources, strict=False)
            )
        return self._completed(self.inner.process(block))

    def _keep(self, by_group: Iterable[list[Rows]]) -> None:
        if verdicts := [getattr(rows, name) for rows in chain(*by_group) for name in VERDICTS]:
            self._verdicts = np.hstack([self._verdicts, verdicts])

    def finish(self) -> Output:
        self._keep(map(finish_axes, self._referees))
        return self._completed(self.inner.finish())

    def _completed(self, outputs: Output) -> Output:
        for block in outputs:
            assert isinstance(block, Block)
            columns = self._columns(block) if block.row_count else [np.empty(0)] * len(self.units)
            if block.rows is not None:
                grids = np.full((len(columns), len(block)), np.nan)
                grids[:, block.rows] = columns
                columns = list(grids)
            yield replace(block, values=columns)

    def _columns(self, block: Block) -> list[Floats]:
        smoothed = dict(zip(self.inner.output.names, block.present(), strict=True))
        seconds, times = _seconds(self.inner.output, block), self._waiting[0]
        known, tolerance = seconds - self._ahead, 1e-3 * self.source.dt
        rows = np.maximum(np.searchsorted(times, known + tolerance) - 1, 0)
        between = [np.interp(known, times, each) for each in self._waiting[1:]]
        frames = np.where(known - times[rows] < tolerance, self._waiting[1:, rows], between)
        errors = self._errors(smoothed, rows, seconds - times[rows])
        done = min(rows[-1], self._verdicts.shape[1]) if self.operators else rows[-1]
        self._waiting, self._verdicts = self._waiting[:, done:], self._verdicts[:, done:]
        return self.motion.columns(smoothed, errors, frames)

    def _errors(self, smoothed: dict[str, Floats], rows: Any, seconds: Floats) -> dict[str, Floats]:
        names = list(chain(*self.motion.sources))
        if self.stated:
            return {name: smoothed[f"{name}_velocity{self.stated}"] for name in names}
        padded = np.pad(self._verdicts, ((0, 0), (0, 1)), constant_values=np.nan)
        verdicts = np.split(padded[:, np.minimum(rows, padded.shape[1] - 1)], len(names))
        return {
            name: error_of(smoothed[f"{name}_velocity"], list(of_axis), seconds)
            for name, of_axis in zip(names, verdicts, strict=True)
        }

    def table_of(self, block: Block) -> pa.Table:
        return self.output.table(block, self.schema)

    def samples_taken(self) -> int | None:
        return self.inner.samples_taken()

    def snapshot(self) -> Snapshot:
        arrays = {"last": self._last, "waiting": self._waiting, "verdicts": self._verdicts}
        arrays = {key: values.flatten() for key, values in arrays.items()}
        return super().snapshot() | arrays | {"smoother": self.inner.snapshot()}

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        self.inner.restore(state["smoother"])
        self._last = archive.array(state, "last", np.float64, 6)
        self._waiting = archive.array(state, "waiting", np.float64, checks.MAX_SAMPLES).reshape(
            3, -1
        )
        if self.operators:
            verdicts = archive.array(state, "verdicts", np.float64, checks.MAX_SAMPLES)
            self._verdicts = verdicts.reshape(len(self._verdicts), -1)


def _seconds(signal: Signal, block: Block) -> Floats:
    return (signal.ticks(block) - signal.first_stamp) * signal.timebase.tick
