"""A recording: a source whose channels, stamps and sample periods have been understood."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from streamproc.errors import BadRow, InputError
from streamproc.io.background import prefetched
from streamproc.io.blocks import Block
from streamproc.io.formats.columns import MAX_COLUMNS
from streamproc.io.formats.invalid import without_invalid
from streamproc.io.formats.marks import Mark
from streamproc.io.formats.memory import is_whole
from streamproc.io.formats.opening import as_for_an_instrument
from streamproc.io.formats.reader import Piece
from streamproc.io.grid.interpretation import Interpretation, LaneSpec
from streamproc.io.grid.lane import LaneState
from streamproc.io.grid.lanes import Counts, Lanes
from streamproc.io.grid.readings import Readings
from streamproc.io.grid.where import conditions_of
from streamproc.io.ledger import Ledger, Reason
from streamproc.io.rows.stream import Ending, RowStream
from streamproc.io.understanding.decision import Decision
from streamproc.io.understanding.interpreter import Interpreter
from streamproc.io.understanding.labels import Watch
from streamproc.io.understanding.lane_specs import late_lanes
from streamproc.io.understanding.layout import decide_layout, decide_units
from streamproc.io.understanding.preview import take_preview
from streamproc.io.understanding.roles import choose_roles
from streamproc.notice import muffled
from streamproc.options.reading import ReadOptions

_PAUSE = 0.05  # how often a waiting reader gives its consumer a turn


@dataclass(frozen=True)
class Position:
    """All that a later reading needs to go on as this one would."""

    mark: Mark
    interpretation: Interpretation
    counts: Counts


@dataclass
class Portion:
    """The blocks of one piece of the input; none while it is quiet.

    Take them all before asking for the next portion. Then reading can resume at `mark`, if there
    is one. After a `provisional` portion, those that follow depend on where the input ended.
    """

    blocks: Iterable[Block] = ()
    mark: Mark | None = None
    provisional: bool = False
    quiet: bool = False


class Recording:
    """It has a `Lane` for each series: one, unless labels or events make more.

    With `position`, from an earlier reading, it resumes there. `forgiving` is for a description,
    which goes on where the stamps are of no use, and `orderly` for a part of a record.
    `decisions` are those that this reading has made, so none if it resumes.
    """

    def __init__(
        self,
        inputs: Any,
        options: ReadOptions,
        stop_asked: Callable[[], bool] = lambda: False,
        position: Position | None = None,
        forgiving: bool = False,
        orderly: bool = False,
        quiet: bool = False,
    ) -> None:
        self.options, self._inputs, self._stop_asked = options, inputs, stop_asked
        self.source = RowStream(
            inputs, options, stop_asked, position.mark if position else None, quiet
        )
        if self.source.first.is_from_instrument:
            self.options = options = as_for_an_instrument(options)
        self._feed: Generator[Piece | None, None, None] | None = None
        self._lenient = forgiving or options.bad_rows != "error"
        self.decisions: list[Decision[Any]] = []
        try:
            self.interpretation = self._resume(position) if position else self._interpret(forgiving)
            self._make_lanes(position.counts if position else None, orderly)
        except BaseException:
            self.close()
            raise

    def _start_reading(
        self, times: Iterable[str], precise: Iterable[str], others: Iterable[Any]
    ) -> None:
        self._times, self._precise = list(times), list(precise)
        conditions = (each.column for each in conditions_of(self.source.first, self.options))
        self._columns = list(dict.fromkeys(filter(None, chain(others, self._times, conditions))))
        pieces = self._pieces_of(self.source)
        if self.source.paths:
            self._feed = prefetched(pieces, self.source.abandon, _PAUSE)
        self._pieces: Iterator[Piece | None] = self._feed or pieces

    def _pieces_of(self, source: RowStream) -> Iterator[Piece]:
        for name in self._times:
            source.use_as_time(name)
        for name in self._precise:
            source.keep_digits(name)
        validity = source.first.validity
        marks = {name: validity[name] for name in self._columns if name in validity}
        signs = [sign for mark in marks.values() for sign in mark.signs]
        pieces = source.pieces(list(dict.fromkeys([*self._columns, *signs])))
        if not marks:
            return pieces
        return (replace(piece, batch=without_invalid(piece.batch, marks)) for piece in pieces)

    def _interpret(self, forgiving: bool) -> Interpretation:
        """From the first rows, which are kept for `portions`."""
        reader, options = self.source.first, self.options
        roles = choose_roles(reader, options)
        values, time = roles.channels.value, roles.time.value
        precise = [n for n in values if options.kind == "events" or reader.has_more_digits(n)]
        others = chain(values, *roles.quaternions, [roles.label], roles.may_label, roles.ids)
        self._start_reading(time.columns if time else (), precise, others)
        preview = take_preview(self.source, self._pieces, roles, options)
        self._pieces = preview.pieces

        def rescan() -> Iterable[Piece] | None:
            return preview.first if preview.is_everything else self._rescan()

        interpreter = Interpreter(reader, options, roles, preview.first, rescan, forgiving)
        interpretation = interpreter.interpret()
        self.decisions = [*decide_layout(reader, options), *interpreter.decisions.values()]
        return interpretation

    @property
    def _can_reread(self) -> bool:
        return self.source.can_reread if self.source.paths else is_whole(self._inputs)

    def blocks_again(self) -> Iterator[Block]:
        """All from the start, in another reading, up to any fault; none if that cannot be."""
        if self._can_reread and not self.source.first.is_from_instrument:
            interpretation, inputs = (
                replace(self.interpretation, watched=()),
                self.source.paths or self._inputs,
            )
            start = Position(Mark(0), interpretation, Counts([LaneState() for _ in self.lanes]))
            again = Recording(inputs, self.options, self._stop_asked, start, quiet=True)
            with closing(again), suppress(InputError):
                yield from again.blocks()

    def _rescan(self) -> Iterator[Piece] | None:
        """The input once more, up to any fault; None if it can be read only once."""
        if not self._can_reread or self.source.first.is_from_instrument:
            return None
        options = replace(self.options, follow=False, keep_order=True)

        def pieces() -> Iterator[Piece]:
            source = RowStream(
                self.source.paths or self._inputs, options, self._stop_asked, quiet=True
            )
            with closing(source), suppress(InputError):
                yield from self._pieces_of(source)

        return pieces()

    def _resume(self, position: Position) -> Interpretation:
        interpretation, reader = position.interpretation, self.source.first
        if not interpretation.lanes[0].columns:  # format version 1 left them to be chosen again
            values = tuple(choose_roles(reader, self.options).channels.value)
            series = replace(
                interpretation.lanes[0], columns=values, names=values, origins=(None,) * len(values)
            )
            stamps = interpretation.stamps and replace(
                interpretation.stamps, columns=(reader.names.find(interpretation.stamps.name),)
            )
            interpretation = replace(interpretation, lanes=(series,), stamps=stamps)
        others = chain(interpretation.value_columns, [interpretation.label], interpretation.watched)
        self._start_reading(
            interpretation.stamps.columns if interpretation.stamps else (),
            interpretation.precise,
            others,
        )
        return interpretation

    def _make_lanes(self, counts: Counts | None, orderly: bool) -> None:
        lanes = Lanes(self.interpretation, self.source.first, self.options, counts, orderly)
        self.lanes, self.signals = lanes, lanes.signals
        for signal in self.signals:
            signal.live = self.source.live
        self.decisions += decide_units(self.signals, self.options) if self.decisions else ()
        self._watch = Watch(self.source.name, self.interpretation.watched)
        self._taken, self._is_drained = 0, False
        self.read_before = sum(lanes.handed) + lanes.left_out().total() + lanes.held

    def admit_late_labels(self) -> None:
        """Add to the `signals` for each new label, unless only some labels were asked for."""
        known, reader = self.interpretation, self.source.first
        if known.label and not known.is_mixed and self.options.reference is None:
            with muffled():
                is_picked = choose_roles(reader, self.options).picked
            self.lanes.admit = None if is_picked else self._admit

    def _admit(self, label: str, rows: Readings) -> list[LaneSpec]:
        known = self.interpretation
        if (len(known.lanes) + 1) * len(known.lanes[0].columns) > MAX_COLUMNS:
            return []
        specs = late_lanes(label, rows, known, self.source.first, self.options)
        self.interpretation = replace(known, lanes=(*known.lanes, *specs))
        return specs

    def portions(self) -> Iterator[Portion]:
        """The rows on their grids. A live input's fault comes after all the rows before it."""
        try:
            for piece in self._pieces:
                if piece is None or piece.provisional:
                    yield Portion(provisional=piece is not None, quiet=True)
                if piece is not None:
                    self.lanes.count_left_out(piece.left_out)
                    self._taken += piece.batch.num_rows + piece.left_out.total()
                    yield from self._placed(piece)
                    if self.lanes.are_past_the_excerpt:
                        break
            else:
                self._is_drained = True
        except InputError:
            if self.source.live:
                yield from self._last_portions()
            raise
        yield from self._last_portions()
        self._raise_any_fault()
        is_all_outside = self.lanes.excerpts and not any(self.lanes.handed)
        if is_all_outside and self.source.ending is Ending.INPUT_ENDED:
            length = self.lanes.duration
            raise InputError(f"no row lies within --from and --to; the record lasts {length:g} s")

    def blocks(self) -> Iterator[Block]:
        return chain.from_iterable(portion.blocks for portion in self.portions())

    def _placed(self, piece: Piece) -> Iterator[Portion]:
        """A piece's rows; if one is bad, those before it and then the fault."""
        try:
            blocks = self.lanes.place(piece, self._lenient) if piece.batch.num_rows else ()
        except BadRow as fault:
            if self.source.live and fault.row:
                yield from self._placed(piece.head(fault.row))
            raise
        if piece.batch.num_rows:
            self._watch.look(piece, self.lanes.sorter.conditions)
        faulty = any(lane.clock.fault for lane in self.lanes)
        yield Portion(blocks, None if faulty or self.lanes.unassigned else piece.mark)
        self._raise_any_fault()

    def _last_portions(self) -> Iterator[Portion]:
        if self.lanes.held or self.lanes.reference:
            yield Portion(provisional=True, quiet=True)
            yield Portion(self.lanes.last_blocks())
        self.lanes.finish_inspecting()

    def _raise_any_fault(self) -> None:
        fault = next(filter(None, (lane.clock.fault for lane in self.lanes)), None)
        if fault and not self.lanes.are_past_the_excerpt:
            raise fault

    @property
    def can_resume(self) -> bool:
        """Whether a `position` holds everything. A reference of another label has rows waiting."""
        return self.lanes.reference is None or len(self.lanes) == 1

    @property
    def rows(self) -> int:
        """How many have been placed on a grid."""
        return sum(lane.clock.tally.rows for lane in self.lanes)

    def position(self, mark: Mark) -> Position:
        return Position(mark, self.interpretation, self.lanes.counts())

    def ledger(self) -> Ledger:
        """The counts, which add up once no more portions come."""
        lanes, read = self.lanes, self.source.rows_read if self._is_drained else self._taken
        left_out = lanes.left_out()
        left_out[Reason.OUTSIDE] += lanes.held if lanes.are_past_the_excerpt else 0
        return Ledger(self.read_before + read + lanes.taken_again, left_out, sum(lanes.handed))

    def close(self) -> None:
        if self._feed is not None:
            self._feed.close()
        self.source.close()
