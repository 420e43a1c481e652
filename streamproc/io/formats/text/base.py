"""What the readers of lines share: the walk through blocks, empty rows and bad rows.

A quick pass takes the plain rows of a block. Each line that it leaves is looked at here, in Python.
"""

import copy
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamproc.errors import BadRow, InputError, LostRows
from streamproc.io.formats.marks import Within
from streamproc.io.formats.reader import Piece, Reader
from streamproc.io.formats.text.lines import Lines, Text, decode, line_text, skip_hole
from streamproc.io.formats.text.values import Values, lose_digits, stamp_type
from streamproc.io.ledger import Reason
from streamproc.io.sources.records import GAP
from streamproc.io.sources.streams import ByteStream
from streamproc.notice import tell
from streamproc.options.reading import FileOptions

MAX_EMPTY_ROWS = 2**22  # one after another, where they are missing samples
_QUOTED_BAD_ROWS = 3


class NoRow(Enum):
    """What a line is, if it is neither a row nor a fault."""

    OTHER = auto()  # a comment, a header, or a blank line without meaning
    EMPTY = auto()  # a missing sample, if more rows follow
    COMMENTED = auto()  # a row behind a comment mark
    END = auto()  # the start of something that is not read
    UNDECIDED = auto()  # only the lines after it can tell


class OddLine(NamedTuple):
    index_in_text: int
    rows_before: int  # of those that the quick pass took
    start: int  # its place in the bytes


class Read(NamedTuple):
    """What became of a line, and of how many with it."""

    row: list[Any] | NoRow
    lines: int = 1


@dataclass
class Scanned:
    """The rows that a quick pass took from a text. `others` are the indices of the other lines."""

    text: Text
    lines: int
    rows: int = 0
    columns: list[Values] = field(default_factory=list)
    others: Any = None
    odd: Iterable[OddLine] = ()


@dataclass
class _Resolved:
    """The rows among the odd lines, with their places among the plain ones and their lines."""

    lines: int  # of the text that have been dealt with
    plain: int  # and the plain rows among them
    rows: list[list[Any]] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    left_out: Counter[Reason] = field(default_factory=Counter)
    fault: BadRow | None = None  # of the line after them
    ended: bool = False


def unscanned(text: Text) -> Scanned:
    """For a text of which every line is to be looked at."""
    odd = (OddLine(index, 0, start) for index, (start, _) in enumerate(text.lines()))
    return Scanned(text, text.data.count(b"\n", text.start, text.stop), odd=odd)


