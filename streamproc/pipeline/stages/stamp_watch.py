"""Noticing when the stamps of a stream leave their grid."""

import numpy as np

from streamproc.io.blocks import Block, Signal
from streamproc.io.understanding.evenness import MEMORY, first_off_grid


class StampWatch:
    """Its verdict on a row depends only on the rows up to it, so chunking never shows."""

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self.offsets = np.empty(0)  # of the last rows from the grid, in periods
        self.finding: str | None = None  # in words, once the stamps have left the grid

    def first_off_grid(self, block: Block) -> int | None:
        """The row of this block at which the stamps first leave the grid, if any."""
        signal, known = self._signal, len(self.offsets)
        if self.finding or signal.jitter is None or block.stamps is None:
            return None
        owner = f"{signal.label}: " if signal.label else ""
        if signal.is_uneven:
            self.finding = f"{owner}the stamps lie on no grid"
            return 0
        periods = (block.stamps - signal.first_stamp) * (signal.timebase.tick / signal.dt)
        offsets = np.concatenate([self.offsets, periods - block.indices()])
        self.offsets = offsets[-MEMORY:]
        if (row := first_off_grid(offsets, signal.jitter, known)) is None:
            return None
        seconds = periods[row - known] * signal.dt
        self.finding = f"{owner}after {seconds:.6g} s the stamps leave their grid"
        return row - known
