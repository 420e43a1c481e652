"""What the stages of the automatic smoother and of fixed windows share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import pyarrow as pa

from streamproc.io.blocks import Block, Signal
from streamproc.options.smoothing import SmoothOptions
from streamproc.pipeline.stages.base import Stage


@dataclass(eq=False)
class SmoothingStage(SmoothOptions, Stage):
    """After `start`, `output` describes its blocks, even if they cannot feed another stage."""

    takes_origins = inspects = skips_gaps = True
    output = cast(Signal, None)
    axes = cast(Sequence[Sequence[str]], ())  # channels that move together, in groups
    unlisted = cast(Sequence[str], ())  # channels that the user does not know of
    stated_accuracy = cast(str | None, None)  # the channel that weighs those, unasked

    def for_source(self, source: Signal) -> Stage:
        if source.mixture:
            from streamproc.pipeline.stages.objects.stage import ObjectsStage

            return ObjectsStage(self)
        if self.vector is not None or source.place:
            from streamproc.pipeline.stages.motion.columns import motion_of
            from streamproc.pipeline.stages.motion.stage import MotionStage

            if motion := motion_of(source, self.vector):
                return MotionStage(self, motion)
        return self

    def table_of(self, block: Block) -> pa.Table:
        return self.output.table(block, self.schema)


class Wrapper(Stage):
    """A stage that has a smoothing stage do its work, in the same run."""

    takes_origins = skips_gaps = True

    def __init__(self, inner: SmoothingStage) -> None:
        self.inner, self.threads, self.stopping = inner, inner.threads, inner.stopping
