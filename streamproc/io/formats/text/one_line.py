"""Readings that all stand on one line, as an instrument answers a query."""

import numpy as np

from streamproc.arrays import Floats
from streamproc.io.formats.text import cells
from streamproc.io.formats.text.lines import Lines, Unfolding, decode
from streamproc.notice import Notice
from streamproc.options.reading import FileOptions

_LEAST_READINGS = 8  # on a lone line, for them to be samples and not channels


def unfold(lines: Lines, options: FileOptions) -> str | None:
    """If the only numbers stand in one long line, make rows of them, and return their delimiter.

    A row has one value for each of the `names`, or else just one.
    """
    found = lines.long_line()
    if found is None:
        return None
    start, opening = found
    above = [decode(line) for line in lines.ahead(start).split(b"\n")[options.skip_lines :]]
    plain = [line for line in above if line.strip() and not cells.is_comment(line)]
    for mark in options.delimiter or ";,\t ":
        readings = cells.split(decode(opening), mark)[:-1]
        if len(readings) < _LEAST_READINGS - 1 or not all(map(cells.holds_number, readings)):
            continue
        rows = [line.split(mark) for line in plain]
        if any(len(row) >= _LEAST_READINGS or cells.holds_number(row[0].strip()) for row in rows):
            return None  # it has a header, or other rows
        lines.unfold(start, Unfolding(mark, len(options.names or "1")))
        return mark
    return None


def notices_of(values: Floats) -> list[Notice]:
    """For readings that were taken as one channel."""
    notices = [Notice("layout", "all its readings are on one line, and are taken as one channel")]
    for count in range(2, min(8, len(values) // 4) + 1):
        within, between = (np.median(np.abs(values[n:] - values[:-n])) for n in (count, 1))
        if within < 0.05 * between:
            text = (
                f"its values seem to come in groups of {count}, such as a reading and its time; "
                "if so, name them, as in --names value,time"
            )
            return [*notices, Notice("values-alternate", text)]
    return notices
