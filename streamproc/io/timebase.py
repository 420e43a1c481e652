"""Stamps of an Arrow type as ticks that have lost no digit, and back."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import arrow_nulls, arrow_values, as_samples, is_numeric, to_arrow
from streamproc.options.reading import TIME_UNITS


@dataclass(frozen=True)
class Timebase:
    """How stamps of an Arrow type map to ticks: int64 for exact types, and otherwise float64."""

    kind: pa.DataType
    tick: float = 1.0  # in seconds
    unit: str = "s"

    @property
    def exact(self) -> bool:
        return not pa.types.is_floating(self.kind)

    @property
    def scale(self) -> float:
        """Ticks in one of the column's own units."""
        return 10.0**self.kind.scale if pa.types.is_decimal(self.kind) else 1.0

    def ticks(self, column: Any) -> tuple[Any, Any]:
        """The ticks of a column, and where it has no stamp (or None). Fails with ArrowInvalid."""
        if not self.exact:
            values = as_samples(column)
            return values, None if math.isfinite(values.sum()) else ~np.isfinite(values)
        column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
        if is_text(column.type):
            column = _parse_dates(column, self.kind)
        column = column.cast(self.kind) if column.type != self.kind else column
        if pa.types.is_decimal(self.kind):
            low, high = arrow_values(column, "2i8").reshape(-1, 2).T
            if (high != low >> 63).any():
                raise pa.ArrowInvalid("the stamp is far larger than the first")
            values = low.copy()
        else:
            values = arrow_values(column, np.int64)
        return values, arrow_nulls(column) if column.null_count else None

    def to_arrow(self, ticks: Any) -> Any:
        if pa.types.is_decimal(self.kind):
            words = np.column_stack([ticks, ticks >> 63])
            return pa.Array.from_buffers(self.kind, len(ticks), [None, pa.py_buffer(words)])
        if pa.types.is_time(self.kind):  # it goes on past midnight
            ticks = ticks % round(86_400 / self.tick)
        return to_arrow(ticks, self.kind)

    def refined(self, seconds: float, first: Any) -> "Timebase":
        """This timebase, or a finer one if it cannot hold stamps `seconds` off its own."""
        count = seconds / self.tick
        if not self.exact or abs(count - round(count)) < 1e-6 or self.tick <= 1e-9:
            return self
        if pa.types.is_timestamp(self.kind):
            return Timebase(pa.timestamp("ns", self.kind.tz), 1e-9)
        if pa.types.is_duration(self.kind):
            return Timebase(pa.duration("ns"), 1e-9)
        if pa.types.is_integer(self.kind) and abs(first) < 2**51:
            return Timebase(pa.float64(), self.tick, self.unit)
        return self

    def shifted(self, ticks: Any, seconds: Any, target: "Timebase") -> Any:
        """Ticks moved by `seconds`, in the ticks of `target`."""
        if not target.exact:
            return ticks + seconds / target.tick
        return ticks * round(self.tick / target.tick) + np.rint(seconds / target.tick).astype(int)


SECONDS = Timebase(pa.float64())


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _parse_dates(column: Any, kind: pa.DataType) -> Any:
    column = column.cast(pa.string())
    if pa.types.is_time64(kind):  # a time of day
        import pyarrow.compute as pc

        dated = pc.replace_substring_regex(column, r"^\s*(\d\d:\d\d)", r"1970-01-01T\1")
        return _parse_dates(dated, pa.timestamp("ns")).view(kind)
    try:
        return column.cast(kind)
    except pa.ArrowInvalid:
        import pyarrow.compute as pc

        column = pc.utf8_trim_whitespace(column)
        for pattern, text in (
            (r",(\d)", r".\1"),
            (" ?UTC$", "Z"),
            (r" ([+-]\d\d:?\d\d)$", r"\1"),
            (r"^(\d{4})/(..)/", r"\1-\2-"),
        ):
            column = pc.replace_substring_regex(column, pattern, text)
        return pc.if_else(pc.equal(column, ""), None, column).cast(kind)


def storage(column: Any) -> Timebase | None:
    """The timebase that holds this column, with a tick of one unit; None if it cannot be time."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time64(kind):
        return Timebase(kind, TIME_UNITS[kind.unit])
    if pa.types.is_time32(kind):
        return Timebase(pa.time64("us"), 1e-6)
    if pa.types.is_date(kind):
        return Timebase(pa.timestamp("ms"), 1e-3)
    if is_text(kind):
        for candidate in pa.timestamp("ns"), pa.timestamp("ns", "UTC"), pa.time64("ns"):
            if pa.types.is_time(candidate) and not re.fullmatch(r"\s*\d\d:\d\d\s*", str(column[0])):
                continue  # other times of day are for `dates`
            try:
                _parse_dates(column[:1], candidate)
            except pa.ArrowInvalid:
                continue
            return Timebase(candidate, 1e-9)
        return None
    if (
        pa.types.is_decimal(kind)
        and np.nanmax(np.abs(as_samples(column))) * 10.0**kind.scale < 9e18
    ):
        return Timebase(pa.decimal128(38, kind.scale))
    if pa.types.is_integer(kind):
        return Timebase(pa.int64())
    return Timebase(pa.float64()) if is_numeric(kind) else None
