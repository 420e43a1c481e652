"""Delimited text. Clean blocks go through Arrow's parser, and the rest line by line."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from streamproc.arrays import as_samples, to_arrow
from streamproc.errors import InputError
from streamproc.io.options import FileOptions
from streamproc.io.reader import NoRows
from streamproc.io.text import cells
from streamproc.io.text.base import LineReader, Parsed, convert, to_column
from streamproc.io.text.layout import DATE_AND_TIME, Layout, sniff
from streamproc.io.text.lines import Lines, decode
from streamproc.messages import log, plural

MAX_PREAMBLE = 2**22
_LONGEST_CELL = 2000
_NULLS = sorted({form for word in cells.MISSING for form in (word, word.upper())} | {"NaN", "None"})
_FORTRAN = bytes.maketrans(b"dD", b"eE")
_MEASUREMENT = re.compile(r"\D{0,8}\d+([.,]\d+)+\D{0,8}")
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", cells.SPACE: "spaces"}


class DelimitedReader(LineReader):
    def __init__(self, lines: Lines, options: FileOptions) -> None:
        super().__init__(lines)
        head, layout = self._sniff(options)
        self._layout, self._options, self._width = layout, options, len(layout.names)
        self._line = layout.start
        lines.skip_to(lines.offset + sum(map(len, head[: layout.start])))
        self._above = {decode(line).strip() for line in head[: layout.start]} - {""}
        kinds = [pa.float64() if numeric else pa.string() for numeric in layout.numeric]
        self.schema = pa.schema(zip(layout.names, kinds, strict=True))
        self.units = dict(zip(layout.names, layout.units, strict=True))
        self.hints, self._time, self._warned = layout.hints, "", set[str]()
        if not layout.named and layout.numeric[0] and sum(layout.numeric) > 1:
            self.first_column = np.array(self._numbers(0), dtype=np.float64)
        first = list(zip(layout.names, layout.sample[0] if layout.sample else [], strict=False))
        self.doubtful = {name: cell for name, cell in first if _MEASUREMENT.fullmatch(cell)}
        self.dates = {name for name, cell in first if cells.ISO_DATE.match(cell)}
        sample = b"".join(head[layout.start : layout.start + 200])
        self._fortran = all(layout.numeric) and bool(re.search(rb"\d[dD][+-]?\d", sample))
        self._ragged = layout.delimiter == cells.SPACE and bool(
            re.search(rb"(?m)\t|  |^ | \r?$", sample)
        )
        self._empty_line = re.compile(
            rb'(?m)^[ \t"%s]*\r?\n' % re.escape(layout.delimiter).encode()
        )
        self._describe(b"".join(head[: layout.start]))

    def _sniff(self, options: FileOptions) -> tuple[list[bytes], Layout]:
        head, count = self._lines.head(more=False), 400 + options.skip_lines
        while True:
            text = [decode(line).rstrip("\r\n\x1a\0") for line in head[:count]]
            if len(text) > 2 and not head[len(text) - 1].endswith(b"\n"):
                text.pop()  # it may be cut short
            layout = sniff(self.name, text, options)
            # A lone line with no header above it may be a banner.
            enough = self._lines.live and layout and len(layout.sample) >= 3 - 2 * layout.named
            everything = count >= len(head) and (self._lines.ended or enough)
            if layout and (everything or len(layout.sample) >= 8 or layout.start < len(text) - 200):
                return head, layout
            if count < len(head):
                count *= 4
            elif self._lines.ended or sum(map(len, head)) > MAX_PREAMBLE:
                if layout or (layout := sniff(self.name, list(map(decode, head)), options)):
                    return head, layout
                example = next((line for line in reversed(text) if line.strip()), None)
                found = f"; it has lines such as {example[:60]!r}" if example else ": it is empty"
                given = options.delimiter or options.skip_lines
                hint = "; check --delimiter and --skip-lines" if given else ""
                raise NoRows(f"{self.name} holds no rows of numbers{found}{hint}")
            else:
                head = self._lines.head(more=True)

    def _describe(self, above: bytes) -> None:
        layout = self._layout
        traits = ["text"]
        if self._width > 1:
            traits.append(f"split by {_NAMES.get(layout.delimiter, repr(layout.delimiter))}")
        traits += ["decimal commas"] * (layout.decimal == ",")
        traits += [self._lines.encoding] if self._lines.encoding else []
        traits += ["Stable32 header"] * ("stable32" in self.hints)
        self.format = ", ".join(traits)
        if layout.titles > 0 and "stable32" not in self.hints:
            self.notes.append(f"passed over {plural(layout.titles, 'line')} above the data")
        if decode(above).encode() != above:
            self.notes.append("its header is not UTF-8, so read as Windows-1252 (see --encoding)")
        self._scaling = self.hints.get("multiplier", 1.0), self.hints.get("addend", 0.0)
        if self._scaling != (1.0, 0.0):
            self.notes.append(
                "values times {:g} plus {:g}, as its header says".format(*self._scaling)
            )

    def _numbers(self, place: int) -> list[str]:
        numbers = (cells.spelled(row[place], self._layout.decimal) for row in self._layout.sample)
        return [number for number in numbers if number]

    def use_as_time(self, column: str, kind: pa.DataType | None = None) -> None:
        self._time = column
        self._set_time_type(column, self._numbers(self._layout.names.index(column)), kind)

    def _parse_quickly(self, block: bytes, columns: list[str]) -> list[Any] | None:
        layout = self._layout
        if any(mark[0].encode() in block and _has_comment(block) for mark in cells.COMMENTS):
            return None
        if layout.joins_date:
            block = re.sub(DATE_AND_TIME.encode(), b"T", block)
        if self._fortran:
            block = block.translate(_FORTRAN)
        table = csv.read_csv(
            pa.py_buffer(_single_spaced(block) if self._ragged else block),
            csv.ReadOptions(column_names=layout.names, block_size=max(2**18, 2**9 * self._width)),
            csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={name: self.schema.field(name).type for name in columns},
                include_columns=columns,
                null_values=_NULLS,
                decimal_point=layout.decimal or ".",
            ),
        )
        arrays = [column.chunk(0) for column in table.combine_chunks().columns]
        has_holes = all(array.null_count or array.type == pa.string() for array in arrays)
        if has_holes and self._empty_line.search(block):
            return None
        # A stray quote joins lines, and a doubled CR splits them.
        if (b'"' in block or has_holes) and table.num_rows != block.count(b"\n"):
            return None
        return arrays

    def _parse_lines(self, lines: list[str], columns: list[str]) -> Parsed:
        layout, rows, numbers = self._layout, [], []
        numbered = enumerate(lines, self._line + 1)
        for number, line in numbered:
            if cells.is_comment(line):
                continue
            while cells.leaves_quote_open(line, layout.delimiter):
                following = next(numbered, None)
                if following is None or len(line) > _LONGEST_CELL:
                    raise InputError(
                        f"{self.name}, line {number:,} opens a quote that never closes"
                    )
                line += f" {following[1]}"
            joined = re.sub(DATE_AND_TIME, "T", line) if layout.joins_date else line
            row = cells.split(joined, layout.delimiter)
            if not any(row):
                self._pending += self._counts_as_missing(line)
                continue
            if line.strip() in self._above:  # a header again, where files were joined
                continue
            if len(row) < self._width or any(row[self._width :]):
                if any(layout.numeric[len(row) :]) or len(row) > self._width:
                    raise InputError(
                        f"{self.name}, line {number:,} has {plural(len(row), 'cell')}, and the "
                        f"other lines have {self._width}: {line[:60]!r}; put # before a line "
                        "that is no data, or see --skip-lines"
                    )
                row += [""] * (self._width - len(row))
            if self._pending:
                self._announce_empty(number)
                rows += [[""] * self._width] * self._pending
                numbers += [number - 1] * self._pending
                self._pending = 0
            rows.append(row)
            numbers.append(number)
        return [self._convert(name, rows, numbers) for name in columns], numbers

    def _counts_as_missing(self, line: str) -> bool:
        """An empty row is a missing sample if it has cells, or if an empty cell looks like it."""
        if self._time or self._options.blank_lines is not None:
            return not self._time and self._options.blank_lines == "missing"
        if self._width > 1:
            return self._layout.delimiter != cells.SPACE and self._layout.delimiter in line
        return not self._layout.double_spaced

    def _announce_empty(self, number: int) -> None:
        if self._options.blank_lines is None:
            self._warn_once(
                "empty",
                f"{self.name}: the empty row before line {number:,}, and any after it, counts as "
                "a missing sample; --blank-lines skip would close the rows up instead",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            log.warning(message)

    def _convert(self, name: str, rows: list[list[str]], numbers: list[int]) -> Any:
        place, kind = self._layout.names.index(name), self.schema.field(name).type
        if kind == pa.string():
            return to_column([row[place] for row in rows], kind)
        values, decimal, certain = [], self._layout.decimal, self._options.decimal is not None
        for row, number in zip(rows, numbers, strict=True):
            if decimal is None and "," in row[place] and self._layout.delimiter == ";":
                decimal = self._layout.decimal = ","  # its first numbers were whole
            text = cells.spelled(row[place], decimal, certain)
            try:
                values.append(None if cells.is_missing(row[place]) else convert(text or "?", kind))
            except (ValueError, ArithmeticError):
                like = (
                    " like those before it (see --decimal)" if cells.is_number(row[place]) else ""
                )
                raise InputError(
                    f"{self.name}, line {number:,}, column {place + 1} ({name}): "
                    f"{row[place][:60]!r} is not a number{like}; mend it, or write NaN for a gap"
                ) from None
        return to_column(values, kind)

    def _looks_cut(self, line: str) -> bool:
        row, sample = cells.split(line, self._layout.delimiter), self._layout.sample
        if len(row) != self._width or len(sample) < 4 or not cells.is_number(row[-1]):
            return len(row) == self._width > 1 and not row[-1] and all(r[-1] for r in sample)
        earlier = zip(*(_shape(r[-1]) for r in sample if cells.is_number(r[-1])), strict=True)
        fixed = [part[0] if len(set(part)) == 1 else 0 for part in earlier]
        if any(length < usual for length, usual in zip(_shape(row[-1]), fixed, strict=False)):
            return True
        log.info(f"{self.name}: its last line has no line end, and is taken as complete")
        return False

    def _finish(self, name: str, column: Any) -> Any:
        column = super()._finish(name, column)
        if "stable32" not in self.hints or name != self._layout.names[-1] or name == self._time:
            return column
        values = as_samples(column)
        if (values[1:-1] == 0).any():
            self._warn_once("zero", f"{self.name} holds zeros; any that mark gaps must become NaN")
        return to_arrow(values * self._scaling[0] + self._scaling[1])


def _shape(number: str) -> tuple[int, int]:
    """The lengths of a number's decimals and of its exponent, each with its mark."""
    mantissa, *exponent = re.split("(?=[eEdD])", number)
    return len(mantissa.lstrip("+-0123456789")), len("".join(exponent))


def _has_comment(block: bytes) -> bool:
    return re.search(rb"(?m)^[ \t]*(#|%|!|//)|[ \t]#", block) is not None


def _single_spaced(block: bytes) -> Any:
    """The block with one space between cells, and none at the ends of lines."""
    data = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    space = data == ord(" ")
    data = data[~(space & np.append(data[1:] <= ord(" "), True))]
    leading = (data == ord(" ")) & np.append(True, data[:-1] == ord("\n"))
    return data[~leading]
