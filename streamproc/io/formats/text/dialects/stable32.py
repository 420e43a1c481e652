"""Stable32's header, which may stand behind comment marks."""

import re

from streamproc.errors import InputError
from streamproc.io.formats.text import cells
from streamproc.io.formats.text.header import ends_header
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_SETTING = re.compile(r"(?i)[#\s]*(Type|Tau|Addend|Multiplier|Tag Scale):[\s,;]*(\S+?)[\s,;]*")


def _settings(lines: list[str]) -> dict[str, str]:
    return {match[1].lower(): match[2] for line in lines if (match := _SETTING.fullmatch(line))}


def recognises(lines: list[str]) -> bool:
    return any(map(ends_header, lines[:40])) or {"type", "tau"} <= _settings(lines[:40]).keys()


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    header = [
        n
        for n, line in enumerate(lines[: options.skip_lines + 40])
        if ends_header(line) or _SETTING.fullmatch(line)
    ]
    hidden = ["" if number <= header[-1] else line for number, line in enumerate(lines)]
    found = sniff(source, hidden, options)
    if found is None:
        return None
    stated, hints = _settings(lines[options.skip_lines : found.start]), found.hints
    if kind := stated.pop("type", None):
        hints.kind = "frequency" if kind.lower().startswith("f") else "phase"
    numbers = {key: _number(source, key, text) for key, text in stated.items()}
    hints.dt, hints.stamp_seconds = numbers.get("tau"), numbers.get("tag scale")
    found.dialect, found.zeros_are_gaps = "Stable32", True
    found.scaling = factor, addend = numbers.get("multiplier", 1.0), numbers.get("addend", 0.0)
    if factor != 1:
        found.notices.add(
            "scaling",
            f"its values are multiplied by {factor:g}, as its Multiplier says; but that may record "
            f"a scaling that was already applied, which --scale {1 / factor:g} would undo",
        )
    if addend:
        found.notices.add("layout", f"{addend:g} is added to its values, as its Addend says")
    return found


def _number(source: str, key: str, text: str) -> float:
    number = cells.spelled(text, None)
    if number is None or (key == "multiplier" and not float(number)):
        raise InputError(f"{source}: the header gives {key} as {text!r}, which is no use as one")
    return float(number)
