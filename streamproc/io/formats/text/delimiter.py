"""Telling what separates the cells of a text, from lines that are likely to be data."""

import re
from collections import Counter

from streamproc.errors import InputError
from streamproc.io.formats.text import cells
from streamproc.options.reading import FileOptions

ONE_COLUMN = ";"  # a mark that no number holds

_DELIMITERS = ("\t", ";", ",", "|", cells.SPACE)
_PAIR = re.compile(r"\s*[+-]?\d+(,\d+([eEdD][+-]?\d+)?)?\s*")
_THOUSANDS = re.compile(r"\s*[+-]?[1-9]\d{0,2}([, ]\d{3}){2,}(\.\d*)?\s*")
_IN_THREES = re.compile(
    r"\s*[+-]?\d{1,3}(?:,\d{3})*\.(?:\d{3}(?:,\d{3})*(?:,\d\d?)?|\d\d?)\s*([^\W\d]+)?\s*"
)


def _is_value(cell: str) -> bool:
    return cells.holds_number(cell) or cells.is_missing(cell) or bool(cells.DATE.fullmatch(cell))


def commonest_width(rows: list[list[str]]) -> list[list[str]]:
    """The rows with numbers that have the commonest number of cells; the greater in a tie."""
    rows = [row for row in rows if any(map(cells.holds_number, row))]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda count: (widths[count], count), default=0)
    return [row for row in rows if len(row) == width]


def groups_all_digits(source: str, tail: list[str], options: FileOptions) -> bool:
    """Whether each line is one reading as a counter prints it: 9.999,999,987,6 MHz."""
    if options.decimal == "," or options.delimiter:
        return False
    readings = list(filter(None, map(_IN_THREES.fullmatch, tail)))
    text = "".join(reading[0] for reading in readings)
    if 2 * len(readings) <= len(tail) or not re.search(r"\.\d{3},\d", text):
        return False
    if not all(reading[1] and cells.is_unit(reading[1]) for reading in readings):
        return bool(re.search(r"\.\d{3}(,\d{3})*,0\d\d", text))  # no cell would start with 0
    if options.decimal or any(
        cells.spelled(r[0][: r.start(1)].strip(), ",") is None for r in readings
    ):
        return True
    raise InputError(
        f"{source}: in {readings[0][0].strip()!r} either mark may be the decimal one; "
        "say which with --decimal point or --decimal comma"
    )


def find_delimiter(source: str, lines: list[str], tail: list[str], options: FileOptions) -> str:
    """`lines` are all that are no comments, and `tail` the last of them that have a digit."""
    if all(map(_THOUSANDS.fullmatch, tail)) and re.search(r"[, ]0\d\d", "".join(tail)):
        return ONE_COLUMN  # with thousands marks, since no cell would start with 00
    if options.decimal != "." and all(map(_PAIR.fullmatch, tail)) and "," in "".join(tail):
        return _pair_or_decimal(source, lines, tail[0], options)

    def score(delimiter: str) -> tuple[float, bool]:
        """How much of the text becomes values, and whether that gives several columns."""
        rows = commonest_width([cells.split(line, delimiter) for line in tail])
        share = sum(sum(map(_is_value, row)) / len(row) for row in rows)
        joined = ("," in cell and not _is_value(cell) for row in rows for cell in row)
        if not rows or (delimiter == cells.SPACE and sum(joined) >= len(rows)):
            return 0, False  # the spaces are within the cells of a CSV file
        return round(share, 6), len(rows[0]) > 1

    present = [mark for mark in _DELIMITERS if mark == cells.SPACE or any(mark in t for t in tail)]
    scores = {mark: score(mark) for mark in present}
    for mark in ("\t", ";", "|"):  # never part of a number, so taken whenever they give columns
        if scores.get(mark, (0, 0))[1] and all(mark in line for line in tail[len(tail) // 2 :]):
            aligned = mark == "\t" and any("\t\t" in line or line[0] == "\t" for line in tail)
            spaced = mark == "\t" and scores[cells.SPACE][0] > 0.9 * len(tail)
            is_better = scores[mark] >= scores[cells.SPACE] or _has_holes(tail[len(tail) // 2 :])
            if is_better or not (aligned or spaced):
                return mark
    best = max(scores, key=lambda mark: scores[mark])
    return best if scores[best][1] else ONE_COLUMN


def _has_holes(lines: list[str]) -> bool:
    """Whether tabs mark empty cells: each line has as many tabs, but not all in the same places."""
    rows = commonest_width([line.split("\t") for line in lines])
    patterns = {tuple(bool(cell.strip()) for cell in row) for row in rows}
    are_values = all(_is_value(cell.strip()) for row in rows for cell in row)
    return are_values and 2 * len(rows) > len(lines) and (len(patterns) > 1 or not rows[0][-1])


def _pair_or_decimal(source: str, lines: list[str], example: str, options: FileOptions) -> str:
    """For lines such as 1,5."""
    header = next((line for line in reversed(lines) if not _PAIR.fullmatch(line)), "")
    if options.decimal == ",":
        return ONE_COLUMN
    if cells.is_missing(header):
        raise InputError(
            f"{source}: {example.strip()!r} may be two columns, or one with a decimal comma; "
            "say which with --delimiter comma or --decimal comma"
        )
    return "," if "," in header else ONE_COLUMN
