"""JSON Lines: one object a line, whose keys are the columns."""

import json
from typing import Any

import pyarrow as pa
from pyarrow import json as arrow_json

from streamproc.errors import InputError
from streamproc.io.text import cells
from streamproc.io.text.base import LineReader, Parsed, convert, to_column
from streamproc.io.text.lines import Lines, decode


class JsonLinesReader(LineReader):
    """The keys in the first 400 lines are the columns. An absent key is a missing sample."""

    format = "JSON Lines"

    def __init__(self, lines: Lines) -> None:
        super().__init__(lines)
        head = lines.head(more=False)
        while not any(line.lstrip().startswith(b"{") for line in head) and not lines.ended:
            head = lines.head(more=True)
        whole = [line for line in head[:400] if line.endswith((b"\n", b"}"))]
        self._sample = [row for _, row in self._objects(list(map(decode, whole)))]
        keys = dict.fromkeys(key for row in self._sample for key in row)
        self._adopt(pa.schema((key, self._kind(key)) for key in keys))
        self.dates = {key for key in keys if any(map(cells.ISO_DATE.match, self._stated(key)[:1]))}

    def _objects(self, lines: list[str]) -> list[tuple[int, dict[str, Any]]]:
        """The objects with their line numbers. Numbers stay text, to keep every digit."""
        rows = []
        for number, line in enumerate(lines, self._line + 1):
            if line.strip() and not cells.is_comment(line):
                try:
                    row = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
                except (ValueError, RecursionError):
                    row = None
                if not isinstance(row, dict):
                    raise InputError(
                        f"{self.name}, line {number:,} is not one JSON object: {line[:60]!r}"
                    )
                rows.append((number, row))
        return rows

    def _stated(self, key: str) -> list[str]:
        values = (str(row[key]).strip() for row in self._sample if row.get(key) is not None)
        return [value for value in values if not cells.is_missing(value)]

    def _kind(self, key: str) -> pa.DataType:
        stated = self._stated(key)
        numbers = sum(bool(cells.PLAIN.fullmatch(value)) for value in stated)
        return pa.float64() if 2 * numbers >= len(stated) else pa.string()

    def use_as_time(self, column: str, kind: pa.DataType | None = None) -> None:
        self._set_time_type(column, list(filter(cells.PLAIN.fullmatch, self._stated(column))), kind)

    def _parse_quickly(self, block: bytes, columns: list[str]) -> list[Any] | None:
        schema = pa.schema(self.schema.field(name) for name in columns)
        table = arrow_json.read_json(
            pa.BufferReader(block),
            arrow_json.ReadOptions(use_threads=False, block_size=len(block) + 1),
            arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
        if table.num_rows != block.count(b"\n"):
            return None
        return [column.chunk(0) for column in table.combine_chunks().columns]

    def _parse_lines(self, lines: list[str], columns: list[str]) -> Parsed:
        rows = self._objects(lines)
        return [self._convert(name, rows) for name in columns], [number for number, _ in rows]

    def _convert(self, name: str, rows: list[tuple[int, dict[str, Any]]]) -> Any:
        kind, values = self.schema.field(name).type, []
        for number, row in rows:
            text = str(row.get(name)).strip()
            try:
                if cells.is_missing(text) or kind == pa.string():
                    values.append(None if cells.is_missing(text) else text)
                else:
                    values.append(convert(cells.spelled(text, ".") or "?", kind))
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"{self.name}, line {number:,}, key {name!r}: {text[:60]!r} is not a number; "
                    "mend it, or write null for a gap"
                ) from None
        return to_column(values, kind)
