"""The logs of linuxptp's ptp4l, phc2sys and ts2phc, also as syslog holds them."""

import re

from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_PROGRAM = re.compile(r"\b(ptp4l|phc2sys|ts2phc)(\[[\d.]+\])?:")
_SERVO = re.compile(
    rb"\[(\d+\.\d+)\]:? +(?:\[[^\]]*\] +)?(.*?) ?offset +(-?\d+) +(s\d) +freq +([+-]?\d+)"
    rb"(?: +(?:path )?delay +(-?\d+))?\s*$"
)
_NAMES = "time", "source", "offset", "state", "freq", "delay"
_UNLOCKED = {"s0", "s1"}
_WORDS = {4: "offset", 5: "state", 7: "freq", 10: "delay"}  # their places in ptp4l's own lines


def _rewrite(text: bytes) -> bytes:
    """A servo's line as a row, and any other, which tells of an event, as a blank one."""

    def row(line: bytes) -> bytes:
        if match := _SERVO.search(line[-300:]):
            return b",".join(match.groups(b""))
        return line if re.search(rb"offset +-?\d+ +s\d", line) else b""  # which is then a bad row

    return b"\n".join(map(row, text.split(b"\n")))


def recognises(lines: list[str]) -> bool:
    own = [line for line in lines if _PROGRAM.search(line[:200])]
    summaries = any(" rms " in line for line in own) and not any(" offset " in line for line in own)
    return bool(own) and not own[0].startswith("#") and not summaries


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    rows = _rewrite("\n".join(lines).encode()).decode().split("\n")
    found = sniff(source, rows, options, ",", options.skip_lines)
    if found is None or found.width != len(_NAMES):
        return None
    found.rename(list(_NAMES), ["s", "", "ns", "", "ppb", "ns"])
    found.aliases = {key: name for n, name in _WORDS.items() for key in (str(n), f"col{n}")}
    found.dialect, found.rewrite, found.named = "linuxptp log", _rewrite, True
    found.hints.label, found.hints.channels = "source", ("offset",)
    states = set(found.stated(found.columns[_NAMES.index("state")]))
    if states & _UNLOCKED and states - _UNLOCKED:
        found.notices.add(
            "servo-unlocked",
            "the servo is not locked in some rows; --where state!=s0 --where state!=s1 drops them",
        )
    return found
