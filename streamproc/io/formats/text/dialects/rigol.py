"""Rigol's oscilloscopes, which put the start and the period to the right of names and units."""

import re

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_NAMES = re.compile(r"X([,;\t]).+\1Start\1Increment[,;\s]*$")


def recognises(lines: list[str]) -> bool:
    return bool(_NAMES.match(lines[0]))


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    first, start = options.skip_lines, options.skip_lines + 2
    if len(lines) <= start:
        return None
    delimiter = cells.delimiter_in(lines[first])
    names, below = (cells.split(line.rstrip(",; \t"), delimiter) for line in lines[first:start])
    found = sniff(source, [""] * start + lines[start:], options, delimiter, start)
    if found is None:
        return None
    found.rename(names[:-2], ["", *below[1 : len(names) - 2]])
    found.dialect, found.named, found.hints.not_channels = "Rigol", True, ("X",)
    if len(below) == len(names) and (step := float(cells.spelled(below[-1], found.decimal) or 0)):
        found.hints.dt = step
    return found
