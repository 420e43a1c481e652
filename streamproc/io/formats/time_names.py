"""The signs of time in a file: the words that name it and its unit, and values that rise."""

import re
from typing import Any

import numpy as np

from streamproc.io.formats.columns import before_brackets, split_unit
from streamproc.options.reading import TIME_UNITS

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "stamp", "datetime", "date", "epoch"}
_TIME_WORDS |= {"unix", "unixtime", "utc", "mjd", "elapsed", "t", "ts", "sec", "secs", "seconds"}
_TIME_WORDS |= {"second", "millis", "micros", "timeus", "timems", "zeit", "temps", "tiempo"}
_TIME_WORDS |= {"itow", "jd"}
_FILLERS = {"gps", "tag", "local", "system", "sample", "rel", "relative", "iso", "in"}
SPELLINGS = {"sec": "s", "secs": "s", "second": "s", "seconds": "s", "µs": "us", "μs": "us"}
SPELLINGS |= {"msec": "ms", "millis": "ms", "usec": "us", "micros": "us", "nsec": "ns"}
SPELLINGS |= {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns", "nanos": "ns"}
SPELLINGS |= {"mjd": "day", "d": "day", "days": "day", "minutes": "min", "hours": "h"}
SPELLINGS |= {"hr": "h", "hrs": "h", "hour": "h", "mins": "min", "timeus": "us", "timems": "ms"}
SPELLINGS |= {"itow": "ms", "tow": "s", "jd": "day"}
SPELLINGS |= {unit: unit for unit in TIME_UNITS}
_COUNTED = "packet|sample|frame|reading|rdg|row|record|rec|scan|sweep|point|line|seq(uence)?"
_COUNT = "counter|count|cnt|index|idx|ndx|number|num|no|nr"
_COUNTER = re.compile(rf"({_COUNTED}|meas(urement)?|data) ?({_COUNT}|id)|{_COUNTED}|{_COUNT}")


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", before_brackets(split_unit(name)[0]).lower())


def is_time_name(name: str) -> bool:
    return name != "T" and mean_time(words_of(name))


def is_counter_name(name: str) -> bool:
    """Whether a column is named like a count of the rows."""
    return bool(_COUNTER.fullmatch(" ".join(words_of(name.replace("#", " number")))))


def mean_time(words: list[str]) -> bool:
    known = _TIME_WORDS | _FILLERS | SPELLINGS.keys()
    return bool(set(words) & _TIME_WORDS) and set(words) <= known


def rises_evenly(values: Any) -> bool:
    """Whether values look like a clock: nearly always rising, and by about the same."""
    if len(values) < 3 or not (np.abs(values) < 1e300).all():
        return False
    steps = np.diff(values)
    usual = np.median(steps)
    multiples = np.rint(steps / usual) if usual > 0 else np.zeros(len(steps))
    even = np.abs(steps - usual) < 0.25 * usual
    skipping = (multiples >= 1) & (np.abs(steps - multiples * usual) < 0.15 * usual)
    return bool(
        even.mean() >= 0.8 or (len(steps) >= 20 and even.mean() >= 0.5 and skipping.mean() >= 0.97)
    )
