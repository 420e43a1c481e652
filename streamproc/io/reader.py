"""What every format's reader provides."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.columns import check_width, split_unit, unique_names

Mark = list[int]


@dataclass
class Piece:
    """Rows of the chosen columns.

    `mark` is where reading can resume after them, or None if they may yet change, as a log's
    unfinished last line may. `where` names the place of a row for a message.
    """

    batch: pa.RecordBatch
    mark: Mark | None
    where: Callable[[int], str]


class NoRows(InputError):
    """A file has no data, which is no fault among several."""


class Reader:
    """One file or stream. `hints` may hold the `dt` and `kind` that the file itself states."""

    format: str
    schema: pa.Schema
    rows: int | None = None
    first_column: Floats | None = None  # its first values, if it has no name to say what it is
    grows = False  # whether more bytes at its end are simply more rows

    def __init__(self, name: str) -> None:
        self.name = name
        self.units: dict[str, str] = {}
        self.hints: dict[str, Any] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.dates: set[str] = set()  # the text columns that hold dates
        self.doubtful: dict[str, str] = {}  # a cell of each text column that resembles a number

    def pieces(self, columns: list[str], mark: Mark | None) -> Iterator[Piece]:
        """The rows from `mark`, or from the start."""
        raise NotImplementedError

    def use_as_time(self, column: str, kind: pa.DataType | None = None) -> None:
        """Read this column with no loss of digits, as `kind` if that is given."""

    def _adopt(self, schema: pa.Schema) -> None:
        """Take the columns, units and hints of an Arrow schema."""
        check_width(self.name, len(schema))
        names = unique_names(schema.names)
        self.schema = pa.schema(field.with_name(n) for field, n in zip(schema, names, strict=True))
        for field in self.schema:
            stated = (field.metadata or {}).get(b"unit", b"").decode(errors="replace")
            self.units[field.name] = stated or split_unit(field.name)[1]
        self.hints = parse_hints((schema.metadata or {}).get(b"streamproc", b"").decode("latin-1"))

    def _counted(self, batches: Any, start: int) -> Iterator[Piece]:
        """Pieces whose mark is a count of rows."""
        for batch in batches:
            if batch.num_rows:
                yield Piece(batch, [start + batch.num_rows], self._locator(start))
                start += batch.num_rows

    def _locator(self, start: int) -> Callable[[int], str]:
        return lambda row: f"{self.name}, row {start + row + 1:,}"

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, UnicodeError) as error:
            reason = " ".join(str(error).split())
            raise InputError(f"{self.name} is damaged or cut short: {reason}") from None


def batch_rows(columns: int) -> int:
    """How many rows to take at a time: enough to hide Python's overhead, few enough for memory."""
    return max(1024, min(2**17, 2**21 // max(columns, 1)))


def sliced(batches: Any, rows: int, skip: int = 0) -> Iterator[pa.RecordBatch]:
    """The batches less their first `skip` rows, cut to at most `rows` each."""
    for batch in batches:
        for start in range(skip, batch.num_rows, rows):
            yield batch.slice(start, rows)
        skip = max(0, skip - batch.num_rows)


def format_hints(hints: dict[str, Any]) -> str:
    """Hints as `dt=0.01 kind=phase`, for a schema's metadata or a comment."""
    return " ".join(f"{key}={value}" for key, value in hints.items())


def parse_hints(text: str) -> dict[str, Any]:
    hints: dict[str, Any] = {}
    for key, _, value in (word.partition("=") for word in text.split()):
        if key == "kind" and value in ("phase", "frequency"):
            hints[key] = value
        elif key in ("dt", "slack"):
            try:
                hints[key] = float(value)
            except ValueError:
                raise InputError(f"the file gives {key} as {value!r}") from None
    return hints
