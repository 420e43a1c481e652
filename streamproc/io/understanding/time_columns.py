"""Finding the columns that hold the time: by type, by name, or by their look."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from streamproc.arrays import Floats, is_numeric
from streamproc.io.formats.pandas_index import UNNAMED
from streamproc.io.formats.reader import Reader
from streamproc.io.formats.time_names import (
    SPELLINGS,
    is_counter_name,
    mean_time,
    rises_evenly,
    words_of,
)
from streamproc.io.grid import dates
from streamproc.io.understanding.time_unit import MJD_RANGE
from streamproc.options.reading import TIME_UNITS

_WEAK_WORDS = "t", "ts", "date", "sec", "secs", "seconds", "epoch"
_SECONDS = re.compile(r"(?i)(.*?)(?:sec|secs|seconds?)")
_PARTS_OF_A_SECOND = {r"nsecs?|nanos|nanosec(ond)?s?": 1, r"usecs?|micros|microsec(ond)?s?": 1000}
_OF_THE_DAY = re.compile(r"(?i)sod|secs?|seconds?|.*of.?day.*")
_CALENDAR = (
    "year|yyyy|yr",
    "month|mo?n?|mm",
    "day|dd?",
    "hours?|hh?|hr",
    "min(ute)?s?|mm?|mi",
    "sec(ond)?s?|ss?",
)
_FRACTION = re.compile(r"(frac(tion(al)?)?|sub) ?(of a )?(sec(ond)?s?)?")
_HAS_CLOCK = re.compile(r":| \d\d\.\d\d\.\d\d$")
_LONGEST_DATE = 7  # in columns
_SECOND = 10**9  # nanoseconds


@dataclass(frozen=True)
class TimeColumns:
    """Several are the parts of a date, or numbers whose sum by `weights` is nanoseconds."""

    columns: tuple[str, ...]
    weights: tuple[int, ...] = ()
    from_mjd: bool = False
    guessed: bool = False  # from an unnamed column that rises evenly
    fraction: int = 0  # if the last column has the part of a second: the nanoseconds in its unit
    counts_frames: bool = False  # whether its numbers are periods

    @property
    def plain(self) -> str:
        return " ".join(self.columns)


def find_time(reader: Reader, named: str | None = None) -> TimeColumns | None:
    """The time columns, if there are any; with `named`, those that it is one of, or itself."""
    several = _in_several_columns(reader)
    if named is not None:
        candidates = _with_fraction(reader, several), _counter(reader)
        found = next((each for each in candidates if each and named in each.columns), None)
        return found or _with_fraction(reader, TimeColumns((named,)))
    if len(reader.schema) < 2:
        return None
    if reader.hints.time:
        return TimeColumns(reader.hints.time)
    filled = [field for field in reader.schema if field.name not in reader.empty_columns]
    advancing = [field for field in filled if _may_advance(reader, field)]
    found = _by_name(reader, advancing, several) or _counter(reader) or _unnamed(reader)
    return _with_fraction(reader, found or _by_name(reader, filled, None))


def _by_name(
    reader: Reader, fields: list[pa.Field], several: TimeColumns | None
) -> TimeColumns | None:
    ranks = {field.name: _rank(reader, field) for field in fields}
    best = max(ranks, key=ranks.__getitem__, default="")
    if several and (ranks.get(best, 0) < 3 or best in several.columns):
        return several
    return TimeColumns((best,)) if ranks.get(best) else None


def _first_numbers(reader: Reader, name: str) -> Floats:
    """Those of a column of text; none if the reader does not have them at hand."""
    try:
        return np.array(reader.examples.get(name, []), np.float64)
    except ValueError:
        return np.empty(0)


def _may_advance(reader: Reader, field: pa.Field) -> bool:
    """False for numbers that stand still, or go up and down as a measured time does."""
    steps = np.diff(_first_numbers(reader, field.name))
    if len(steps) < 8:
        return True
    may_interleave = not all(map(is_numeric, reader.schema.types))
    return bool(steps.any() and (may_interleave or not 0.3 < np.mean(steps < 0) < 0.7))


def _with_fraction(reader: Reader, found: TimeColumns | None) -> TimeColumns | None:
    """With the next column, if the stamps are dates in whole seconds and that has the rest."""
    if found is None or found.weights:
        return found
    names = reader.schema.names
    name = "".join(names[names.index(found.columns[-1]) + 1 :][:1])
    label = " ".join(words_of(name))
    unit = SPELLINGS.get(reader.units.get(name) or label) or SPELLINGS.get(f"{label}s")
    is_named = label in SPELLINGS or f"{label}s" in SPELLINGS or _FRACTION.fullmatch(label)
    weight = round(_SECOND * TIME_UNITS[unit or "s"])
    parts = _first_numbers(reader, name) * weight
    if not (is_named and len(parts) and np.all((parts >= 0) & (parts < _SECOND))):
        return found
    texts = [
        " ".join(row) for row in zip(*(reader.examples[n] for n in found.columns), strict=False)
    ]
    has_fraction = any(re.search(r"\d[.,]\d+\D*$", text) for text in texts)
    if has_fraction or not dates.form_of(texts[:5]):
        return found
    return TimeColumns((*found.columns, name), fraction=weight)


def _rank(reader: Reader, field: pa.Field) -> int:
    words, kind = words_of(field.name), field.type
    if (last := field.name.rpartition(".")[2]).lower() == "time" and last in reader.aliases:
        words = ["time"]  # under the upper rows of a header
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        return 5
    if mean_time(words):
        unit = reader.units.get(field.name, "")
        if words[0] in ("t", "ts") and ((unit and unit not in SPELLINGS) or field.name == "T"):
            return 0  # a temperature
        return 2 if words[0] in _WEAK_WORDS else 3
    if reader.units.get(field.name, "").upper() in ("MJD", "JD"):
        return 3
    if field.name == UNNAMED:
        return int(pa.types.is_floating(kind))
    dated = not is_numeric(kind) and dates.form_of(reader.examples.get(field.name, []))
    return int(pa.types.is_temporal(kind) or bool(dated))


def _in_several_columns(reader: Reader) -> TimeColumns | None:
    names = reader.schema.names
    numeric = [field.name for field in reader.schema if is_numeric(field.type)]
    date = _parts_of_a_date(reader)
    for name in numeric[:64]:
        if (seconds := _SECONDS.fullmatch(name)) and not (date and name in date.columns):
            for pattern, weight in _PARTS_OF_A_SECOND.items():
                part = re.compile(rf"(?i){re.escape(seconds[1])}({pattern})")
                if other := next(filter(part.fullmatch, numeric), None):
                    return TimeColumns((name, other), (_SECOND, weight))
    for first, second in pairwise(names[:16]):
        if first in numeric and second in numeric:
            if _are_day_and_seconds(reader, first, second):
                return TimeColumns((first, second), (dates.DAY, _SECOND), from_mjd=True)
            if words_of(first)[-1:] == ["week"] and {"tow", "sow"} & set(words_of(second)):
                return TimeColumns((first, second), (7 * dates.DAY, _SECOND))
    return date


def _are_day_and_seconds(reader: Reader, first: str, second: str) -> bool:
    if not reader.examples:
        return words_of(first) == ["mjd"] and bool(_OF_THE_DAY.fullmatch(second))
    try:
        days, seconds = (np.array(reader.examples.get(n, []), np.float64) for n in (first, second))
    except ValueError:
        return False
    if not 0 < len(days) == len(seconds) or (days != np.floor(days)).any():
        return False
    in_range = (MJD_RANGE[0] < days) & (days < MJD_RANGE[1]) & (seconds >= 0) & (seconds <= 86_401)
    if words_of(first) == ["mjd"] and _OF_THE_DAY.fullmatch(second):
        return bool(in_range.all())
    steps = np.diff(days * 86_400 + seconds)
    repeats = len(steps) >= 2 and np.mean(np.diff(days) == 0) > 0.5
    is_plain = first == "col1" or words_of(first) == ["mjd"]
    return bool(
        is_plain and in_range.all() and repeats and (steps >= 0).mean() > 0.9 and steps.max() > 0
    )


def _parts_of_a_date(reader: Reader) -> TimeColumns | None:
    """The longest run of neighbouring columns that reads as a date with its time of day."""
    names = reader.schema.names[:24]
    for first, name in enumerate(names):
        labels = [" ".join(words_of(each)) for each in names[first : first + len(_CALENDAR)]]
        if len(labels) == len(_CALENDAR) and all(map(re.fullmatch, _CALENDAR, labels)):
            return TimeColumns(tuple(names[first : first + len(_CALENDAR)]))
        if not reader.examples:
            if labels[:2] == ["date", "time"] and not is_numeric(reader.schema[first + 1].type):
                return TimeColumns((name, names[first + 1]))
            continue
        for stop in range(min(len(names), first + _LONGEST_DATE), first + 1, -1):
            run = names[first:stop]
            texts = list(
                map(" ".join, zip(*(reader.examples.get(n, [])[:5] for n in run), strict=False))
            )
            is_numbers = all(is_numeric(reader.schema.field(n).type) for n in run)
            has_time = (
                len(run) == len(_CALENDAR) if is_numbers else all(map(_HAS_CLOCK.search, texts))
            )
            if (
                has_time
                and not _takes_a_value(reader, run)
                and dates.form_of(texts, with_time=True)
            ):
                return TimeColumns(tuple(run))
    return None


def _takes_a_value(reader: Reader, run: list[str]) -> bool:
    """Whether a run goes on past its time of day with a number that is neither year nor zone."""
    cells = [(reader.examples.get(name) or [""])[0] for name in run]
    clock = next((place for place, cell in enumerate(cells) if ":" in cell), len(cells))
    return any(
        re.fullmatch(r"[+-]?[\d.]+", c) and not re.fullmatch(r"[+-]0\d\d\d|[+-]1\d[03]0|20\d\d", c)
        for c in cells[clock + 1 :]
    )


def find_frames(reader: Reader) -> TimeColumns | None:
    """The column in which a tracker numbers its frames."""
    for field in reader.schema:
        is_named = field.name.lower().lstrip("# ").startswith("frame") and is_counter_name(
            field.name
        )
        if is_named and is_numeric(field.type) and not reader.units.get(field.name):
            return TimeColumns((field.name,), counts_frames=True)
    return None


def _counter(reader: Reader) -> TimeColumns | None:
    """A count of samples shows the lost ones, if the header states their rate."""
    if not (reader.hints.dt_line and reader.hints.dt and reader.hints.dt >= 1e-6):
        return None
    for name in filter(is_counter_name, reader.schema.names):
        counts = reader.examples.get(name, [])
        is_whole = len(counts) > 2 and all(map(str.isdecimal, counts))
        if is_whole and np.median(np.diff([float(count) for count in counts])) == 1:
            return TimeColumns((name,), (round(reader.hints.dt * _SECOND),))
    return None


def _unnamed(reader: Reader) -> TimeColumns | None:
    values = reader.first_column
    has_labels = not all(map(is_numeric, reader.schema.types))
    strides = range(1, 5 if has_labels else 2)  # several labels may share each stamp
    if values is not None and any(rises_evenly(values[::stride]) for stride in strides):
        return TimeColumns((reader.schema.names[0],), guessed=True)
    return None
