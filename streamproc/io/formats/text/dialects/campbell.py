"""Campbell Scientific's TOA5 files: rows of the station, names, units and processing."""

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_HEADER_LINES = 4
_NO_UNITS = "TS", "RN"  # what stands under the time stamp and the record's number


def recognises(lines: list[str]) -> bool:
    return lines[0].lstrip('"').startswith("TOA5")


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    first, start = options.skip_lines, options.skip_lines + _HEADER_LINES
    if len(lines) <= start:
        return None
    delimiter = options.delimiter or cells.delimiter_in(lines[first + 1])
    rows = [""] * (start - 1) + [lines[first + 1], *lines[start:]]
    found = sniff(source, rows, options, delimiter, start)
    if found is None:
        return None
    units = cells.split(lines[first + 2], delimiter)
    found.rename([], ["" if unit in _NO_UNITS else unit for unit in units])
    found.dialect, found.hints.not_channels = "TOA5", ("RECORD",)
    return found
