"""How the stamps are written: as numbers, as dates in one of many forms, or in several columns."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow
from streamproc.errors import InputError
from streamproc.io.formats.reader import Piece
from streamproc.io.grid import dates
from streamproc.io.grid.stamps import Stamps, joined_text
from streamproc.io.timebase import SECONDS, Timebase, is_text, storage
from streamproc.io.understanding.decision import Basis, Decision, given
from streamproc.io.understanding.time_columns import TimeColumns
from streamproc.notice import Notice
from streamproc.options.reading import ReadOptions

Rescan = Callable[[], Iterable[Piece] | None]  # all the input again, or None if that cannot be


class Unusable(InputError):
    """The stamps cannot be understood, so at best the run can do without them."""


def read_stamps_as(
    found: TimeColumns, preview: list[Piece], options: ReadOptions, rescan: Rescan
) -> tuple[Stamps, list[Decision[Any]]]:
    """How to read the stamps, and what had to be decided for that."""
    columns, first = found.columns, preview[0].batch
    if found.weights:
        kind = pa.timestamp("ns") if found.from_mjd else pa.decimal128(38, 9)
        return Stamps(columns, Timebase(kind, 1e-9), weights=found.weights), []
    if found.counts_frames:
        return Stamps(columns, SECONDS, frame_period=options.dt or 1.0), []
    column = first[columns[0]]
    if len(columns) == 1 and not _is_packed_date(column) and (timebase := storage(column)):
        is_short = is_text(column.type) and pa.types.is_time(timebase.kind)
        return Stamps(columns, timebase), [_as_hours(column, options)] if is_short else []
    stamps = Stamps(columns, SECONDS, fraction=found.fraction)
    examples = list(filter(None, joined_text(first[:20], stamps.dated).to_pylist()))
    form = dates.form_of(examples)
    if form is None:
        example = f", such as {examples[0]!r:.60}," if examples else ""
        raise Unusable(
            f"the stamps in {' '.join(columns)!r}{example} are neither numbers nor dates"
        )
    if any(re.search(r":\d\d:\d\d:\d\d?$", text) for text in examples):
        raise Unusable(f"in stamps such as {examples[0]!r:.60}, the last part may be frames or ms")
    orders = dates.FORMS[form].orders
    if not orders:
        ticks = dates.parse(joined_text(first, stamps.dated), form, "")[0]
        elapsed = form in ("minutes", "days") or ticks.max() > dates.DAY
        timebase = Timebase(pa.duration("ns") if elapsed else pa.time64("ns"), 1e-9)
        return replace(stamps, timebase=timebase, form=form), []
    zone = "UTC" if dates.has_zone(form, examples[0]) else None
    timebase = Timebase(pa.timestamp("ns", zone), 1e-9)
    stamps = replace(stamps, timebase=timebase, form=form, order=orders[0])
    if form == "dots" or len(orders) > 1:
        order = given("date_order", options.date_order or "")
        order = order if order.value else _decide_order(stamps, preview, rescan)
        return replace(stamps, order=order.value), [order]
    return stamps, []


def _as_hours(column: Any, options: ReadOptions) -> Decision[str]:
    if options.dt:
        return given("time_format", "hh:mm")
    text = (
        f"stamps such as {column[0].as_py()!r} are taken as hours and minutes; if they are "
        "minutes and seconds, give --dt"
    )
    doubt = Notice("time-unit-doubtful", text, "--dt")
    return Decision("time_format", "hh:mm", Basis.ASSUMED, "they have two parts", notices=[doubt])


def _is_packed_date(column: Any) -> bool:
    """Whether whole numbers are like 20240305115930."""
    if not pa.types.is_integer(column.type):
        return False
    examples = [str(value) for value in column[:20].to_pylist()]
    return all(len(text) in (14, 17) for text in examples) and dates.form_of(examples) == "compact"


def _decide_order(stamps: Stamps, preview: list[Piece], rescan: Rescan) -> Decision[str]:
    def decided(basis: Basis, reason: str, *notices: Notice) -> Decision[str]:
        return Decision(
            "date_order", orders[0], basis, reason, ("--date-order", orders[0]), notices
        )

    orders = dates.FORMS[stamps.form].orders
    if len(orders) == 1:
        return decided(Basis.INFERRED, "dates with dots start with the day")
    everything, days, last = rescan(), set[int](), text_to_arrow([])
    for piece in chain(preview if everything is None else everything):
        texts = pa.concat_arrays([last, joined_text(piece.batch, stamps.dated)])
        orders, last = dates.likely_orders(texts, stamps.form, orders), texts[-2:]
        if len(orders) == 1:
            return decided(Basis.INFERRED, "only that order fits all the dates")
        ticks, empty, bad = dates.parse(texts, stamps.form, orders[0])
        days |= set(np.unique(ticks[~(empty | bad)] // dates.DAY).tolist())
    doubt = f"the dates in {stamps.name!r}, such as {last[0].as_py()!r:.60}, fit several orders"
    advice = f"--date-order {'|'.join(orders)}"
    if everything is None or len(days) > 1:
        raise Unusable(f"{doubt}; give {advice}")
    text = f"{doubt}; all are of one day, so only an output's dates depend on {advice}"
    return decided(Basis.ASSUMED, "all dates are of one day", Notice("date-order", text))
