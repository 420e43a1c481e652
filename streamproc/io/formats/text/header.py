"""The names and units of the columns, from the lines above the data."""

import re
from dataclasses import dataclass

from streamproc import units
from streamproc.io.formats.columns import before_brackets, cuts_brackets, split_unit
from streamproc.io.formats.text import cells
from streamproc.io.formats.text.preamble import HINT_COMMENT
from streamproc.io.formats.time_names import is_time_name

_MOST_ROWS = 4  # that are joined into names
_UNIT = re.compile(
    r"[\[(].*[\])]|-|1|%|pp[mbt]|.*°.*|dB\w*|UTC|MJD|counts?|LSB|units?|"
    r"([pnuµμmckMG]?(s|m|g|Hz|V|A|K|T|Pa|rad)|deg\w?|sec(ond)?s?|met(er|re)s?|volts?|min|h|days?)"
    r"([/^*·²].*)?"
)
_BRACKETS = r"\[[^\]]*\]|\([^)]*\)"
_WORD = re.compile(rf"(?:{_BRACKETS}|[^\s,;])+(?:\s*(?:{_BRACKETS})(?![^\s,;]))?")
_SETTING = re.compile(r"(Type|Tau|Addend|Multiplier|Tag \w+):\s*\S+", re.IGNORECASE)


@dataclass
class Header:
    """It may be wider than the rows. `plain` are the names by its last row of names alone."""

    names: list[str]
    units: list[str]
    plain: list[str]
    rows: int = 0  # the lines, other than comments, that it takes

    def drop(self, place: int) -> None:
        del self.names[place], self.units[place], self.plain[place]

    def spread_over(self, places: list[int], width: int) -> "Header":
        """With its names at these places among more columns."""
        by_place = [
            dict(zip(places, each, strict=True)) for each in (self.names, self.units, self.plain)
        ]
        names, stated, plain = ([each.get(n, "") for n in range(width)] for each in by_place)
        return Header(names, stated, plain, self.rows)


def read_header(lines: list[str], delimiter: str, width: int) -> Header:
    plain = [line for line in lines if _has_text(line, delimiter) and not cells.is_comment(line)]
    if plain and not _SETTING.fullmatch(plain[-1].strip()) and not any(map(ends_header, lines)):
        above = [cells.split(line, delimiter) for line in plain[-8:]]
        if width > 2 and sum(len(row) == 2 for row in above) > 3 and len(above[-1]) == 2:
            plain.append("")  # the last of many settings, each a name and a value, is no header
        plain = _without_settings(plain, delimiter, width)
        rows = [_labels(line, delimiter, width) for line in plain[-_MOST_ROWS - 1 :]]
        if header := _from_rows(rows) or _wider(plain[-1], delimiter, width):
            return header
    return _from_labels(_from_comment(lines, delimiter, width) or [""] * width, rows=0)


def _without_settings(lines: list[str], delimiter: str, width: int) -> list[str]:
    """Less the rows that give a setting for each column, if a row of names stands above them."""

    def is_setting(row: list[str]) -> bool:
        values = list(filter(None, row[1:]))
        are_numbers = bool(values) and all(map(cells.is_number, values))
        return cells.is_setting(row) or (are_numbers and not is_time_name(row[0]))

    rows = [_labels(line, delimiter, width) for line in lines]
    kept: list[str] = []
    for line, row in zip(lines, rows, strict=True):
        above = _labels(kept[-1], delimiter, width) if kept else None
        has_names = above is not None and width > 1 and all(above[: max(2, width - 1)])
        if not (
            row and has_names and is_setting(row) and cells.split(line, delimiter)[:width] == row
        ):
            kept.append(line)
    return kept


def _from_labels(labels: list[str], rows: int) -> Header:
    pairs = [split_unit(label) for label in labels]
    names, stated = [name for name, _ in pairs], [unit for _, unit in pairs]
    return Header(names, stated, list(map(before_brackets, labels)), rows)


