"""Vicon's CSV export: sections of a title, a rate, and rows of objects, axes and units."""

import re

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_TITLE = re.compile(r"(Trajectories|Devices|Model Outputs|Joints|Segments|Objects)[,;\t\s]*$")
_HEADER_LINES = 5


def recognises(lines: list[str]) -> bool:
    is_rate = len(lines) < 2 or cells.is_number(lines[1].strip(",;\t "))
    return bool(_TITLE.match(lines[0])) and is_rate


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    first, start = options.skip_lines, options.skip_lines + _HEADER_LINES
    if len(lines) <= start:
        return None
    delimiter = options.delimiter or cells.delimiter_in(lines[first + 3])
    objects, axes, units = (cells.split(line, delimiter) for line in lines[first + 2 : start])
    end = next((n for n in range(start, len(lines)) if _TITLE.match(lines[n])), None)
    # A marker that was not seen has empty cells, which at the end of a row may be left off.
    rows = [
        (cells.split(line, delimiter) + [""] * len(axes))[: len(axes)] for line in lines[start:end]
    ]
    body = [delimiter.join(row) if any(row) else "" for row in rows]
    found = sniff(source, [""] * (start - 1) + [lines[first + 3], *body], options, delimiter, start)
    if found is None:
        return None
    names, owner = [], ""
    for place, axis in enumerate(axes):
        owner = "".join(objects[place : place + 1]) or owner
        names.append(f"{owner}.{axis}" if owner and axis else axis)
    found.rename(names, units)
    found.least, found.end, found.dialect, found.blanks_are_rows = 2, _TITLE, "Vicon", False
    found.hints.not_channels = tuple(found.names[:2])  # the frame and the subframe
    if rate := float(cells.spelled(lines[first + 1].strip(",;\t "), None) or 0):
        found.hints.dt = 1 / rate
    return found
