"""Mending lone spikes in a stream of blocks, whose last places wait for those after them."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamproc.io.blocks import Block
from streamproc.theory.smoothing.spikes import SPIKE_REACH, spike_sizes


class SpikeFilter:
    """A spike is a sample over `sigmas` robust sigmas from where its neighbours put it."""

    def __init__(self, sigmas: float) -> None:
        self._sigmas, self.count = sigmas, 0
        self._held: Block | None = None  # as it came
        self._done = 0  # its first places, which have been passed on and are kept for their values

    def take(self, block: Block) -> list[Block]:
        ready = self.finish() if self._held and self._held.stop < block.start else []
        self._held = _joined(self._held, block) if self._held else block
        return ready + self._release(len(self._held) - SPIKE_REACH)

    def finish(self) -> list[Block]:
        ready = self._release(len(self._held)) if self._held else []
        self._held, self._done = None, 0
        return ready

    def _release(self, stop: int) -> list[Block]:
        held, first = self._held, self._done
        if held is None or stop <= first:
            return []
        sizes = [spike_sizes(values, self._sigmas)[first:stop] for values in held.values]
        self.count += sum(map(np.count_nonzero, sizes))
        ready, self._done = held.part(first, stop), min(stop, SPIKE_REACH)
        self._held = held.part(stop - self._done, len(held))
        return [
            replace(ready, values=[x - size for x, size in zip(ready.values, sizes, strict=True)])
        ]

    def snapshot(self) -> dict[str, Any]:
        return {"count": self.count, "done": self._done, "held": self._held and vars(self._held)}

    def restore(self, state: dict[str, Any]) -> None:
        self.count, self._done = int(state["count"]), int(state["done"])
        self._held = state["held"] and Block(**state["held"])


def _joined(first: Block, second: Block) -> Block:
    values = [np.concatenate(pair) for pair in zip(first.values, second.values, strict=True)]
    stamps = None if first.stamps is None else np.concatenate([first.stamps, second.stamps])
    is_whole = first.rows is None and second.rows is None
    rows = None if is_whole else np.concatenate([first.indices(), second.indices()]) - first.start
    return Block(first.start, values, stamps, rows, first.lane)
