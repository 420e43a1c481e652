"""What each column is for, as far as its name, type and first cells tell."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from streamproc.arrays import is_numeric
from streamproc.errors import InputError
from streamproc.io.blocks import Place
from streamproc.io.formats.pandas_index import UNNAMED
from streamproc.io.formats.reader import Reader
from streamproc.io.grid import dates
from streamproc.io.grid.where import conditions_of
from streamproc.io.timebase import is_text
from streamproc.io.understanding.decision import Basis, Decision, given
from streamproc.io.understanding.labels import is_id_name
from streamproc.io.understanding.place import decide_place
from streamproc.io.understanding.time_columns import TimeColumns, find_frames, find_time
from streamproc.messages import listing
from streamproc.notice import Notices
from streamproc.options.reading import TIME_UNITS, ReadOptions

_MOST_WATCHED = 3  # columns of text that may turn out to hold labels
_AXIS = re.compile(r"(?i)(.*?)([wxyz]|[0-3]|\[[0-3]\])(\s*\(\w*\))?")
_QUATERNION = re.compile(r"(?i)(^|[\W_])q[\W_]?$|quat|orient|rot")


@dataclass(frozen=True)
class Roles:
    time: Decision[TimeColumns | None]
    channels: Decision[list[str]]
    label: str | None  # the column that is known to tell series apart
    may_label: list[str]  # or else those that might
    picked: list[str]  # what was asked for and is no column, so can only be a label's channel
    quaternions: list[tuple[str, ...]]  # sets of four columns that may be one
    place: Decision[Place | None] | None
    companion: str | None  # the column that is read with the channels, but is none
    ids: list[str]  # columns of numbers that are named like labels


def choose_roles(reader: Reader, options: ReadOptions) -> Roles:
    label = reader.hints.label or None
    if options.by is not None:
        unwanted = options.by == "none" and "none" not in reader.schema.names
        label = None if unwanted else reader.names.find(options.by)
    elif options.mixes_labels:
        label = label or _likeliest_label(reader)
    chosen, picked = _asked_for(reader, options, label)
    time = _decide_time(reader, options, chosen, label)
    found, ignored = time.value, options.time == "none" and "none" not in reader.schema.names
    taken = {*(found.columns if found else ()), label, UNNAMED, *reader.hints.not_channels}
    taken |= {each.column for each in conditions_of(reader, options) if each.is_equality}
    numeric = [field.name for field in reader.schema if is_numeric(field.type)]
    values = chosen or list(reader.hints.channels) or [n for n in numeric if n not in taken]
    if options.kind == "events":
        is_replayed = reader.hints.kind == "phase" and not chosen  # so the stamps are its time
        if found and (is_replayed or not values):
            values = list(found.columns)
        ignored = True
    _check_values(reader, options, values, None if ignored else found)
    asked_for = list(values)
    place, companion = (
        decide_place(reader, options, values),
        reader.names.find_if(options.companion),
    )
    fix = place.value if place else None
    if fix and companion is None and fix.accuracy not in values:
        companion = fix.accuracy
    for name in _reference(reader, options, label), *(fix or ())[:3], companion:
        if name and name not in values:
            _check_values(reader, options, [name], None)
            values.append(name)
    texts = [name for name in reader.schema.names if name not in {*numeric, *taken, *values}]
    channels = given("channels", values)
    if reader.hints.channels and options.columns is None:
        channels = Decision("channels", values, Basis.STATED, "as is usual for its format")
    elif options.columns is None:
        words = [word for name in asked_for for word in ("--column", name)]
        left_out = _notices_of_texts(reader, texts)
        reason = "these are the other columns of numbers"
        channels = Decision("channels", values, Basis.INFERRED, reason, words, left_out)
    may_label = [name for name in texts if _may_hold_labels(reader, name)][:_MOST_WATCHED]
    unlabelled = label is None and options.by is None
    groups = [group for group in quaternions_among(numeric) if set(group) & set(values)]
    time = given("time", None) if ignored else time
    ids = [name for name in numeric if unlabelled and name not in taken and is_id_name(name)]
    may_label = may_label if unlabelled else []
    return Roles(time, channels, label, may_label, picked, groups, place, companion, ids)


def _likeliest_label(reader: Reader) -> str | None:
    names = reader.schema.names
    texts = (name for name in names if _may_hold_labels(reader, name))
    named = sorted(filter(is_id_name, names), key=lambda name: name.lower() == "id")
    return next(chain(named, texts), None)


def _asked_for(
    reader: Reader, options: ReadOptions, label: str | None
) -> tuple[list[str], list[str]]:
    """The columns that were asked for; or, if they may be the channels of labels, those names."""
    if options.columns is None:
        return [], []
    try:
        return reader.names.find_all(options.columns), []
    except InputError:
        if not (label or any(_may_hold_labels(reader, name) for name in reader.schema.names)):
            raise
    wanted = options.columns if isinstance(options.columns, list | tuple) else [options.columns]
    return [], list(map(str, wanted))


def _decide_time(
    reader: Reader, options: ReadOptions, chosen: list[str], label: str | None
) -> Decision[TimeColumns | None]:
    if options.time is not None and (options.time != "none" or "none" in reader.schema.names):
        found = find_time(reader, reader.names.find(options.time))
        frames = find_frames(reader) if label and not options.time_unit else None
        is_frames = found and frames and found.columns == frames.columns and not found.weights
        return given("time", frames if is_frames and options.mixes_labels else found)
    found, notices, hints = _usable_time(reader, options, chosen), Notices(), reader.hints
    may_have_labels = label or any(_may_hold_labels(reader, name) for name in reader.schema.names)
    frames = find_frames(reader) if may_have_labels and options.time is None else None
    if (
        found is None
        and frames
        and frames.plain not in [label, *chosen]
        and options.kind != "events"
    ):
        notices.add("time-column", f"{frames.plain!r} is each label's clock (see --time none)")
        return Decision("time", frames, Basis.STATED, "it counts each label's frames", (), notices)
    if found is None:
        if UNNAMED in reader.schema.names and is_numeric(reader.schema.field(UNNAMED).type):
            text = "its pandas index is no plain range; if that skips lost samples, give --time"
            notices.add("time-doubtful", f"{text} {UNNAMED}")
        reason = "no column has the name, the type or the look of time"
        return Decision("time", None, Basis.INFERRED, reason, ("--time", "none"), notices)
    first, basis, reason = found.columns[0], Basis.INFERRED, "by its name and its first cells"
    if hints.time_remark:
        notices.add("time-doubtful" if hints.time_is_doubtful else "time-column", hints.time_remark)
        reason = hints.time_remark
    elif found.guessed:
        notices.add("time-column", f"{first!r} rises evenly, so it is the time (see --time none)")
        reason = "it rises evenly"
    elif pa.types.is_temporal(reader.schema.field(first).type):
        basis, reason = Basis.STATED, "by its type"
    if hints.time and not hints.time_is_doubtful:
        basis, reason = Basis.STATED, hints.time_remark or "by its format"
    elif len(found.weights) == 1:
        basis, reason = Basis.STATED, "it counts the samples, whose rate the header states"
    return Decision("time", found, basis, reason, ("--time", first), notices)


def _usable_time(reader: Reader, options: ReadOptions, chosen: list[str]) -> TimeColumns | None:
    found = find_time(reader)
    if found is None or set(found.columns) & set(chosen):
        return None
    if {field.name for field in reader.schema if is_numeric(field.type)} <= set(found.columns):
        return found if options.kind == "events" else None
    if found.guessed and (options.kind == "events" or not _fits(reader, options)):
        return None
    return found


def _fits(reader: Reader, options: ReadOptions) -> bool:
    """Whether an unnamed column that rises evenly can be a clock, and not a steady motion."""
    values = reader.first_column
    if values is None or options.time == "none":
        return False
    step = float(np.median(np.diff(np.unique(values))))
    if options.dt is None or options.time_unit or np.all(np.diff(values) % 1 == 0):
        return True
    return any(abs(step * seconds / options.dt - 1) < 0.25 for seconds in TIME_UNITS.values())


def _check_values(
    reader: Reader, options: ReadOptions, values: list[str], time: TimeColumns | None
) -> None:
    numeric = [field.name for field in reader.schema if is_numeric(field.type)]
    if not values:
        raise InputError(
            f"{reader.name} has no column of numbers among {listing(reader.schema.names)}"
        )
    for name in values:
        kind, is_time = reader.schema.field(name).type, time is not None and name in time.columns
        is_event = options.kind == "events" and (
            pa.types.is_timestamp(kind) or pa.types.is_duration(kind)
        )
        if is_time or not (is_numeric(kind) or is_event):
            held = "the time" if is_time else f"{kind} values"
            raise InputError(
                f"{reader.name}: column {name!r} holds {held}, "
                f"and cannot be a channel; the numeric columns are {listing(numeric) or 'none'}"
            )


def _reference(reader: Reader, options: ReadOptions, label: str | None) -> str | None:
    """The column that `--reference` names. It may instead name a label."""
    try:
        name = None if options.reference is None else reader.names.find(options.reference)
    except InputError:
        return None
    is_column = name and is_numeric(reader.schema.field(name).type)
    return name if is_column and not (options.by and label) else None


def _notices_of_texts(reader: Reader, texts: list[str]) -> Notices:
    notices = Notices()
    if texts := [name for name in texts if name in reader.examples or not reader.examples]:
        notices.add("columns-passed", f"no channels, as they hold no numbers: {listing(texts)}")
    for name in filter(reader.doubtful.__contains__, texts):
        cell = reader.doubtful[name]
        notices.add(
            "columns-doubtful", f"column {name!r} is left out, as {cell!r} is no plain number"
        )
    return notices


def _may_hold_labels(reader: Reader, name: str) -> bool:
    kind = reader.schema.field(name).type
    if not is_text(kind.value_type if pa.types.is_dictionary(kind) else kind):
        return False
    if not reader.examples:
        return True
    examples = reader.examples.get(name, [])
    recur = len(examples) < 8 or 2 * len(set(examples)) <= len(examples)
    return bool(examples) and recur and not dates.form_of(examples)


def quaternions_among(names: list[str]) -> list[tuple[str, ...]]:
    groups = defaultdict[str, dict[str, str]](dict)
    for name in names:
        if (match := _AXIS.fullmatch(name)) and _QUATERNION.search(match[1]):
            groups[match[1]][match[2].strip("[]").lower()] = name
    return [
        tuple(axes.values()) for axes in groups.values() if set(axes) in (set("wxyz"), set("0123"))
    ]
