"""Working out the layout of delimited text from its first lines, by general rules."""

import re
from collections import Counter
from itertools import groupby, pairwise

from streamproc import units
from streamproc.io.formats.columns import check_width, unique_names, unit_in_name
from streamproc.io.formats.text import cells, preamble
from streamproc.io.formats.text.delimiter import commonest_width, find_delimiter, groups_all_digits
from streamproc.io.formats.text.header import Header, read_header
from streamproc.io.formats.text.layout import Column, Layout
from streamproc.messages import listing
from streamproc.options.reading import FileOptions

LASTING = 3  # rows in a run with another number of cells show a change, and no garbled line
_SAMPLE_BYTES = 32_000
_ENCODED = re.compile(r"(?=.*[f-zF-Z])[\w+/=]{40,}")  # a line of a signature or a key

CellsByLine = dict[int, list[str]]  # by line, from 0


def sniff(
    source: str,
    lines: list[str],
    options: FileOptions,
    delimiter: str | None = None,
    start: int | None = None,
) -> Layout | None:
    """The layout, or None if no row of numbers is among the lines. A dialect may know more."""
    content = {
        number: line
        for number, line in enumerate(lines)
        if number >= max(options.skip_lines, start or 0)
        and line.strip()
        and not cells.is_comment(line)
    }
    tail = _tail(list(content.values()))
    if not tail:
        return None
    layout = Layout(delimiter or options.delimiter or cells.SPACE, [], width=0, least=0)
    if not delimiter:
        layout.grouped = groups_all_digits(source, tail, options)
    if not (delimiter or options.delimiter or layout.grouped):
        layout.delimiter = find_delimiter(source, list(content.values()), tail, options)
    usual = commonest_width([layout.cut(line) for line in tail])
    if not usual:
        return None
    layout.width = layout.least = len(usual[0])
    check_width(source, layout.width)
    rows = {number: layout.cut(line) for number, line in content.items()}
    _find_columns(layout, usual + _allow_gained_columns(layout, rows))
    start = _first_row(layout, rows) if start is None else start
    if start is None:
        return None
    layout.start = _with_commented_rows(layout, lines, start, options.skip_lines)
    layout.sample = [
        row for number, row in rows.items() if number >= start and _has_width(layout, row)
    ]
    above = lines[options.skip_lines : layout.start]
    header_rows = _name_columns(source, layout, above)
    layout.titles = sum(number < start for number in content) - header_rows
    numbers = [cell for c in layout.columns if c.numeric for cell in layout.stated(c)]
    numbers = list(filter(cells.is_number, numbers))
    given = "." if layout.grouped else options.decimal
    layout.decimal = given or cells.decimal_mark(source, numbers, layout.delimiter)
    body = [bool(line.strip()) for line in lines[start:]]
    layout.double_spaced = len(body) > 4 and all(body[:-1:2]) and not any(body[1::2])
    stated, doubt = preamble.read_hints(above, layout.decimal)
    layout.hints.take_period(stated)
    if doubt:
        layout.notices.add("period-unused", doubt)
    return layout


def _tail(lines: list[str]) -> list[str]:
    """The last lines with a digit: the ones most likely to be data."""
    tail: list[str] = []
    size = 0
    for line in reversed(lines):
        if size > _SAMPLE_BYTES and len(tail) > 4:
            break
        if re.search(r"\d", line) and not _ENCODED.fullmatch(line):
            tail.append(line)
            size += len(line) + 50
    return tail[::-1]


def _has_width(layout: Layout, row: list[str]) -> bool:
    return layout.least <= len(row) <= layout.width


def _allow_gained_columns(layout: Layout, rows: CellsByLine) -> list[list[str]]:
    """Widen the layout for runs of rows that grow, and return those wider than the usual."""
    numbered = (row for row in rows.values() if any(map(cells.is_number, row)))
    runs = [list(run) for _, run in groupby(numbered, len)]
    usual = next((place for place, run in enumerate(runs) if len(run[0]) == layout.width), None)
    if usual is None:
        return []
    pattern = [cells.is_number(cell) for cell in runs[usual][-1]]

    def is_alike(run: list[list[str]]) -> bool:
        own = ([cells.is_number(cell) for cell in row[: len(pattern)]] for row in run)
        return len(run) >= LASTING and all(each == pattern[: len(each)] for each in own)

    for run in reversed(runs[:usual]):
        if not (is_alike(run) and len(run[0]) < layout.least):
            break
        layout.least = len(run[0])
    wider: list[list[str]] = []
    for run in runs[usual + 1 :]:
        if not (is_alike(run) and len(run[0]) > layout.width):
            break
        layout.width, wider = len(run[0]), wider + run
    if layout.least < layout.width:
        layout.notices.add(
            "columns-doubtful",
            f"its rows grow from {layout.least} cells to {layout.width}; "
            "the new ones are taken to be at the end, and missing before",
        )
    return wider


