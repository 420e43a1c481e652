"""What the readers of GPS logs share: their columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import to_arrow
from streamproc.io.formats.reader import Reader

NUMBERS = {
    "latitude": "deg",
    "longitude": "deg",
    "altitude": "m",
    "hdop": "",
    "satellites": "",
    "stated_speed": "m/s",
    "stated_heading": "deg",
}


class FixReader(Reader):
    """A fix is a list of the `NUMBERS`. Those that the `first` fixes lack are no channels."""

    def _describe(
        self, time: pa.DataType, first: Sequence[Sequence[float]], *more: pa.Field
    ) -> None:
        numbers = [pa.field(name, pa.float64()) for name in NUMBERS]
        self.schema, self.units = (
            pa.schema([pa.field("time", time), *numbers, *more]),
            dict(NUMBERS),
        )
        is_empty: Any = np.isnan(np.array(first, np.float64).reshape(-1, len(NUMBERS))).all(axis=0)
        self.empty_columns = {name for name, empty in zip(NUMBERS, is_empty, strict=True) if empty}
        height = () if "altitude" in self.empty_columns else ("altitude",)
        self.hints.time, self.hints.channels = ("time",), ("latitude", "longitude", *height)
        self.aliases = {"lat": "latitude", "lon": "longitude", "ele": "altitude", "alt": "altitude"}

    def _batch(self, columns: list[str], fixes: Sequence[Sequence[float]], **others: Any) -> Any:
        numbers = np.array(fixes, np.float64).reshape(-1, len(NUMBERS)).T
        found = dict(zip(NUMBERS, map(to_arrow, numbers), strict=True)) | others
        return pa.RecordBatch.from_arrays([found[name] for name in columns], columns)
