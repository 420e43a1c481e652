"""How the stamps are read from one column or several."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import as_samples, is_numeric, text_to_arrow
from streamproc.errors import BadRow, InputError
from streamproc.io.blocks import grid_time
from streamproc.io.formats.reader import Piece
from streamproc.io.grid import dates
from streamproc.io.timebase import Timebase

_MJD_OF_1970 = 40_587


@dataclass(frozen=True)
class Stamps:
    """`timebase` is that of the ticks. For plain numbers, their unit is yet to be found."""

    columns: tuple[str, ...]
    timebase: Timebase
    form: str = ""  # of dates in text, if they are not ISO ones in one column
    order: str = ""  # of their day, month and year
    weights: tuple[int, ...] = ()  # or the nanoseconds in the unit of each column, to be added up
    fraction: int = 0  # those in the unit of the last column, if it adds to a date in the others
    frame_period: float = 0.0  # in seconds, if the column counts frames

    @property
    def name(self) -> str:
        return " ".join(self.columns)

    @property
    def dated(self) -> tuple[str, ...]:
        """The columns that make up the text of a date."""
        return self.columns[:-1] if self.fraction else self.columns

    @property
    def needs_unit(self) -> bool:
        return is_numeric(self.timebase.kind) and not (self.weights or self.frame_period)

    def _ticks(self, batch: pa.RecordBatch) -> tuple[Any, Any]:
        if self.weights:
            return self._added_up(batch)
        if self.frame_period:
            frames, absent = self.timebase.ticks(batch[self.columns[0]])
            return grid_time(frames, self.frame_period), absent
        if not self.form:
            return self.timebase.ticks(batch[self.columns[0]])
        ticks, empty, bad = dates.parse(joined_text(batch, self.dated), self.form, self.order)
        if bad.any():
            raise pa.ArrowInvalid("no such date")
        if self.fraction:
            part = as_samples(batch[self.columns[-1]]) * self.fraction
            empty = empty | ~(np.abs(part) <= 1e9)
            ticks = ticks + np.rint(np.where(empty, 0, part)).astype(np.int64)
        return ticks, empty if empty.any() else None

    def _added_up(self, batch: pa.RecordBatch) -> tuple[Any, Any]:
        parts = np.array([as_samples(batch[name]) for name in self.columns])
        if pa.types.is_timestamp(self.timebase.kind):
            parts[0] -= _MJD_OF_1970
        absent = ~(np.abs(parts.T) @ np.array(self.weights, np.float64) < 9e18)
        parts[:, absent] = 0
        ticks = np.zeros(len(absent), np.int64)
        for part, weight in zip(parts, self.weights, strict=True):
            whole = np.floor(part)
            ticks += whole.astype(np.int64) * weight + np.rint((part - whole) * weight).astype(
                np.int64
            )
        return ticks, absent if absent.any() else None

    def read(self, piece: Piece, lenient: bool) -> tuple[Any, Any]:
        """The ticks, and where there are none (or None). A bad stamp is none, or a `BadRow`."""
        return self._read_part(piece, 0, piece.batch.num_rows, lenient)

    def _read_part(self, piece: Piece, first: int, stop: int, lenient: bool) -> tuple[Any, Any]:
        with suppress(pa.ArrowException, InputError):
            return self._ticks(piece.batch[first:stop])
        if stop - first > 1:
            spans = pairwise([first, (first + stop) // 2, stop])
            halves = [self._read_part(piece, *span, lenient) for span in spans]
            absent = [np.zeros(len(t), bool) if a is None else a for t, a in halves]
            return np.concatenate([ticks for ticks, _ in halves]), np.concatenate(absent)
        if lenient:
            return np.zeros(1, np.int64 if self.timebase.exact else np.float64), np.ones(1, bool)
        text = " ".join(str(piece.batch[name][first].as_py()) for name in self.columns)
        raise BadRow(
            f"{piece.where(first)}, column {self.name!r}: the stamp {text!r:.60} cannot be "
            "read like those before it; --bad-rows skip goes on without such rows",
            first,
        )


def joined_text(batch: pa.RecordBatch, columns: tuple[str, ...]) -> Any:
    import pyarrow.compute as pc

    texts = [batch[name].cast(pa.string()) for name in columns]
    return pc.binary_join_element_wise(*texts, text_to_arrow([" "])[0])
