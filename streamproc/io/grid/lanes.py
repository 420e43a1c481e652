"""All the lanes of an input: which rows go to which, and what becomes of each row."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from streamproc.io.blocks import Block, Signal
from streamproc.io.checks.inspection import Inspector
from streamproc.io.formats.reader import Piece, Reader
from streamproc.io.grid.excerpt import Excerpt
from streamproc.io.grid.interpretation import Interpretation, LaneSpec
from streamproc.io.grid.lane import Lane, LaneState
from streamproc.io.grid.readings import Readings, joined, sorter_for
from streamproc.io.grid.reference import Reference
from streamproc.io.ledger import Reason
from streamproc.notice import tell
from streamproc.options.reading import ReadOptions

# A new label waits for so many rows of its own, which show its period, or else of all labels.
_OWN_ROWS, _ALL_ROWS = 16, 4096


@dataclass(frozen=True)
class Counts:
    """What has become of the rows so far."""

    lanes: list[LaneState]
    left_out: Counter[Reason] = field(default_factory=Counter)  # before they reached a lane


class Lanes(Sequence[Lane]):
    """It gives the blocks of its `signals`. `handed` counts the rows in them, for each lane.

    With `orderly`, the clocks take every long step for a gap, as they must in a part of a record.
    Once `admit` is set, it is asked for the lanes of each new label, and may give none.
    """

    admit: Callable[[str, Readings], list[LaneSpec]] | None = None

    def __init__(
        self,
        interpretation: Interpretation,
        reader: Reader,
        options: ReadOptions,
        counts: Counts | None,
        orderly: bool,
    ) -> None:
        specs, self._passed_labels = interpretation.lanes, interpretation.passed_labels
        counts = counts or Counts([LaneState() for _ in specs])
        self._options = options

        def new_lane(spec: LaneSpec, state: LaneState) -> Lane:
            return Lane(spec, interpretation, reader, options, state, orderly)

        self._new_lane = new_lane
        self._lanes = [new_lane(*pair) for pair in zip(specs, counts.lanes, strict=True)]
        self._late: dict[str, list[Readings]] = {}  # the first rows of labels that have no lane yet
        self._waited = 0  # the rows that have come since there were none of those
        self.signals = [replace(lane.signal) for lane in self._lanes]
        self.sorter = sorter_for(interpretation, interpretation.value_columns, reader, options)
        self._by_label: dict[str | None, list[int]] = {}
        for place, spec in enumerate(specs):
            self._by_label.setdefault(spec.label, []).append(place)
        self.reference, self.excerpts = None, list[Excerpt]()
        if options.reference is not None:
            events = options.kind == "events"
            self.reference = Reference(reader.name, options.reference, self.signals, events)
            self.signals = self.reference.signals
        if options.from_ or options.to:
            self._start = min(signal.first_stamp * signal.timebase.tick for signal in self.signals)
            self.excerpts = list(map(self._excerpt, self.signals))
        self._left_out, self._inspectors = Counter(counts.left_out), list[Inspector]()
        self.taken_again = 0  # rows that several lanes have taken, less the first time
        self.handed = [lane.clock.tally.rows - lane.outside for lane in self._lanes]

    def _excerpt(self, signal: Signal) -> Excerpt:
        return Excerpt(
            signal, signal.first_stamp * signal.timebase.tick - self._start, self._options
        )

    def __len__(self) -> int:
        return len(self._lanes)

    def __getitem__(self, place: int) -> Lane:  # type: ignore[override]
        return self._lanes[place]

    def __iter__(self) -> Iterator[Lane]:
        return iter(self._lanes)

    def inspect(self) -> None:
        """Check the samples from now on; each lane's `inspected` has what is found."""
        pairs = zip(self.signals, self._lanes, strict=True)
        self._inspectors = [Inspector(signal, lane.inspected) for signal, lane in pairs]

    def finish_inspecting(self) -> None:
        for inspector in self._inspectors:
            inspector.finish()

    def place(self, piece: Piece, lenient: bool) -> Iterator[Block]:
        """The blocks of a piece. The clocks have taken its rows by the time that this returns."""
        blocks: list[Iterator[Block]] = []
        for label, readings in self.sorter.sort(piece, lenient, self._left_out).items():
            if label is not None and self._may_get_a_lane(label, readings):
                self._late.setdefault(label, []).append(readings)
            else:
                blocks += self._take(label, readings)
        self._waited = self._waited + piece.batch.num_rows if self._late else 0
        blocks += self._admit_late(_OWN_ROWS if self._waited < _ALL_ROWS else 0)
        return self._handed_on(chain(*blocks))

    def _take(self, label: str | None, readings: Readings) -> list[Iterator[Block]]:
        places = self._by_label.get(label, [])
        if not places:
            self._leave_out(label, readings)
        self.taken_again += len(readings) * max(0, len(places) - 1)
        return [_of_lane(self._lanes[place].take(readings), place) for place in places]

    def _may_get_a_lane(self, label: str, readings: Readings) -> bool:
        is_new = self.admit is not None and label not in self._by_label
        return is_new and (label in self._late or _has_values(readings))

    def _admit_late(self, least_rows: int) -> list[Iterator[Block]]:
        blocks = []
        for label, parts in list(self._late.items()):
            if self.admit and sum(map(len, parts)) >= least_rows:
                first = joined(self._late.pop(label))
                if len(first):
                    for spec in self.admit(label, first):
                        self._add_lane(spec)
                blocks += [block for part in parts for block in self._take(label, part)]
        return blocks

    def _add_lane(self, spec: LaneSpec) -> None:
        lane = self._new_lane(spec, LaneState())
        self._by_label.setdefault(spec.label, []).append(len(self._lanes))
        self._lanes.append(lane)
        self.signals.append(signal := replace(lane.signal, live=self.signals[0].live))
        self.handed.append(0)
        if self.excerpts:
            self.excerpts.append(self._excerpt(signal))
        if self._inspectors:
            self._inspectors.append(Inspector(signal, lane.inspected))

    def last_blocks(self) -> Iterator[Block]:
        """Those of the rows that were held until the end."""
        blocks = self._admit_late(0)
        blocks += [_of_lane(lane.finish(), place) for place, lane in enumerate(self._lanes)]
        return self._handed_on(chain(*blocks), final=True)

    def count_left_out(self, left_out: Counter[Reason]) -> None:
        """Count rows that a reader has left out."""
        self._left_out += left_out

    def _leave_out(self, label: str | None, readings: Readings) -> None:
        is_unwanted = label in self._passed_labels or not _has_values(readings)
        if not is_unwanted and not self._left_out[Reason.UNLABELLED]:
            tell(
                "label-late",
                f"the label {label!r} was not there at the start, and there is no room for it; "
                "smooth --long takes any label",
            )
        self._left_out[Reason.FILTERED if is_unwanted else Reason.UNLABELLED] += len(readings)

    def _handed_on(self, blocks: Iterable[Block], final: bool = False) -> Iterator[Block]:
        for block in self.reference.apply(blocks, final) if self.reference else blocks:
            lane = self._lanes[block.lane]
            wanted: Block | None = block
            before = self.handed[block.lane] + lane.outside
            if self.excerpts:
                excerpt = self.excerpts[block.lane]
                wanted, before = excerpt.cut(block), before + excerpt.rows_before(block)
            count = wanted.row_count if wanted else 0
            lane.outside += block.row_count - count
            self.handed[block.lane] += count
            if wanted and self.signals[block.lane].names:
                if self._inspectors:
                    self._inspectors[block.lane].take(wanted, before)
                yield wanted

    @property
    def are_past_the_excerpt(self) -> bool:
        pairs = zip(self._lanes, self.excerpts, strict=False)
        return bool(self.excerpts) and all(lane.clock.tally.index >= e.stop for lane, e in pairs)

    @property
    def held(self) -> int:
        """The rows whose places depend on those that follow."""
        return self.unassigned + sum(len(lane.clock.held or ()) for lane in self._lanes)

    @property
    def unassigned(self) -> int:
        """The rows of labels that have no lane yet, which `counts` does not hold."""
        return sum(len(part) for parts in self._late.values() for part in parts)

    @property
    def duration(self) -> float:
        return max(lane.clock.tally.index * lane.spec.period.dt for lane in self._lanes)

    def counts(self) -> Counts:
        return Counts([lane.state() for lane in self._lanes], Counter(self._left_out))

    def adopt(self, counts: Counts) -> None:
        """Take the counts of a reading of the same input that was done elsewhere."""
        self._left_out = counts.left_out
        for lane, state in zip(self._lanes, counts.lanes, strict=True):
            lane.clock.tally, lane.carried, lane.outside = state.tally, state.carried, state.outside
            lane.inspected = state.inspected
        self.handed = [lane.clock.tally.rows - lane.outside for lane in self._lanes]

    def left_out(self) -> Counter[Reason]:
        total = Counter(self._left_out)
        for lane in self._lanes:
            tally = lane.clock.tally
            total[Reason.UNORDERED] += tally.dropped
            total[Reason.DUPLICATE] += tally.duplicates
            total[Reason.WILD] += tally.wild
            total[Reason.EMPTY] += tally.empty
            total[Reason.OUTSIDE] += lane.outside
        return +total


def _has_values(readings: Readings) -> bool:
    return any(np.isfinite(values).any() for values in readings.values.values())


def _of_lane(blocks: Iterable[Block], lane: int) -> Iterator[Block]:
    for block in blocks:
        block.lane = lane
        yield block
