"""One series on its way from rows to blocks."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import Floats
from streamproc.exact import WIDE, Pairs
from streamproc.io.blocks import Block, Mixture, Place, Signal
from streamproc.io.checks.inspection import Inspected
from streamproc.io.formats.reader import Reader
from streamproc.io.grid import convert
from streamproc.io.grid.clock import Clock, Habits, Stamped, Tally
from streamproc.io.grid.interpretation import Interpretation, LaneSpec
from streamproc.io.grid.readings import Readings
from streamproc.io.grid.rollover import possible_rollovers
from streamproc.options.reading import ReadOptions


@dataclass
class LaneState:
    """What a lane has to remember of the rows so far."""

    tally: Tally = field(default_factory=Tally)
    held: Stamped | None = None
    before: list[float] = field(default_factory=list)
    carried: convert.Carried = field(default_factory=convert.Carried)
    outside: int = 0  # rows that were placed, but lie outside the part that is wanted
    inspected: Inspected = field(default_factory=Inspected)


class Lane:
    """With `orderly`, its clock takes every long step for a gap."""

    def __init__(
        self,
        spec: LaneSpec,
        interpretation: Interpretation,
        reader: Reader,
        options: ReadOptions,
        state: LaneState,
        orderly: bool,
    ) -> None:
        self.spec, self._options, self._quaternions = spec, options, interpretation.quaternions
        self.carried, self.outside = copy.deepcopy(state.carried), state.outside
        self.inspected = state.inspected.copy()
        period, self._events = spec.period, options.kind == "events"
        step = checks.positive("period", period.step) / period.timebase.tick
        rollovers = (
            possible_rollovers(interpretation.stamps, period.timebase, step)
            if interpretation.stamps
            else []
        )
        drops = options.drop_unordered or options.bad_rows != "error"
        habits = Habits(
            step, period.slack, period.repeats, self._events, drops, orderly, tuple(rollovers)
        )
        self.clock = Clock(habits, replace(state.tally), state.held)
        self.clock.before = list(state.before)
        stated = ["s" if self._events else reader.units.get(name, "") for name in spec.columns]
        self._stated_units = dict(zip(spec.names, stated, strict=True))
        self._companion = interpretation.companion  # whose values stay as they are
        self.scalings = [
            convert.scaling_of(name, unit, ReadOptions() if column == self._companion else options)
            for column, name, unit in zip(spec.columns, spec.names, stated, strict=True)
        ]
        self.signal = self._describe(reader, interpretation.place)
        if interpretation.is_mixed:
            label = reader.schema.field(interpretation.label)
            kind = label.type.value_type if pa.types.is_dictionary(label.type) else label.type
            self.signal.mixture = Mixture(pa.field(label.name, kind), drops)
        self._long: list[int] = []  # the places of the channels whose low parts go along
        changes = options.wrap, options.scale, options.si, options.carrier, options.reference
        if options.keeps_digits and not (self._events or any(changes)):
            self._long = [place for place, origin in enumerate(spec.origins) if origin is not None]
            self.signal.low_parts = {spec.names[i]: f"{spec.names[i]}, low" for i in self._long}
            self.signal.names += self.signal.low_parts.values()

    def _describe(self, reader: Reader, place: Place | None) -> Signal:
        spec, period, options = self.spec, self.spec.period, self._options
        origins = {}
        for name, origin, scaling in zip(spec.names, spec.origins, self.scalings, strict=True):
            if origin is not None:
                origins[name] = WIDE.multiply(self._phase_origin(origin), scaling.factor)
        kind = options.kind or reader.hints.kind_of(spec.columns)
        kind = "phase" if self._events or options.carrier else kind
        named = dict(zip(spec.columns, spec.names, strict=True))
        aliases = {a: named[n] for a, n in reader.aliases.items() if n in named and not a.isdigit()}
        if place and {place.latitude, place.longitude} <= named.keys():
            others = (named.get(column or "") for column in place[2:])
            place = Place(named[place.latitude], named[place.longitude], *others)
        else:
            place = None
        return Signal(
            list(spec.names),
            period.dt,
            {name: each.unit for name, each in zip(spec.names, self.scalings, strict=True)},
            period.timebase,
            period.first_stamp,
            kind,
            slack=period.slack,
            stamped=period.stamped,
            jitter=period.jitter if period.may_be_true and not self._events else None,
            is_uneven=period.is_uneven,
            companion=named.get(self._companion or ""),
            dt_given=options.dt is not None,
            kind_given=bool(options.kind or options.carrier),
            origins=origins,
            of_events=self._events and not (options.scale or options.reference),
            aliases=aliases if spec.label is None else {},
            label=spec.label,
            place=place,
            is_unwrapped=bool(options.wrap),
            topic=reader.topic,
            carrier=options.carrier,
            stated_units={} if options.scale or options.carrier else self._stated_units,
        )

    def _phase_origin(self, origin: Decimal) -> Decimal:
        """For events, the first stamp less its whole periods, in seconds."""
        if not self._events:
            return origin
        seconds = WIDE.multiply(origin, checks.exact(self.spec.period.timebase.tick))
        return WIDE.remainder_near(seconds, checks.exact(self.spec.period.dt))

    def state(self) -> LaneState:
        clock = self.clock
        carried = copy.deepcopy(self.carried)
        rest = carried, self.outside, self.inspected.copy()
        return LaneState(replace(clock.tally), clock.held, list(clock.before), *rest)

    def take(self, rows: Readings) -> Iterator[Block]:
        if self.spec.takes_turns:
            count, rows = len(rows), rows.with_any(self.spec.columns)
            self.clock.tally.empty += count - len(rows)
            if not len(rows):
                return iter(())
        rows = replace(rows, values=dict(rows.values))
        convert.mark_missing(rows, self._options.missing)
        if self._events:
            return map(self._as_phase, self.clock.place(self._as_events(rows)))
        if rows.labels is not None and rows.absent is not None:
            self.clock.tally.wild += int(rows.absent.sum())
            rows = rows.take(np.flatnonzero(~rows.absent))
        for columns in self._quaternions:
            convert.keep_sign(rows, columns, self.carried)
        values = [self._channel(rows, place) for place in range(len(self.spec.columns))]
        for place in self._long:
            taken = Pairs.of(self.spec.origins[place] or Decimal()).plus(Pairs(values[place], 0.0))
            values.append(rows.pairs(self.spec.columns[place]).minus(taken).high)
        if rows.labels is not None:
            return filter(
                len, [replace(self.clock.count(values), stamps=rows.ticks, labels=rows.labels)]
            )
        if rows.ticks is None:
            return iter([self.clock.count(values)])
        return self.clock.place(Stamped(rows.ticks, rows.absent, values, rows.where))

    def finish(self) -> Iterator[Block]:
        blocks = self.clock.finish()
        return map(self._as_phase, blocks) if self._events else blocks

    def _channel(self, rows: Readings, place: int) -> Floats:
        name, origin = self.spec.columns[place], self.spec.origins[place]
        values = (
            rows.values[name] if origin is None else convert.less_origin(rows.pairs(name), origin)
        )
        if (wrap := self._options.wrap) and name != self._companion:
            values = values + wrap * convert.turns_of(name, values, wrap, self.carried)
        return self._scaled(values, place)

    def _scaled(self, values: Floats, place: int) -> Floats:
        factor = self.scalings[place].factor
        return values if factor == 1 else values * float(factor)

    def _as_events(self, rows: Readings) -> Stamped:
        """Each event's stamp for the clock, and the time since the first with all its digits."""
        [name], [origin] = self.spec.columns, self.spec.origins
        assert origin is not None
        stamps = rows.pairs(name)
        if wrap := self._options.wrap:
            turns = convert.turns_of(name, stamps.high, wrap, self.carried)
            stamps = stamps.plus(Pairs(turns, 0.0).times(Pairs.of(checks.exact(wrap))))
        absent = ~np.isfinite(stamps.high)
        elapsed = stamps.minus(Pairs.of(origin))
        return Stamped(elapsed.high, absent if absent.any() else None, list(elapsed), rows.where)

    def _as_phase(self, block: Block) -> Block:
        period, [origin] = self.spec.period, self.spec.origins
        tick = checks.exact(period.timebase.tick)
        step = Pairs.of(WIDE.divide(checks.exact(period.dt), tick))
        due = Pairs(np.arange(block.start, block.stop, dtype=np.float64), 0.0).times(step)
        phase = Pairs(*block.values).minus(due).high * float(tick)
        return Block(
            block.start, [self._scaled(phase, 0)], block.stamps + float(origin or 0), block.rows
        )
