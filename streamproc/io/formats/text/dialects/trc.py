"""Motion capture in TRC files: settings, a row of markers, and a row of their axes."""

import re

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_HEADER_LINES = 5


def recognises(lines: list[str]) -> bool:
    return lines[0].startswith("PathFileType")


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    start = options.skip_lines + _HEADER_LINES
    if len(lines) <= start:
        return None
    _, keys, values, markers, axes = lines[options.skip_lines : start]
    delimiter = cells.delimiter_in(markers) if re.search("[\t,;]", markers) else cells.SPACE
    words = [list(filter(None, cells.split(line, delimiter))) for line in (keys, values, axes)]
    stated = dict(zip(*words[:2], strict=False))
    points = list(filter(None, cells.split(markers, delimiter)))[2:]
    names = ["Frame", "Time", *(f"{point}.{axis}" for point in points for axis in "XYZ")]
    # A marker that was not seen has empty cells, which at the end of a row may be left off.
    rows = [
        (cells.split(line, delimiter) + [""] * len(names))[: len(names)] for line in lines[start:]
    ]
    body = ["\t".join(row) if any(row) else "" for row in rows]
    found = sniff(
        source, [""] * (start - 1) + ["\t\t" + "\t".join(words[2])] + body, options, "\t", start
    )
    if found is None:
        return None
    found.rename(names, ["", "s", *[stated.get("Units", "")] * (len(names) - 2)])
    for column in found.columns:
        column.numeric = True
    found.delimiter, found.least, found.dialect, found.named = delimiter, 2, "TRC", True
    found.hints.time, found.hints.not_channels = ("Time",), ("Frame",)
    if rate := float(cells.spelled(stated.get("DataRate", ""), None) or 0):
        found.hints.dt = 1 / rate
    return found
