"""JSON Lines: one object a line, whose keys are the columns."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
from pyarrow import json as arrow_json

from streamproc.errors import BadRow
from streamproc.io.formats.text import cells
from streamproc.io.formats.text.base import LineReader, NoRow, Read, Scanned, unscanned
from streamproc.io.formats.text.lines import Lines, Text, decode
from streamproc.io.formats.text.values import Values, convert
from streamproc.options.reading import FileOptions

_MOST_TOLD = 20


class JsonLinesReader(LineReader):
    """The keys in the first 400 objects are the columns. An absent key is a missing sample."""

    format = "JSON Lines"
    options_used = frozenset(("encoding", "bad_rows"))

    def __init__(self, lines: Lines, options: FileOptions) -> None:
        super().__init__(lines, options)
        self._new_keys = set[str]()
        sample: list[dict[str, Any]] = []
        self.opening_size = lines.offset
        for line in lines.head():
            with suppress(BadRow):  # it is met again in its turn
                sample += filter(None, [self._object(decode(line), 0)])
            self.opening_size += lines.raw_size(len(line))
            if len(sample) == 400:
                break
        if not sample:
            raise lines.no_rows(list(map(decode, lines.head()[:400])), options)
        self.opening_rows = len(sample)
        for key in dict.fromkeys(key for row in sample for key in row):
            texts = (str(row.get(key)).strip() for row in sample)
            self.examples[key] = [text for text in texts if not cells.is_missing(text)]
        self.adopt_schema(pa.schema((key, self._kind(key)) for key in self.examples))

    def _object(self, line: str, number: int) -> dict[str, Any] | None:
        """The object on a line that is no comment. Numbers stay text, to keep every digit."""
        if not line.strip() or cells.is_comment(line):
            return None
        try:
            row = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
        except (ValueError, RecursionError):
            row = None
        if not isinstance(row, dict):
            raise BadRow(f"{self.name}, line {number:,} is not one JSON object: {line[:60]!r}")
        return row

    def _numbers(self, column: str) -> list[str]:
        return list(filter(cells.PLAIN.fullmatch, self.examples.get(column, [])))

    def _kind(self, key: str) -> pa.DataType:
        return (
            pa.float64() if 2 * len(self._numbers(key)) >= len(self.examples[key]) else pa.string()
        )

    def _scan(self, text: Text, columns: list[str]) -> list[Scanned]:
        """By Arrow's parser, which takes a whole text or none of it."""
        careful = unscanned(text)
        schema = pa.schema(self.schema.field(name) for name in columns)
        if self._precise or any(map(pa.types.is_decimal, schema.types)):
            return [careful]
        try:
            table = arrow_json.read_json(
                pa.BufferReader(pa.py_buffer(text.data)[text.start : text.stop]),
                arrow_json.ReadOptions(use_threads=False, block_size=text.stop - text.start + 1),
                arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="infer"),
            )
        except pa.ArrowInvalid:
            return [careful]
        if table.num_rows != careful.lines:
            return [careful]
        self._tell_of_new_keys(table.column_names)
        values = [Values.from_arrow(table[name].combine_chunks()) for name in columns]
        return [Scanned(text, careful.lines, careful.lines, values)]

    def _read(self, lines: Iterator[str], number: int, columns: list[str]) -> Read:
        row = self._object(next(lines), number)
        if row is None:
            return Read(NoRow.OTHER)
        self._tell_of_new_keys(row)
        return Read([self._convert(name, str(row.get(name)).strip(), number) for name in columns])

    def _tell_of_new_keys(self, keys: Iterable[str]) -> None:
        for key in keys:
            if (
                key not in self.examples
                and key not in self._new_keys
                and len(self._new_keys) < _MOST_TOLD
            ):
                self._new_keys.add(key)
                self._tell(
                    "columns-doubtful",
                    f"{self.name}: the key {key!r:.60} was not in the first lines, so it is not "
                    "read; have the first line give it, as null if need be",
                )

    def _convert(self, name: str, text: str, number: int) -> Any:
        kind = self.schema.field(name).type
        if cells.is_missing(text):
            return None
        if kind == pa.string():
            return text
        try:
            return convert(cells.spelled(text, ".") or "?", kind, name in self._precise)
        except (ValueError, ArithmeticError):
            raise BadRow(
                f"{self.name}, line {number:,}, key {name!r}: {text[:60]!r} is not a number; "
                "mend it, or write null for a gap"
            ) from None
