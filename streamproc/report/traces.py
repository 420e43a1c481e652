"""What the pictures need of a channel of any length, in fixed memory."""

from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats

BINS = 1024


class Trace:
    """The mean in equal bins, which double as the record grows, and the `kept` latest samples."""

    def __init__(self, kept: int) -> None:
        self._kept, self.width, self.samples, self.origin = kept, 1, 0, np.nan
        self._sums = np.zeros((3, BINS))  # of ones, of places, and of the values less the origin
        self.recent = np.empty(0)

    def take(self, start: int, values: Floats) -> None:
        stop = start + len(values)
        while stop > BINS * self.width:
            self.width *= 2
            self._sums = np.pad(self._sums[:, ::2] + self._sums[:, 1::2], ((0, 0), (0, BINS // 2)))
        if self._kept:
            gap = np.full(min(start - self.samples, self._kept), np.nan)
            self.recent = np.concatenate([self.recent, gap, values])[-self._kept :]
        self.samples, present = stop, np.isfinite(values)
        if not present.any():
            return
        self.origin = values[np.argmax(present)] if np.isnan(self.origin) else self.origin
        bins = np.arange(start // self.width, (stop - 1) // self.width + 1)
        edges = np.maximum(bins * self.width - start, 0)
        parts = present, np.arange(start, stop, dtype=np.float64), values - self.origin
        for sums, part in zip(self._sums, parts, strict=True):
            whole = part if present.all() else np.where(present, part, 0)
            sums[bins] += np.add.reduceat(whole, edges, dtype=np.float64)

    @property
    def missing(self) -> int:
        return self.samples - int(self._sums[0].sum())

    def means(self) -> tuple[Floats, Floats]:
        """The mean place in each bin, and the mean value less `origin`; NaN for an empty one."""
        counts, places, values = self._sums[:, : -(-self.samples // self.width)]
        with np.errstate(invalid="ignore"):
            return places / counts, values / counts

    def snapshot(self) -> dict[str, Any]:
        own = {"samples": self.samples, "origin": float(self.origin), "recent": self.recent}
        return own | {"sums": self._sums.flatten()}

    def restore(self, state: dict[str, Any]) -> None:
        self.samples, self.origin = (
            checks.integer("samples", state["samples"], 0),
            float(state["origin"]),
        )
        self.width = 1 << (max(self.samples - 1, 0) // BINS).bit_length()
        self._sums = archive.exact(state, "sums", self._sums).reshape(3, BINS).copy()
        self.recent = archive.array(state, "recent", np.float64, self._kept)