def _find_columns(layout: Layout, rows: list[list[str]]) -> None:
    for place in range(layout.width):
        own = [row[place] for row in rows if place < len(row) and not cells.is_missing(row[place])]
        layout.columns.append(_column(place, own))
    columns = layout.columns
    for column, following in pairwise(columns):
        texts = [row[following.place] for row in rows if following.place < len(row)]
        own = [row[column.place] for row in rows if column.place < len(row)]
        if column.numeric and not following.numeric and not column.suffix and _are_units(texts):
            column.unit = following.literal = texts[0]
            column.unit_follows = True
        elif following.numeric and len(set(own)) == 1 and re.fullmatch(r"[^\W\d]\S*[:=]", own[0]):
            column.literal = own[0]
        elif cells.ISO_DATE.fullmatch(own[-1]) and re.match(r"\d\d:\d\d", texts[-1]):
            column.joins_next = True
    layout.columns = [c for c in columns if not (c.place and columns[c.place - 1].joins_next)]
    while layout.least > 1 and not columns[layout.least - 1].numeric:  # a remark may be absent
        if columns[layout.least - 1].literal or columns[layout.least - 2].joins_next:
            break
        layout.least -= 1


def _column(place: int, stated: list[str]) -> Column:
    """Numeric if most cells are numbers, or nearly all are numbers with the same name or a unit."""
    if 2 * sum(map(cells.is_number, stated)) >= len(stated):
        return Column(place, numeric=True)
    dressed = list(filter(None, map(cells.undress, stated)))
    if not dressed:
        return Column(place, numeric=False)
    [(prefix, count)] = Counter(each.prefix for each in dressed).most_common(1)
    suffix = next(each.unit for each in dressed if each.prefix == prefix)
    if count < 0.8 * len(stated):
        return Column(place, numeric=False)
    return Column(place, numeric=True, unit=suffix, prefix=prefix, suffix=suffix)


def _are_units(texts: list[str]) -> bool:
    is_code = re.fullmatch(r"[a-zA-Z]\d", texts[0])  # such as a servo's state s2
    alike = all(units.ratio(text, texts[0]) for text in set(texts))
    return cells.is_unit(texts[0]) and alike and not is_code


def _is_data(layout: Layout, row: list[str]) -> bool:
    if not _has_width(layout, row):
        return False
    values = []
    for column in layout.columns:
        cell = row[column.place] if column.place < len(row) else ""
        if column.numeric:
            values.append(cell)
            dressed = cells.undress(cell) if column.prefix or column.suffix else None
            readable = dressed.prefix == column.prefix if dressed else cells.is_number(cell)
            if not (readable or cells.is_missing(cell)):
                return False
    return any(values) or any(map(cells.DATE.fullmatch, row))


def _first_row(layout: Layout, rows: CellsByLine) -> int | None:
    """Where the data starts. A first row with a bad cell belongs to it, and is reported later."""

    def is_counter(row: list[str]) -> bool:  # the header that pandas writes for unnamed columns
        names = row[1:] if row[:1] == [""] else row
        return len(row) > 1 and names == [str(place) for place in range(len(names))]

    def is_damaged(row: list[str]) -> bool:
        numbered = all(cell.isdigit() or not cells.is_number(cell) for cell in row)
        if len(row) == 1:
            return layout.width == 1 and bool(re.search(r"^[+-]?\d*[.,]\d|\d[.,]\d+$", row[0]))
        if cells.is_setting(row) and row[0] not in [each[0] for each in following]:
            return False
        is_dated = bool(cells.DATE.fullmatch(row[0]))
        is_labelled = bool(re.search(r"\d[.,]\d", row[-1])) and row[0] in [r[0] for r in following]
        is_alike = len(row) == layout.width and (is_dated or is_labelled or not numbered)
        return cells.is_number(row[0]) or is_alike

    numbers = list(rows)
    first = next((i for i, number in enumerate(numbers) if _is_data(layout, rows[number])), None)
    if first is None:
        return None
    following = [rows[number] for number in numbers[first + 1 : first + 4]]
    fractions = following and all(re.search(r"\d[.,]\d", row[-1]) for row in following)
    headed = first and len(rows[numbers[first - 1]]) == layout.width
    if is_counter(rows[numbers[first]]) and fractions and not headed:
        return numbers[first + 1]
    while first and is_damaged(rows[numbers[first - 1]]):
        above = ": ".join(rows[numbers[first - 1]])
        if preamble.read_hints([above])[0].dt:  # such as "Sample rate: 0.5"
            break
        first -= 1
    return numbers[first]


