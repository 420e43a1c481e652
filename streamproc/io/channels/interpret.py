"""Working out from the first rows how an input is to be understood."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from streamproc import exact
from streamproc.errors import InputError
from streamproc.io.channels import convert, labels
from streamproc.io.channels.interpretation import Interpretation, Series
from streamproc.io.channels.roles import Roles, conditions_of
from streamproc.io.channels.rows import Rows, Sorter, joined
from streamproc.io.clock import period as periods
from streamproc.io.clock.evenness import judge_stamps
from streamproc.io.clock.finding import rises_evenly
from streamproc.io.clock.period import PREVIEW_ROWS, Period
from streamproc.io.clock.stamps import Stamps, Unusable, understand
from streamproc.io.formats.columns import MAX_COLUMNS, Names
from streamproc.io.formats.reader import Piece, Reader
from streamproc.messages import listing
from streamproc.options.reading import ReadOptions

Rescan = Callable[[], Iterable[Piece] | None]
FirstRows = dict[str | None, Rows]


def sorter_for(
    whole: Interpretation, columns: list[str], reader: Reader, options: ReadOptions
) -> Sorter:
    holes = whole.stamps is None and options.kind != "events"
    conditions = conditions_of(reader, options)
    return Sorter(columns, frozenset(whole.precise), whole.stamps, whole.label, conditions, holes)


class Interpreter:
    """`rescan` gives all the input again, or None if that cannot be done.

    If it is `forgiving`, stamps that cannot be used are only a warning. Remarks go to the reader.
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
        self._columns = list(dict.fromkeys([*roles.values, *groups]))

    def interpret(self) -> Interpretation:
        try:
            return self._with(self._stamps())
        except InputError as problem:
            options, is_unusable = self._options, isinstance(problem, Unusable)
            if not self._roles.time:
                raise
            if not (self._forgiving or (is_unusable and options.dt and options.time is None)):
                advice = "; give --time none and --dt to do without them"
                raise (
                    InputError(f"{self._reader.name}: {problem}{advice}")
                    if is_unusable
                    else problem
                ) from None
            self._reader.warnings.append(
                f"{problem}; the stamps are not used, so gaps cannot be seen"
            )
            return self._with(None)

    def _stamps(self) -> Stamps | None:
        if self._roles.time is None:
            return None
        order = self._options.date_order
        return understand(self._reader, self._roles.time, self._preview, order, self._rescan)

    def _with(self, stamps: Stamps | None) -> Interpretation:
        whole = Interpretation((), stamps, precise=self._precise())
        whole = replace(whole, label=self._roles.label or self._interleaved(whole))
        first = self._first_rows(whole)
        if (
            whole.label
            and len(first) == 1
            and self._options.by is None
            and self._reader.hints.channels
        ):
            first, whole = (
                {None: next(iter(first.values()))},
                replace(whole, label=None, watched=(whole.label,)),
            )
        elif whole.label is None:
            texts = self._roles.may_label
            watched = (
                n for n in texts if labels.holds_labels(labels.first_codes(self._preview, n))
            )
            whole = replace(whole, watched=tuple(watched))
        if whole.label and self._options.by is None and len(first) > 1:
            self._reader.notes.append(f"a channel for each label in {whole.label!r} (see --by)")
        rows = max(first.values(), key=len)
        units = [group for group in self._roles.quaternions if _has_unit_length(rows, group)]
        whole = replace(whole, quaternions=tuple(units))
        series = (
            self._events(first) if self._options.kind == "events" else self._sampled(whole, first)
        )
        return self._picked(replace(whole, series=tuple(series)))

    def _precise(self) -> tuple[str, ...]:
        def has_more(name: str, piece: Piece) -> bool:
            return name in piece.residuals or exact.exceeds_float(piece.batch[name][:PREVIEW_ROWS])

        if self._options.kind == "events":
            return tuple(self._roles.values)
        return tuple(n for n in self._roles.values if has_more(n, self._preview[0]))

    def _interleaved(self, whole: Interpretation) -> str | None:
        """The column of text whose labels take turns, if there is one."""
        if not self._roles.may_label:
            return None
        ticks = None
        if whole.stamps is not None:
            parts = [
                whole.stamps.read(piece.head(PREVIEW_ROWS), True)[0] for piece in self._preview
            ]
            ticks = np.concatenate(parts)[:PREVIEW_ROWS]
        for name in self._roles.may_label:
            if labels.take_turns(labels.first_codes(self._preview, name), ticks):
                return name
        return None

    def _first_rows(self, whole: Interpretation) -> FirstRows:
        """Those of each label. Some may come only far into the input, so all of it is looked at."""
        sorter = sorter_for(whole, self._columns, self._reader, self._options)
        filtered = whole.label or (sorter.conditions and not sorter.leaves_holes)
        pieces = (self._rescan() if filtered else None) or self._preview
        parts, counts = defaultdict[str | None, list[Rows]](list), Counter[str | None]()
        for piece in pieces:
            piece = piece if filtered else piece.head(PREVIEW_ROWS)
            for label, rows in (
                sorter.sort(piece, True, Counter()).items() if piece.batch.num_rows else ()
            ):
                wanted = min(len(rows), PREVIEW_ROWS - counts[label])
                if wanted and (
                    whole.label is None or np.isfinite(list(rows.values.values())).any()
                ):
                    parts[label].append(rows.take(np.arange(wanted)))
                    counts[label] += wanted
            if len(parts) * len(self._roles.values) > MAX_COLUMNS:
                raise InputError(
                    f"the labels in {whole.label!r} make over {MAX_COLUMNS:,} channels, the limit"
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
            raise Unusable(
                f"column {whole.stamps.name if whole.stamps else whole.label!r} is empty"
            )
        for rows in first.values():
            convert.mark_missing(rows, self._options.missing)
        return first

    def _names(self, label: str | None, columns: list[str]) -> tuple[str, ...]:
        if label is None:
            return tuple(columns)
        return (label,) if len(columns) == 1 else tuple(f"{label}.{name}" for name in columns)

    def _sampled(self, whole: Interpretation, first: FirstRows) -> list[Series]:
        reader, options, columns = self._reader, self._options, self._roles.values
        longest = max(first, key=lambda label: len(first[label]))
        if whole.label is None:
            self._look_for_numbered_labels(first[None])
        found: dict[str | None, Period] = {}
        if whole.stamps is None:
            found = dict.fromkeys(first, periods.without_stamps(reader, options))
            self._look_for_clock(first[longest])
        else:
            ticks = {label: _distinct_ticks(rows) for label, rows in first.items()}
            timebase = periods.with_unit(reader, options, whole.stamps, ticks[longest])
            for label in [longest, *first]:
                usual = found.get(longest)
                found[label] = periods.from_stamps(
                    reader, options, whole.stamps.name, timebase, ticks[label], usual
                )
            found = {label: _judged(found[label], rows) for label, rows in first.items()}
        series = []
        for label, rows in first.items():
            origins = [
                convert.origin_of(rows.pairs(n)) if n in whole.precise else None for n in columns
            ]
            series.append(
                Series(
                    label, tuple(columns), self._names(label, columns), tuple(origins), found[label]
                )
            )
        return series

    def _events(self, first: FirstRows) -> list[Series]:
        columns, series = self._event_columns(max(first.values(), key=len)), []
        for label, rows in first.items():
            for column, name in zip(columns, self._names(label, columns), strict=True):
                stamps = rows.pairs(column)
                present = np.isfinite(stamps.high)
                stamps = exact.Pairs(stamps.high[present], stamps.low[present])
                if not present.any():
                    continue
                origin = exact.WIDE.add(Decimal(stamps.high[0]), Decimal(stamps.low[0]))
                kind = self._reader.schema.field(column).type
                unit = kind.unit if pa.types.is_temporal(kind) else None
                elapsed = convert.less_origin(stamps, origin)
                period = periods.of_events(
                    self._reader, self._options, column, float(origin), elapsed, unit
                )
                series.append(Series(label, (column,), (name,), (origin,), period))
        return series

    def _event_columns(self, rows: Rows) -> list[str]:
        """Of several that were not asked for, those that rise; and of those, no mere counters."""
        columns = self._roles.values
        if self._options.columns is not None or len(columns) == 1:
            return columns
        present = {name: rows.values[name][np.isfinite(rows.values[name])] for name in columns}
        rising = [name for name in columns if rises_evenly(present[name])]
        chosen = [name for name in rising if (present[name] % 1).any()] or rising
        if not chosen:
            raise InputError(f"{self._reader.name} has no column that rises as stamps of events do")
        return chosen

    def _picked(self, whole: Interpretation) -> Interpretation:
        """With only the channels that were asked for by their labels, and the reference."""
        if not self._roles.picked:
            return whole
        if whole.label is None:
            self._reader.names.find_all(self._options.columns)  # which says what is wrong
        names = [name for series in whole.series for name in series.names]
        labelled = {series.label for series in whole.series}
        asked = [*self._roles.picked, *filter(None, [self._options.reference])]
        wanted = {
            n if n in labelled else Names(self._reader.name, names).find(n) for n in map(str, asked)
        }
        kept = []
        for series in whole.series:
            own = series if series.label in wanted else series.with_only(wanted)
            kept += [own] if own.names else []
        passed = labelled - {series.label for series in kept}
        return replace(whole, series=tuple(kept), passed_labels=tuple(map(str, passed)))

    def _look_for_clock(self, rows: Rows) -> None:
        name, values = next(iter(rows.values.items()))
        unasked = self._options.time is None and self._options.columns is None
        if (
            unasked
            and self._roles.time is None
            and len(rows.values) > 1
            and rises_evenly(values[:256])
        ):
            self._reader.warnings.append(
                f"column {name!r} rises evenly; if it is the time, give --time"
            )

    def _look_for_numbered_labels(self, rows: Rows) -> None:
        """Numbers are not taken for labels unasked, but a few that take turns are likely to be."""
        if self._options.by is not None or self._options.where or self._reader.hints.channels:
            return
        candidates = dict(rows.values)
        times = self._roles.time.columns if self._roles.time else ()
        for name in (name for name in self._reader.examples if name not in times):
            with suppress(ValueError):
                candidates.setdefault(name, np.array(self._reader.examples[name], np.float64))
        for name, values in list(candidates.items())[:64] if len(candidates) > 1 else ():
            first = values[:256]
            if (
                len(first) < 8
                or not np.all(first % 1 == 0)
                or len(np.unique(first)) > len(first) / 4
            ):
                continue
            repeats = rows.ticks is not None and np.mean(np.diff(rows.ticks[:256]) == 0) > 0.2
            codes = np.unique(first, return_inverse=True)[1]
            count = codes.max() + 1
            in_turn = (
                count > 1
                and np.mean(codes[count:] == codes[:-count]) > 0.9
                and np.diff(codes).all()
            )
            if in_turn or (repeats and count > 1 and np.mean(np.diff(codes) != 0) > 0.8):
                advice = (
                    f"the numbers in column {name!r} take turns like labels; "
                    f"--by {name} makes a channel of each"
                )
                if repeats:
                    raise InputError(f"{self._reader.name}: its stamps repeat, and {advice}")
                self._reader.warnings.append(
                    f"{advice}, and --by none says that they are one series"
                )
                return


def _judged(period: Period, rows: Rows) -> Period:
    """The period, with how well the stamps keep to it."""
    if not period.may_be_true:
        return period
    step, channels = period.step / period.timebase.tick, list(rows.values.values())
    jitter, is_uneven = judge_stamps(rows.ticks, channels, step, period.slack)
    return replace(period, jitter=jitter, is_uneven=is_uneven)


def _distinct_ticks(rows: Rows) -> np.ndarray:
    """The stamps, less those of rows that only repeat the one before."""
    columns = [rows.ticks, *rows.values.values()]
    same = np.logical_and.reduce([each[1:] == each[:-1] for each in columns])
    return rows.ticks[np.append(True, ~same)]


def _has_unit_length(rows: Rows, columns: tuple[str, ...]) -> bool:
    lengths = np.sqrt(sum(rows.values[name] ** 2 for name in columns))
    lengths = lengths[lengths > 0]
    return len(lengths) > 0 and abs(np.median(lengths) - 1) < 0.01
