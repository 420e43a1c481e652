"""Cutting a Parquet dataset into partitions at row groups, each with its place on the grid."""

from bisect import bisect_right
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from streamproc.io.formats.marks import Mark
from streamproc.io.grid.clock import Clock, NotOrderly, Stamped, Tally
from streamproc.io.grid.lane import LaneState
from streamproc.io.grid.lanes import Counts
from streamproc.io.recording import Position, Recording
from streamproc.io.rows.stream import RowStream
from streamproc.operators.smoothers.adaptive.rounding import LARGEST
from streamproc.options.reading import ReadOptions

_MOST_ROWS = 2**27  # in a partition, unless one row group has more


@dataclass(frozen=True)
class Span:
    """Rows of a recording that a worker can open by itself. Marks count files within `paths`."""

    paths: list[str]
    options: ReadOptions
    position: Position
    until: Mark | None = None  # None for the whole record

    def open(self) -> Recording:
        orderly = self.until is not None
        return Recording(self.paths, self.options, position=self.position, orderly=orderly)

    def with_only(self, names: list[str]) -> "Span":
        """Reading only these channels of its one series."""
        whole = self.position.interpretation
        narrowed = replace(whole, lanes=(whole.lanes[0].with_only(names),), watched=())
        return replace(self, position=replace(self.position, interpretation=narrowed))


@dataclass(frozen=True)
class Partition:
    """`span` starts with the halo, if there is one, and that ends at `halo_end`."""

    span: Span
    halo_end: Mark | None = None


def group_starts(paths: list[str], options: ReadOptions) -> list[int] | None:
    """The row at which each row group of the last file starts, then its rows; None if not Parquet.

    The first path is the one whose columns it must match.
    """
    with closing(RowStream(list(dict.fromkeys(paths)), options)) as source:
        return getattr(source.reader(len(source.paths) - 1), "group_starts", None)


def read_clock(span: Span) -> tuple[Any, dict[Mark, Tally]] | None:
    """A span's first stamp, and the clock's state at each mark, counted from that stamp.

    None if the stamps are not in order.
    """
    first, tallies = None, {}
    with closing(span.open()) as recording, suppress(NotOrderly):
        for portion in recording.portions():
            for block in portion.blocks:
                first = block.stamps[:1].copy() if first is None else first
            if portion.mark:
                tallies[portion.mark] = replace(recording.lanes[0].clock.tally)
                if span.until and portion.mark >= span.until:
                    break
        return first, tallies
    return None


def read_counts(span: Span, channels: list[str]) -> dict[Mark, Any]:
    """How many readings each channel has from a span's start to each mark."""
    counts, found = np.zeros(len(channels), np.int64), {}
    with closing(span.open()) as recording:
        places = [recording.signals[0].names.index(name) for name in channels]
        for portion in recording.portions():
            for block in portion.blocks:
                counts += [np.count_nonzero(np.abs(block.values[k]) < LARGEST) for k in places]
            if portion.mark:
                found[portion.mark] = counts.copy()
                if span.until and portion.mark >= span.until:
                    break
    return found


class Layout:
    """`ends` has the (file, row) at which each row group ends, and `tallies` the clock there.

    Both start with the empty record. `cuts` are the places in them that bound the partitions.
    """

    def __init__(self, whole: Span, groups: list[Any], slots: int) -> None:
        self._whole = whole
        self.ends, rows = [(0, 0)], [0]
        for place, starts in enumerate(groups):
            for first, stop in pairwise(starts):
                if stop > first:
                    self.ends.append((place, stop))
                    rows.append(rows[-1] + stop - first)
        self.rows = rows[-1]
        self.tallies = [Tally(index=count, rows=count) for count in rows]
        wanted = np.linspace(0, rows[-1], 1 + max(4 * slots, -(-rows[-1] // _MOST_ROWS)))
        self.cuts = np.unique(np.searchsorted(rows, wanted)).tolist()

    @property
    def total(self) -> int:
        return self.tallies[-1].index

    def span(self, first: int, stop: int, tally: Tally) -> Span:
        """The row groups after `ends[first]`, up to `ends[stop]`."""
        (file, row), (last, rows) = self.ends[first], self.ends[stop]
        position = replace(
            self._whole.position, mark=Mark(0, (row,)), counts=Counts([LaneState(tally)])
        )
        paths = self._whole.paths[file : last + 1]
        return replace(
            self._whole, paths=paths, position=position, until=Mark(last - file, (rows,))
        )

    def place_stamps(self, run: Any, recording: Recording) -> bool:
        """Find where each row group lies on the grid, by a first pass over the stamps.

        That fails if any row's place depends on the rows around it.
        """
        first_channel = list(recording.lanes[0].spec.names[:1])
        spans = [self.span(a, b, Tally()).with_only(first_channel) for a, b in pairwise(self.cuts)]
        results = list(run(read_clock, [(span,) for span in spans]))
        if None in results:
            return False
        clock = Clock(replace(recording.lanes[0].clock.habits, orderly=True), Tally())
        for (first, stop), (stamp, local) in zip(pairwise(self.cuts), results, strict=True):
            try:
                list(clock.place(Stamped(stamp, None, [np.zeros(1)])))
            except NotOrderly:
                return False
            before = clock.tally
            for end in range(first + 1, stop + 1):
                self.tallies[end] = before.joined(local[self._mark(first, end)])
            clock.tally = replace(self.tallies[stop])
        return clock.fault is None and clock.tally.has_only_plain_gaps

    def partitions(self, halo: int) -> list[Partition]:
        """Each with a halo of at least so many samples, in whole row groups."""
        return self.partitions_from([self.last_before(cut, halo) for cut in self.cuts[:-1]])

    def last_before(self, end: int, samples: int) -> int:
        """The last of `ends` that lies at least so many samples before this one, or the first."""
        wanted = self.tallies[end].index - samples
        return max(0, min(end, bisect_right(self.tallies, wanted, key=lambda t: t.index) - 1))

    def count_readings(self, run: Any, channels: list[str]) -> Any:
        """How many readings each channel has before each of `ends`, by a pass over the values."""
        counts = np.zeros((len(self.ends), len(channels)), np.int64)
        pairs = list(pairwise(self.cuts))
        calls = [(self.span(a, b, self.tallies[a]), channels) for a, b in pairs]
        for (first, stop), local in zip(pairs, run(read_counts, calls), strict=True):
            for end in range(first + 1, stop + 1):
                counts[end] = counts[first] + local[self._mark(first, end)]
        return counts

    def _mark(self, first: int, end: int) -> Mark:
        """That of `ends[end]`, in a span that starts after `ends[first]`."""
        file, row = self.ends[end]
        return Mark(file - self.ends[first][0], (row,))

    def partitions_from(self, starts: list[int]) -> list[Partition]:
        """Each with a halo that begins after the given one of `ends`."""
        found = []
        for start, (first, stop) in zip(starts, pairwise(self.cuts), strict=True):
            span = self.span(start, stop, self.tallies[start])
            found.append(Partition(span, self._mark(start, first) if start < first else None))
        return found
