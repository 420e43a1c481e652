"""The values that a standard message of ROS or PX4 itself marks as invalid."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamproc.arrays import as_samples, to_arrow
from streamproc.messages import listing
from streamproc.notice import Notice


class Validity(NamedTuple):
    """The fields that fit a pattern are invalid where `holds(value, *signs)` is true."""

    pattern: str
    signs: tuple[str, ...]  # other fields
    holds: Callable[..., Any]

    def where(self, name: str, numbers: Callable[[str], Any]) -> Any:
        """`numbers` gives a field's values."""
        return self.holds(*map(numbers, (name, *self.signs)))


def _equals(pattern: str, sign: str, value: float) -> Validity:
    return Validity(pattern, (sign,), lambda _, signs: signs == value)


def _is_outside(values: Any, least: Any, most: Any) -> Any:
    """Some drivers leave both limits at zero."""
    return (most > least) & ((values < least) | (values > most))


_PLACE = r"lat(itude)?(_deg)?|lon(gitude)?(_deg)?"
_NO_FIX = _equals(f"{_PLACE}|altitude|track|speed|climb", "status.status", -1)
_NO_PX4_FIX = Validity(
    rf"{_PLACE}|alt\w*|vel_\w*m_s|cog_rad", ("fix_type",), lambda _, fix: fix < 2
)
_MARKS = {  # by the message's name, in lower case and without underscores
    "navsatfix": [_NO_FIX],
    "gpsfix": [_NO_FIX],
    "range": [Validity("range", ("min_range", "max_range"), _is_outside)],
    "laserscan": [Validity(r"ranges\[\d+\]", ("range_min", "range_max"), _is_outside)],
    "imu": [
        _equals(rf"{part}\.[wxyz]", f"{part}_covariance[0]", -1)
        for part in ("orientation", "angular_velocity", "linear_acceleration")
    ],
    "vehiclelocalposition": [
        _equals("x|y", "xy_valid", 0),
        _equals("vx|vy", "v_xy_valid", 0),
        _equals("vz|z_deriv", "v_z_valid", 0),
    ],
    "vehicleglobalposition": [_equals(_PLACE, "lat_lon_valid", 0)],
    "sensorgps": [_NO_PX4_FIX],
    "vehiclegpsposition": [_NO_PX4_FIX],
    "sensorcombined": [
        _equals(r"accelerometer_m_s2\[\d\]", "accelerometer_timestamp_relative", 2**31 - 1)
    ],
    "distancesensor": [
        Validity(
            "current_distance",
            ("min_distance", "max_distance", "signal_quality"),
            lambda value, least, most, quality: _is_outside(value, least, most) | (quality == 0),
        )
    ],
    "batterystatus": [
        Validity(r"voltage(_filtered)?_v", (), lambda value: value == 0),
        Validity(r"current(_filtered|_average)?_a|remaining|discharged_mah", (), lambda v: v == -1),
    ],
}


def marks_of(message: str, fields: Collection[str]) -> dict[str, Validity]:
    """The mark of each field that has one. In any message, `x_valid` speaks for `x`."""
    found = {n: _equals(n, f"{n}_valid", 0) for n in fields if f"{n}_valid" in fields}
    for mark in _MARKS.get(message.rpartition("/")[2].replace("_", "").lower(), []):
        if all(sign in fields for sign in mark.signs):
            found |= dict.fromkeys(filter(re.compile(mark.pattern).fullmatch, fields), mark)
    return found


def notices_of(marks: Mapping[str, Validity], numbers: Callable[[str], Any]) -> list[Notice]:
    """A note that names the fields in which these values have marks."""
    marked = [name for name, mark in marks.items() if np.any(mark.where(name, numbers))]
    text = f"what the messages mark as invalid is missing, in {listing(marked)}"
    return [Notice("marked-invalid", text)] if marked else []


def without_invalid(batch: pa.RecordBatch, marks: Mapping[str, Validity]) -> pa.RecordBatch:
    """The batch with nulls for the marked values. It must have the columns of their signs."""
    stored = batch
    for name, mark in marks.items():
        if (marked := mark.where(name, lambda field: as_samples(stored[field]))).any():
            valid = stored[name].take(to_arrow(np.arange(len(marked)), null=marked))
            batch = batch.set_column(batch.schema.get_field_index(name), name, valid)
    return batch
