"""Delimited text: the compiled scanner takes the plain rows, and `grammar` the other lines."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, islice, tee
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from streamproc.errors import BadRow, InputError
from streamproc.io.formats.columns import check_names, split_unit, unit_in_name
from streamproc.io.formats.text import cells, dialects, one_line
from streamproc.io.formats.text.base import LineReader, NoRow, Read, Scanned, unscanned
from streamproc.io.formats.text.grammar import Grammar, Wanted, wrong_width
from streamproc.io.formats.text.layout import Column, Layout
from streamproc.io.formats.text.lines import MAX_PREAMBLE, Lines, Text, decode
from streamproc.io.formats.text.sniff import LASTING
from streamproc.io.formats.text.trailer import TrailerWatch, Verdict
from streamproc.io.formats.text.values import Values
from streamproc.messages import plural
from streamproc.notice import tell
from streamproc.options.reading import FileOptions

if TYPE_CHECKING:
    from streamproc.io.formats.text.scanning import Scanner

_WORTH_COMPILED = 2**16  # bytes; for fewer in all, Python is done before the scanner is loaded
_WORTH_A_THREAD = 2**19
_LONGEST_ROW = 2000  # of one that goes on over several lines
_MEASUREMENT = re.compile(r"\D{0,8}\d+([.,]\d+)+\D{0,8}")
_SECONDS = "second", "seconds", "sec"  # as an oscilloscope writes under the name of its x axis
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", cells.SPACE: "spaces"}


class DelimitedReader(LineReader):
    options_used = frozenset(
        ("encoding", "delimiter", "decimal", "skip_lines", "names", "blank_lines", "bad_rows")
    )

    def __init__(self, lines: Lines, options: FileOptions) -> None:
        super().__init__(lines, options)
        unfolded = one_line.unfold(lines, options)
        in_groups = unfolded and len(options.names or ()) > 1
        head, layout = self._sniff(replace(options, delimiter=unfolded) if in_groups else options)
        if options.names:
            check_names(self.name, options.names, len(layout.filled_columns))
            pairs = list(map(split_unit, options.names))
            layout.rename([name for name, _ in pairs], [u or unit_in_name(n) for n, u in pairs])
        self._layout, self._grammar = layout, Grammar(layout, options.decimal is not None)
        self.lines_above, self.opening_rows = layout.start, len(layout.sample)
        self._columns = {column.name: column for column in layout.columns}
        self._first_row = lines.offset + sum(map(len, head[: layout.start])), layout.start
        self.opening_size = lines.raw_size(lines.offset + sum(map(len, head)))
        self._above = {decode(line).strip() for line in head[: layout.start]} - {""}
        kinds = [pa.float64() if column.numeric else pa.string() for column in layout.columns]
        self.schema = pa.schema(zip(layout.names, kinds, strict=True))
        self.units = {column.name: column.unit for column in layout.columns}
        self.hints, self.aliases = layout.hints, layout.aliases
        self.notices += [each.about(self.name) for each in layout.notices]
        self._seen, self._takes_more, self._at_start = 0, False, True
        self._scanner: tuple[Wanted, Scanner] | None = None
        self._take_examples()
        self._describe(b"".join(head[: layout.start]), bool(unfolded))

    def _begin(self, lines: Lines) -> None:
        super()._begin(lines)
        self._trailer = TrailerWatch(self._is_row)

    def _sniff(self, options: FileOptions) -> tuple[list[bytes], Layout]:
        """The layout, and the lines from which it was told."""
        head, count = self._lines.head(), 400 + options.skip_lines
        while True:
            text = [decode(line).rstrip("\r\n\x1a\0") for line in head[:count]]
            if len(text) > 2 and not head[len(text) - 1].endswith(b"\n"):
                text.pop()  # it may be cut short
            layout = dialects.layout_of(self.name, text, options)
            # A lone line with no header above it may be a banner.
            enough = (
                (self._lines.live or self._lines.is_record)
                and layout
                and len(layout.sample) >= (1 if layout.named else 3)
            )
            everything = count >= len(head) and (self._lines.ended or enough)
            if layout and (everything or len(layout.sample) >= 8 or layout.start < len(text) - 200):
                return head[:count], layout
            if count < len(head):
                count *= 4
            elif self._lines.ended or self._lines.held > MAX_PREAMBLE:
                whole = [decode(line).rstrip("\r\n") for line in head]
                if layout or (layout := dialects.layout_of(self.name, whole, options)):
                    return head, layout
                raise self._lines.no_rows(text, options)
            else:
                head = self._lines.head(more=True)

    def _take_examples(self) -> None:
        layout = self._layout
        first, *others = layout.columns
        may_be_time = not layout.named or (first.unit.lower() in _SECONDS and not first.suffix)
        if may_be_time and first.numeric and any(column.numeric for column in others):
            self.first_column = np.array(self._numbers(first.name), dtype=np.float64)
        for column in layout.columns:
            if column.literal:
                continue
            own = self.examples[column.name] = layout.stated(column)
            if column.joins_next:
                places = slice(column.place, column.place + 2)
                own[:] = ["T".join(row[places]) for row in layout.sample]
            if own and not column.numeric and _MEASUREMENT.fullmatch(own[0]):
                self.doubtful[column.name] = own[0]
        dated = any(map(cells.DATE.match, self.examples.get(first.name, [])[:1]))
        self._label_first = not (first.numeric or first.literal or dated)
        self.empty_columns = {name for name, examples in self.examples.items() if not examples}

    def first_filled(self) -> dict[str, Any]:
        def filled(column: Column) -> list[bool]:
            first_cells = ("".join(row[column.place :][:1]) for row in self._layout.sample)
            return [not cells.is_missing(cell) for cell in first_cells]

        return {c.name: np.array(filled(c), bool) for c in self._layout.columns if c.numeric}

    def _describe(self, above: bytes, unfolded: bool) -> None:
        layout = self._layout
        traits = [layout.dialect or "text"]
        if len(layout.columns) > 1 and not layout.dialect:
            traits.append(f"split by {_NAMES.get(layout.delimiter, repr(layout.delimiter))}")
        if layout.decimal == ",":
            traits.append("decimal commas")
        if self._lines.encoding:
            traits.append(self._lines.encoding)
        self.format, self.decimal = ", ".join(traits), layout.decimal
        if not (layout.dialect or layout.grouped or unfolded):
            self.delimiter = layout.delimiter
        if unfolded and not self._options.names:
            values = np.array(self._numbers(layout.names[0]), np.float64)
            self.notices += one_line.notices_of(values)
        if layout.titles > 0 and not layout.dialect:
            self.notices.add(
                "layout", f"passed over {plural(layout.titles, 'line')} above the data"
            )
        if decode(above).encode() != above:
            self.notices.add(
                "encoding-assumed",
                "its header is not UTF-8, so read as Windows-1252 (see --encoding)",
            )

    def _with_own_header(self, lines: Lines) -> LineReader | None:
        def is_news(line: bytes) -> bool:
            text = decode(line).strip()
            return bool(text) and text not in self._above and not cells.is_comment(text)

        line = lines.first(is_news)
        if not line or (self._reads(line) and not self._options.skip_lines):
            return None
        try:
            reader = DelimitedReader(lines, self._options)
        except InputError:
            return None
        if sorted(reader.schema.names) != sorted(self.schema.names):
            return None  # so it is no header of this log, but a bad row
        return reader

    def _numbers(self, column: str) -> list[str]:
        stated = self._layout.stated(self._columns[column])
        return list(filter(None, (cells.spelled(cell, self._layout.decimal) for cell in stated)))

    def _wanted(self, columns: list[str]) -> Wanted:
        return [(self._columns[name], self.schema.field(name).type) for name in columns]

    def _blocks(self) -> Iterator[Text]:
        """A last zero of Stable32's is no gap, so a block ends with one only if the file does."""
        for block in self._lines.blocks():
            if self._layout.zeros_are_gaps and not self._lines.exhausted():
                content = block.data[max(0, block.stop - 1000) : block.stop].rstrip()
                last = content[content.rfind(b"\n") + 1 :]
                if (
                    re.search(rb"(^|[\s,;])[+-]?0*[.,]?0*([eE][+-]?\d+)?$", last)
                    and not self._lines.ended
                ):
                    start = block.data.rindex(last, 0, block.stop)
                    self._lines.put_back(block.data[start : block.stop], wait=True)
                    block = block._replace(stop=start)
            yield block

    def _rewritten(self, text: Text) -> Text:
        if self._layout.rewrite is None:
            return text
        data = self._layout.rewrite(text.data[text.start : text.stop])
        return Text(data, 0, len(data))

    def _scan(self, text: Text, columns: list[str]) -> list[Scanned]:
        size, layout = text.stop - text.start, self._layout
        self._seen += size
        if self._seen <= _WORTH_COMPILED or layout.grouped or not size:
            return [unscanned(text)]
        if self._scanner is None or self._scanner[0] != self._wanted(columns):
            from streamproc.io.formats.text.scanning import Scanner

            wanted = self._wanted(columns)
            self._scanner = wanted, Scanner(layout, wanted, self._precise)
        scanner = self._scanner[1]
        blanks_matter = self._counts_as_missing("")
        scanner.follow(layout.decimal or ".", self._takes_more, blanks_matter, self._label_first)
        if size < _WORTH_A_THREAD or layout.dialect or pa.cpu_count() < 2:
            parts = [scanner.scan(text)]
        else:
            first, *others = text.halves()
            with ThreadPoolExecutor(1, "streamproc scanner") as pool:
                later = pool.map(scanner.scan, others)
                parts = [scanner.scan(first), *later]
        # The scanner goes by lines, so it is of no use where a cell holds a line break.
        return [unscanned(text)] if any(map(self._has_open_quote, parts)) else parts

    def _has_open_quote(self, scanned: Scanned) -> bool:
        text = scanned.text
        if not len(scanned.others) or text.data.find(b'"', text.start, text.stop) < 0:
            return False
        scanned.odd = list(scanned.odd)
        lines = (next(text._replace(start=odd.start).lines())[1] for odd in scanned.odd)
        return any(map(self._goes_on, lines))

    def _goes_on(self, line: str) -> bool:
        if self._lines.is_record:
            return False  # a garbled line may have any quotes
        return not cells.is_comment(line) and cells.leaves_quote_open(line, self._layout.delimiter)

    def _read(self, lines: Iterator[str], number: int, columns: list[str]) -> Read:
        line, taken, layout = next(lines), 1, self._layout
        while self._goes_on(line):
            following = next(lines, None)
            if following is None and not self._lines.ended:
                return Read(NoRow.UNDECIDED)
            if following is None or len(line) > _LONGEST_ROW:
                raise BadRow(f"{self.name}, line {number:,} opens a quote that never closes")
            line, taken = f"{line} {following}", taken + 1
        if cells.is_comment(line):
            return self._read_comment(line, number, columns)
        row = layout.cut(line)
        if not any(row):
            return Read(NoRow.EMPTY if self._counts_as_missing(line) else NoRow.OTHER)
        if layout.end and layout.end.match(line):
            self._tell(
                "content-unread",
                f"{self.name} goes on at line {number:,} with another section, which is not read; "
                f"--skip-lines {number - 1} would read that one",
            )
            return Read(NoRow.END)
        if layout.not_rows and layout.not_rows.match(line):
            return Read(NoRow.OTHER)
        lines, later = tee(lines)
        try:
            row = self._grammar.in_order(row)
            if any(row[layout.width :]) and not self._may_be_wider(row, lines, number):
                return Read(NoRow.UNDECIDED)
            return Read(self._values(row, number, columns), taken)
        except BadRow:
            is_header = line.strip() in self._above  # again, where files were joined
            if is_header or cells.is_rule(line):
                return Read(NoRow.OTHER)
            is_lone_line = not number or self._lines.is_record
            verdict = is_lone_line or self._trailer.judge(chain([line], later), number, self._lines)
            if verdict is Verdict.UNDECIDED:
                return Read(NoRow.UNDECIDED)
            if verdict is not Verdict.TRAILER:
                raise
        self._tell(
            "content-unread",
            f"{self.name}: the rows end at line {number:,}, and the text from there on is not "
            f"read: {line[:60]!r}",
        )
        return Read(NoRow.END)

    def _is_row(self, line: str) -> bool:
        """Whether a line has a row's cells, with a number in some column of numbers."""
        row, layout = self._layout.cut(line), self._layout
        starts_like_one = not layout.columns[0].numeric or cells.holds_number(row[0])
        numeric = (row[c.place] for c in layout.columns if c.numeric and c.place < len(row))
        return (
            len(row) >= layout.least and starts_like_one and any(map(cells.holds_number, numeric))
        )

    def _values(self, row: list[str], number: int, columns: list[str]) -> list[object]:
        def where() -> str:
            return f"{self.name}, line {number:,}"

        return self._grammar.values(row, self._wanted(columns), self._precise, where)

    def _may_be_wider(self, row: list[str], following: Iterator[str], number: int) -> bool:
        """True for a remark, or cells that the next rows have too; False until those have come."""
        layout = self._layout
        extra = next(filter(None, row[layout.width :]))
        is_remark = layout.delimiter == cells.SPACE and not cells.holds_number(extra)
        if not (self._takes_more or is_remark):
            rows = list(islice(map(layout.cut, filter(str.strip, following)), LASTING - 1))
            alike = [each for each in rows if len(each) == len(row)]
            if len(alike) < LASTING - 1:
                if alike == rows and not self._lines.ended:
                    return False
                raise wrong_width(f"{self.name}, line {number:,}", row, layout)
            self._takes_more = True
        self._tell_once(
            "columns-doubtful",
            f"{self.name}, line {number:,} has more cells than the first rows, and so may later "
            f"ones; those after the first {layout.width} are not read",
        )
        return True

    def _read_comment(self, line: str, number: int, columns: list[str]) -> Read:
        """A comment, unless it fits as a row."""
        row = self._layout.cut(line if self._label_first else cells.uncommented(line))
        numeric = [column.name for column in self._layout.columns if column.numeric]
        try:
            values = self._values(row, number, numeric) if len(row) == self._layout.width else []
        except BadRow:
            values = []
        if all(value is None for value in values):
            return Read(NoRow.OTHER)
        fate = "is read as one" if self._label_first else "is left out"
        self._tell_once(
            "commented-rows",
            f"{self.name}, line {number:,} starts like a comment but fits as a row; it {fate}, "
            f"like any others: {line[:60]!r}",
        )
        return Read(self._values(row, number, columns) if self._label_first else NoRow.COMMENTED)

    def _counts_as_missing(self, line: str) -> bool:
        """An empty row is a missing sample if it has cells, or if an empty cell looks like it."""
        layout = self._layout
        if self._stamped or not layout.blanks_are_rows:
            return False
        if self._options.blank_lines is not None:
            return self._options.blank_lines == "missing"
        if layout.width > 1:
            return layout.delimiter != cells.SPACE and layout.delimiter in line
        return not layout.double_spaced

    def _looks_cut(self, line: str) -> bool:
        layout = self._layout
        row, sample = layout.cut(line), [r for r in layout.sample if len(r) == layout.width]
        if len(row) != layout.width or len(sample) < 4 or not cells.is_number(row[-1]):
            return len(row) == layout.width > 1 and not row[-1] and all(r[-1] for r in sample)
        earlier = zip(*(_shape(r[-1]) for r in sample if cells.is_number(r[-1])), strict=True)
        fixed = [part[0] if len(set(part)) == 1 else 0 for part in earlier]
        if any(length < usual for length, usual in zip(_shape(row[-1]), fixed, strict=False)):
            return True
        tell("last-row", f"{self.name}: its last line has no line end, and is taken as complete")
        return False

    def _finish(self, columns: dict[str, Values]) -> None:
        layout = self._layout
        values = columns.get(layout.names[-1])
        if values is None or values.kind != pa.float64() or not len(values.data):
            return
        at_start, self._at_start = self._at_start and self._line == layout.start, False
        if layout.zeros_are_gaps:
            gaps = values.data == 0
            if self.hints.kind != "frequency":  # phase may well start or end at zero
                gaps[0] &= not at_start
                gaps[-1] &= not self._lines.exhausted()
            if gaps.any():
                self._tell_once(
                    "zeros-are-gaps", f"{self.name}: zeros mark gaps, as they do for Stable32"
                )
            values.data = np.where(gaps, np.nan, values.data)
        if layout.scaling != (1.0, 0.0):
            values.data, values.residuals = (
                values.data * layout.scaling[0] + layout.scaling[1],
                None,
            )


def _shape(number: str) -> tuple[int, int]:
    """The lengths of a number's decimals and of its exponent, each with its mark."""
    mantissa, *exponent = re.split("(?=[eEdD])", number)
    return len(mantissa.lstrip("+-0123456789")), len("".join(exponent))
