"""NumPy's .npy files, and raw binary records of a given dtype."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy

from streamproc.arrays import to_arrow
from streamproc.errors import InputError
from streamproc.io.columns import check_width
from streamproc.io.reader import Mark, Piece, Reader, batch_rows
from streamproc.io.streams import ByteStream, FileStream
from streamproc.messages import log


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


def _to_arrow(values: Any) -> Any:
    return pa.array(values) if values.dtype.kind in "mM" else to_arrow(values)


class RawReader(Reader):
    format, grows = "raw binary", True

    def __init__(self, stream: ByteStream, dtype: Any) -> None:
        super().__init__(stream.name)
        try:
            self._stream, self._dtype = stream, np.dtype(dtype)
        except (TypeError, ValueError, SyntaxError):
            raise InputError(f"{dtype!r} is not a NumPy dtype such as f8, '>i2' or 3f4") from None
        if self._dtype.hasobject or not self._dtype.itemsize:
            raise InputError(f"{self.name} cannot be read as {self._dtype}: it must hold numbers")
        self._start, size = stream.offset, self._dtype.itemsize
        columns = array_columns(self.name, np.empty(0, self._dtype))
        self._adopt(pa.schema((name, _to_arrow(values).type) for name, values in columns))
        if len(columns) > 1 and not columns[0][0]:
            self.first_column = self._first_values(size).astype(np.float64)

    def _first_values(self, size: int) -> Any:
        head = self._stream.peek(size * 256)
        return array_columns(self.name, np.frombuffer(head, self._dtype, len(head) // size))[0][1]

    def pieces(self, columns: list[str], mark: Mark | None) -> Iterator[Piece]:
        start = mark[0] if mark else 0
        places = [self.schema.get_field_index(name) for name in columns]

        def chosen(records: Any) -> pa.RecordBatch:
            parts = array_columns(self.name, records)
            return pa.RecordBatch.from_arrays([_to_arrow(parts[i][1]) for i in places], columns)

        return self._counted(map(chosen, self._records(start)), start)

    def _records(self, row: int) -> Iterator[Any]:
        size, rest = self._dtype.itemsize, b""
        self._stream.skip_to(self._start + row * size)
        while data := self._stream.read_some(size * batch_rows(len(self.schema))):
            data = rest + data
            count = min(len(data) // size, math.inf if self.rows is None else self.rows - row)
            rest, row = data[int(count) * size :], row + int(count)
            yield np.frombuffer(data, self._dtype, int(count))
            if rest and row == self.rows:
                raise InputError(
                    f"{self.name} holds more than one array; save each to its own file"
                )
        if self.rows is not None and row < self.rows:
            raise InputError(f"{self.name} is cut short: it holds {row:,} of {self.rows:,} rows")
        if rest:
            log.warning(
                f"{self.name} ends with {len(rest)} bytes of a {size}-byte record, which are left "
                "out; check --dtype"
            )


class NpyReader(RawReader):
    format, grows = "NumPy array", False

    def __init__(self, stream: ByteStream) -> None:
        try:
            major, _ = npy.read_magic(stream)
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(stream)
        except Exception as error:  # the header is parsed as Python, which fails in many ways
            raise InputError(f"{stream.name} has a damaged header: {error}") from None
        if not 1 <= len(shape) <= 2:
            raise InputError(f"{stream.name} has shape {shape}; it needs one or two dimensions")
        check_width(stream.name, math.prod(shape[1:]))
        self.rows, self._by_column = shape[0], fortran and len(shape) == 2
        if self._by_column and not (isinstance(stream, FileStream) and stream.regular):
            raise InputError(f"{stream.name} is in Fortran order, so it must be a plain file")
        super().__init__(stream, (dtype, shape[1:]))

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
        if (self._stream.size or 0) < self._start + self.rows * self._dtype.itemsize:
            raise InputError(f"{self.name} is cut short")
        for start in range(row, self.rows, batch_rows(width)):
            block = np.empty((width, min(batch_rows(width), self.rows - start)), item)
            for place, column in enumerate(block):
                file.seek(self._start + (place * self.rows + start) * item.itemsize)
                column[:] = np.frombuffer(file.read(column.nbytes), item)
            yield block.T
