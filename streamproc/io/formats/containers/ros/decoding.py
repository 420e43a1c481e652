"""Decoding a batch of messages field by field, with a place of its own in each message.

ROS 1 packs its fields with no gaps. CDR starts with four bytes that give the byte order, and
aligns each number to its size. In both, a string or a sequence follows its length.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.io.formats.containers.ros.definitions import SEQUENCE, Field
from streamproc.io.formats.containers.ros.storage import Messages, Places, numbers_at

_MOST_NUMBERS = 1500  # the elements of an array that get columns
_MOST_OTHERS = 64  # the same for bytes, strings and messages
_ALIASES = {"bool": "uint8", "byte": "uint8", "char": "uint8"}
_TRANSFORM_LISTS = "tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"
_NO_MEMBER = "structure_needs_at_least_one_member"


class Mismatch(Exception):
    """A message does not fit the layout."""

    def __init__(self, row: int) -> None:
        self.row = row


class _Done(Exception):
    """All the columns that are wanted have been found."""


class Decoder:
    """Gives the `wanted` columns or, if that is None, all, and then checks the lengths too.

    `widest` has the greatest length of each array, and `omitted` those that are too long.
    A message of /tf gives a row for each transform. `owners` has the message of each row.
    """

    def __init__(
        self, layout: Field, encoding: str, messages: Messages, wanted: Collection[str] | None
    ) -> None:
        self._data, self._ends, self._is_cdr = messages.data, messages.ends, encoding == "cdr"
        self._at, self._origins = messages.starts.copy(), messages.starts + 4
        self._wanted = None if wanted is None else set(wanted)
        self._prefixes = {n[:i] for n in wanted or () for i, c in enumerate(n) if c in ".["}
        self._swapped: Any = None  # which messages are big-endian
        self.columns: dict[str, Any] = {}
        self.widest: dict[str, int] = {}
        self.omitted: list[str] = []
        rows = self.owners = np.arange(len(messages))
        self._parts: dict[str, list[Any]] | None = None  # of columns with a row for each element
        self._has_elements = layout.type in _TRANSFORM_LISTS
        if self._is_cdr:
            marks = numbers_at(self._data, self._advance(rows, 4, 1), ">u2")
            self._require(rows, marks <= 1)
            self._swapped = None if marks.all() else marks == 0
        try:
            self._element(layout, "", rows, True)
        except _Done:
            return
        self._require(rows, self._ends - self._at <= (3 if self._is_cdr else 0))

    def _require(self, rows: Places, holds: Any) -> None:
        if not holds.all():
            raise Mismatch(int(rows[np.argmin(holds)]))

    def _advance(self, rows: Places, size: Any, alignment: int) -> Places:
        """Pass so many bytes in each of these messages, and say where they start."""
        chosen = slice(None) if len(rows) == len(self._at) else rows
        starts = self._at[chosen].copy()
        if self._is_cdr and alignment > 1:
            starts += ((self._origins[chosen] - starts) & (alignment - 1)) * (size > 0)
        self._at[chosen] = ends = starts + size
        self._require(rows, ends <= self._ends[chosen])
        return starts

    def _numbers(self, rows: Places, places: Places, dtype: np.dtype[Any]) -> Any:
        values = numbers_at(self._data, places, dtype)
        if self._swapped is None:
            return values
        return np.where(self._swapped[rows], values.byteswap(), values)

    def _take(self, rows: Places, kind: str) -> Places:
        places = self._advance(rows, 4, 4)
        return np.asarray(self._numbers(rows, places, np.dtype(kind)), np.int64)

    def _wants(self, name: str) -> bool:
        return self._wanted is None or name in self._wanted or name in self._prefixes

    def _element(self, field: Field, name: str, rows: Places, shown: bool) -> None:
        """One value of a field's type. Only one that is `shown` can become a column."""
        shown = shown and (not name or self._wants(name))
        if field.members is not None:
            for member in field.members or ([Field("", "uint8")] if self._is_cdr else []):
                path, is_real = (
                    f"{name}.{member.name}".lstrip("."),
                    member.name not in ("", _NO_MEMBER),
                )
                if member.count is None and (is_real or self._is_cdr):
                    self._element(member, path, rows, shown and is_real)
                elif is_real:
                    self._array(member, path, rows, shown and self._wants(path))
        elif field.type == "string":
            sizes = self._take(rows, "<u4")
            starts = self._advance(rows, sizes, 1)
            if shown:
                self._keep(name, rows, self._texts(starts, np.maximum(sizes - self._is_cdr, 0)))
        elif field.type in ("time", "duration"):
            is_signed = self._is_cdr or field.type == "duration"
            seconds = self._take(rows, "<i4" if is_signed else "<u4")
            nanoseconds = seconds * 10**9 + self._take(rows, "<u4" if self._is_cdr else "<i4")
            kind = pa.timestamp("ns") if field.type == "time" else pa.duration("ns")
            if shown:
                self._keep(name, rows, to_arrow(nanoseconds, kind))
        else:
            dtype = self._dtype(field.type)
            places = self._advance(rows, dtype.itemsize, dtype.itemsize)
            if shown:
                self._keep(name, rows, to_arrow(self._numbers(rows, places, dtype)))

    def _dtype(self, kind: str) -> np.dtype[Any]:
        return np.dtype("int8" if kind == "byte" and not self._is_cdr else _ALIASES.get(kind, kind))

    def _array(self, field: Field, name: str, rows: Places, shown: bool) -> None:
        counts = (
            self._take(rows, "<u4") if field.count == SEQUENCE else np.full(len(rows), field.count)
        )
        self._require(rows, counts <= self._ends[rows] - self._at[rows])
        widest = int(counts.max(initial=0))
        if self._has_elements and field.members is not None:
            self._rows_of_elements(field, name, rows, counts)
            return
        is_numbers = field.members is None and field.type not in ("string", "time", "duration")
        size = self._dtype(field.type).itemsize if is_numbers else 0
        if shown:
            self.widest[name] = widest
        if (
            shown
            and self._wanted is None
            and widest > (_MOST_NUMBERS if size > 1 else _MOST_OTHERS)
        ):
            self.omitted.append(name)
            shown = False
        if not is_numbers:
            for index in range(widest):
                self._element(field, f"{name}[{index}]", rows[counts > index], shown)
            return
        starts = self._advance(rows, counts * size, size)
        for index in range(min(widest, _MOST_NUMBERS) if shown else 0):
            if self._wants(column := f"{name}[{index}]"):
                has = counts > index
                values = self._numbers(
                    rows[has], starts[has] + index * size, self._dtype(field.type)
                )
                self._keep(column, rows[has], to_arrow(values))

    def _rows_of_elements(self, field: Field, name: str, rows: Places, counts: Places) -> None:
        """Make a row of each element, under the names of the first."""
        self._parts = defaultdict(list)
        owners = [rows[counts > index] for index in range(int(counts.max(initial=1)))]
        for messages in owners:
            self._element(field, f"{name}[0]", messages, True)
        order = np.argsort(np.concatenate(owners), kind="stable")
        self.owners = np.concatenate(owners)[order]
        for column, parts in self._parts.items():
            self.columns[column] = pa.concat_arrays(parts).take(to_arrow(order))

    def _texts(self, starts: Places, sizes: Places) -> Any:
        offsets = np.append(0, np.cumsum(sizes))
        places = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)
        content = np.frombuffer(self._data, np.uint8)[places]
        if content.max(initial=0) > 127:  # it may not be UTF-8
            spans = zip(starts.tolist(), sizes.tolist(), strict=True)
            return text_to_arrow([self._data[s : s + n].decode(errors="replace") for s, n in spans])
        buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(content)]
        return pa.Array.from_buffers(pa.string(), len(sizes), buffers)

    def _keep(self, name: str, rows: Places, values: Any) -> None:
        """The messages that lack this element get nulls."""
        if self._parts is not None:
            self._parts[name].append(values)
            return
        if len(rows) < len(self._at):
            places = np.full(len(self._at), -1)
            places[rows] = np.arange(len(rows))
            values = values.take(to_arrow(places, null=places < 0))
        self.columns[name] = values
        if self._wanted is not None and len(self.columns) == len(self._wanted):
            raise _Done
