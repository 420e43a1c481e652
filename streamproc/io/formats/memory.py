"""Data that Python already holds or produces: arrays, tables, and iterables of batches."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.errors import InputError
from streamproc.io.formats.binary import array_columns, as_arrow
from streamproc.io.formats.columns import unique_names
from streamproc.io.formats.reader import Piece, Reader, Within, batch_rows, sliced
from streamproc.notice import tell

_NAME = "the data"
_WIDE, _FAR_WIDER = 32, 8  # columns, and columns for each row


class MemoryReader(Reader):
    format = "Python data"

    def __init__(self, data: Any, axis: int | None, quiet: bool) -> None:
        super().__init__(_NAME)
        self._axis, self._checks_shape = axis, axis is None and not quiet
        if not (is_whole(data) or np.iterable(data)):
            raise InputError(f"cannot read a {type(data).__name__}; give paths, a table or batches")
        parts = [data] if is_whole(data) else map(_detached, self._until_it_fails(data))
        self._batches = chain.from_iterable(map(_batches, map(self._upright, parts)))
        self._first: Any = next(self._batches, None)
        if self._first is None:
            raise self.failure or InputError("the data has no rows")
        self.adopt_schema(self._first.schema)

    def _until_it_fails(self, batches: Iterable[Any]) -> Iterator[Any]:
        """Whatever the user's code raises is kept as the `failure`, and the rows end there."""
        remaining = iter(batches)
        while True:
            try:
                self.is_in_users_code = True
                batch = next(remaining)
                self.is_in_users_code = False
            except BaseException as error:
                self.is_in_users_code = False
                self.failure = None if isinstance(error, StopIteration) else error
                return
            yield batch

    def _upright(self, part: Any) -> Any:
        """A part of the data with a row for each sample."""
        if not isinstance(part, np.ndarray) or part.dtype.names:
            if self._axis:
                raise InputError(f"axis=1 is for NumPy arrays, not for a {type(part).__name__}")
            return part
        if self._checks_shape and part.ndim == 2:
            self._checks_shape, (rows, columns) = False, part.shape
            if columns >= _WIDE and columns > _FAR_WIDER * rows:
                tell(
                    "columns-doubtful",
                    f"an array of shape {part.shape} is read as {columns:,} channels; give axis=1 "
                    "if it has a row for each channel, or axis=0 if this is meant",
                )
        return part.T if self._axis else part

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        batches = sliced(self._chosen(self._stored(columns)), 8 * batch_rows(len(columns)))
        return self.counted(self._with_index(batches, columns, 0), 0)

    def _chosen(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        for batch in chain([self._first], self._batches):
            names = unique_names(batch.schema.names)
            if not set(columns) <= set(names):
                raise InputError(f"a later batch has the columns {names}, not {self.schema.names}")
            yield batch.rename_columns(names).select(columns)


def is_whole(data: Any) -> bool:
    arrays = Mapping | np.ndarray | pa.Array
    return hasattr(data, "__arrow_c_stream__") or isinstance(data, arrays)


def _detached(batch: Any) -> Any:
    """A copy of arrays that their producer may fill again while they are still in use."""
    if isinstance(batch, Mapping):
        return {name: _detached(column) for name, column in batch.items()}
    return batch.copy() if isinstance(batch, np.ndarray) else batch


def _readable(values: Any) -> Any:
    is_time = isinstance(values, np.ndarray) and values.dtype.kind in "mM"
    return as_arrow(values) if is_time else values


def _batches(data: Any) -> Any:
    try:
        if isinstance(data, pa.RecordBatch):
            return [data]
        if isinstance(data, Mapping):
            return pa.table({name: _readable(values) for name, values in data.items()}).to_batches()
        if isinstance(data, np.ndarray):
            names, columns = zip(*array_columns(_NAME, data), strict=True)
            return pa.table(list(map(as_arrow, columns)), list(names)).to_batches()
        if hasattr(data, "to_frame") and hasattr(data, "index"):  # a pandas Series has its own
            data = data.to_frame(name=str(data.name or "col1"))
        if isinstance(data, pa.Array | pa.ChunkedArray) or len(getattr(data, "shape", "..")) == 1:
            return pa.table([data], [str(getattr(data, "name", None) or "")]).to_batches()
        return pa.RecordBatchReader.from_stream(data)
    except (TypeError, pa.ArrowInvalid) as error:
        raise InputError(f"cannot read a {type(data).__name__} as a batch: {error}") from None
