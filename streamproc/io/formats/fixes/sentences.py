"""The two sentences of NMEA 0183 that give a fix: RMC and GGA, from any talker."""

import math
import re
from datetime import date
from functools import reduce
from operator import xor
from typing import NamedTuple

DAY = 86_400 * 10**6  # microseconds
RMC, GGA = 1, 2  # bits
SENTENCE = re.compile(r"\$((?!P)[A-Z][A-Z0-9](RMC|GGA),[^$*]*)(?:\*([0-9A-Fa-f]{2}))?")
_KNOT = 1852 / 3600  # m/s
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)")


class Sentence(NamedTuple):
    kind: int
    time: int  # in microseconds of the day
    day: int | None  # since 1970
    numbers: list[float] | None  # in the order of the reader's columns; None if it has no fix


def _number(text: str) -> float:
    return float(text) if text else math.nan


def _degrees(text: str, side: str, sides: str) -> float:
    """From degrees and minutes in one number, such as 4807.038."""
    digits, point, fraction = text.partition(".")
    minutes = float(digits[-2:] + point + fraction)
    if not (digits.isdecimal() and minutes <= 60 and len(side) == 1):
        raise ValueError(text)
    return (int(digits[:-2] or 0) + minutes / 60) * (1 - 2 * sides.index(side))


def _day(text: str) -> int | None:
    if not text:
        return None
    year = int(text[4:6])
    found = date(year + (1900 if year >= 80 else 2000), int(text[2:4]), int(text[:2]))
    return (found - date(1970, 1, 1)).days


def parse(line: str, needs_checksum: bool) -> Sentence | None:
    """None for another sentence, and for one with no time yet. A damaged one is a `ValueError`."""
    if not (match := SENTENCE.search(line)):
        return None
    body, name, checksum = match.groups()
    if reduce(xor, body.encode()) != int(checksum, 16) if checksum else needs_checksum:
        raise ValueError("its checksum is wrong or missing")
    _, time, *fields = body.split(",")
    if len(fields) < 8:
        raise ValueError("it is cut short")
    if not time:
        return None
    if not (clock := _CLOCK.fullmatch(time)):
        raise ValueError(time)
    if float(clock[3]) >= 60:  # a leap second, which no stamp can hold
        return None
    microseconds = round((3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])) * 1e6)
    if name == "RMC":
        status, *place, speed, heading, day = fields[:8]
        is_fix = status == "A" and fields[10:11] != ["N"]
        others = [math.nan] * 3 + [_number(speed) * _KNOT, _number(heading)]
    else:
        *place, quality, satellites, hdop, altitude = fields[:8]
        is_fix, day = quality not in ("", "0"), ""
        others = [_number(altitude), _number(hdop), _number(satellites), math.nan, math.nan]
    kind = RMC if name == "RMC" else GGA
    if not (is_fix and place[0] and place[2]):
        return Sentence(kind, microseconds, None, None)
    numbers = [_degrees(place[0], place[1], "NS"), _degrees(place[2], place[3], "EW"), *others]
    return Sentence(kind, microseconds, _day(day), numbers)
