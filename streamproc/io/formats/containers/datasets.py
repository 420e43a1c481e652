"""A named array in a container: its columns, and what its attributes say."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamproc import units
from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.io.formats.binary import as_arrow
from streamproc.io.formats.columns import MAX_COLUMNS
from streamproc.io.formats.time_names import is_time_name, rises_evenly, words_of

Attributes = Mapping[str, Any]

_RATE = re.compile(r"(fs|srate|rate|sfreq|sampl(e|ing)(rate|freq|frequency))(?P<unit>k?hz)?")
_PERIOD = re.compile(
    r"(dt|ts|tau0|deltat|xspacing|wfincrement|sampl(e|ing)(period|interval))(?P<unit>[mun]?s)?"
)
_NUMBER = re.compile(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)\s*(\S*)\s*")
_STARTS = "wfstarttime", "starttime", "startingtime", "t0"
_TIME_WORDS = {"t", "tout", "time", "times", "timestamp", "timestamps", "stamps"}


class StatedPeriod(NamedTuple):
    dt: float
    line: str  # the attribute, as a user would look for it


@dataclass
class Dataset:
    """`blocks` gives its rows from one on, in arrays of any length, with samples down axis 0.

    A block is a masked array if whole numbers are missing in it. `shape` is that of one row.
    `attributes` are its own, then its group's, and so on outwards.
    """

    group: str
    name: str
    rows: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    blocks: Callable[[int], Iterator[Any]]
    attributes: list[Attributes] = field(default_factory=list)
    turned: bool = False  # whether the file has its samples along the second axis
    labels: Sequence[str] = ()  # the names of its columns, if the file has those
    time_path: str = ""  # the dataset of its stamps, if the file names one

    @property
    def path(self) -> str:
        return f"{self.group}/{self.name}".lstrip("/")

    @property
    def period(self) -> StatedPeriod | None:
        return next(iter(self.periods), None)

    @cached_property
    def periods(self) -> list[StatedPeriod]:
        """All that the nearest attributes state. Those with the plainest meaning come first."""
        found = next(filter(None, (list(_stated_periods(each)) for each in self.attributes)), [])
        return sorted(found, key=lambda each: not re.match(r"(?i)sampl|wf|x", each.line))

    @property
    def start(self) -> Fraction | None:
        """The time of its first sample in seconds, from any origin, if that is stated."""
        return next((t for t in map(_stated_start, self.attributes) if t is not None), None)

    def columns(self) -> dict[str, pa.DataType]:
        empty = np.empty((0, *self.shape), self.dtype)
        return {name: arrow_column(part).type for name, part in self.split(empty)}

    def split(self, block: Any) -> Iterator[tuple[str, Any]]:
        """The columns of a block. The fields of a compound type need no prefix."""
        parts = list(_split(block, "" if block.dtype.names and block.ndim == 1 else self.name))
        if len(self.labels) == len(parts):
            return zip(self.labels, (values for _, values in parts), strict=True)
        return iter(parts)

    @cached_property
    def holds_time(self) -> bool:
        """A name such as imu_time must come with values that rise, unlike those of rise_time."""
        if self.shape or self.dtype.kind not in "fiumMSUO":
            return False
        attributes = self.attributes[0] if self.attributes else {}
        if self.dtype.kind in "mM" or is_time_name(self.name) or is_time_axis(attributes):
            return True
        words = words_of(self.name) or [""]
        is_named = {words[0], words[-1]} & _TIME_WORDS and self.dtype.kind in "fiu"
        return bool(is_named) and rises_evenly(next(self.blocks(0))[:256].astype(np.float64))

    def units(self) -> dict[str, str]:
        """One unit may stand for all the columns, or there is one for each."""
        names = list(self.columns())
        owners = [_plain(self.name), *(["time"] if self.holds_time else [])]
        for place, attributes in enumerate(self.attributes):
            # A group's plain unit is not that of its stamps.
            own = [*owners, ""] if place < (1 if self.holds_time else 2) else owners
            for value in _units_of(attributes, own):
                stated = [_unit(each) for each in np.ravel(value)]
                if len(stated) in (1, len(names)) and any(stated):
                    return dict(zip(names, stated * (len(names) // len(stated)), strict=True))
        return {}


def is_time_axis(attributes: Attributes) -> bool:
    """Whether a dataset's attributes mark it as time, in the ways of the CF conventions."""
    unit, axis, name = (as_text(attributes.get(key)) for key in ("units", "axis", "standard_name"))
    return " since " in unit or axis == "T" or name == "time"


