"""NumPy's .npy files, and raw binary records of a given dtype."""

import ast
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy

from streamproc import checks
from streamproc.arrays import to_arrow
from streamproc.errors import InputError
from streamproc.io.formats.columns import check_names, check_width
from streamproc.io.formats.reader import Piece, Reader, Within, batch_rows
from streamproc.io.ledger import Reason
from streamproc.io.sources.pipes import as_file
from streamproc.io.sources.streams import ByteStream, FileStream, Stopped
from streamproc.notice import tell

_LONGEST_HEADER = 2**20


def array_columns(source: str, records: Any, name: str = "") -> list[tuple[str, Any]]:
    """An array's columns: its fields, its second axis, and the two parts of a complex number."""
    if records.dtype.names:
        numbered = records.dtype.names == tuple(f"f{i}" for i in range(len(records.dtype)))
        parts = [("" if numbered else field, records[field]) for field in records.dtype.names]
    elif records.ndim == 2:
        check_width(source, records.shape[1])
        parts = [(name, column) for column in records.T]
    elif records.dtype.kind == "c":
        parts = [(f"{name}_i".lstrip("_"), records.real), (f"{name}_q".lstrip("_"), records.imag)]
    elif records.ndim == 1 and records.dtype.kind in "fiumM":
        wide = records.dtype.kind == "f" and records.itemsize > 8
        return [
            (name, records.astype(float if wide else records.dtype.newbyteorder("="), copy=False))
        ]
    elif name and records.ndim == 1:
        return []
    else:
        raise InputError(
            f"{source} holds a {records.ndim}-dimensional array of {records.dtype}; "
            "it must hold numbers, with a row for each sample"
        )
    return [column for label, part in parts for column in array_columns(source, part, label)]


def as_arrow(values: Any) -> Any:
    """An array in Arrow, whose times come only in whole seconds, ms, µs or ns."""
    if values.dtype.kind not in "mM":
        return to_arrow(values)
    unit = np.datetime_data(values.dtype)[0]
    if unit == "generic" or (unit in "YM" and values.dtype.kind == "m"):
        raise InputError(f"times of the type {values.dtype} have no length in seconds")
    if unit in ("ps", "fs", "as") and values.dtype.kind == "m":
        return to_arrow(values / np.timedelta64(1, "s"))
    unit = unit if unit in ("ms", "us", "ns") else "ns" if unit in ("ps", "fs", "as") else "s"
    plain = values.astype(f"{values.dtype.kind}8[{unit}]")
    kind = pa.timestamp(unit) if values.dtype.kind == "M" else pa.duration(unit)
    return to_arrow(plain.view(np.int64), kind, np.isnat(plain))


