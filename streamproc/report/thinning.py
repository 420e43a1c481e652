"""Sinks that keep what a picture needs of any number of rows, in fixed memory."""

import math

import numpy as np
import pyarrow as pa

from streamproc.arrays import Floats, Integers, as_samples
from streamproc.io.sinks.sink import Sink
from streamproc.io.timebase import storage
from streamproc.options.reading import TIME_UNITS

_BINS = 2048
_MOMENTS = 1024


class Envelope(Sink):
    """Each column's least and greatest value in equal bins of time, which double as it grows."""

    def __init__(self, most: int) -> None:
        self._most, self._width, self.origin = most, 0.0, math.nan

    def open(self, schema: pa.Schema) -> None:
        self.schema, self.names = schema, schema.names[1 : 1 + self._most]
        self._low, self._high = np.full((2, len(self.names), _BINS), np.nan)

    def _seconds(self, column: pa.Array) -> Floats:
        timebase = storage(column)
        assert timebase is not None
        unit = TIME_UNITS[self.schema[0].metadata[b"unit"].decode()]
        return timebase.ticks(column)[0] * (timebase.tick * unit / timebase.scale)

    def write(self, table: pa.Table) -> None:
        seconds = self._seconds(table.column(0).combine_chunks())
        self.origin = seconds[0] if math.isnan(self.origin) else self.origin
        seconds = seconds - self.origin
        seconds = seconds % 86_400 if pa.types.is_time(table.column(0).type) else seconds.clip(0)
        if not self._width and seconds.max() > 0:
            self._width = float(np.diff(np.unique(np.append(0, seconds))).min())
        while seconds.max() > (_BINS - 1) * self._width:
            self._width *= 2
            for values, merge in (self._low, np.fmin), (self._high, np.fmax):
                values[:, : _BINS // 2] = merge(values[:, ::2], values[:, 1::2])
                values[:, _BINS // 2 :] = np.nan
        bins = (seconds / (self._width or 1.0) + 1e-3).astype(int)
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        for place in range(len(self.names)):
            values = as_samples(table.column(place + 1))
            values = np.where(np.isfinite(values), values, np.nan)
            for kept, merge in (self._low[place], np.fmin), (self._high[place], np.fmax):
                kept[bins[starts]] = merge(kept[bins[starts]], merge.reduceat(values, starts))

    def curve(self, name: str, origin: float | None = None) -> tuple[Floats, Floats, Floats]:
        """(seconds from `origin` or its own start, least, greatest), with NaN across gaps."""
        low, high = (values[self.names.index(name)] for values in (self._low, self._high))
        filled = ~np.isnan(low)
        # A lone empty bin between full ones is jitter, not a gap.
        keep = filled | ~(np.roll(filled, 1) & np.roll(filled, -1))
        keep[len(filled) - int(np.argmax(filled[::-1])) :] = False
        seconds = np.arange(_BINS) * self._width + (0 if origin is None else self.origin - origin)
        return seconds[keep], low[keep], high[keep]


class History(Sink):
    """Rolling tables, of which every second moment is dropped whenever there are too many."""

    def open(self, schema: pa.Schema) -> None:
        self.schema, self._stride, self._seen = schema, 1, 0
        self._moments: list[pa.Table] = []

    def write(self, table: pa.Table) -> None:
        starts = np.flatnonzero(np.diff(as_samples(table["time"]), prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(table)], strict=True):
            if self._seen % self._stride == 0:
                self._moments.append(table[start:stop])
            self._seen += 1
            if len(self._moments) > _MOMENTS:
                self._moments, self._stride = self._moments[::2], 2 * self._stride

    @property
    def table(self) -> pa.Table:
        return pa.concat_tables(self._moments) if self._moments else self.schema.empty_table()


def extremes(values: Floats, points: int) -> Integers:
    """The places of the least and the greatest value in each stretch of a long curve."""
    length = max(1, 2 * len(values) // points)
    stretches = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    within = [np.argmin(np.nan_to_num(sign * stretches, nan=np.inf), axis=1) for sign in (1, -1)]
    return np.unique(np.minimum(within + length * np.arange(len(stretches)), len(values) - 1))
