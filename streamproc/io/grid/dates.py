"""Dates and times in text, in the forms that Arrow's ISO parser does not take."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import arrow_nulls, arrow_values, text_to_arrow

DAY = 86_400 * 10**9  # nanoseconds

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_OTHER_MONTHS = {"mär": 3, "mai": 5, "okt": 10, "dez": 12, "ene": 1, "abr": 4, "ago": 8, "dic": 12}
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS.split(), 1)} | _OTHER_MONTHS

_NAME = rf"(?i:{'|'.join(_MONTH_NUMBERS)})[a-zA-Z]*"
_WEEKDAY = r"(?:[A-Za-z]{2,9}\.?,? +)?"
_FRACTION = r"(?:[.,:](?P<F>\d+))?"
_NOON = r" *(?P<P>[AaPp]\.?[Mm]\.?)?"
_ZONE = r" *(?:Z|UTC|GMT)? *(?P<Z>[+-]\d\d(?::?\d\d)?)?(?: +\(?[A-Z]{3,5}\)?)?"
_CLOCK = rf"(?P<H>\d\d?)[:. -](?P<M>\d\d?)(?:[:. -](?P<S>\d\d?){_FRACTION})?{_NOON}{_ZONE}"
_THEN = rf"(?:(?:[T_,-]| at)? *{_CLOCK})?"
_YEAR = r"(?:19|20|21)\d\d"


@dataclass(frozen=True)
class Form:
    """A, B and C in the `pattern` are the parts of the date, in one of the `orders`."""

    pattern: str
    orders: tuple[str, ...]  # such as "dmy"; none for a time without a date


FORMS = {
    "year first": Form(rf"(?P<A>{_YEAR})[-/.: ](?P<B>\d\d?)[-/.: ](?P<C>\d\d?){_THEN}", ("ymd",)),
    "compact": Form(
        rf"(?P<A>{_YEAR})(?P<B>[01]\d)(?P<C>[0-3]\d)[T_ -]?(?P<H>[0-2]\d):?(?P<M>[0-5]\d)"
        rf"(?::?(?P<S>[0-6]\d)[.,]?(?P<F>\d*))?{_ZONE}",
        ("ymd",),
    ),
    "dots": Form(rf"{_WEEKDAY}(?P<A>\d\d?)\.(?P<B>\d\d?)\.(?P<C>{_YEAR}|\d\d){_THEN}", ("dmy",)),
    "year last": Form(
        rf"{_WEEKDAY}(?P<A>\d\d?)[-/](?P<B>\d\d?)[-/](?P<C>{_YEAR}){_THEN}", ("mdy", "dmy")
    ),
    "short year": Form(
        rf"(?P<A>\d\d?)[-/](?P<B>\d\d?)[-/](?P<C>\d\d){_THEN}", ("mdy", "dmy", "ymd")
    ),
    "day and name": Form(
        rf"{_WEEKDAY}(?P<A>\d\d?)\.?[-/ ]?(?P<B>{_NAME})\.?[-/, ]*(?P<C>{_YEAR}|\d\d){_THEN}",
        ("dmy",),
    ),
    "name and day": Form(
        rf"{_WEEKDAY}(?P<A>{_NAME})\.?[-/ ]+(?P<B>\d\d?)[-/, ]+(?P<C>{_YEAR}){_THEN}", ("mdy",)
    ),
    "year and name": Form(rf"(?P<A>{_YEAR})[-/ ](?P<B>{_NAME})[-/ ](?P<C>\d\d?){_THEN}", ("ymd",)),
    "asctime": Form(  # and syslog's, which has no year
        rf"{_WEEKDAY}(?P<A>{_NAME}) +(?P<B>\d\d?) +{_CLOCK}(?: +(?P<C>{_YEAR}))?", ("mdy",)
    ),
    "time of day": Form(rf"(?P<H>\d{{1,4}}):(?P<M>\d\d):(?P<S>\d\d){_FRACTION}{_NOON}{_ZONE}", ()),
    "days": Form(
        r"(?P<D>\d{1,5}) days?,? (?P<H>\d\d?):(?P<M>\d\d):(?P<S>\d\d)(?:\.(?P<F>\d+))?", ()
    ),
    "hour and minute": Form(r"(?P<H>\d\d?):(?P<M>\d\d) *(?P<P>[AaPp][Mm])", ()),
    "minutes": Form(r"(?P<M>\d\d?):(?P<S>\d\d)[.,](?P<F>\d+)", ()),
}


def form_of(examples: list[str], with_time: bool = False) -> str | None:
    """The form that most of these texts have; `with_time` asks for a date and a time of day."""
    examples = [text.strip() for text in examples[:20]]
    if not examples or not any(re.search(r"\d", text[:40]) for text in examples):
        return None
    for name, form in FORMS.items():
        matches = filter(None, (re.fullmatch(form.pattern, text) for text in examples))
        fitting = [match for match in matches if not with_time or (form.orders and match["H"])]
        if 2 * len(fitting) > len(examples):
            return name
    return None


def has_zone(name: str, example: str) -> bool:
    match = re.fullmatch(FORMS[name].pattern, example.strip())
    return bool(match and (match.groupdict().get("Z") or re.search("Z$|UTC|GMT", example)))


def parse(texts: Any, name: str, order: str) -> tuple[Any, Any, Any]:
    """Nanoseconds since 1970 or midnight, where the text is empty, and where it is no such date."""
    import pyarrow.compute as pc

    texts = pc.utf8_trim_whitespace(texts)
    parts = pc.extract_regex(texts, f"^(?:{FORMS[name].pattern})$")
    empty = _numbers(pc.binary_length(texts)) == 0
    bad = arrow_nulls(parts) if parts.null_count else np.zeros(len(parts), bool)
    nothing = text_to_arrow([""])[0]
    found = {
        key: pc.fill_null(part, nothing)
        for key, part in zip(parts.type.names, parts.flatten(), strict=True)
    }

    def whole(key: str) -> Any:
        return (
            _numbers(pc.utf8_lpad(found[key], 1, "0"))
            if key in found
            else np.zeros(len(texts), np.int64)
        )

    hours, minutes, seconds = whole("H"), whole("M"), whole("S")
    if "P" in found:
        halves = _among(pc.utf8_lower(pc.utf8_slice_codeunits(found["P"], 0, 1)), {"a": 1, "p": 2})
        bad |= (halves > 0) & (hours > 12)
        hours = np.where(halves > 0, hours % 12 + 12 * (halves - 1), hours)
    bad |= (minutes > 59) & ("H" in found) | (seconds > 60) | (hours > 24) & bool(order)
    if "Z" in found:
        minutes = minutes - _zone_minutes(found["Z"])
    ticks = (((24 * whole("D") + hours) * 60 + minutes) * 60 + seconds) * 10**9
    if "F" in found:
        ticks += _numbers(pc.utf8_rpad(pc.utf8_slice_codeunits(found["F"], 0, 9), 9, "0"))
    if order:
        year, day = (whole("ABC"[order.index(part)]) for part in "yd")
        key = "ABC"[order.index("m")]
        names = pc.utf8_lower(pc.utf8_slice_codeunits(found[key], 0, 3))
        month = _among(names, _MONTH_NUMBERS) if _NAME in FORMS[name].pattern else whole(key)
        days, valid = _days(np.where(year < 100, 1970 + (year + 30) % 100, year), month, day)
        ticks, bad = ticks + days * DAY, bad | ~valid
    return ticks, empty, bad & ~empty


def _numbers(column: Any) -> Any:
    column = column.cast(pa.int64())
    values = arrow_values(column, np.int64)
    return np.where(arrow_nulls(column), 0, values) if column.null_count else values


def _among(words: Any, numbers: dict[str, int]) -> Any:
    """The number of each word, or 0."""
    import pyarrow.compute as pc

    places = _numbers(pc.index_in(words, text_to_arrow(["", *numbers])))
    return np.array([0, *numbers.values()])[places]


def _zone_minutes(zones: Any) -> Any:
    import pyarrow.compute as pc

    def minutes(zone: str) -> int:
        digits = zone[1:].replace(":", "").ljust(4, "0")
        return (60 * int(digits[:2]) + int(digits[2:])) * (-1 if zone[0] == "-" else 1)

    return _among(zones, {zone: minutes(zone) for zone in pc.unique(zones).to_pylist() if zone})


def _days(year: Any, month: Any, day: Any) -> tuple[Any, Any]:
    """The days since 1970, and whether there is such a date."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    first, following = (each.astype("M8[D]").astype(np.int64) for each in (months, months + 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return first + day - 1, valid


def likely_orders(texts: Any, name: str, orders: tuple[str, ...]) -> tuple[str, ...]:
    """The orders that these dates leave open: valid ones, in which time runs evenly forward."""
    faults, unevenness = {}, {}
    for order in orders:
        ticks, empty, bad = parse(texts, name, order)
        steps = np.diff(ticks[~(empty | bad)])
        faults[order] = int(bad.sum() + (steps < -DAY).sum())
        forward = steps[steps > 0]
        unevenness[order] = forward.max() / np.median(forward) if len(forward) else 1.0
    valid = [order for order in orders if faults[order] == min(faults.values())]
    return tuple(o for o in valid if unevenness[o] < 3 * min(unevenness[each] for each in valid))
