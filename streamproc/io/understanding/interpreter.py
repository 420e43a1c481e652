"""Working out from the first rows how an input is to be understood."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamproc import exact
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.formats.columns import MAX_COLUMNS, Names
from streamproc.io.formats.reader import Piece, Reader
from streamproc.io.formats.time_names import is_counter_name, rises_evenly
from streamproc.io.grid import convert
from streamproc.io.grid.interpretation import Interpretation, LaneSpec, Period, channel_names
from streamproc.io.grid.readings import Readings, joined, sorter_for
from streamproc.io.understanding import labels
from streamproc.io.understanding import period as periods
from streamproc.io.understanding.decision import Basis, Decision
from streamproc.io.understanding.lane_specs import distinct_ticks, event_lane, judged
from streamproc.io.understanding.period import PREVIEW_ROWS
from streamproc.io.understanding.roles import Roles
from streamproc.io.understanding.stamp_format import Rescan, Unusable, read_stamps_as
from streamproc.io.understanding.turns import groups_in_turn
from streamproc.messages import listing
from streamproc.notice import Notice
from streamproc.options.reading import ReadOptions

FirstRows = dict[str | None, Readings]


class _Series(NamedTuple):
    """What is to become a lane, with its first rows."""

    label: str | None
    columns: list[str]
    rows: Readings


class Interpreter:
    """After `interpret`, it has the `decisions` that it made, by their subjects.

    If it is `forgiving`, stamps that cannot be used are only a warning.
    """

    def __init__(
        self,
        reader: Reader,
        options: ReadOptions,
        roles: Roles,
        preview: list[Piece],
        rescan: Rescan,
        forgiving: bool,
    ) -> None:
        self._reader, self._options, self._roles = reader, options, roles
        self._preview, self._rescan, self._forgiving = preview, rescan, forgiving
        groups = [name for group in roles.quaternions for name in group]
        self._columns = list(dict.fromkeys([*roles.channels.value, *groups]))

    def interpret(self) -> Interpretation:
        time = self._roles.time
        try:
            return self._with(time)
        except InputError as problem:
            options, is_unusable = self._options, isinstance(problem, Unusable)
            if not time.value:
                raise
            if not (self._forgiving or (is_unusable and options.dt and options.time is None)):
                if not is_unusable:
                    raise
                advice = "give --time none and --dt to do without them"
                raise InputError(f"{self._reader.name}: {problem}; {advice}") from None
            text = f"{problem}; the stamps are not used, so gaps cannot be seen"
            notices, words = [Notice("time-unused", text)], ("--time", "none")
            return self._with(Decision("time", None, Basis.INFERRED, str(problem), words, notices))

    def _adopt(self, decision: Decision[Any]) -> Any:
        self.decisions[decision.subject] = decision
        return decision.value

    def _doubt(self, subject: str, notice: Notice | None) -> None:
        if notice:
            decision = self.decisions[subject]
            self._adopt(replace(decision, notices=[*decision.notices, notice]))

    def _with(self, time: Decision[Any]) -> Interpretation:
        self.decisions: dict[str, Decision[Any]] = {}
        stamps = None
        if self._adopt(time):
            stamps, made = read_stamps_as(time.value, self._preview, self._options, self._rescan)
            self.decisions |= {decision.subject: decision for decision in made}
        self._adopt(self._roles.channels)
        interpretation = Interpretation((), stamps, precise=self._precise())
        label = self._roles.label or self._interleaved(interpretation)
        if time.value and time.value.counts_frames and not label:
            reason, words = "its frames count the rows of one series", ("--time", "none")
            return self._with(Decision("time", None, Basis.INFERRED, reason, words))
        place = self._adopt(self._roles.place) if self._roles.place else None
        is_mixed = bool(label) and self._options.mixes_labels
        interpretation = replace(interpretation, label=label, place=place, is_mixed=is_mixed)
        interpretation = replace(interpretation, companion=self._roles.companion)
        if is_mixed:
            return self._at_the_given_period(time, self._mixed(interpretation))
        first = self._first_rows(interpretation)
        if (
            interpretation.label
            and len(first) == 1
            and self._options.by is None
            and self._reader.hints.channels
        ):
            first, interpretation = (
                {None: next(iter(first.values()))},
                replace(interpretation, label=None, watched=(interpretation.label,)),
            )
        elif interpretation.label is None:
            watched = (
                name
                for name in self._roles.may_label + self._roles.ids
                if labels.may_tell_apart(name, self._preview, name in self._roles.ids)
            )
            interpretation = replace(interpretation, watched=tuple(watched))
        self._adopt(labels.decided(interpretation.label, len(first), self._reader, self._options))
        rows = max(first.values(), key=len)
        units = [group for group in self._roles.quaternions if _has_unit_length(rows, group)]
        interpretation = replace(interpretation, quaternions=tuple(units))
        series = (
            self._events(first)
            if self._options.kind == "events"
            else self._sampled(interpretation, first)
        )
        if any(notice.code == "labels-joined" for notice in self.decisions["labels"].notices):
            watched = (name for name in interpretation.watched if name not in self._roles.ids)
            interpretation = replace(interpretation, watched=tuple(watched))
        return self._picked(replace(interpretation, lanes=tuple(series)))

    def _at_the_given_period(self, time: Decision[Any], mixed: Interpretation) -> Interpretation:
        """Mixed labels are smoothed on their stamps, so those must agree with a given period."""
        period, stamps = mixed.lanes[0].period, mixed.stamps
        if not (stamps and self._options.dt) or stamps.frame_period or period.step == period.dt:
            return mixed
        if stamps.needs_unit and period.step == 1 and not self._options.time_unit:
            return self._with(replace(time, value=replace(time.value, counts_frames=True)))
        if abs(period.step / period.dt - 1) < 0.25:  # as uneven stamps may be
            return mixed
        raise InputError(
            f"the stamps in {stamps.name!r} step by {period.step:.10g} s, and not by the given "
            f"{period.dt:.10g} s; leave out --dt or --rate, or give their unit with --time-unit"
        )

    def _mixed(self, interpretation: Interpretation) -> Interpretation:
        """One lane for all labels, with the period of the one that has most of the first rows."""
        if self._roles.picked:
            self._reader.names.find_all(self._options.columns)  # which says what is wrong
        self._adopt(labels.decided(interpretation.label, 1, self._reader, self._options))
        sorter = sorter_for(interpretation, self._columns, self._reader, self._options)
        sorted_rows = (sorter.sort(piece, True, Counter()) for piece in self._preview)
        parts = [each[None] for each in sorted_rows if each]
        rows = joined(parts) if parts else None
        if not rows:
            text = f"no row with a time and a label in {interpretation.label!r}"
            raise InputError(f"{self._reader.name} starts with {text}")
        if any(_has_unit_length(rows, group) for group in self._roles.quaternions):
            text = "with --long, a quaternion's changes of sign are not undone"
            self._doubt("labels", Notice("columns-doubtful", text))
        [lane] = self._sampled(interpretation, {None: labels.one_object(rows, PREVIEW_ROWS)})
        period = replace(lane.period, first_stamp=0 if rows.ticks is None else rows.ticks[0].item())
        return replace(interpretation, lanes=(replace(lane, period=period),))

    def _precise(self) -> tuple[str, ...]:
        def has_more(name: str, piece: Piece) -> bool:
            return name in piece.residuals or exact.exceeds_float(piece.batch[name][:PREVIEW_ROWS])

        if self._options.kind == "events":
            return tuple(self._roles.channels.value)
        return tuple(n for n in self._roles.channels.value if has_more(n, self._preview[0]))

    def _interleaved(self, interpretation: Interpretation) -> str | None:
        """The column of text whose labels take turns, if there is one."""
        if not self._roles.may_label:
            return None
        ticks = None
        if interpretation.stamps is not None:
            parts = [
                interpretation.stamps.read(piece.head(PREVIEW_ROWS), True)[0]
                for piece in self._preview
            ]
            ticks = np.concatenate(parts)[:PREVIEW_ROWS]
        for name in self._roles.may_label:
            if labels.take_turns(labels.first_codes(self._preview, name), ticks):
                return name
        return None

    def _first_rows(self, interpretation: Interpretation) -> FirstRows:
        """Those of each label. Some may come only far into the input, so all of it is looked at."""
        sorter = sorter_for(interpretation, self._columns, self._reader, self._options)
        filtered = interpretation.label or (sorter.conditions and not sorter.leaves_holes)
        pieces = (self._rescan() if filtered else None) or self._preview
        parts, counts = defaultdict[str | None, list[Readings]](list), Counter[str | None]()
        for piece in pieces:
            piece = piece if filtered else piece.head(PREVIEW_ROWS)
            for label, rows in (
                sorter.sort(piece, True, Counter()).items() if piece.batch.num_rows else ()
            ):
                wanted = min(len(rows), PREVIEW_ROWS - counts[label])
                if wanted and (
                    interpretation.label is None or np.isfinite(list(rows.values.values())).any()
                ):
                    parts[label].append(rows.take(np.arange(wanted)))
                    counts[label] += wanted
            if len(parts) * len(self._roles.channels.value) > MAX_COLUMNS:
                raise InputError(
                    f"the labels in {interpretation.label!r} make over {MAX_COLUMNS:,} channels, "
                    "the limit; choose some with --column, or give smooth --long"
                )
            if counts[None] >= PREVIEW_ROWS:
                break
        first = {label: joined(own) for label, own in parts.items()}
        first = {label: rows for label, rows in first.items() if len(rows)}
        if not first and sorter.conditions:
            raise InputError(
                f"{self._reader.name} has no row where {listing(list(self._options.where or ()))}"
            )
        if not first:
            empty = interpretation.stamps.name if interpretation.stamps else interpretation.label
            raise Unusable(f"column {empty!r} is empty")
        for rows in first.values():
            convert.mark_missing(rows, self._options.missing)
        return first

    def _sampled(self, interpretation: Interpretation, first: FirstRows) -> list[LaneSpec]:
        longest = max(first, key=lambda label: len(first[label]))
        columns = self._without_counters(first[longest])
        groups: list[list[str]] = []
        if interpretation.label is None:
            times = self._roles.time.value.columns if self._roles.time.value else ()
            doubt = labels.among_numbers(self._reader, self._options, first[None], times)
            self._doubt("labels", doubt)
            groups = self._in_turn(first[None], columns) if interpretation.stamps else []
        series = [_Series(label, columns, rows) for label, rows in first.items()]
        if groups:
            series = [_Series(None, group, first[None].with_any(group)) for group in groups]
        if interpretation.stamps is None:
            self._doubt("time", self._overlooked_clock(first[longest], columns))
        found = self._periods(interpretation, series)
        self._adopt(periods.of_all(found))
        lanes = []
        for (label, columns, rows), period in zip(series, found, strict=True):
            origins = [
                convert.origin_of(rows.pairs(n), self._options.keeps_digits)
                if n in interpretation.precise
                else None
                for n in columns
            ]
            names, checked = channel_names(label, columns), judged(period.value, rows, columns)
            lanes.append(
                LaneSpec(label, tuple(columns), names, tuple(origins), checked, bool(groups))
            )
        return lanes

    def _without_counters(self, rows: Readings) -> list[str]:
        """The channels, less any that only count the rows and were not asked for."""
        channels = self._roles.channels
        if not channels.is_guess:
            return channels.value
        counters = [name for name in channels.value if _counts_rows(name, rows.values[name])]
        columns = [name for name in channels.value if name not in counters]
        if not (counters and columns):
            return channels.value
        note = Notice("columns-passed", f"no channels, as they count the rows: {listing(counters)}")
        words = [word for name in columns for word in ("--column", name)]
        notices = [*channels.notices, note]
        self._adopt(replace(channels, value=columns, options=words, notices=notices))
        return columns

    def _in_turn(self, rows: Readings, columns: list[str]) -> list[list[str]]:
        """The channels by groups, if they take turns; perhaps with columns that are not read."""
        filled = {name: np.isfinite(rows.values[name]) for name in columns}
        groups = groups_in_turn(filled, rows.ticks)
        if not groups and not all(each.all() for each in filled.values()):
            groups = groups_in_turn(self._reader.first_filled())
        groups = [own for group in groups if (own := [n for n in group if n in columns])]
        if len(groups) > 1 or (groups and not np.any(list(filled.values()), axis=0).all()):
            text = "the channels take turns in the rows, so each has its own period"
            self._doubt("labels", Notice("layout", text))
            return groups
        return []

    def _periods(
        self, interpretation: Interpretation, series: list["_Series"]
    ) -> list[Decision[Period]]:
        reader, options, stamps = self._reader, self._options, interpretation.stamps
        if stamps is None:
            return [periods.without_stamps(reader, options)] * len(series)
        ticks, timebase = [distinct_ticks(each.rows) for each in series], stamps.timebase
        if stamps.needs_unit:
            unit, timebase = periods.unit_of_stamps(reader, options, stamps, max(ticks, key=len))
            self._adopt(unit)
        decide = partial(periods.from_stamps, reader, options, stamps.name, timebase)
        usual = decide(max(ticks, key=len), None)
        found = [decide(each, usual) for each in ticks]
        if stamps.frame_period and not options.dt:
            assumed = partial(replace, origin="assumed")
            return [replace(each, value=assumed(each.value), basis=Basis.ASSUMED) for each in found]
        return found

    def _events(self, first: FirstRows) -> list[LaneSpec]:
        columns, series = self._event_columns(max(first.values(), key=len)), []
        channels, found = self._roles.channels, []
        words = [word for name in columns for word in ("--column", name)]
        self._adopt(replace(channels, value=columns, options=words))
        del self.decisions["time"]  # events are their own stamps
        for label, rows in first.items():
            for column, name in zip(columns, channel_names(label, columns), strict=True):
                if made := event_lane(self._reader, self._options, label, column, name, rows):
                    series.append(made[0])
                    self._adopt(made[1])
                    found.append(made[2])
        if found:
            self._adopt(periods.of_all(found))
        return series

    def _event_columns(self, rows: Readings) -> list[str]:
        """Of several that were not asked for, those that rise; and of those, no mere counters."""
        columns = self._roles.channels.value
        if self._options.columns is not None or len(columns) == 1:
            return columns
        present = {name: rows.values[name][np.isfinite(rows.values[name])] for name in columns}
        rising = [name for name in columns if rises_evenly(present[name])]
        chosen = [name for name in rising if (present[name] % 1).any()] or rising
        if not chosen:
            raise InputError(f"{self._reader.name} has no column that rises as stamps of events do")
        return chosen

    def _picked(self, interpretation: Interpretation) -> Interpretation:
        """With only the channels that were asked for by their labels, and the reference."""
        if not self._roles.picked:
            return interpretation
        if interpretation.label is None:
            self._reader.names.find_all(self._options.columns)  # which says what is wrong
        names = [name for series in interpretation.lanes for name in series.names]
        labelled = {series.label for series in interpretation.lanes}
        asked = [*self._roles.picked, *filter(None, [self._options.reference])]
        wanted = {
            n if n in labelled else Names(self._reader.name, names).find(n) for n in map(str, asked)
        }
        kept = []
        for series in interpretation.lanes:
            chosen = series if series.label in wanted else series.with_only(wanted)
            kept += [chosen] if chosen.names else []
        passed = labelled - {series.label for series in kept}
        return replace(interpretation, lanes=tuple(kept), passed_labels=tuple(map(str, passed)))

    def _overlooked_clock(self, rows: Readings, columns: list[str]) -> Notice | None:
        name, values = columns[0], rows.values[columns[0]]
        is_unasked = self._options.time is None and self._options.columns is None
        may_be_one = is_unasked and self._roles.time.value is None and len(columns) > 1
        if not (may_be_one and rises_evenly(values[:256])):
            return None
        return Notice(
            "time-doubtful", f"column {name!r} rises evenly; if it is the time, give --time"
        )


def _counts_rows(name: str, values: Floats) -> bool:
    steps = np.diff(values[:256])
    return is_counter_name(name) and len(steps) >= 2 and bool(np.mean(steps == 1) > 0.8)


def _has_unit_length(rows: Readings, columns: tuple[str, ...]) -> bool:
    lengths = np.sqrt(sum(rows.values[name] ** 2 for name in columns))
    lengths = lengths[lengths > 0]
    return len(lengths) > 0 and abs(np.median(lengths) - 1) < 0.01