class LineReader(Reader):
    """Its place is (bytes, lines, empty rows that count only if more data follows)."""

    grows = True

    def __init__(self, lines: Lines, options: FileOptions) -> None:
        super().__init__(lines.name)
        self._options, self._stamped, self._told = options, False, set[str]()
        self._precise: frozenset[str] = frozenset()
        self._bad_rows = 0
        self._begin(lines)

    def _begin(self, lines: Lines) -> None:
        self.name, self._lines, self._line, self._pending = lines.name, lines, 0, 0
        self._first_row = lines.offset, 0  # its offset, and the lines above it
        self.unfinished = b""

    # What a format supplies.

    def _scan(self, text: Text, columns: list[str]) -> list[Scanned]:
        """The quick pass, over the whole text or over its parts in order."""
        raise NotImplementedError

    def _read(self, lines: Iterator[str], number: int, columns: list[str]) -> Read:
        """The first of these lines, with None for a missing value. It raises `BadRow`."""
        raise NotImplementedError

    def _numbers(self, column: str) -> list[str]:
        """The first numbers of a column, as Python writes them."""
        raise NotImplementedError

    def _blocks(self) -> Iterator[Text]:
        return self._lines.blocks()

    def _rewritten(self, text: Text) -> Text:
        """The same lines in the form that is parsed."""
        return text

    def _looks_cut(self, line: str) -> bool:
        """Whether a last line without an end seems to have lost digits."""
        return False

    def _with_own_header(self, lines: Lines) -> "LineReader | None":
        """A reader for a log's next file, if that starts with a header that must be read anew."""
        return None

    def _finish(self, columns: dict[str, Values]) -> None:
        """Apply what the header says to the values of a piece."""

    # The reader.

    def use_as_time(self, column: str, kind: pa.DataType | None = None) -> None:
        self._stamped, place = True, self.schema.get_field_index(column)
        if self.schema[place].type == pa.float64() and (numbers := self._sound_numbers(column)):
            self.schema = self.schema.set(place, pa.field(column, kind or stamp_type(numbers)))

    def has_more_digits(self, column: str) -> bool:
        return lose_digits(self._sound_numbers(column))

    def _sound_numbers(self, column: str) -> list[str]:
        """Less those with an exponent that is beyond `Decimal`."""
        return [text for text in self._numbers(column) if not re.search(r"[eE].\d{4}", text)]

    def keep_digits(self, column: str) -> None:
        self._precise |= {column}

    def continued(self, stream: ByteStream, previous: Reader | None) -> Reader:
        skip_hole(stream)
        lines, reader = Lines(stream, self._options), copy.copy(self)
        reader._begin(lines)
        reader.opening_size = 0
        if isinstance(previous, LineReader):
            reader._pending, reader._bad_rows = previous._pending, previous._bad_rows
            if previous.unfinished and reader._reads(previous.unfinished + lines.first(len)):
                lines.put_back(previous.unfinished)  # the rotation fell within a line
                reader._first_row, previous.unfinished = (lines.offset, 0), b""
                return reader
        return self._with_own_header(lines) or reader

    def _reads(self, line: bytes) -> bool:
        """Whether a line is no fault."""
        lines = (each for _, each in self._rewritten(_whole(line)).lines())
        try:
            return self._read(lines, 0, self.schema.names).row is not NoRow.UNDECIDED
        except BadRow:
            return False

    def pieces(self, columns: list[str], within: Within | None) -> Iterator[Piece]:
        offset, self._line, self._pending = within or (*self._first_row, self._pending)
        self._lines.skip_to(offset)
        for block in self._without_blank_runs(columns):
            text, first_line = self._rewritten(block), self._line
            for scanned in self._scan(text, columns):
                resolved = self._resolve(scanned, text.stop, columns)
                whole = resolved.lines == scanned.lines
                offset = self._lines.offset - (text.stop - scanned.text.stop)
                if not whole:
                    rest = block.after(self._line + resolved.lines - first_line)
                    self._lines.put_back(block.data[rest : block.stop], wait=True)
                    offset = self._lines.offset
                piece = self._piece(scanned, resolved, columns)
                self._line += resolved.lines
                if piece.batch.num_rows or piece.left_out:
                    piece.within = offset, self._line, self._pending
                    piece.provisional = self._lines.may_change(offset)
                    yield piece
                if resolved.fault:
                    raise resolved.fault
                if resolved.ended:
                    return
                if not whole:
                    break
        self.unfinished = self._lines.take_rest()
        self._lines.raise_if_interrupted()

    def _without_blank_runs(self, columns: list[str]) -> Iterator[Text]:
        """The blocks. A long run of blank lines at either end of one is counted in one step."""
        for block in self._blocks():
            if run := block.leading_blanks():
                line, count = run
                fate = self._read(iter([line_text(line)]), self._line + 1, columns).row
                self._line += count
                self._pending += count if fate is NoRow.EMPTY else 0
                self._lines.put_back(block.data[block.start + count * len(line) : block.stop])
                continue
            if (stop := block.start_of_last_blanks()) < block.stop:
                self._lines.put_back(block.data[stop : block.stop])
            yield block._replace(stop=stop)

    def last_piece(self, columns: list[str], ended: bool) -> Piece | None:
        rest, self.unfinished = self.unfinished.rstrip(b"\x1a"), b""
        if not rest.strip():
            return None
        scanned = unscanned(self._rewritten(_whole(rest)))
        resolved = self._resolve(scanned, scanned.text.stop, columns, strict=True)
        if not resolved.fault and not resolved.rows:
            return None
        line = line_text(scanned.text.data)
        if resolved.fault or not (rest.endswith(b"\r") or (ended and not self._looks_cut(line))):
            state = "seems cut short" if ended else "is not finished"
            quoted = decode(rest)[:60]
            self._tell(
                "cut-row",
                f"{self.name}, line {self._line + 1:,} {state}, and is left out: {quoted!r}",
            )
            resolved = _Resolved(0, 0, left_out=Counter({Reason.CUT: 1}))
        return self._piece(scanned, resolved, columns)

    def _piece(self, scanned: Scanned, resolved: _Resolved, columns: list[str]) -> Piece:
        found: dict[str, Values] = {}
        for place, name in enumerate(columns):
            if scanned.columns and not resolved.rows and resolved.plain == scanned.rows:
                found[name] = scanned.columns[place]
                continue
            kind, own = self.schema.field(name).type, [row[place] for row in resolved.rows]
            found[name] = Values.of(kind, own, name in self._precise)
            if scanned.columns:
                places = np.array(resolved.places, np.int64)
                found[name] = scanned.columns[place].merged(resolved.plain, places, found[name])
        self._finish(found)
        batch = pa.RecordBatch.from_arrays([each.to_arrow() for each in found.values()], columns)
        if batch.num_rows != resolved.plain + len(resolved.rows):
            raise LostRows(f"{self.name} gave {batch.num_rows:,} rows from line {self._line + 1:,}")
        residuals = {n: each.residuals for n, each in found.items() if each.residuals is not None}
        numbering = self._line, scanned.others, resolved.places, resolved.numbers
        return Piece(
            batch, None, partial(_where, self.name, *numbering), resolved.left_out, residuals
        )

    def _resolve(
        self, scanned: Scanned, stop: int, columns: list[str], strict: bool = False
    ) -> _Resolved:
        """Look at the odd lines. Those up to the place `stop` can help to tell what one is."""
        resolved, passed, plain = _Resolved(scanned.lines, scanned.rows), 0, 0
        for odd in scanned.odd:
            if odd.index_in_text < passed:  # it was part of the row before
                continue
            number = self._line + odd.index_in_text + 1
            if odd.rows_before > plain:
                self._add_pending(resolved, plain, self._line + passed + 1, len(columns))
                plain = odd.rows_before
            if self._lines.is_record and scanned.text.data.startswith(GAP, odd.start):
                self._take_gap(
                    resolved, Text(scanned.text.data, odd.start, stop), plain, number, len(columns)
                )
                continue
            lines = (line for _, line in Text(scanned.text.data, odd.start, stop).lines())
            try:
                row, taken = self._read(lines, number, columns)
            except BadRow as fault:
                row, taken = NoRow.UNDECIDED, 1
                if strict or self._options.bad_rows == "error":
                    resolved.fault = BadRow(f"{fault}; --bad-rows skip goes on without such rows")
                else:
                    row = self._pass_bad_row(fault, len(columns), resolved)
            if row in (NoRow.UNDECIDED, NoRow.END):
                resolved.lines, resolved.plain = odd.index_in_text, odd.rows_before
                resolved.ended = row is NoRow.END
                return resolved
            passed = odd.index_in_text + taken
            if isinstance(row, NoRow):
                self._pending += row is NoRow.EMPTY
                resolved.left_out.update([Reason.COMMENTED] if row is NoRow.COMMENTED else [])
                continue
            self._add_pending(resolved, plain, number, len(columns))
            resolved.rows.append(row)
            resolved.places.append(plain)
            resolved.numbers.append(number)
        if scanned.rows > plain:
            self._add_pending(resolved, plain, self._line + passed + 1, len(columns))
        return resolved

    def _take_gap(
        self, resolved: _Resolved, text: Text, place: int, number: int, width: int
    ) -> None:
        """That of an instrument's record. Stamps show it by themselves."""
        lost, cut = map(int, next(text.lines())[1].split()[1:])
        resolved.left_out += Counter({Reason.CUT: cut})
        count = 0 if self._stamped else lost
        resolved.rows += [[None] * width] * count
        resolved.places += [place] * count
        resolved.numbers += [number] * count

    def _add_pending(self, resolved: _Resolved, place: int, number: int, width: int) -> None:
        """A row has come at line `number`, so the empty ones before it are missing samples."""
        count, self._pending = self._pending, 0
        if count > MAX_EMPTY_ROWS:
            raise InputError(
                f"{self.name} has more than {MAX_EMPTY_ROWS:,} empty rows before line {number:,}, "
                "the limit; --blank-lines skip passes over them"
            )
        if count and self._options.blank_lines is None:
            self._tell_once(
                "empty-rows",
                f"{self.name}: the empty row before line {number:,}, and any after it, counts as "
                "a missing sample; --blank-lines skip would close the rows up instead",
            )
        resolved.rows += [[None] * width] * count
        resolved.places += [place] * count
        resolved.numbers += [number - 1] * count

    def _pass_bad_row(self, fault: BadRow, width: int, resolved: _Resolved) -> list[Any] | NoRow:
        self._bad_rows += 1
        as_missing = self._options.bad_rows == "missing" and not self._stamped
        if self._bad_rows <= _QUOTED_BAD_ROWS:
            fate = "counts as a missing sample" if as_missing else "is left out"
            self._tell("bad-row", f"{str(fault).partition('; ')[0]}; it {fate}")
        elif re.fullmatch("10+", str(self._bad_rows)):
            self._tell("bad-row", f"{self.name}: {self._bad_rows:,} rows so far could not be read")
        if as_missing:
            return [None] * width
        if not self._stamped:
            self._tell_once(
                "bad-row",
                "without stamps, the rows after a bad one move up by a sample; if it stands for "
                "a lost reading, give --bad-rows missing",
            )
        resolved.left_out[Reason.BAD] += 1
        return NoRow.OTHER

    def _tell(self, code: str, text: str) -> None:
        if not self.quiet:
            tell(code, text)

    def _tell_once(self, code: str, text: str) -> None:
        if code not in self._told:
            self._told.add(code)
            self._tell(code, text)


def _whole(line: bytes) -> Text:
    data = line.removesuffix(b"\n") + b"\n"
    return Text(data, 0, len(data))


def _where(
    name: str, above: int, others: Any, places: list[int], numbers: list[int], row: int
) -> str:
    """The line of a piece's row. See `Scanned` and `_Resolved` for the arguments."""
    inserted = np.array(places, np.int64) + np.arange(len(places))
    earlier = int(np.searchsorted(inserted, row))
    if earlier < len(places) and inserted[earlier] == row:
        return f"{name}, line {numbers[earlier]:,}"
    plain = row - earlier
    passed = (
        0 if others is None else np.searchsorted(others - np.arange(len(others)), plain, "right")
    )
    return f"{name}, line {above + plain + passed + 1:,}"
