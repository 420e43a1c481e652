"""The second line of defence: a look at the samples themselves, since no reader knows every layout.

A compiled pass compares each second difference with a limit. Only a stretch that exceeds it gets a
closer look, which either raises an alarm or raises the limit, so that is seldom.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamproc import units
from streamproc.arrays import Floats
from streamproc.io.blocks import Block, Signal
from streamproc.io.checks.symptoms import EVENTS, Stretch

MOST_INSPECTED = 256  # channels of one series
JUMP, ROUNDING = "jump", "rounding"
_SHORTEST, _LONGEST = 256, 4096  # stretches, but for a shorter one at the end
_OVERLAP = 32
_WORTH_COMPILING = 2**15


class Alarm(NamedTuple):
    channel: str
    symptom: str
    size: float  # how many times the usual change, or the step of the rounding
    cure: str
    row: int = 0  # counted from 1


@dataclass
class Inspected:
    """What is known of the channels so far, by name."""

    constants: dict[str, float] = field(default_factory=dict)  # those that have had one value
    limits: dict[str, float] = field(default_factory=dict)  # of the others
    alarms: list[Alarm] = field(default_factory=list)

    def copy(self) -> "Inspected":
        return Inspected(dict(self.constants), dict(self.limits), list(self.alarms))

    def joined(self, later: "Inspected") -> "Inspected":
        """What is known of this part of a record and a later one together."""
        constants = {n: v for n, v in self.constants.items() if later.constants.get(n) == v}
        known = {alarm[:2] for alarm in self.alarms}
        alarms = [a for a in later.alarms if a.symptom == JUMP and a[:2] not in known]
        return Inspected(constants, self.limits | later.limits, self.alarms + alarms)


class Inspector:
    def __init__(self, signal: Signal, found: Inspected) -> None:
        self._signal, self.found = signal, found
        self._names = signal.names[:MOST_INSPECTED]
        self._held, self._stop = np.empty((len(self._names), 0)), 0  # the last samples
        self._last: tuple[Block, int] | None = None

    def take(self, block: Block, rows_before: int) -> None:
        channels, self._last = block.values[:MOST_INSPECTED], (block, rows_before)
        gap = np.full((len(channels), int(block.start > self._stop)), np.nan)
        opening = np.array([values[:_SHORTEST] for values in channels])
        self._held, self._stop = np.hstack([self._held, gap, opening]), block.stop
        if len(block) > _SHORTEST:
            if self._held.shape[1] > _SHORTEST:
                self._look(list(self._held), block.start + _SHORTEST)
            self._look(channels, block.stop)
            self._held = np.array([values[-_OVERLAP:] for values in channels])
        elif self._held.shape[1] >= _SHORTEST:
            self.finish()

    def finish(self) -> None:
        """Look at the samples that have waited for more."""
        self._look(list(self._held), self._stop)
        self._held = self._held[:, -_OVERLAP:]

    def _look(self, channels: list[Floats], stop: int) -> None:
        for name, values in zip(self._names, channels, strict=True):
            if name not in self.found.limits and not self._varies(name, values):
                continue
            start = 0
            while (start := self._next_doubt(name, values, start)) >= 0:
                self._examine(name, values[start : start + _LONGEST], stop - len(values) + start)
                start += _LONGEST - 2

    def _varies(self, name: str, values: Floats) -> bool:
        for part in values[:_SHORTEST], values:
            known = part[np.isfinite(part)]
            if (
                len(known)
                and (known != self.found.constants.setdefault(name, float(known[0]))).any()
            ):
                del self.found.constants[name]
                self.found.limits[name] = 0.0
                return True
        return False

    def _next_doubt(self, name: str, values: Floats, start: int) -> int:
        """Where the next stretch that needs a closer look starts, or −1."""
        limit, rest = self.found.limits[name], values[start:]
        if len(rest) < 3 or limit == math.inf:
            return -1
        if not limit:
            return start
        if len(rest) < _WORTH_COMPILING:
            with np.errstate(all="ignore"):
                over = np.abs(np.diff(rest, 2)) > limit
            first = int(over.argmax()) if over.any() else -1
        else:
            from streamproc.kernels.bends import first_over

            first = first_over()(np.ascontiguousarray(rest), limit)
        return first if first < 0 else start + max(0, first - _OVERLAP)

    def _examine(self, name: str, values: Floats, start: int) -> None:
        found, signal = self.found, self._signal
        is_level = units.is_level(signal.units.get(name, ""))
        stretch = Stretch(values, float(signal.origins.get(name, 0)), is_level)
        if not stretch.is_long_enough:
            return
        if jump := stretch.first_jump():
            row = self._row(start + jump.place)
            found.alarms.append(Alarm(name, JUMP, float(jump.times), jump.cure, row))
        elif not found.limits[name] and (step := stretch.rounding()) is not None:
            found.alarms.append(Alarm(name, ROUNDING, step, EVENTS * stretch.rises_steadily))
        found.limits[name] = math.inf if jump else max(found.limits[name], stretch.harmless_bend)

    def _row(self, place: int) -> int:
        assert self._last is not None
        block, offset = self._last[0], place - self._last[0].start
        if offset > 0 and block.rows is not None:
            offset = int(np.searchsorted(block.rows, offset))
        return max(1, self._last[1] + offset + 1)
