"""The index of a pandas frame, which Arrow and Parquet describe in their metadata."""

import json
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamproc.arrays import to_arrow

UNNAMED = "__index_level_0__"
_PERIODS = "pandas.period"
_PERIOD_UNITS = {"D": "day", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


class RangeIndex(NamedTuple):
    """It is stored as its start and step alone."""

    name: str
    start: int
    step: int

    def values(self, row: int, count: int) -> pa.Array:
        return to_arrow(self.start + self.step * np.arange(row, row + count, dtype=np.int64))


def _described(schema: pa.Schema) -> list[object]:
    with suppress(KeyError, ValueError, TypeError):
        return list(json.loads((schema.metadata or {})[b"pandas"])["index_columns"])
    return []


def range_index(schema: pa.Schema) -> RangeIndex | None:
    """The index, if it is a range with a name that is not that of a row's number."""
    for index in _described(schema):
        if not isinstance(index, dict) or not isinstance(name := index.get("name"), str):
            continue
        numbers = [index.get(key) for key in ("start", "step")]
        plain = all(isinstance(number, int) and abs(number) < 2**62 for number in numbers)
        if (
            plain
            and name not in schema.names
            and not re.fullmatch(r"(?i)index|rows?|n|i|id|", name)
        ):
            return RangeIndex(name, index["start"], index["step"])
    return None


def period_unit(field: pa.Field) -> str | None:
    """The unit of a column of pandas' periods, which are whole numbers; None for another column."""
    if getattr(field.type, "extension_name", "") == _PERIODS:  # once pandas has been imported
        described = field.type.__arrow_ext_serialize__()
    elif (field.metadata or {}).get(b"ARROW:extension:name") == _PERIODS.encode():
        described = field.metadata.get(b"ARROW:extension:metadata", b"")
    else:
        return None
    match = re.search(r'"freq":\s*"\d*([^"]+)"', described.decode(errors="replace"))
    return _PERIOD_UNITS.get(match[1], match[1]) if match else None
