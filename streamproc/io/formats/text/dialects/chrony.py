"""chrony's tracking, measurements, statistics and other logs, whose names hold spaces."""

import re

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_BANNER = re.compile(r"\s*Date \(UTC\) Time\s+(.*)")
_NAME = re.compile(
    r"IP Address|\w+ (?:ppm|sd|offset|del\.|delay|disp\.|dev'n|skew|freq)|"
    r"Rem\. corr\.|Max\. error|\S+"
)
_IN_SECONDS = re.compile(r"(?i)offset|corr\.|del(\.|ay)|disp\.|dev'n|error")
_OFFSETS = "Offset", "Est offset", "Cooked offset"


def recognises(lines: list[str]) -> bool:
    return any(map(_BANNER.match, lines[:40]))


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    banner = next(filter(None, map(_BANNER.match, lines)))
    rows = [line if cells.ISO_DATE.match(line) else "" for line in lines]
    found = sniff(source, rows, options, cells.SPACE, options.skip_lines)
    if found is None:
        return None
    names = ["time", *_NAME.findall(banner[1])]
    units = ["ppm" if n.endswith("ppm") else "s" if _IN_SECONDS.search(n) else "" for n in names]
    found.rename(names, units)
    found.dialect, found.named, found.not_rows = "chrony log", True, _BANNER
    found.hints.channels = tuple(name for name in _OFFSETS if name in found.names)
    is_one_series = "Freq ppm" in names  # the tracking log, whichever source it follows
    if not (is_one_series or found.columns[1].numeric):
        found.hints.label = found.names[1]
    return found
