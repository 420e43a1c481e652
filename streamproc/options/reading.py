"""The options that settle how a recording is read."""

import codecs
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

from streamproc import checks
from streamproc.errors import InputError
from streamproc.notice_codes import CODES
from streamproc.options.declare import column_list, option

TIME_UNITS = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "ps": 1e-12,
    "min": 60.0,
    "h": 3600.0,
    "day": 86400.0,
}
KINDS = ("phase", "frequency", "events")
_DATE_ORDERS = ("dmy", "mdy", "ymd")
_BAD_ROWS = ("error", "skip", "missing")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class FileOptions:
    """How the bytes become columns. Each is detected unless it is given."""

    keep_order: bool = option(False, "Join files as given, not in natural order.", reads=bool)
    delimiter: str | None = option(None, "What splits text into cells.", "MARK|tab|space")
    decimal: str | None = option(None, "The decimal mark in text.", "point|comma")
    encoding: str | None = option(None, "The text's encoding, such as cp1251.", "NAME")
    skip_lines: int = option(0, "Pass over the first N lines of text.", "N", int)
    names: Sequence[str] | None = option(
        None, "Name the columns of a file without a header.", "A,B,..."
    )
    blank_lines: str | None = option(None, "What an empty row of text means.", "missing|skip")
    bad_rows: str = option(
        "error",
        "Stop at a row that cannot be read, leave it out, or make it a gap.",
        reads=_BAD_ROWS,
        shows_default=True,
    )
    dtype: str | None = option(None, "Read raw binary, such as f8, '>i2' or 3f4.", "DTYPE")
    follow: bool = option(False, "Go on as a log grows or is rotated.", reads=bool)
    topic: str | None = option(None, "The topic, group, message or sheet to read.", "NAME")
    axis: int | None = None  # 1 if arrays from Python have a row for each channel

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                b"0".decode(self.encoding, "replace")
            except (LookupError, TypeError):
                raise InputError(f"unknown encoding {self.encoding!r}") from None
            self.encoding = codecs.lookup(self.encoding).name
        if self.delimiter is not None:
            mark = self.delimiter = _DELIMITERS.get(str(self.delimiter), str(self.delimiter))
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '\r\n".+-':
                raise InputError(
                    f"delimiter must be a punctuation mark, tab or space, not {mark!r}"
                )
        if self.decimal is not None:
            self.decimal = {"comma": ",", "point": "."}.get(str(self.decimal), self.decimal)
            checks.choice("decimal", self.decimal, (".", ",", "point", "comma"))
        self.names = None if self.names is None else _column_names(self.names)
        if self.blank_lines is not None:
            checks.choice("blank_lines", self.blank_lines, ("missing", "skip"))
        checks.choice("bad_rows", self.bad_rows, _BAD_ROWS)
        self.skip_lines = checks.integer("skip_lines", self.skip_lines, 0)
        if self.topic is not None and not (isinstance(self.topic, str) and self.topic):
            raise InputError(f"topic must be a name, not {self.topic!r:.60}")
        if self.axis is not None:
            self.axis = checks.integer("axis", self.axis, 0, 1)
        self.follow = checks.flag("follow", self.follow)
        self.keep_order = checks.flag("keep_order", self.keep_order)

    def given(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        return [each.name for each in fields(self) if getattr(self, each.name) != each.default]


@dataclass
class ReadOptions(FileOptions):
    """Also how the columns become channels on a sample grid."""

    columns: Sequence[str | int] | None = option(
        None,
        "A channel; repeatable, numbered from 1. Default: all numeric but the time.",
        "NAME|NUMBER",
        name="column",
        repeatable=True,
    )
    time: str | int | None = option(None, "The time column. Default: detected.", "COLUMN|none")
    time_unit: str | None = option(None, "The unit of numeric stamps.", "|".join(TIME_UNITS))
    dt: float | None = option(None, "The sample period.", "SECONDS", float)
    rate: float | None = option(None, "The sample rate, instead of --dt.", "HZ", float)
    drop_unordered: bool = option(False, "Leave out rows whose stamps go back.", reads=bool)
    date_order: str | None = option(
        None, "The order in dates such as 01/02/24.", reads=_DATE_ORDERS
    )
    by: str | int | None = option(None, "A channel for each label in this column.", "COLUMN|none")
    where: Sequence[str] | None = option(
        None, "Keep these rows; also != < >. Repeatable.", "COLUMN=VALUE", repeatable=True
    )
    from_: float | None = option(
        None, "Start so long after the first sample.", "SECONDS", float, "from"
    )
    to: float | None = option(None, "End so long after the first sample.", "SECONDS", float)
    kind: str | None = option(None, "What the values are; events are time stamps.", reads=KINDS)
    wrap: Any = option(None, "Unwrap values that roll over: 360, 2pi, 100e-9.", "PERIOD")
    missing: float | None = option(None, "The value that marks a gap.", "VALUE", float)
    scale: float | None = option(None, "Multiply the values.", "FACTOR", checks.Written)
    si: bool = option(False, "Convert values from their stated unit to SI.", reads=bool)
    carrier: float | None = option(
        None, "Turn cycles, radians or degrees of this carrier into seconds.", "HZ", checks.Written
    )
    reference: str | int | None = option(None, "Subtract this channel from the others.", "CHANNEL")
    place: Any = option(
        None, "The columns of a GPS fix. Default: by name.", "LAT,LON[,ALT[,ACCURACY]]|none"
    )
    query: str | None = option(None, "Send an instrument this line every --dt.", "TEXT")
    record: Any = option(None, "Append all that an instrument sends to this file.", "FILE")
    strict: bool = option(False, "End with status 4 after a warning or an assumption.", reads=bool)
    allow: Sequence[str] | None = option(
        None, "Accept and hide this warning; repeatable.", "CODE", repeatable=True
    )
    companion: str | int | None = None  # the column of a stage's `accuracy` or `compensate`
    mixes_labels: bool = False  # whether all labels stay in one signal, for --long
    keeps_digits: bool = False  # whether signals are to have `low_parts`

    def __post_init__(self) -> None:
        super().__post_init__()
        self.drop_unordered = checks.flag("drop_unordered", self.drop_unordered)
        if self.time_unit is not None:
            unit = "day" if self.time_unit == "mjd" else self.time_unit
            self.time_unit = checks.choice("time_unit", unit, TIME_UNITS)
        if self.rate is not None:
            if self.dt is not None:
                raise InputError("give the sample period (dt) or the rate, not both")
            self.dt, self.rate = 1 / checks.positive("rate", self.rate), None
        if self.dt is not None:
            self.dt = checks.period(self.dt)
        self.strict, self.allow = checks.flag("strict", self.strict), allowed_codes(self.allow)
        if self.place is not None and self.place != "none":
            self.place = column_list("place", self.place, 2, 4)
        self._check_instrument()
        self._check_rows()
        self._check_values()

    def _check_instrument(self) -> None:
        is_line = isinstance(self.query, str) and re.fullmatch(r"[^\r\n]*\S[^\r\n]*", self.query)
        if self.query is not None and not is_line:
            raise InputError(f"query must be one line of text, not {self.query!r:.60}")
        if self.record is not None and not isinstance(self.record, str | os.PathLike):
            raise InputError(f"record must be a path, not {self.record!r:.60}")

    def _check_rows(self) -> None:
        if self.date_order is not None:
            checks.choice("date_order", self.date_order, _DATE_ORDERS)
        if self.where is not None:
            given: Any = self.where if isinstance(self.where, list | tuple) else [self.where]
            self.where = [text for text in given if split_condition(text)] or None
        if self.from_ is not None:
            self.from_ = checks.number("from", checks.in_seconds(self.from_), 0)
        self.to = checks.duration("to", self.to)
        if self.to is not None and self.to <= (self.from_ or 0):
            raise InputError(f"to ({self.to:g} s) must be later than from ({self.from_:g} s)")

    def _check_values(self) -> None:
        if self.kind is not None:
            checks.choice("kind", self.kind, KINDS)
        self.wrap = None if self.wrap is None else checks.positive("wrap", _with_pi(self.wrap))
        if self.missing is not None:
            self.missing = checks.number("missing", self.missing)
        if self.scale is not None and not checks.number("scale", self.scale):
            raise InputError("scale must not be zero")
        checks.flag("si", self.si)
        if checks.optional("carrier", self.carrier) and self.kind in ("frequency", "events"):
            raise InputError(f"carrier is for phase, and not for the kind {self.kind}")

    @property
    def carries_state(self) -> bool:
        """Whether a row's fate can depend on all the rows before it."""
        names = "drop_unordered", "where", "from_", "to", "wrap"
        return self.kind == "events" or any(getattr(self, name) for name in names)


def _column_names(given: Any) -> list[str]:
    names = given.split(",") if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    names = [name.strip() for name in names] if is_list else []
    if not (names and all(names) and len(set(names)) == len(names)):
        raise InputError(f"names must be different words with commas between, not {given!r:.60}")
    return list(names)


def allowed_codes(given: Any) -> list[str] | None:
    """The codes of notices, from one or several, each perhaps a list with commas."""
    if given is None:
        return None
    listed = given if isinstance(given, list | tuple | set | frozenset) else [given]
    codes = [code.strip() for each in listed for code in str(each).split(",")]
    for code in codes:
        if code not in CODES:
            hint = checks.suggestion(code, list(CODES))
            raise InputError(f"no notice has the code {code!r:.60}{hint}; see docs/notices.md")
    return codes or None


def split_condition(text: object) -> tuple[str, str, str]:
    """The column, the comparison and the value."""
    match = (
        re.fullmatch(r"\s*(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*?)\s*", text)
        if isinstance(text, str)
        else None
    )
    if match is None:
        raise InputError(f"where must be like COLUMN=VALUE, or with !=, < or >, not {text!r}")
    quoted = len(match[3]) > 1 and match[3][0] == match[3][-1] in "'\""
    return match[1], match[2], match[3][1:-1] if quoted else match[3]


def _with_pi(value: object) -> object:
    """A number from text such as 360, 2pi or 2^32."""
    if not isinstance(value, str):
        return value
    with suppress(ValueError, OverflowError):
        if match := re.fullmatch(r"(?i)\s*([\d.]*)\s*\*?\s*(pi|π)\s*", value):
            return float(match[1] or 1) * math.pi
        base, _, power = value.replace("**", "^").partition("^")
        return float(base) ** float(power or 1)
    return value
