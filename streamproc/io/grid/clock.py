"""The clock: from time stamps to places on a regular grid of samples."""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats
from streamproc.errors import BadRow
from streamproc.io.blocks import Block
from streamproc.io.grid.rollover import Rollover, jumps

_LONGEST_FILL = 4096  # a longer gap lies between two blocks, and takes no room
_MOST_FILLED = 2**20  # cells that filling may add to one block


@dataclass
class Tally:
    """The clock's state. Steps are in periods, and those over gaps are left out."""

    index: int = 0  # the next place on the grid
    rows: int = 0  # that have been placed
    first: Any = None  # the first stamp among them
    first_values: int = 0  # and a checksum of that row
    last: Any = None
    last_read: Any = None  # the last stamp as it was in the input, placed or not
    shift: Any = 0  # what rollovers and restarts have added to the stamps
    gaps: int = 0
    longest_gap: int = 0
    first_gap: int = 0  # the samples missing after the first row, and before the last
    last_gap: int = 0
    late: int = 0  # rows that were kept in spite of their stamps
    rollovers: int = 0
    restarts: int = 0
    dropped: int = 0  # rows that were left out as unordered
    duplicates: int = 0
    wild: int = 0
    empty: int = 0  # rows with neither a stamp nor a value
    steps: int = 0
    step_total: float = 0.0
    shortest_step: float = math.inf
    longest_step: float = 0.0

    @property
    def has_only_plain_gaps(self) -> bool:
        """Whether an orderly clock has given the places that any clock would.

        A gap may be a late stamp if short steps follow, and a long one a wild first or last stamp.
        """
        from streamproc.kernels.ordering import FAR_AT_AN_END, SHORT

        at_an_end = max(self.first_gap, self.last_gap) >= FAR_AT_AN_END - 1
        return not self.gaps or (self.shortest_step >= SHORT and not at_an_end)

    def joined(self, later: "Tally") -> "Tally":
        """The state after an orderly stretch that was counted alone, from this one's last row."""
        return replace(
            self,
            index=self.index + later.index - 1,
            rows=self.rows + later.rows - 1,
            last=later.last,
            last_read=later.last_read,
            gaps=self.gaps + later.gaps,
            longest_gap=max(self.longest_gap, later.longest_gap),
            first_gap=self.first_gap if self.rows > 1 else later.first_gap,
            last_gap=later.last_gap if later.rows > 1 else self.last_gap,
            steps=self.steps + later.steps,
            step_total=self.step_total + later.step_total,
            shortest_step=min(self.shortest_step, later.shortest_step),
            longest_step=max(self.longest_step, later.longest_step),
        )


@dataclass
class Stamped:
    """Rows with their stamps. `absent` marks those that have none, and `where` names a row."""

    ticks: Any
    absent: Any
    values: list[Floats]
    where: Callable[[int], str] = field(default=lambda row: "a row before the checkpoint")

    def __len__(self) -> int:
        return len(self.ticks)

    def take(self, rows: Any) -> "Stamped":
        numbers, where = np.arange(len(self))[rows], self.where
        absent = None if self.absent is None else self.absent[rows]
        values = [channel[rows] for channel in self.values]
        return Stamped(self.ticks[rows], absent, values, lambda row: where(int(numbers[row])))

    def then(self, later: "Stamped") -> "Stamped":
        parts, places = (self, later), [self.where(row) for row in range(min(len(self), 8))]
        count, where = len(self), later.where
        return Stamped(
            np.concatenate([self.ticks, later.ticks]),
            np.concatenate(
                [np.zeros(len(p), bool) if p.absent is None else p.absent for p in parts]
            ),
            [np.concatenate(pair) for pair in zip(self.values, later.values, strict=True)],
            lambda row: where(row - count) if row >= count else places[min(row, 7)],
        )


class NotOrderly(Exception):
    """An `orderly` clock has met stamps that only a look at their neighbours can settle."""


@dataclass(frozen=True)
class Habits:
    """How a clock treats its stamps."""

    step: float  # the period, in ticks
    slack: float  # by how many periods a step may be long without being a gap
    repeats: bool = False  # whether the stamps are so coarse that they repeat
    events: bool = False  # whether a stamp is the measurement itself, and so cannot be late
    drops: bool = False  # whether rows out of order are left out
    orderly: bool = False  # whether every long step is at once a gap, as a part of a record needs
    rollovers: tuple[Rollover, ...] = ()


