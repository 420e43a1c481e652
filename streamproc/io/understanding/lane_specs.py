"""What the first rows of one label say about its lanes."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from streamproc import exact
from streamproc.io.formats.reader import Reader
from streamproc.io.grid import convert
from streamproc.io.grid.interpretation import Interpretation, LaneSpec, Period, channel_names
from streamproc.io.grid.readings import Readings
from streamproc.io.understanding import period as periods
from streamproc.io.understanding.decision import Decision, given
from streamproc.io.understanding.evenness import judge_stamps
from streamproc.notice import tell_all
from streamproc.options.reading import ReadOptions


def event_lane(
    reader: Reader, options: ReadOptions, label: str | None, column: str, name: str, rows: Readings
) -> tuple[LaneSpec, Decision[str], Decision[Period]] | None:
    """The lane of a column of events, its unit and its period; None if it has no stamp."""
    stamps = rows.pairs(column)
    present = np.isfinite(stamps.high)
    stamps = exact.Pairs(stamps.high[present], stamps.low[present])
    if not present.any():
        return None
    origin = exact.WIDE.add(Decimal(stamps.high[0]), Decimal(stamps.low[0]))
    kind = reader.schema.field(column).type
    unit, elapsed = (
        kind.unit if pa.types.is_temporal(kind) else None,
        convert.less_origin(stamps, origin),
    )
    time_unit, period = periods.of_events(reader, options, column, float(origin), elapsed, unit)
    return LaneSpec(label, (column,), (name,), (origin,), period.value), time_unit, period


def judged(period: Period, rows: Readings, columns: list[str]) -> Period:
    """The period, with how well the stamps keep to it."""
    if not period.may_be_true:
        return period
    step, channels = period.step / period.timebase.tick, [rows.values[name] for name in columns]
    jitter, is_uneven = judge_stamps(rows.ticks, channels, step, period.slack)
    return replace(period, jitter=jitter, is_uneven=is_uneven)


def distinct_ticks(rows: Readings) -> np.ndarray:
    """The stamps, less those of rows that only repeat the one before."""
    columns = [rows.ticks, *rows.values.values()]
    same = np.logical_and.reduce([each[1:] == each[:-1] for each in columns])
    return rows.ticks[np.append(True, ~same)[: len(rows)]]


def late_lanes(
    label: str, rows: Readings, known: Interpretation, reader: Reader, options: ReadOptions
) -> list[LaneSpec]:
    """Those of a label that was not there at the start.

    If it has too few rows to show its period, it takes that of the first label.
    """
    model, stamps = known.lanes[0], known.stamps
    rows = rows.take(np.arange(min(len(rows), periods.PREVIEW_ROWS)))
    convert.mark_missing(rows, options.missing)
    if options.kind == "events":
        columns = [lane.columns[0] for lane in known.lanes if lane.label == model.label]
        dt = options.dt or (model.period.dt if len(rows) < 3 else None)
        options = replace(options, dt=dt, rate=None, time_unit=model.period.timebase.unit)
        named = zip(columns, channel_names(label, columns), strict=True)
        found = (event_lane(reader, options, label, *pair, rows) for pair in named)
        return [each[0] for each in found if each]
    period = model.period
    if stamps is not None:
        usual, ticks = given("period", period), distinct_ticks(rows)
        decided = periods.from_stamps(reader, options, stamps.name, period.timebase, ticks, usual)
        tell_all(decided.notices, label)
        period = judged(decided.value, rows, list(model.columns))
    origins = [
        convert.origin_of(rows.pairs(n)) if n in known.precise else None for n in model.columns
    ]
    return [
        LaneSpec(label, model.columns, channel_names(label, model.columns), tuple(origins), period)
    ]
