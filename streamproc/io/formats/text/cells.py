"""The grammar of lines and cells in delimited text."""

import csv
import re
from typing import NamedTuple

from streamproc import units
from streamproc.errors import InputError

SPACE = " "  # as a delimiter: any run of spaces and tabs
COMMENTS = ("#", "%", "//", "!")
MISSING = {"", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "na", "n/a", "n.a.", "<na>", "null"}
MISSING |= {"none", "nat", "-", "--", "inf", "-inf", "+inf", "infinity", "-infinity", "+infinity"}
MISSING |= {
    "#n/a",
    "#na",
    "#ref!",
    "#name?",
    "#div/0!",
    "#value!",
    "#num!",
    "#nv",
    "\\n",
    "1.#qnan",
    "-1.#ind",
}

PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    r"\d+ days? [\d:.]+|"
    rf"(?:[A-Z][a-z]+,? )?(?:\d\d?[-/ ]{_MONTH}|{_MONTH}[-/ ]+\d\d?,?)[-/ ][\d: .+APMZUTC-]+|"
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T][^,;]*(,\d+Z?)?)?|\d\d?:\d\d(:[\d.]+(,\d+)?)?[^\s,]*"
)
THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # or a number with three decimals
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}([,' ][0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}([.' ][0-9]{3})+(,[0-9]*)?"),
}
_SPELLING = str.maketrans("dD\u2212\u2019\u00a0\u202f\u2009", "eE-'   ")
_SPREADSHEET_ERROR = re.compile(r"#(N/?A|NV|DIV/0!|VALUE!|NUM!|REF!|NAME\?)($|[\s,;|])")
_TRAILING_COMMENT = re.compile(r'\s#( [^"]*)?$')
_RULE = re.compile(r"[+|:\s]*([-=_*~─═] ?){3}[-=_*~─═+|:┼\s,;]+")
_DRESSED = re.compile(
    r"([^\W\d][\w .\[\]-]{0,40}?\s*[:=])?\s*"
    r"([+\u2212-]?[\d.,]*\d\.?(?:[eE][+-]?\d+)?)\s*(\D\S{0,11})?"
)


class Dressed(NamedTuple):
    """A number with a name before it, as in `x:1.5`, or a unit after it, or both."""

    prefix: str
    number: str
    unit: str


def is_unit(text: str) -> bool:
    """Whether text beside a number is its unit. Most single letters are more likely flags."""
    return (len(text) > 1 or text in ("s", "m", "g", "V", "%", "°")) and bool(units.parse(text))


def undress(cell: str) -> Dressed | None:
    match = _DRESSED.fullmatch(cell) if len(cell) < 100 else None
    if not match or not (match[1] or match[3]) or not is_number(match[2]):
        return None
    return None if match[3] and not is_unit(match[3]) else Dressed(*match.groups(""))


def holds_number(cell: str) -> bool:
    return is_number(cell) or undress(cell) is not None


def uncommented(line: str) -> str:
    """A comment without its mark."""
    line = line.lstrip()
    return line[2:] if line.startswith("//") else line[1:]


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(COMMENTS) and not _SPREADSHEET_ERROR.match(line)


def is_rule(line: str) -> bool:
    """Whether a line is only drawn, as under the header of a table."""
    return bool(_RULE.fullmatch(line))


def is_setting(row: list[str]) -> bool:
    """Whether a row's first cell names what the others state, as "Gain =" does."""
    return len(row) > 1 and row[0].endswith(("=", ":"))


def delimiter_in(line: str) -> str:
    """That of a dialect's line of names, which a spreadsheet may have saved with another."""
    return max("\t,;", key=line.count)


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line."""
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if '"' in line:
        line = line.replace("\r", " ")
        spaced = line.replace("\t", " ").strip() if delimiter == SPACE else line
        try:
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == SPACE else delimiter)
    return [cell.strip() for cell in cells]


def leaves_quote_open(line: str, delimiter: str) -> bool:
    """Whether a quoted cell goes on in the next line."""
    return line.count('"') % 2 == 1 and f'{delimiter}"' in delimiter + line


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def spelled(cell: str, decimal: str | None, certain: bool = False) -> str | None:
    """A number as Python writes it, or None if the cell is not one.

    `decimal` is None while either mark may be the decimal one. A lone mark before three digits is
    taken for a thousands mark only if `certain`.
    """
    if decimal != "," and PLAIN.fullmatch(cell):
        return cell
    cell = cell.translate(_SPELLING)
    for mark in decimal or ".,":
        other = "," if mark == "." else "."
        doubtful = THOUSANDS.fullmatch(cell) and mark != decimal and "," in cell
        if other not in cell and not doubtful and PLAIN.fullmatch(cell.replace(mark, ".")):
            return cell.replace(mark, ".")
        if _GROUPED[mark].fullmatch(cell) and (certain or not THOUSANDS.fullmatch(cell)):
            return re.sub(f"[{other}' ]", "", cell).replace(mark, ".")
    return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(spelled(cell, ".") or spelled(cell, ","))


def decimal_mark(source: str, cells: list[str], delimiter: str) -> str | None:
    """The decimal mark that these numbers show, or None if they are whole."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    points = sum(spelled(cell, ",", certain=True) is None for cell in marked)
    commas = sum(spelled(cell, ".", certain=True) is None for cell in marked)
    if points or commas:
        return "," if commas > points else "."
    example = next((cell for cell in marked if "," in cell), None)
    if example and delimiter != ";":
        raise InputError(
            f"{source}: the comma in {example!r} may mark decimals or thousands; "
            "say which with --decimal comma or --decimal point"
        )
    return "," if example else "." if marked else None
