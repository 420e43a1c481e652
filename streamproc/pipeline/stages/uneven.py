"""The stage that smooths on the true time stamps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamproc import checks
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.notice import warn_unused
from streamproc.operators.base import Snapshot
from streamproc.operators.smoothers.uneven import fit_uneven
from streamproc.pipeline.stages.adaptive import AdaptiveStage
from streamproc.pipeline.stages.base import Output
from streamproc.pipeline.stages.smooth import SmoothStage
from streamproc.pipeline.stages.smoothing import SmoothingStage
from streamproc.theory.noise.models import Markov, White, as_model


@dataclass(eq=False)
class UnevenStage(SmoothStage):
    """A window is that many rows of the input, however they are spaced. Its rows are on no grid."""

    stored_name, skips_gaps = "UnevenStage", True
    _states_errors = False

    def start(self, source: Signal) -> None:
        if self.method not in (None, "quadratic") or self.degree != 2:
            raise InputError(
                "uneven smoothing is a least-squares quadratic; it has no other method"
            )
        if not _is_simple(self.noise):
            raise InputError("uneven smoothing takes only white and Markov noise")
        super().start(source)
        self.signal, self._taken = None, 0

    @property
    def needs_grid(self) -> bool:
        return False

    def announce(self) -> None:
        super().announce()
        if self.source.stamped and self.source.dt_given:
            warn_unused("dt", "on where --uneven puts the samples, which is at their stamps")

    def _finest_offset(self) -> float:
        halfway = isinstance(self.at, str) and self._offset
        return self.source.timebase.tick / 2 if halfway else self._offset

    def _take(self, block: Block) -> Output:
        size, held = self._size, self._size - 1
        rows = block.present()
        self._ticks = np.concatenate([self._ticks[-size:], self.source.ticks(block)])
        self._recent = [
            np.append(old[-size:], new) for old, new in zip(self._recent, rows, strict=True)
        ]
        first, self._taken = max(0, self._taken - held), self._taken + len(rows[0])
        firsts = np.arange(first + -first % self.step, self._taken - held, self.step)
        anchors = firsts + (self._anchor if isinstance(self.at, str) else held)
        if self._has_ends and first == 0 and len(firsts):
            anchors = np.append(np.arange(self._anchor), anchors)
            firsts = np.append(np.zeros(self._anchor, int), firsts)
        if len(firsts):
            yield self._fit(firsts, anchors)

    def _fit(self, firsts: Any, anchors: Any) -> Block:
        base, timebase = self._taken - len(self._ticks), self.source.timebase
        firsts, anchors, steps = firsts - base, anchors - base, np.diff(self._ticks) * timebase.tick
        offsets = np.full(len(firsts), 0.0 if isinstance(self.at, str) else self.at)
        if isinstance(self.at, str) and self._offset:
            offsets = steps[anchors] / 2

        def fit(smoother: Any, values: Any) -> Any:
            rows = firsts, anchors, offsets
            out = fit_uneven(steps, values, self._size, rows, smoother.noise, self.source.dt)
            return out[: 6 if smoother.noise else 3]

        columns = [
            column for out in self.threads.each(fit, self.operators, self._recent) for column in out
        ]
        stamps = timebase.shifted(self._ticks[anchors], offsets, self.output.timebase)
        return Block(0, columns, stamps)

    def samples_taken(self) -> None:
        return None

    def _count(self) -> int:
        return self._taken

    def _last_rows(self, count: int) -> Output:
        anchors = np.arange(count - self._anchor, count)
        yield self._fit(np.full(len(anchors), count - self._size), anchors)

    def snapshot(self) -> Snapshot:
        self._recent = [values[-self._size :] for values in self._recent]
        self._ticks = self._ticks[-self._size :]
        self._indices = np.arange(self._taken - len(self._recent[0]), self._taken)
        return super().snapshot() | {"taken": self._taken}

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        self._taken = checks.integer("taken", state["taken"], len(self._ticks))


def on_true_stamps(stage: SmoothingStage) -> SmoothingStage:
    """The same options in a stage that uses the true stamps, where there is one."""
    if isinstance(stage, AdaptiveStage):
        stage.uneven = True
        return stage
    is_quadratic = stage.method in (None, "quadratic") and stage.degree == 2
    if is_quadratic and "auto" not in (stage.window, stage.noise) and _is_simple(stage.noise):
        return UnevenStage(**stage.options())
    return stage


def _is_simple(noise: Any) -> bool:
    parts = () if noise in (None, "auto") else as_model(noise).parts
    return all(isinstance(part, White | Markov) for part in parts)
