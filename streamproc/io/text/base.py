"""What the readers of lines share: the walk through blocks, and the type of a time column."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import as_samples, to_arrow
from streamproc.errors import InputError
from streamproc.io.reader import Mark, Piece, Reader
from streamproc.io.text.lines import Lines, decode
from streamproc.messages import log

Parsed = tuple[list[Any], Sequence[int]]  # the columns, and the line number of each row


class LineReader(Reader):
    """A mark is (bytes, lines, empty rows that count only if more data follows)."""

    grows = True

    def __init__(self, lines: Lines) -> None:
        super().__init__(lines.name)
        self._lines, self._line, self._pending = lines, 0, 0

    def _parse_quickly(self, block: bytes, columns: list[str]) -> list[Any] | None:
        """The columns, if the block is clean and has a row on each line."""
        raise NotImplementedError

    def _parse_lines(self, lines: list[str], columns: list[str]) -> Parsed:
        raise NotImplementedError

    def _looks_cut(self, line: str) -> bool:
        """Whether a last line without an end seems to have lost digits."""
        return False

    def _finish(self, name: str, column: Any) -> Any:
        """Mark as missing the values with which instruments report an overflow."""
        if column.type != pa.float64():
            return column
        values = np.abs(as_samples(column))
        if not (values > 9.8e37).any():
            return column
        overflow = np.isclose(values, 9.9e37, 1e-6) | np.isclose(values, 9.91e37, 1e-6)
        return to_arrow(np.where(overflow, np.nan, as_samples(column)))

    def pieces(self, columns: list[str], mark: Mark | None) -> Iterator[Piece]:
        if mark:
            self._lines.skip_to(mark[0])
            self._line, self._pending = mark[1:]
        for block in self._lines.blocks():
            whole = block.endswith(b"\n")
            arrays, numbers = self._parse(block, columns) if whole else self._last(block, columns)
            if len(numbers):
                arrays = [self._finish(*pair) for pair in zip(columns, arrays, strict=True)]
                after = [self._lines.offset, self._line, self._pending] if whole else None
                yield Piece(
                    pa.RecordBatch.from_arrays(arrays, columns), after, self._finder(numbers)
                )

    def _finder(self, numbers: Sequence[int]) -> Callable[[int], str]:
        return lambda row: f"{self.name}, line {numbers[row]:,}"

    def _parse(self, block: bytes, columns: list[str]) -> Parsed:
        try:
            arrays = None if self._pending else self._parse_quickly(block, columns)
        except pa.ArrowInvalid:
            arrays = None  # the careful way copes, or says what is wrong and where
        if arrays is not None:
            first, self._line = self._line + 1, self._line + len(arrays[0])
            return arrays, range(first, self._line + 1)
        lines = [decode(line).rstrip("\r").lstrip("\ufeff") for line in block.split(b"\n")[:-1]]
        parsed = self._parse_lines(lines, columns)
        self._line += len(lines)
        return parsed

    def _last(self, block: bytes, columns: list[str]) -> Parsed:
        line = decode(block.rstrip(b"\x1a"))
        try:
            if line.endswith("\r") or not self._looks_cut(line):
                return self._parse_lines([line.rstrip("\r")], columns)
        except InputError:
            pass
        log.warning(
            f"{self.name}, line {self._line + 1:,} seems cut short, and is left out: {line[:60]!r}"
        )
        return [], []

    def _set_time_type(self, column: str, numbers: list[str], kind: pa.DataType | None) -> None:
        """Type a time column by its first numbers, so that float64 rounds none of their digits."""
        place = self.schema.get_field_index(column)
        if self.schema[place].type != pa.float64() or not numbers:
            return
        exact = [Decimal(number) for number in numbers]
        largest = float(max(map(abs, exact)))
        digits = max(len(number.as_tuple().digits) for number in exact)
        if kind is None and 1e11 <= largest < 9e18 and not re.search("[.eE]", "".join(numbers)):
            kind = pa.int64()
        elif (
            kind is None
            and 1e4 <= largest < 1e15
            and (digits > 15 or len(numbers) < 3)
            and "e" not in numbers[0].lower()
        ):
            kind = pa.decimal128(38, decimal_scale(largest))
        self.schema = self.schema.set(place, pa.field(column, kind or pa.float64()))


def decimal_scale(largest: float) -> int:
    """The most decimals with which stamps of this size still count their ticks in an int64."""
    return int(math.log10(7e18 / largest))


def convert(number: str, kind: pa.DataType) -> Any:
    """The value of a number's text in a column of this type; ValueError if it does not fit."""
    if kind == pa.float64():
        return float(number)
    exact = Decimal(number)
    if not abs(exact) < 2**63 or (kind == pa.int64() and exact != int(exact)):
        raise ValueError(number)
    return int(exact) if kind == pa.int64() else Decimal(f"{exact:.{kind.scale}f}")


def to_column(values: list[Any], kind: pa.DataType) -> Any:
    """An Arrow array of values, among which None is missing."""
    if kind == pa.float64():
        return to_arrow(np.array(values, dtype=np.float64))
    return pa.array(values, kind)
