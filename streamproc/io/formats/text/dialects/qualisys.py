"""Qualisys' TSV export of markers: settings with the rate and the markers' names, then rows."""

import re

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_SETTING = re.compile(r"([A-Z]+_[A-Z_]+|FREQUENCY|DESCRIPTION|EVENT)\b\s*(.*)")


def recognises(lines: list[str]) -> bool:
    return any(line.startswith("NO_OF_FRAMES") for line in lines[:2])


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    settings = [_SETTING.match(line) for line in lines]
    delimiter = cells.delimiter_in(next(filter(None, settings))[0])
    stated = {match[1]: match[2].strip(f"{delimiter} ") for match in settings if match}
    rows = ["" if match else line for match, line in zip(settings, lines, strict=True)]
    found = sniff(source, rows, options, delimiter)
    if found is None:
        return None
    markers = filter(None, stated.get("MARKER_NAMES", "").split(delimiter))
    names = [f"{marker}.{axis}" for marker in markers for axis in "XYZ"]
    before = sum(column.numeric for column in found.columns) - len(names)  # the frame and the time
    if stated.get("DATA_INCLUDED") == "3D" and before in (0, 2):
        own = [] if found.named else [*["Frame", "Time"][:before], *names]
        found.rename(own, [*["", "s"][:before], *["mm"] * len(names)])
    found.dialect, found.named, found.hints.not_channels = "Qualisys", True, ("Frame",)
    if rate := float(cells.spelled(stated.get("FREQUENCY", ""), None) or 0):
        found.hints.dt = 1 / rate
    return found
