"""The input's rows while they wait for their estimates, and the blocks that they then make."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc import archive
from streamproc.arrays import Floats
from streamproc.io.blocks import Block, Signal
from streamproc.io.grid.clock import Stamped, spread
from streamproc.operators.base import Snapshot


class WaitingRows:
    """It gives out every `step`-th place of the grid. `last_tick` is that of the newest row."""

    def __init__(self, source: Signal, step: int) -> None:
        self._source, self._step = source, step
        self._indices = np.empty(0, np.int64)
        self._ticks = np.empty(0, np.int64 if source.timebase.exact else np.float64)
        self.last_tick: Any = None

    def add(self, block: Block) -> None:
        self._indices = np.append(self._indices, block.indices())
        self._ticks = np.append(self._ticks, self._source.ticks(block))
        if block.row_count:
            self.last_tick = self._ticks[-1].item()

    def _oldest(self, count: int) -> tuple[Any, Any, Any]:
        """Remove so many rows. Return their places and ticks, and which of them are given out."""
        indices, ticks = self._indices[:count], self._ticks[:count]
        self._indices, self._ticks = self._indices[count:], self._ticks[count:]
        return indices, ticks, indices % self._step == 0

    def with_places(self, start: int, columns: list[Floats]) -> Iterator[Block]:
        """From estimates for each place of the grid from `start` on, with a row there or not."""
        due = int(np.searchsorted(self._indices, start + len(columns[0])))
        (indices, ticks, kept), offset = self._oldest(due), -start % self._step
        columns = [each[offset :: self._step] for each in columns]
        if len(columns[0]):
            places = (indices[kept] - start - offset) // self._step
            rows = None if len(places) == len(columns[0]) else places
            yield Block((start + offset) // self._step, columns, ticks[kept], rows)

    def with_rows(self, columns: list[Floats]) -> Iterator[Block]:
        """From estimates for each of the oldest rows."""
        indices, ticks, kept = self._oldest(len(columns[0]))
        if len(places := indices[kept] // self._step):
            rows = Stamped(ticks[kept], None, [each[kept] for each in columns])
            yield from spread(int(places[0]), rows, np.diff(places, prepend=places[0] - 1) - 1)

    def snapshot(self) -> Snapshot:
        return {"indices": self._indices, "ticks": self._ticks, "last_tick": self.last_tick}

    def restore(self, state: Snapshot, most: int) -> None:
        self._indices = archive.array(state, "indices", np.int64, most)
        count = len(self._indices)
        self._ticks = archive.array(state, "ticks", self._ticks.dtype.type, count, count)
        self.last_tick = state.get("last_tick")  # format version 2 lacks it