class Clock:
    """Each step counts as its nearest whole number of periods, and at least one.

    Going step by step lets a stamping clock run a little fast or slow without inventing gaps. A row
    with an odd stamp is `held`, with those after it, until they show what it is.
    """

    def __init__(self, habits: Habits, tally: Tally, held: Stamped | None = None) -> None:
        self.habits, self.tally, self.held = habits, tally, held
        self.before: list[float] = []  # the values of the row before those that are yet to come
        self.fault: BadRow | None = None  # of the row after the last that was placed

    def count(self, values: list[Floats]) -> Block:
        """Place rows that have no stamps."""
        block = Block(self.tally.index, values)
        self.tally.index = self.tally.rows = block.stop
        return block

    def place(self, rows: Stamped) -> Iterator[Block]:
        """Place rows by their stamps."""
        tally, habits = self.tally, self.habits
        if rows.absent is None and self.held is None:
            ticks = rows.ticks + tally.shift if tally.shift else rows.ticks
            steps = _steps(ticks, tally.last)
            least = 0.75 * habits.step if habits.events else 0
            forward = len(steps) > 0 and steps.min() > least
            even = forward and steps.max() < (1 + habits.slack) * habits.step
            if even or (habits.orderly and (forward or not len(steps))):
                tally.last_read = rows.ticks[-1].item()
                self.before = [float(channel[-1]) for channel in rows.values]
                missing = None if even else self._gaps_of(steps, len(rows))
                return self._put(replace(rows, ticks=ticks), missing, steps)
        if habits.orderly:
            raise NotOrderly
        rows = self._unrolled(rows)
        self.held = self.held.then(rows) if self.held else rows
        return self._judge(final=False)

    def finish(self) -> Iterator[Block]:
        """Place the rows that are held, as no more will come."""
        return self._judge(final=True) if self.held and not self.fault else iter(())

    def _gaps_of(self, steps: Any, count: int) -> Floats:
        periods = np.append(np.ones(count - len(steps)), steps / self.habits.step)
        return np.where(periods < 1 + self.habits.slack, 0, np.maximum(1, np.rint(periods) - 1))

    def _unrolled(self, rows: Stamped) -> Stamped:
        """The rows that are not wholly empty, with their stamps carried on past any rollover."""
        tally = self.tally
        if rows.absent is not None:
            empty = rows.absent & np.all([np.isnan(channel) for channel in rows.values], axis=0)
            tally.empty += int(empty.sum())
            rows = rows.take(~empty)
        present = slice(None) if rows.absent is None else ~rows.absent
        ticks, read = rows.ticks.copy(), rows.ticks[present]
        if len(read):
            before = np.append(read[0] if tally.last_read is None else tally.last_read, read[:-1])
            rolled = (
                jumps(before, read, list(self.habits.rollovers))
                if (read < before).any()
                else 0 * read
            )
            ticks[present] += tally.shift + np.cumsum(rolled)
            tally.last_read, tally.shift = read[-1].item(), tally.shift + rolled.sum().item()
            tally.rollovers += int(np.count_nonzero(rolled))
        return replace(rows, ticks=ticks)

    def _judge(self, final: bool) -> Iterator[Block]:
        from streamproc.kernels import ordering

        placed, may_restart = [], True
        while self.held and not self.fault:
            rows = self.held
            verdicts, lost, ending = self._verdicts(rows, final, may_restart)
            count = len(verdicts)
            placed.append(self._keep(rows.take(slice(count)), verdicts, lost))
            self.held = rest = rows.take(slice(count, None)) if count < len(rows) else None
            if count:
                self.before = [float(channel[count - 1]) for channel in rows.values]
            if rest is None or ending == ordering.WAITING:
                break
            if ending == ordering.REFUSED:
                self._refuse(rest)
            elif _checksum(rest.values) == self.tally.first_values:  # the same rows over again
                may_restart, self.tally.first = False, None
            else:
                self._restart(rest)
        return (block for blocks in placed for block in blocks)

    def _verdicts(self, rows: Stamped, final: bool, may_restart: bool) -> tuple[Any, Floats, int]:
        from streamproc.kernels import ordering

        tally, habits = self.tally, self.habits
        present = rows.ticks if rows.absent is None else rows.ticks[~rows.absent]
        centre = present[len(present) // 2].item() if len(present) else tally.last or 0
        times = (rows.ticks - centre) / habits.step
        if rows.absent is not None:
            times[rows.absent] = np.nan
        same = np.append(rows.ticks[0] == tally.last, rows.ticks[1:] == rows.ticks[:-1])
        if same.any():
            for channel, before in zip(
                rows.values, self.before or [np.inf] * len(rows.values), strict=True
            ):
                earlier = np.append(before, channel[:-1])
                same &= (channel == earlier) | (np.isnan(channel) & np.isnan(earlier))
        rules = np.zeros(1, ordering.RULES)
        rules["last"] = np.nan if tally.last is None else (tally.last - centre) / habits.step
        rules["first"] = -np.inf if tally.first is None else (tally.first - centre) / habits.step
        rules["least"] = ordering.SHORT if habits.events else -1e-9 if habits.repeats else 0
        rules["limit"], rules["final"] = 1 + habits.slack, final
        rules["drops"], rules["mends"] = habits.drops, not habits.events
        verdicts, lost = np.zeros(len(rows), np.uint8), np.zeros(len(rows))
        count, ending = ordering.judge()(times, same, rules, verdicts, lost)
        return verdicts[:count], lost[:count], ending

    def _keep(self, rows: Stamped, verdicts: Any, lost: Floats) -> Iterator[Block]:
        from streamproc.kernels import ordering

        tally, counts = self.tally, np.bincount(verdicts, minlength=ordering.UNORDERED + 1).tolist()
        tally.late += counts[ordering.LATE] + counts[ordering.MENDED]
        tally.duplicates += counts[ordering.DUPLICATE]
        tally.wild += counts[ordering.WILD]
        tally.dropped += counts[ordering.UNORDERED]
        kept = verdicts <= ordering.MENDED
        rows, lost, mended = rows.take(kept), lost[kept], verdicts[kept] == ordering.MENDED
        if not len(rows):
            return iter(())
        if mended.any():  # each gets the time of the last sound row, and the periods since then
            places = np.append(0, np.cumsum(1 + lost))
            sound = np.maximum.accumulate(np.where(mended, 0, 1 + np.arange(len(rows))))[mended]
            since = (places[1:][mended] - places[sound]) * self.habits.step
            since = since if rows.ticks.dtype.kind == "f" else np.rint(since).astype(np.int64)
            rows.ticks[mended] = np.append(tally.last or 0, rows.ticks)[sound] + since
        return self._put(rows, lost if lost.any() else None, _steps(rows.ticks, tally.last))

    def _refuse(self, rows: Stamped) -> None:
        fault = "repeats the one before" if rows.ticks[0] == self.tally.last else "goes backward"
        if self.habits.events and rows.ticks[0] != self.tally.last:
            fault += "; --wrap PERIOD carries on stamps that roll over"
        self.fault = BadRow(
            f"{rows.where(0)}: the time stamp {fault}; --by COLUMN separates series that share the "
            "file, --drop-unordered leaves out the rows that are no later than those before, and "
            "--time none ignores the stamps"
        )

    def _restart(self, rows: Stamped) -> None:
        """Go on after a gap of one sample, since the true one cannot be known."""
        step = 2 * self.habits.step
        shift = (
            self.tally.last
            - rows.ticks[0].item()
            + (step if rows.ticks.dtype.kind == "f" else round(step))
        )
        rows.ticks = rows.ticks + shift
        self.tally.shift += shift
        self.tally.first, self.tally.restarts = rows.ticks[0].item(), self.tally.restarts + 1

    def _put(self, rows: Stamped, missing: Floats | None, steps: Any) -> Iterator[Block]:
        """Give places to rows that are in order, each after so many `missing` samples."""
        tally = self.tally
        if missing is not None and tally.index + len(rows) + missing.sum() > checks.MAX_SAMPLES:
            where = rows.where(int(missing.argmax()))
            self.fault = BadRow(f"{where}: the time jumps by over 2^53 samples")
            return iter(())
        if not tally.rows:
            tally.first, tally.first_values = rows.ticks[0].item(), _checksum(rows.values)
        start, tally.last = tally.index, rows.ticks[-1].item()
        tally.last_gap = 0 if missing is None else int(missing[-1])
        if missing is not None and tally.rows <= 1 < tally.rows + len(rows):
            tally.first_gap = int(missing[1 - tally.rows])
        tally.rows, tally.index = tally.rows + len(rows), start + len(rows)
        if missing is None:
            self._measure(steps)
            return iter([Block(start, rows.values, rows.ticks)])
        self._measure(steps[missing[len(rows) - len(steps) :] == 0])
        tally.index += int(missing.astype(np.int64).sum())
        tally.gaps += int(np.count_nonzero(missing))
        tally.longest_gap = max(tally.longest_gap, int(missing.max()))
        return spread(start, rows, missing.astype(np.int64))

    def _measure(self, steps: Any) -> None:
        if len(steps):
            tally, period = self.tally, self.habits.step
            tally.steps += len(steps)
            tally.step_total += float(steps.sum()) / period
            tally.shortest_step = min(tally.shortest_step, float(steps.min()) / period)
            tally.longest_step = max(tally.longest_step, float(steps.max()) / period)


def _checksum(values: list[Floats]) -> int:
    return zlib.crc32(np.array([channel[0] for channel in values]).tobytes())


def _steps(ticks: Any, last: Any) -> Any:
    if last is None:
        return np.diff(ticks)
    steps = np.empty_like(ticks)
    steps[0] = ticks[0] - last
    np.subtract(ticks[1:], ticks[:-1], out=steps[1:])
    return steps


def spread(index: int, rows: Stamped, missing: Any) -> Iterator[Block]:
    """Rows as blocks from the place `index` on, each row after so many `missing` samples."""
    places = index + np.arange(len(rows)) + np.cumsum(missing)
    long = missing > _LONGEST_FILL
    filled = np.cumsum(np.where(long, 0, missing)) * len(rows.values) // _MOST_FILLED
    cuts = np.flatnonzero(long[1:] | (filled[1:] != filled[:-1])) + 1
    for first, stop in zip([0, *cuts], [*cuts, len(rows)], strict=True):
        start = int(places[first] - (0 if long[first] else missing[first]))
        own = places[first:stop] - start
        grids = np.full((len(rows.values), own[-1] + 1), np.nan)
        for grid, channel in zip(grids, rows.values, strict=True):
            grid[own] = channel[first:stop]
        yield Block(start, list(grids), rows.ticks[first:stop], own)