def _with_commented_rows(layout: Layout, lines: list[str], start: int, lowest: int) -> int:
    """The start, moved up over comments that fit as rows, so that each is met and announced."""
    while start > lowest and cells.is_comment(lines[start - 1]):
        line = lines[start - 1].strip()
        if layout.columns[0].numeric:
            line = cells.uncommented(line)
        elif layout.delimiter == cells.SPACE and layout.width < 3:
            break  # as likely a setting, such as "#rate 100"
        if len(layout.cut(line)) != layout.width or not _is_data(layout, layout.cut(line)):
            break
        start -= 1
    return start


def _name_columns(source: str, layout: Layout, above: list[str]) -> int:
    """Give the columns their names and units, and return how many lines the header takes."""
    columns, header = layout.columns, _header_of(layout, above)
    check_width(source, len(header.names))
    filled = len(columns)
    columns += [Column(layout.width + i, numeric=True) for i in range(len(header.names) - filled)]
    layout.width += len(columns) - filled
    for column, name in zip(columns, unique_names(header.plain), strict=True):
        column.name = name
    keys = _keys(columns)
    names = [name or key for name, key in zip(header.names, keys, strict=True)]
    layout.rename(names, [c.unit or unit for c, unit in zip(columns, header.units, strict=True)])
    layout.named = any(keys) or (bool(header.rows and names[0]) and not names[0].isdigit())
    layout.aliases |= {f"col{place}": name for place, name in enumerate(layout.names, 1)}
    for column, name, plain in zip(columns, names, header.plain, strict=True):
        column.unit = column.unit or unit_in_name(column.name)
        if re.fullmatch(rf"{re.escape(plain)}\s*[\[(]\d+[\])]", name):
            layout.aliases.pop(plain, None)  # it fits every element
        if not name and not any(any(row[column.place :][:1]) for row in layout.sample):
            column.numeric = False  # a delimiter at the end of each line makes no column
            if layout.least == column.place + 1 > 1:
                layout.least -= 1
    if unfilled := layout.names[filled:]:
        layout.hints.not_channels = tuple(unfilled)
        layout.notices.add(
            "columns-doubtful",
            "its header has more names than its first rows have cells; they are matched from the "
            f"left, and {listing(unfilled)} are channels only by --column",
        )
    return header.rows


def _keys(columns: list[Column]) -> list[str]:
    """The name that stands before each number, in its own cell or in the one before."""
    before = ["", *(column.literal for column in columns)]
    keys = (column.prefix or text for text, column in zip(before, columns, strict=False))
    return [key[:-1].rstrip() if key.endswith((":", "=")) else "" for key in keys]


def _header_of(layout: Layout, above: list[str]) -> Header:
    """A date and its time of day, which are one column, may have a name each.

    If there are too few names for all the columns, they may be those of the numbers alone.
    """
    if len(layout.columns) < layout.width:
        header = read_header(above, layout.delimiter, layout.width)
        if any(header.names):
            for column in reversed(layout.columns):
                if column.joins_next:
                    header.drop(column.place)
            return header
    header = read_header(above, layout.delimiter, len(layout.columns))
    numeric = [place for place, column in enumerate(layout.columns) if column.numeric]
    if not any(header.names) and 1 < len(numeric) < len(layout.columns):
        of_numbers = read_header(above, layout.delimiter, len(numeric))
        if len(of_numbers.names) == len(numeric):
            return of_numbers.spread_over(numeric, len(layout.columns))
    return header