def sample_axis(shape: tuple[int, ...], named: int | None = None) -> int | None:
    """The axis that is `named` as time, or else the longer one. None for what is no table."""
    long_axes = [axis for axis, length in enumerate(shape) if length != 1]
    if not 1 <= len(long_axes) <= 2:
        return None
    axis = named if named in long_axes else max(long_axes, key=shape.__getitem__)
    return axis if math.prod(shape) <= MAX_COLUMNS * shape[axis] else None


def row_shape(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return tuple(length for place, length in enumerate(shape) if place != axis and length != 1)


def in_memory(
    group: str, name: str, shape: tuple[int, ...], dtype: Any, load: Callable[[], Any]
) -> Dataset | None:
    """The dataset of an array that is loaded whole, unless it is no table."""
    if (axis := sample_axis(shape)) is None:
        return None
    rows, each = shape[axis], row_shape(shape, axis)

    def blocks(start: int) -> Iterator[Any]:
        yield np.moveaxis(load(), axis, 0).reshape(rows, *each)[start:]

    turned = bool(each) and shape.index(each[0]) < axis
    return Dataset(group, name, rows, each, np.dtype(dtype), blocks, turned=turned)


def _split(block: Any, name: str) -> Iterator[tuple[str, Any]]:
    if block.ndim > 1:
        for place in range(min(block.shape[1], MAX_COLUMNS + 1)):
            yield from _split(block[:, place], f"{name}[{place}]")
    elif block.dtype.names:
        for part in block.dtype.names:
            yield from _split(block[part], f"{name}.{part}" if name else part)
    elif block.dtype.kind == "c":
        yield from ((f"{name}_i", block.real), (f"{name}_q", block.imag))
    elif block.dtype.kind in "fiubmMSUO":
        yield name, block


def arrow_column(values: Any) -> Any:
    kind = values.dtype.kind
    if np.ma.isMaskedArray(values):
        plain = values.data.astype(values.dtype.newbyteorder("="))
        return to_arrow(plain, null=np.ma.getmaskarray(values))
    if kind in "SUO":
        return text_to_arrow([as_text(each) for each in values])
    if kind == "b" or (kind == "f" and values.itemsize not in (4, 8)):
        return as_arrow(values.astype(np.uint8 if kind == "b" else np.float64))
    return as_arrow(values.astype(values.dtype.newbyteorder("="), copy=False))


def as_text(value: Any) -> str:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("cp1252", "replace")
    return value if isinstance(value, str) else ""


def _plain(key: str) -> str:
    return re.sub(r"[^a-z0-9]", "", key.lower())


def _units_of(attributes: Attributes, owners: list[str]) -> list[Any]:
    """The values of attributes such as rate_units, for the first of the owners first."""
    plain = {_plain(key): value for key, value in attributes.items()}
    keys = (owner + ending for owner in owners for ending in ("unit", "units", "unitstring"))
    return [plain[key] for key in keys if key in plain]


def _unit(value: Any) -> str:
    """netCDF writes the unit of stamps as "seconds since 2020-01-01"."""
    return as_text(value).partition(" since ")[0].strip()[:40]


def _stated_periods(attributes: Attributes) -> Iterator[StatedPeriod]:
    for key, value in attributes.items():
        rate, period = _RATE.fullmatch(_plain(key)), _PERIOD.fullmatch(_plain(key))
        if not (match := rate or period) or np.size(value) != 1:
            continue
        only = np.ravel(value)[0]
        text = as_text(only) or str(only)
        if not (given := _NUMBER.fullmatch(text)) or not float(given[1]):
            continue
        apart = _units_of(attributes, [_plain(key), *(["wfx", "time"] if period else [])])
        unit = given[2] or match["unit"] or "".join(_unit(np.ravel(u)[0]) for u in apart[:1])
        hertz = (
            units.ratio(unit or "Hz", "Hz") or units.ratio(unit or "1/s", "1/s") if rate else None
        )
        seconds = units.ratio(unit or "s", "s")
        if factor := hertz or (seconds if period or unit else None):
            number = float(given[1]) * float(factor)
            dt = float(f"{1 / number if hertz else number:.15g}")
            yield StatedPeriod(dt, f"{key} = {given[1]} {unit}".strip())


def _stated_start(attributes: Attributes) -> Fraction | None:
    plain = {_plain(key): np.ravel(v)[0] for key, v in attributes.items() if np.size(v) == 1}
    start = next((_seconds(plain[key]) for key in _STARTS if key in plain), None)
    return None if start is None else start + (_seconds(plain.get("wfstartoffset")) or 0)


def _seconds(value: Any) -> Fraction | None:
    """From a number, a time, or a date in text."""
    with suppress(ValueError, TypeError, OverflowError):
        if text := as_text(value):
            date = datetime.fromisoformat(text)
            return Fraction(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
        if isinstance(value, np.datetime64):
            return Fraction(int(value.astype("M8[us]").astype(np.int64)), 10**6)
        return Fraction(float(value))
    return None
