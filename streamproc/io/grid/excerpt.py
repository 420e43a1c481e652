"""The part of a record between `--from` and `--to`."""

import math
from dataclasses import replace

from streamproc.io.blocks import Block, Signal, grid_time
from streamproc.options.reading import ReadOptions


class Excerpt:
    """The places of one signal's grid that are wanted. They are counted again from 0.

    `delay` is the seconds from the record's first sample to that of this signal.
    """

    def __init__(self, signal: Signal, delay: float, options: ReadOptions) -> None:
        def place(seconds: float) -> int:
            return max(0, math.ceil((seconds - delay) / signal.dt - 1e-6))

        self._dt, self.start = signal.dt, place(options.from_ or 0.0)
        self.stop = math.inf if options.to is None else place(options.to)

    def rows_before(self, block: Block) -> int:
        """How many of a block's rows come before the part."""
        first = min(len(block), self.start - block.start)
        return block.part(0, first).row_count if first > 0 else 0

    def cut(self, block: Block) -> Block | None:
        first, stop = (
            max(0, self.start - block.start),
            int(min(len(block), self.stop - block.start)),
        )
        if first >= stop:
            return None
        block = block.part(first, stop)
        stamps = grid_time(block.indices(), self._dt) if block.stamps is None else block.stamps
        return (
            replace(block, start=block.start - self.start, stamps=stamps)
            if block.row_count
            else None
        )