class RawReader(Reader):
    """Its place is a count of rows, and the offset of the first if that is not the usual one."""

    format, grows = "raw binary", True
    options_used = frozenset(["dtype", "names"])

    def __init__(self, stream: ByteStream, dtype: Any, names: Sequence[str] | None = None) -> None:
        super().__init__(stream.name)
        try:
            self._stream, self._dtype = stream, np.dtype(dtype)
        except (TypeError, ValueError, SyntaxError):
            raise InputError(f"{dtype!r} is not a NumPy dtype such as f8, '>i2' or 3f4") from None
        if self._dtype.hasobject or not self._dtype.itemsize:
            raise InputError(f"{self.name} cannot be read as {self._dtype}: it must hold numbers")
        self._start, size = stream.offset, self._dtype.itemsize
        self.opening_size = 256 * size
        columns = array_columns(self.name, np.empty(0, self._dtype))
        if names:
            check_names(self.name, names, len(columns))
        named = zip(names or [name for name, _ in columns], columns, strict=True)
        self.adopt_schema(pa.schema((name, as_arrow(values).type) for name, (_, values) in named))
        if len(columns) > 1 and not columns[0][0]:
            self.first_column = self._first_values(size).astype(np.float64)

    def _first_values(self, size: int) -> Any:
        head = self._stream.peek(size * 256, least=size * 3)
        return array_columns(self.name, np.frombuffer(head, self._dtype, len(head) // size))[0][1]

    def continued(self, stream: ByteStream, previous: Reader | None) -> Reader:
        reader = RawReader(stream, self._dtype, self.schema.names)
        reader.opening_size = 0
        if previous is not None:
            reader.unfinished, previous.unfinished = previous.unfinished, b""
            reader._start -= len(reader.unfinished)
        return reader

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        row, *start = within or (0,)
        self._start = start[0] if start else self._start
        shifted = [self._start] if self._start < 0 else []
        batches = (self._batch(records, columns) for records in self._records(row))
        return self.counted(batches, row, *shifted)

    def _batch(self, records: Any, columns: list[str]) -> pa.RecordBatch:
        parts = array_columns(self.name, records)
        places = map(self.schema.get_field_index, columns)
        return pa.RecordBatch.from_arrays([as_arrow(parts[i][1]) for i in places], columns)

    def _records(self, row: int) -> Iterator[Any]:
        size = self._dtype.itemsize
        self._stream.skip_to(self._start + row * size)
        while data := self._stream.read_some(size * batch_rows(len(self.schema))):
            data = self.unfinished + data
            count = min(len(data) // size, math.inf if self.rows is None else self.rows - row)
            self.unfinished, row = data[int(count) * size :], row + int(count)
            yield np.frombuffer(data, self._dtype, int(count))
            if self.unfinished and row == self.rows:
                raise InputError(
                    f"{self.name} holds more than one array; save each to its own file"
                )

    def last_piece(self, columns: list[str], ended: bool) -> Piece | None:
        if not self.unfinished:
            return None
        tell(
            "cut-row",
            f"{self.name} ends with {len(self.unfinished)} bytes of a {self._dtype.itemsize}-byte "
            f"record, which are left out{'; check --dtype' if ended else ''}",
        )
        self.unfinished = b""
        batch = self._batch(np.empty(0, self._dtype), columns)
        return Piece(batch, None, self._locator(0), Counter({Reason.CUT: 1}))


def read_npy_header(stream: Any) -> tuple[tuple[int, ...], bool, Any]:
    """The shape, order and dtype. NumPy offers no reader of version 3, or of a wide header."""
    major, _ = npy.read_magic(stream)
    size = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
    if major > 3 or size > _LONGEST_HEADER:
        raise ValueError(f"it is of version {major}, with {size:,} bytes")
    text = stream.read(size).decode("utf-8" if major == 3 else "latin-1")
    text = re.sub(r"(?<=\d)L(?=\s*[,)])", "", text)  # Python 2 wrote 5L
    header = ast.literal_eval(text.strip())
    shape = tuple(checks.integer("a length", length, 0) for length in header["shape"])
    return shape, bool(header["fortran_order"]), npy.descr_to_dtype(header["descr"])


class NpyReader(RawReader):
    format, grows = "NumPy array", False
    options_used = frozenset(["names"])

    def __init__(self, stream: ByteStream, names: Sequence[str] | None = None) -> None:
        try:
            shape, fortran, dtype = read_npy_header(stream)
        except Stopped:
            raise
        except Exception as error:  # the header is parsed as Python, which fails in many ways
            raise InputError(f"{stream.name} has a damaged header: {error}") from None
        if not 1 <= len(shape) <= 2:
            raise InputError(f"{stream.name} has shape {shape}; it needs one or two dimensions")
        check_width(stream.name, math.prod(shape[1:]))
        self.rows, self._by_column = shape[0], fortran and len(shape) == 2
        super().__init__(as_file(stream) if self._by_column else stream, (dtype, shape[1:]), names)

    def _first_values(self, size: int) -> Any:
        if not self._by_column:
            return super()._first_values(size)
        return next(self._records(0), np.empty((0, 1)))[:256, 0]

    def _records(self, row: int) -> Iterator[Any]:
        if not self._by_column:
            yield from super()._records(row)
            return
        assert isinstance(self._stream, FileStream) and self.rows is not None
        item, width, file = self._dtype.base, self._dtype.shape[0], self._stream.file
        if self._stream.size < self._start + self.rows * self._dtype.itemsize:
            raise InputError(f"{self.name} is cut short")
        for start in range(row, self.rows, batch_rows(width)):
            block = np.empty((width, min(batch_rows(width), self.rows - start)), item)
            for place, column in enumerate(block):
                file.seek(self._start + (place * self.rows + start) * item.itemsize)
                column[:] = np.frombuffer(file.read(column.nbytes), item)
            yield block.T
