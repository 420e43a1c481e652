"""What a reader has found of a file's format and units, as decisions."""

from collections.abc import Iterator
from typing import Any

from streamproc.io.blocks import Signal
from streamproc.io.formats.reader import Reader
from streamproc.io.understanding.decision import Basis, Decision, given
from streamproc.options.reading import FileOptions

_SPELLED = {"\t": "tab", " ": "space", ",": "comma", ";": "semicolon"}


def decide_layout(reader: Reader, options: FileOptions) -> Iterator[Decision[Any]]:
    if options.delimiter or options.dtype:
        yield given("format", reader.format)
    elif reader.delimiter:
        words = "--delimiter", _SPELLED.get(reader.delimiter, reader.delimiter)
        reason = "that split turns the most of its first lines into numbers"
        yield Decision("format", reader.format, Basis.INFERRED, reason, words)
    else:
        yield Decision("format", reader.format, Basis.STATED, "by the way it starts")
    if options.decimal:
        yield given("decimal", options.decimal)
    elif reader.decimal == ",":
        words = "--decimal", "comma"
        yield Decision("decimal", ",", Basis.INFERRED, "its numbers hold commas", words)
    if options.encoding:
        yield given("encoding", options.encoding)
    elif any(notice.code == "encoding-assumed" for notice in reader.notices):
        words = "--encoding", "cp1252"
        yield Decision("encoding", "cp1252", Basis.ASSUMED, "its header is not UTF-8", words)


def decide_units(signals: list[Signal], options: Any) -> Iterator[Decision[Any]]:
    """The unit of all channels, or of each if they differ. Nothing is decided if none has one."""
    units = {name: signal.units.get(name) or None for signal in signals for name in signal.names}
    if any(units.values()):
        value = next(iter(units.values())) if len(set(units.values())) == 1 else units
        if options.si or options.carrier:
            yield given("unit", value)
        else:
            yield Decision("unit", value, Basis.STATED, "by its header, or the columns' names")
