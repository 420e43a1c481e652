"""Finding the columns that hold the time: by type, by name, or by their look."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from streamproc.arrays import is_numeric
from streamproc.io.formats.pandas_index import UNNAMED
from streamproc.io.formats.reader import Reader
from streamproc.io.formats.time_names import SPELLINGS, mean_time, rises_evenly, words_of
from streamproc.io.grid import dates
from streamproc.io.understanding.time_unit import MJD_RANGE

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
_COUNTER = re.compile(
    r"(?i)(packet|sample|frame)[ _]?(counter|count|index|number|#)?|counter|seq(uence)?"
)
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

    @property
    def plain(self) -> str:
        return " ".join(self.columns)


def find_time(reader: Reader, named: str | None = None) -> TimeColumns | None:
    """The time columns, if there are any; with `named`, those that it is one of, or itself."""
    several = _in_several_columns(reader)
    if named is not None:
        return several if several and named in several.columns else TimeColumns((named,))
    if len(reader.schema) < 2:
        return None
    if reader.hints.time:
        return TimeColumns(reader.hints.time)
    best = max(reader.schema, key=lambda field: _rank(reader, field))
    rank = _rank(reader, best)
    if several and (rank < 3 or best.name in several.columns):
        return several
    if rank:
        return TimeColumns((best.name,))
    return _counter(reader) or _unnamed(reader)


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
    if field.name == UNNAMED:
        return int(pa.types.is_floating(kind))
    dated = not is_numeric(kind) and dates.form_of(reader.examples.get(field.name, []))
    return int(pa.types.is_temporal(kind) or bool(dated))


def _in_several_columns(reader: Reader) -> TimeColumns | None:
    names = reader.schema.names
    numeric = [field.name for field in reader.schema if is_numeric(field.type)]
    for name in numeric[:64]:
        if seconds := _SECONDS.fullmatch(name):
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
    return _parts_of_a_date(reader)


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


def _counter(reader: Reader) -> TimeColumns | None:
    """A count of samples shows the lost ones, if the header states their rate."""
    if not (reader.hints.dt_line and reader.hints.dt and reader.hints.dt >= 1e-6):
        return None
    for name in filter(_COUNTER.fullmatch, reader.schema.names):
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
