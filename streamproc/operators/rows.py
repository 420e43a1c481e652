"""Results as named NumPy columns that any Arrow consumer can take."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc.arrays import to_arrow


class Rows:
    """Columns of equal length, each an attribute. `pyarrow.table(rows)` works, as does Polars."""

    def __init__(self, **columns: Any) -> None:
        self.names = tuple(columns)
        self.__dict__.update(columns)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"these rows have no column {name!r}")

    def __len__(self) -> int:
        return len(getattr(self, self.names[-1]))

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in self.names)

    def _flat_columns(self) -> dict[str, Any]:
        return dict(zip(self.names, self, strict=True))

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        import pyarrow as pa

        columns = self._flat_columns()
        table = pa.Table.from_arrays(list(map(to_arrow, columns.values())), list(columns))
        return table.__arrow_c_stream__(requested_schema)

    def to_pandas(self) -> Any:
        """The rows as a `pandas.DataFrame`."""
        import pandas as pd

        return pd.DataFrame(self._flat_columns())

    def __repr__(self) -> str:
        return f"<{len(self)} rows of {', '.join(self.names)}>"


class ChannelRows(Rows):
    """The rows of `Channels`. Each column has two dimensions, laid out as the block was.

    As an Arrow table or a DataFrame, there is a row for each time and `channel`.
    """

    def __init__(self, by_channel: Rows, axis: int) -> None:
        """The columns `by_channel` have a row for each channel, but the time may be shared."""
        self._by_channel, self._axis, self.names = by_channel, axis, by_channel.names

    def _column(self, name: str) -> Any:
        values = getattr(self._by_channel, name)
        if values.ndim == 1:
            return np.broadcast_to(values, getattr(self._by_channel, self.names[-1]).shape)
        return values

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("names", ()):
            return super().__getattr__(name)
        return self._column(name) if self._axis else self._column(name).T

    def __len__(self) -> int:
        return int(self._column(self.names[-1]).shape[1])

    def _flat_columns(self) -> dict[str, Any]:
        channels = np.tile(np.arange(len(self._column(self.names[-1]))), len(self))
        return {"channel": channels} | {name: self._column(name).T.ravel() for name in self.names}
