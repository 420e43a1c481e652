"""LabVIEW's measurement files (.lvm): a file header, and one before each segment of rows."""

import re
from dataclasses import replace

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.layout import Layout
from streamproc.io.formats.text.sniff import sniff
from streamproc.options.reading import FileOptions

_HEADER_LINE = re.compile(
    r"\*\*\*|(Channels|Samples|Date|Time|Notes|[XY]_\w+|X0|Delta_X|Test_\w+|UUT_\S+)\b"
)


def recognises(lines: list[str]) -> bool:
    return lines[0].startswith("LabVIEW Measurement")


def layout(source: str, lines: list[str], options: FileOptions) -> Layout | None:
    above = next((n for n, line in enumerate(lines) if line.startswith("X_Value")), None)
    if above is None:
        return None
    delimiter = cells.delimiter_in(lines[above][:8])
    stated = {row[0]: row[1:] for row in (cells.split(line, delimiter) for line in lines[:above])}
    decimal = options.decimal or next(filter(None, stated.get("Decimal_Separator", [])), ".")
    names = cells.split(lines[above].rstrip(delimiter), delimiter)
    has_comments = names[-1] == "Comment"
    rows = [
        delimiter.join((line.split(delimiter) + [""] * len(names))[: len(names)])
        if number > above and line.strip(f"{delimiter} ") and not _HEADER_LINE.match(line)
        else ""
        for number, line in enumerate(lines)
    ]
    rows[above] = lines[above]
    found = sniff(source, rows, replace(options, decimal=decimal), delimiter, above + 1)
    if found is None:
        return None
    if has_comments:
        found.columns[-1].numeric, found.least = False, found.width - 1
    x_columns = [name for name in found.names if name.startswith("X_Value")]
    channels = [c for c in found.columns if c.numeric and c.name not in x_columns]
    for column, unit in zip(channels, filter(None, stated.get("Y_Unit_Label", [])), strict=False):
        column.unit = unit
    found.dialect, found.not_rows, found.blanks_are_rows = "LabVIEW", _HEADER_LINE, False
    found.hints.not_channels = (*x_columns, "Comment")
    if found.stated(found.columns[0]):
        found.hints.time, found.columns[0].unit = ("X_Value",), "s"
    steps = {cells.spelled(step, decimal) for step in stated.get("Delta_X", []) if step}
    if len(steps) > 1:
        found.notices.add(
            "period-unused", "its channels have different periods, so none is used; see --dt"
        )
    elif steps and float(step := steps.pop() or 0):
        found.hints.dt, found.hints.dt_line = float(step), f"Delta_X {step}"
    return found
