"""Text after the data, such as a signature or a summary."""

import re
from collections.abc import Callable, Iterable
from enum import Enum, auto
from itertools import chain

from streamproc.io.formats.text import cells
from streamproc.io.formats.text.lines import MAX_PREAMBLE, Lines, decode

_STARTS_WITH_A_NUMBER = re.compile(r'\s*"?[+-]?[.,]?\d[\d.,]*([eEdD][+-]?\d+)?($|[\s;|:"-]|/\d)')
_FEWEST_LINES = 2  # a single one is more likely a damaged row


class Verdict(Enum):
    BAD_ROW = auto()
    TRAILER = auto()
    UNDECIDED = auto()  # until more lines have come


class TrailerWatch:
    """A trailer lasts to the end of the input, and has no line that resembles a row.

    `is_row` tells a sound row, for those that do not start with a number.
    """

    def __init__(self, is_row: Callable[[str], bool]) -> None:
        self._is_row = is_row
        self._next_row = 0  # the number of a line ahead that is known to resemble one

    def judge(self, block: Iterable[str], number: int, source: Lines) -> Verdict:
        """`block` has a line that cannot be read, at this `number`, and those after it."""
        if number < self._next_row:
            return Verdict.BAD_ROW
        unfinished = (decode(source.ahead(2**12)) for _ in range(source.ended))
        count, size = 0, 0
        for place, line in enumerate(chain(block, unfinished), number):
            size += len(line)
            if line.strip() and not cells.is_comment(line):
                if _STARTS_WITH_A_NUMBER.match(line) or self._is_row(line) or size > MAX_PREAMBLE:
                    self._next_row = place
                    return Verdict.BAD_ROW
                count += 1
        if count < _FEWEST_LINES and (source.ended or source.live):
            return Verdict.BAD_ROW
        return Verdict.TRAILER if source.ended else Verdict.UNDECIDED