def _from_rows(rows: list[list[str] | None]) -> Header | None:
    """From the last row, or the one above a row of units, with those above as far as needed."""
    last, above = rows[-1], rows[-2] if len(rows) > 1 else None
    if last is None:
        return None
    if above and _are_units(last) and not _are_units(above):
        header = _from_labels(above, rows=2)
        pairs = zip(header.units, (unit.strip("[]() ") for unit in last), strict=True)
        header.units = [own if own and below in ("", "-") else below for own, below in pairs]
    else:
        header = _from_labels(last, rows=1)
    for upper in reversed(rows[: len(rows) - header.rows]):
        if upper is None or not _belongs_above(upper, header.names):
            break
        groups = [split_unit(label) for label in _spread(upper)]
        stacks = list(zip(groups, header.names, header.units, strict=True))
        header.names = [".".join(dict.fromkeys(filter(None, (g[0], n)))) for g, n, _ in stacks]
        if not (upper[-1] or stacks[-1][1]):  # a delimiter ends each line
            header.names[-1] = ""
        header.units = [unit or group[1] for group, _, unit in stacks]
        header.rows += 1
    return header


def _belongs_above(upper: list[str], names: list[str]) -> bool:
    """Whether a row tells apart names that repeat, supplies absent ones, or groups them."""
    stated = [label for label in upper if label]
    is_setting = cells.is_setting(upper) or any(map(cells.is_number, upper[1:2]))
    if not stated or is_setting or len(names) < 2:
        return False
    if len(set(names)) < len(names) and len(set(_spread(upper))) > 1:
        return True
    if "" in names and all(label or name for label, name in zip(upper, names, strict=True)):
        return True
    return len(stated) > 1 and len(set(stated)) < len(stated)


def _spread(labels: list[str]) -> list[str]:
    """Each label also over the empty cells to its right, as a merged cell is saved."""
    spread = list(labels)
    for place in range(1, len(spread)):
        spread[place] = spread[place] or spread[place - 1]
    return spread


def _labels(line: str, delimiter: str, width: int) -> list[str] | None:
    """The cells of a line, if it can be a row of names or units over `width` columns."""
    split = cells.split(line, delimiter)
    if delimiter != cells.SPACE and delimiter in line and len(split) == width - 1:
        return [*split, ""]
    candidates = [split]
    if delimiter.isspace():  # names may be spaced otherwise than the data
        candidates += [_WORD.findall(line), re.split(r"\s{2,}|\t", line.strip())]
    if delimiter == cells.SPACE:
        candidates = [each for each in candidates if not any(map(cuts_brackets, each))]
    fitting = (found for found in candidates if len(found) >= width and not any(found[width:]))
    return next((found[:width] for found in fitting), None)


def _wider(line: str, delimiter: str, width: int) -> Header | None:
    """From a row with more names than the data has cells, unless it reads like a title."""
    labels = _WORD.findall(line) if delimiter == cells.SPACE else cells.split(line, delimiter)
    while labels and not labels[-1]:
        labels.pop()
    if not 1 < width < len(labels) or any(map(cells.is_number, labels)):
        return None
    if delimiter == cells.SPACE:  # any sentence has words, so these must have units
        has_unit = [bool(split_unit(label)[1]) or is_time_name(label) for label in labels]
        return _from_labels(labels, rows=1) if all(has_unit) else None
    phrases = sum(" " in split_unit(label)[0] for label in labels)
    return _from_labels(labels, rows=1) if 2 * phrases <= len(labels) else None


def _has_text(line: str, delimiter: str) -> bool:
    return bool(line.strip(f' \t"-=_*{delimiter}')) and not cells.is_rule(line)


def ends_header(line: str) -> bool:
    """Whether it is the line with which Stable32 ends its header."""
    return line.strip(" \t,;").lower() == "# header end"


def _are_units(row: list[str]) -> bool:
    stated = [cell for cell in row if cell]
    known = sum(
        bool(_UNIT.fullmatch(cell) or (len(cell) > 2 and units.parse(cell))) for cell in stated
    )
    return 2 * known > len(stated)


def _from_comment(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    comments = [line for line in lines if cells.is_comment(line) and re.search(r"\w", line)]
    if not comments or ends_header(comments[-1]) or comments[-1].startswith(HINT_COMMENT):
        return None
    text = re.sub(r"^[\s#%/!]+((columns?|fields):)?", "", comments[-1], flags=re.IGNORECASE)
    found = _labels(text, delimiter, width) if width > 1 else None
    if found is None:
        words = _WORD.findall(text)
        found = words if len(words) == width else None
    if found is None or any(
        cells.is_number(name) or re.search(r"[=:]|^[(\[]", name) for name in found
    ):
        return None
    return found
