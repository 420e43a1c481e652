"""What every format's reader provides."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.formats.columns import Names, check_width, split_unit, unique_names, unit_in_name
from streamproc.io.formats.hints import Hints
from streamproc.io.formats.invalid import Validity
from streamproc.io.formats.marks import Mark, Within
from streamproc.io.formats.pandas_index import RangeIndex, period_unit, range_index
from streamproc.io.ledger import Reason
from streamproc.io.sources.streams import ByteStream
from streamproc.notice import Notices


@dataclass
class Piece:
    """Rows of the chosen columns, and the count of those among them that were left out.

    `within` is the place after them in their file, and `where` names that of a row for a message.
    `residuals` has, for some columns of text, what float64 lacks of each number.
    The source adds the `mark` from which reading can resume, if there is one. The piece is
    `provisional` if it may yet change as the file grows, as a last line without an end may.
    """

    batch: pa.RecordBatch
    within: Within | None
    where: Callable[[int], str]
    left_out: Counter[Reason] = field(default_factory=Counter)
    residuals: dict[str, Floats] = field(default_factory=dict)
    mark: Mark | None = None
    provisional: bool = False

    def head(self, rows: int) -> "Piece":
        """Its first rows, after which reading cannot resume."""
        residuals = {name: each[:rows] for name, each in self.residuals.items()}
        return Piece(self.batch[:rows], None, self.where, residuals=residuals)


class NoRows(InputError):
    """A file has no data, which is no fault among several."""


class Reader:
    """One file or stream."""

    format: str
    schema: pa.Schema
    topic = ""  # which table of a container it reads
    on_close: Callable[[], None] | None = None  # what to let go of, besides the file
    rows: int | None = None
    delimiter: str | None = None  # that of text, if it had to be found
    decimal: str | None = None
    first_column: Floats | None = None  # its first values, if it has no name to say what it is
    quiet = False  # whether another reader has given, or will give, the same warnings
    is_from_instrument = False  # if so, its first `opening_rows` alone settle how it is read
    opening_rows = 0
    failure: BaseException | None = None  # what a user's generator raised
    is_in_users_code = False
    grows = False  # whether more bytes at its end are simply more rows
    options_used: frozenset[str] = frozenset()  # of those that only some formats have a use for
    opening_size = 0  # how many of the first bytes settled how it reads
    unfinished = b""  # the start of a row, after the last whole one

    def __init__(self, name: str) -> None:
        self.name = name
        self.units: dict[str, str] = {}
        self.aliases: dict[str, str] = {}
        self.hints = Hints()
        self._index: RangeIndex | None = None
        self.notices = Notices()  # what opening it has found
        self.examples: dict[str, list[str]] = {}  # the first cells of each column of text
        self.doubtful: dict[str, str] = {}  # a cell of each text column that resembles a number
        self.empty_columns: set[str] = set()  # those that are known to start with no values
        self.validity: dict[str, Validity] = {}  # how the format marks a column's invalid values

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        """The whole rows from a place, or from the start."""
        raise NotImplementedError

    def last_piece(self, columns: list[str], ended: bool) -> Piece | None:
        """What becomes of `unfinished`, now that the file has `ended` or the run is stopped."""
        return None

    def continued(self, stream: ByteStream, previous: "Reader | None") -> "Reader":
        """A reader for a later file of the log that this one began.

        If the file starts with the rest of the `previous` one's unfinished row, it takes that over.
        """
        raise NotImplementedError

    def close(self) -> None:
        release, self.on_close = self.on_close, None
        if release:
            release()

    @property
    def names(self) -> Names:
        return Names(self.name, self.schema.names, self.units, self.aliases)

    def use_as_time(self, column: str, kind: pa.DataType | None = None) -> None:
        """Read this column with no loss of digits, as `kind` if that is given."""

    def first_filled(self) -> dict[str, Any]:
        """Which of the first rows have a value in each column of numbers, if that is at hand."""
        return {}

    def has_more_digits(self, column: str) -> bool:
        """Whether the first numbers of a column of text lose digits in float64."""
        return False

    def keep_digits(self, column: str) -> None:
        """Give `residuals` for this column, if it is one of text."""

    def adopt_schema(self, schema: pa.Schema) -> None:
        """Take the columns, units and hints of an Arrow schema."""
        check_width(self.name, len(schema))
        names = unique_names(schema.names)
        self.schema = pa.schema(each.with_name(n) for each, n in zip(schema, names, strict=True))
        for column in self.schema:
            stated = (column.metadata or {}).get(b"unit", b"").decode(errors="replace")
            self.units[column.name] = (
                stated or split_unit(column.name)[1] or unit_in_name(column.name)
            )
        self.empty_columns = {each.name for each in self.schema if pa.types.is_null(each.type)}
        self.hints = Hints().read_text(
            (schema.metadata or {}).get(b"streamproc", b"").decode("latin-1")
        )
        for place, column in enumerate(self.schema):
            if unit := period_unit(column):
                self.schema = self.schema.set(place, pa.field(column.name, pa.int64()))
                self.units[column.name] = unit
                self.hints.time = self.hints.time or (column.name,)
        self._index = range_index(schema)
        if self._index is not None:
            self.schema = self.schema.append(pa.field(self._index.name, pa.int64()))
            self.units[self._index.name] = split_unit(self._index.name)[1]
            self.hints.not_channels = (self._index.name,)

    def _stored(self, columns: list[str]) -> list[str]:
        """Those of the columns that the file holds, and at least one."""
        stored = [name for name in columns if not self._index or name != self._index.name]
        return stored or self.schema.names[:1]

    def _with_index(self, batches: Any, columns: list[str], row: int) -> Iterator[pa.RecordBatch]:
        """Batches of the `_stored` columns, from a row on, as batches of all the `columns`."""
        for batch in batches:
            for place, column in enumerate(batch.schema):
                if isinstance(column.type, pa.ExtensionType) and period_unit(column):
                    batch = batch.set_column(place, column.name, batch.column(place).storage)
            if self._index is not None and self._index.name in columns:
                index = self._index.values(row, batch.num_rows)
                batch = batch.append_column(self._index.name, index).select(columns)
            row += batch.num_rows
            yield batch

    def counted(self, batches: Any, start: int, *more: int) -> Iterator[Piece]:
        """Pieces whose place is a count of rows, and perhaps `more`."""
        for batch in batches:
            if batch.num_rows:
                yield Piece(batch, (start + batch.num_rows, *more), self._locator(start))
                start += batch.num_rows
        if self.rows is not None and start != self.rows:
            raise InputError(f"{self.name} is cut short: it holds {start:,} of {self.rows:,} rows")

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
