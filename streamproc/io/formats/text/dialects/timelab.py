"""TimeLab's .tim files: typed settings, and then a TIC line above the phase in seconds."""

import re

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.delimiter import ONE_COLUMN
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_SETTING = re.compile(r'\s*[A-Z][A-Z0-9]{2}\s+0x[0-9A-Fa-f]{8}\s+"([^"]*)"\s*(.*?)\s*')
_SECTION = re.compile(r"\s*[A-Z]{3}\s+\d+(\s|$)")


def recognises(lines: list[str]) -> bool:
    return any(map(_SETTING.fullmatch, lines))


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    numbers = (n for n, line in enumerate(lines) if line.lstrip().startswith("TIC "))
    above = next((number for number in numbers if number >= options.skip_lines), None)
    if above is None:
        return None
    end = next((n for n in range(above + 1, len(lines)) if _SECTION.match(lines[n])), None)
    found = sniff(
        source, [""] * (above + 1) + lines[above + 1 : end], options, ONE_COLUMN, above + 1
    )
    if found is None:
        return None
    matches = filter(None, map(_SETTING.fullmatch, lines[:above]))
    stated = {match[1]: cells.spelled(match[2], None) for match in matches}
    found.rename(["phase"], ["s"])
    found.dialect, found.named, found.blanks_are_rows = "TimeLab", True, False
    found.not_rows, found.end = re.compile(r"\s*(;|EOF)|" + _SETTING.pattern), _SECTION
    found.hints.kind, found.hints.dt = "phase", float(stated.get("Sample Interval") or 0) or None
    if (factor := float(stated.get("Scale Factor") or 1)) != 1:
        found.notices.add(
            "scaling",
            f"its Scale Factor of {factor:g} is taken as already applied; if not, give --scale",
        )
    return found
