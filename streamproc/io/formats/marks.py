"""Places in an input from which reading can resume."""

from dataclasses import dataclass, field

from streamproc.io.sources.rotation import Trace

Within = tuple[int, ...]  # a place within one file, in its reader's own terms


@dataclass(frozen=True)
class LogPlace:
    """Which of a log's files was being read.

    `opening` is the start of the one whose header says how to read it, which may be gone by now.
    """

    trace: Trace
    opening: bytes


@dataclass(frozen=True, order=True)
class Mark:
    """`file` counts the inputs from 0, and an empty `within` is the start of that one."""

    file: int
    within: Within = ()
    log: LogPlace | None = field(default=None, compare=False)
