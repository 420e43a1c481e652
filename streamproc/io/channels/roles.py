"""What each column is for, as far as its name, type and first cells tell."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streamproc.arrays import is_numeric
from streamproc.errors import InputError
from streamproc.io.channels.where import Condition
from streamproc.io.clock import dates
from streamproc.io.clock.finding import TimeColumns, find_time
from streamproc.io.clock.timebase import is_text
from streamproc.io.formats.pandas_index import UNNAMED
from streamproc.io.formats.reader import Reader
from streamproc.messages import listing
from streamproc.options.reading import TIME_UNITS, ReadOptions

_MOST_WATCHED = 3  # columns of text that may turn out to hold labels
_AXIS = re.compile(r"(?i)(.*?)([wxyz]|[0-3]|\[[0-3]\])(\s*\(\w*\))?")
_QUATERNION = re.compile(r"(?i)(^|[\W_])q[\W_]?$|quat|orient|rot")


@dataclass(frozen=True)
class Roles:
    time: TimeColumns | None
    values: list[str]
    label: str | None  # the column that is known to tell series apart
    may_label: list[str]  # or else those that might
    picked: list[str]  # what was asked for and is no column, so can only be a label's channel
    quaternions: list[tuple[str, ...]]  # sets of four columns that may be one


def conditions_of(reader: Reader, options: ReadOptions) -> list[Condition]:
    return [Condition.of(text, reader) for text in options.where or ()]


def choose_roles(reader: Reader, options: ReadOptions) -> Roles:
    """Remarks go to the reader's notes."""
    label = reader.hints.label or None
    if options.by is not None:
        unwanted = options.by == "none" and "none" not in reader.schema.names
        label = None if unwanted else reader.names.find(options.by)
    chosen, picked = _asked_for(reader, options, label)
    found = _time(reader, options, chosen)
    ignored = options.time == "none" and "none" not in reader.schema.names
    if found and options.time is None and reader.hints.time_remark:
        remarks = reader.warnings if reader.hints.time_is_doubtful else reader.notes
        remarks.append(reader.hints.time_remark)
    taken = {*(found.columns if found else ()), label, UNNAMED, *reader.hints.not_channels}
    taken |= {each.column for each in conditions_of(reader, options) if each.is_equality}
    numeric = [field.name for field in reader.schema if is_numeric(field.type)]
    if UNNAMED in numeric and found is None and options.time is None:
        reader.warnings.append(
            f"its pandas index is no plain range; if that skips lost samples, give --time {UNNAMED}"
        )
    values = chosen or list(reader.hints.channels) or [n for n in numeric if n not in taken]
    if options.kind == "events":
        values, ignored = values or (list(found.columns) if found else []), True
    _check_values(reader, options, values, None if ignored else found)
    for name in _reference(reader, options), accuracy_column(reader, options):
        if name and name not in values:
            _check_values(reader, options, [name], None)
            values.append(name)
    texts = [name for name in reader.schema.names if name not in {*numeric, *taken, *values}]
    if not chosen and not reader.hints.channels:
        _tell_of_texts(
            reader, [name for name in texts if name in reader.examples or not reader.examples]
        )
    may_label = [name for name in texts if _may_hold_labels(reader, name)][:_MOST_WATCHED]
    unlabelled = label is None and options.by is None
    groups = [group for group in _quaternions(numeric) if set(group) & set(values)]
    return Roles(None if ignored else found, values, label, may_label * unlabelled, picked, groups)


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


def _time(reader: Reader, options: ReadOptions, chosen: list[str]) -> TimeColumns | None:
    if options.time is not None and (options.time != "none" or "none" in reader.schema.names):
        return find_time(reader, reader.names.find(options.time))
    found = find_time(reader)
    if found is None or set(found.columns) & set(chosen):
        return None
    if {field.name for field in reader.schema if is_numeric(field.type)} <= set(found.columns):
        return found if options.kind == "events" else None
    if found.guessed and (options.kind == "events" or not _fits(reader, options)):
        return None
    if found.guessed:
        reader.notes.append(
            f"{found.columns[0]!r} rises evenly, so it is the time (see --time none)"
        )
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


def accuracy_column(reader: Reader, options: ReadOptions) -> str | None:
    return None if options.accuracy_in is None else reader.names.find(options.accuracy_in)


def _reference(reader: Reader, options: ReadOptions) -> str | None:
    """The column that `--reference` names. It may instead name a label."""
    try:
        name = None if options.reference is None else reader.names.find(options.reference)
    except InputError:
        return None
    return name if name and is_numeric(reader.schema.field(name).type) and not options.by else None


def _tell_of_texts(reader: Reader, texts: list[str]) -> None:
    if texts:
        reader.notes.append(f"no channels, as they hold no numbers: {listing(texts)}")
    for name in filter(reader.doubtful.__contains__, texts):
        cell = reader.doubtful[name]
        reader.warnings.append(f"column {name!r} is left out, as {cell!r} is no plain number")


def _may_hold_labels(reader: Reader, name: str) -> bool:
    kind = reader.schema.field(name).type
    if not is_text(kind.value_type if pa.types.is_dictionary(kind) else kind):
        return False
    if not reader.examples:
        return True
    examples = reader.examples.get(name, [])
    recur = len(examples) < 8 or 2 * len(set(examples)) <= len(examples)
    return bool(examples) and recur and not dates.form_of(examples)


def _quaternions(names: list[str]) -> list[tuple[str, ...]]:
    groups = defaultdict[str, dict[str, str]](dict)
    for name in names:
        if (match := _AXIS.fullmatch(name)) and _QUATERNION.search(match[1]):
            groups[match[1]][match[2].strip("[]").lower()] = name
    return [
        tuple(axes.values()) for axes in groups.values() if set(axes) in (set("wxyz"), set("0123"))
    ]
