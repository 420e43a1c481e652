"""Results as named NumPy columns that any Arrow consumer can take."""

from collections.abc import Iterator
from typing import Any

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

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        import pyarrow as pa

        table = pa.Table.from_arrays([to_arrow(column) for column in self], list(self.names))
        return table.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        return f"<{len(self)} rows of {', '.join(self.names)}>"
