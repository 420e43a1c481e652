"""The count of rows at each boundary of a run, so that none can vanish unnoticed."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

from streamproc.errors import LostRows
from streamproc.messages import plural
from streamproc.notice import Notice


class Reason(StrEnum):
    """Why a row that was read has no place on the grid. Checkpoints hold the names."""

    BAD = "that could not be read"
    CUT = "cut short"
    COMMENTED = "behind a comment mark"
    UNORDERED = "with unordered stamps"
    DUPLICATE = "that repeated the one before"
    WILD = "with a wild or missing stamp"
    UNLABELLED = "with no label, or one that was not there at the start"
    EMPTY = "with neither a stamp nor a value"
    FILTERED = "by --where"
    OUTSIDE = "outside --from and --to"
    REFERENCE = "of the reference"


@dataclass
class Ledger:
    read: int = 0
    left_out: Counter[Reason] = field(default_factory=Counter)
    placed: int = 0

    def check(self) -> None:
        if self.read != self.placed + self.left_out.total():
            raise LostRows(
                f"{plural(self.read, 'row')} were read, {self.left_out.total():,} left out, "
                f"and {self.placed:,} placed on the grid"
            )


ASKED_FOR = Reason.EMPTY, Reason.FILTERED, Reason.OUTSIDE, Reason.REFERENCE  # so no warning


def describe_left_out(left_out: Counter[Reason]) -> list[Notice]:
    """A warning for each reason that deserves one."""
    return [
        Notice("rows-left-out", f"left out {plural(count, 'row')} {reason}")
        for reason, count in left_out.items()
        if count and reason not in ASKED_FOR
    ]
