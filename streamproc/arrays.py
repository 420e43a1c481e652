"""Conversion of whatever holds samples to the one array type that the package computes on."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Complexes = NDArray[np.complexfloating]
_NOT_REAL = str, bytes, complex, np.complexfloating, np.timedelta64, np.datetime64


def as_samples(chunk: Any) -> Floats:
    """A contiguous one-dimensional float64 array, with NaN for null; no copy if it is one."""
    if type(chunk) is not np.ndarray:
        chunk = _to_numpy(chunk)
    if chunk.ndim != 1:
        raise InputError(
            f"samples must be one-dimensional, not of shape {chunk.shape}: "
            "an operator takes one channel, and push() takes one sample"
        )
    if chunk.dtype.kind == "O":
        return np.array([as_sample(item) for item in chunk], dtype=np.float64)
    if chunk.dtype.kind not in "fiub":
        raise InputError(f"samples must be real numbers, not {chunk.dtype}")
    samples = np.ascontiguousarray(chunk, dtype=np.float64)
    return samples if samples.flags.aligned else samples.copy()


def as_sample(item: Any) -> float:
    """One sample as a float, with NaN for any library's null."""
    if hasattr(item, "as_py"):
        item = item.as_py()
    if item is None or item is np.ma.masked or type(item).__name__ == "NAType":
        return np.nan
    if isinstance(item, _NOT_REAL) or np.ndim(item):
        raise InputError(f"a sample must be one real number, not {item!r:.60}")
    try:
        return float(item)
    except (TypeError, OverflowError):
        raise InputError(f"a sample must be one real number, not {item!r:.60}") from None


def _to_numpy(chunk: Any) -> NDArray[Any]:
    if "numpy.ma" in sys.modules and np.ma.isMaskedArray(chunk):
        return np.where(np.ma.getmaskarray(chunk), np.nan, chunk.data)
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(chunk, arrow.ChunkedArray):
        chunk = chunk.chunk(0) if chunk.num_chunks == 1 else chunk.combine_chunks()
    if arrow and isinstance(chunk, arrow.Array):
        return _from_arrow(arrow, chunk)
    try:
        return np.asarray(chunk)
    except ValueError as error:
        raise InputError(f"samples must be a flat sequence of numbers: {error}") from None


def _from_arrow(arrow: Any, array: Any) -> NDArray[Any]:
    if not is_numeric(array.type):
        raise InputError(f"samples must be real numbers, not {array.type}")
    if array.type != arrow.float64():
        array = array.cast(arrow.float64(), safe=False)
    values = arrow_values(array, np.float64)
    return np.where(arrow_nulls(array), np.nan, values) if array.null_count else values


def is_numeric(kind: Any) -> bool:
    """Whether an Arrow type holds real numbers."""
    from pyarrow import types

    kind = kind.value_type if types.is_dictionary(kind) else kind
    tests = types.is_floating, types.is_integer, types.is_decimal, types.is_null
    return any(test(kind) for test in tests)


def arrow_values(array: Any, dtype: Any) -> NDArray[Any]:
    """A view of a fixed-width Arrow array. `Array.to_numpy` would import pandas for it."""
    if not len(array):
        return np.empty(0, dtype)
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array), size * array.offset)


def arrow_nulls(array: Any) -> NDArray[np.bool_]:
    """Where an Arrow array with some nulls has them."""
    bits = np.frombuffer(array.buffers()[0], np.uint8)[array.offset // 8 :]
    start = array.offset % 8
    return np.unpackbits(bits, count=start + len(array), bitorder="little")[start:] == 0


def to_arrow(values: NDArray[Any], kind: Any = None, null: NDArray[np.bool_] | None = None) -> Any:
    """A NumPy array of numbers as an Arrow array; `pyarrow.array` would import pandas for it."""
    import pyarrow as pa

    def bits(flags: NDArray[np.bool_]) -> Any:
        return pa.py_buffer(np.packbits(flags, bitorder="little"))

    data = bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    validity = bits(~null) if null is not None and null.any() else None
    kind = kind or pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [validity, data])


def text_to_arrow(words: list[str]) -> Any:
    """Strings as an Arrow array, likewise without pandas."""
    import pyarrow as pa

    encoded = [word.encode(errors="replace") for word in words]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(words), buffers)


def as_complex(chunk: Any, imaginary: Any = None) -> Complexes:
    """Contiguous complex samples: from complex numbers, or from I and Q apart."""
    values = _to_numpy(chunk) if isinstance(chunk, list | tuple | np.ndarray) else None
    if imaginary is None and values is not None and values.dtype.kind == "c" and values.ndim == 1:
        return np.require(values, np.complex128, ["C", "A"])
    samples = as_samples(chunk).astype(np.complex128)
    if imaginary is not None:
        second = as_samples(imaginary)
        if len(second) != len(samples):
            raise InputError(f"I has {len(samples):,} samples and Q has {len(second):,}")
        samples.imag = second
    return samples


def table_to_bytes(table: Any) -> NDArray[np.uint8]:
    """An Arrow table as an array that a checkpoint can hold."""
    import pyarrow as pa

    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def table_from_bytes(stored: NDArray[np.uint8]) -> Any:
    import pyarrow as pa

    table = pa.ipc.open_stream(stored.tobytes()).read_all()
    table.validate(full=True)
    return table
