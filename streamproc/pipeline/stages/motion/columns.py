"""What is smoothed for a vector or a place, and the columns that are made of the result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamproc import units
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.blocks import Place, Signal
from streamproc.io.formats.columns import Names, unique_names
from streamproc.options.declare import column_list
from streamproc.theory import geodesy
from streamproc.theory.speed import heading_error, speed_of

Columns = Mapping[str, Floats]

ANGLE, TURNS = 0, 1  # the rows of a place's frames: see `geodesy.roll_out`
_POLAR = 85  # the latitude from which a longitude's own error says nothing
_FROM_MINUTES = "if it is degrees and minutes (ddmm.mm), convert it or give the NMEA log itself"


def _prefix_of(source: Signal) -> str:
    """What the names of a label's channels start with."""
    return f"{source.label}." if source.label else ""


class Motion:
    """A vector's speed. `groups` has the channels that are smoothed together.

    `inner` is the signal to smooth, and the velocities of the `sources` make the new columns.
    """

    accuracy: str | None = None
    hidden: tuple[str, ...] = ()  # channels that it adds to the signal, and that are not written

    def __init__(self, source: Signal, axes: list[str]) -> None:
        stated = {unit for name in axes if (unit := source.units.get(name))}
        if any(units.ratio(unit, min(stated)) != 1 for unit in stated - {min(stated, default="")}):
            raise InputError(
                f"the axes of a vector need one unit, not {' and '.join(sorted(stated))}; see --si"
            )
        self.inner, self.groups, self.sources = source, [axes], [axes]
        self.added = dict.fromkeys(["speed", "speed_error"], f"{min(stated)}/s" if stated else "")
        self._prefix = _prefix_of(source)

    def described(self, smoothed: Signal) -> Signal:
        """The output, given that of the smoother."""
        kept = self._kept(smoothed.names)
        names = unique_names([*kept, *(self._prefix + name for name in self.added)])
        their_units = [*(smoothed.units[name] for name in kept), *self.added.values()]
        return replace(smoothed, names=names, units=dict(zip(names, their_units, strict=True)))

    def remark(self, is_weighed: bool) -> str:
        """What it takes for granted."""
        return ""

    def _kept(self, names: Any) -> list[str]:
        return [name for name in names if not name.startswith(self.hidden)]

    def prepare(self, values: Columns, tracks: Any, last: Floats) -> tuple[Columns, Floats, Floats]:
        """The values of `inner`, the rows' frames, and the `last` for the next call.

        `tracks` numbers each row's track. `last` is empty at first.
        """
        return values, np.zeros((2, len(tracks))), last

    def columns(self, smoothed: Columns, errors: Columns, frames: Floats) -> list[Floats]:
        """The output's. `errors` are those of the velocities of the `sources`."""
        return [*smoothed.values(), *speed_of(*self._velocity(smoothed, errors))]

    def _velocity(self, smoothed: Columns, errors: Columns) -> tuple[Floats, Floats]:
        parts = np.array([smoothed[f"{name}_velocity"] for name in self.sources[0]])
        return parts, np.array([errors[name] for name in self.sources[0]])


class EarthMotion(Motion):
    """The path is rolled out onto a plane, in degrees of arc so that one --noise fits all."""

    def __init__(self, source: Signal, place: Place) -> None:
        self._place, self._source = place, source
        self._whole_turn = 360 / self._factor(place.longitude, "deg")  # in the longitude's unit
        self._prefix = _prefix_of(source)
        self.hidden = (f"{self._prefix}(path x)", f"{self._prefix}(path y)")
        self._altitude = place.altitude if place.altitude in source.names else None
        self.accuracy = place.accuracy if place.accuracy in source.names else None
        heights = [[self._altitude]] if self._altitude else []
        self.sources = [list(self.hidden), *heights]
        self.groups = [*self.sources, [place.latitude, place.longitude]]
        channels = len(source.names) - bool(source.companion)
        names = [*source.names[:channels], *self.hidden, *source.names[channels:]]
        self.inner = replace(source, names=names, place=None)
        parts = ["east_velocity", "north_velocity", *(["up_velocity"] if heights else [])]
        estimates = dict.fromkeys([*parts, "speed"], "m/s") | {"heading": "deg"}
        self.added = estimates | {f"{name}_error": unit for name, unit in estimates.items()}

    def remark(self, is_weighed: bool) -> str:
        named = {n: repr(n.removeprefix(self._prefix)) for n in filter(None, self._place)}
        text = f"speed and heading are from {named[self._place[0]]} and {named[self._place[1]]}"
        if self._altitude:
            unit = self._source.units.get(self._altitude) or "metres"
            text += f", with {named[self._altitude]} in {unit}"
        if self.accuracy and is_weighed:
            text += f", weighed by {named[self.accuracy]}"
        return f"{text} (see --place)"

    def _factor(self, name: str, wanted: str) -> float:
        return float(units.ratio(self._source.units.get(name) or wanted, wanted) or 1)

    def _in(self, wanted: str, name: str, values: Floats) -> Floats:
        return (values + float(self._source.origins.get(name, 0))) * self._factor(name, wanted)

    def _degrees(self, name: str, values: Columns, low: float, high: float) -> Floats:
        degrees = self._in("deg", name, values[name])
        if (wrong := degrees[((degrees < low) | (degrees > high)) & np.isfinite(degrees)]).size:
            has_minutes = np.all((abs(wrong) <= 100 * high) & (abs(wrong) % 100 < 60))
            cure = _FROM_MINUTES if has_minutes else "--scale 1e-7 converts units of 1e-7 degrees"
            raise InputError(
                f"column {name!r} holds {wrong[0]:.10g}, but its degrees lie from {low} to {high}; "
                f"{cure}; --missing names a value that marks a gap, and --place none smooths the "
                "columns as plain numbers"
            )
        return degrees

    def prepare(self, values: Columns, tracks: Any, last: Floats) -> tuple[Columns, Floats, Floats]:
        place = self._place
        limits = (-np.inf, np.inf) if self._source.is_unwrapped else (-180, 360)
        latitude = self._degrees(place.latitude, values, -90, 90)
        longitude = self._degrees(place.longitude, values, *limits)
        is_fix = np.isfinite(latitude + longitude)
        fixes = np.column_stack(
            [*last.reshape(-1, 6)[:, :2], np.array([latitude, longitude])[:, is_fix]]
        )
        carried, start = len(last) // 6, last[2:] if len(last) else np.zeros(4)
        rolled = start[:, None]
        if fixes.size:
            track_of_fix = np.append(np.zeros(carried, int), tracks[is_fix])
            rolled = geodesy.roll_out(
                fixes[0], fixes[1], np.diff(track_of_fix, prepend=track_of_fix[0]) != 0, start
            )
            last = np.append(fixes[:, -1], rolled[:, -1])
        latest = np.maximum(np.cumsum(is_fix) + carried - 1, 0)
        x, y = np.where(is_fix, rolled[:2, latest] / geodesy.METRES_A_DEGREE, np.nan)
        frames = rolled[2:, latest]
        changed = {place.longitude: values[place.longitude] + self._whole_turn * frames[TURNS]}
        return {**values, **changed, self.hidden[0]: x, self.hidden[1]: y}, frames, last

    def columns(self, smoothed: Columns, errors: Columns, frames: Floats) -> list[Floats]:
        place, kept = self._place, {name: smoothed[name] for name in self._kept(smoothed)}
        seamed = f"{place.longitude}_position"
        kept[seamed] = kept[seamed] - self._whole_turn * np.rint(frames[TURNS])
        scale, up, up_error = np.full(frames.shape[1], geodesy.METRES_A_DEGREE), [], []
        if name := self._altitude:
            height = self._in("m", name, smoothed[f"{name}_position"])
            scale = scale * (1 + np.nan_to_num(height) / geodesy.MEAN_RADIUS)
            factor = self._factor(name, "m")
            up, up_error = [smoothed[f"{name}_velocity"] * factor], [errors[name] * factor]
        plane, plane_errors = (each * scale for each in self._velocity(smoothed, errors))
        plane_errors = np.maximum(plane_errors, self._least_errors(smoothed, frames[ANGLE]))
        east, north = geodesy.turned(plane[0], plane[1], frames[ANGLE])
        speed, speed_error = speed_of(plane, plane_errors)
        heading = np.degrees(np.arctan2(east, north)) % 360 % 360  # a tiny negative gives 360
        found = [east, north, *up, speed, heading]
        found += [*_turned_errors(plane_errors, frames[ANGLE]), *up_error, speed_error]
        return [*kept.values(), *found, heading_error(plane, plane_errors)]

    def _least_errors(self, smoothed: Columns, angle: Floats) -> Any:
        """Those of the coordinates themselves, which alone show how they were rounded."""
        latitude, longitude = self._place[:2]
        if f"{latitude}_velocity_error" not in smoothed:
            return 0.0
        degrees = self._in("deg", latitude, smoothed[f"{latitude}_position"])
        east, north = (
            smoothed[f"{name}_velocity_error"] * self._factor(name, "deg")
            for name in (longitude, latitude)
        )
        errors = np.array([east * np.cos(np.radians(degrees)), north]) * geodesy.METRES_A_DEGREE
        return np.where(np.abs(degrees) < _POLAR, np.nan_to_num(_turned_errors(errors, angle)), 0.0)


def _turned_errors(errors: Floats, angle: Floats) -> Floats:
    share = np.sin(angle) ** 2
    return np.sqrt((1 - share) * errors**2 + share * errors[::-1] ** 2)


def motion_of(source: Signal, vector: Any) -> Motion | None:
    """That of the `vector`, or else of the signal's place if that is among its channels."""
    place, axes = source.place, []
    if vector is not None:
        prefix = _prefix_of(source)
        channels = source.names[: len(source.names) - bool(source.companion)]
        plain = {name.removeprefix(prefix): name for name in channels}
        names = Names("the input", list(plain), source.units, source.aliases)
        axes = [plain[names.find(each)] for each in column_list("vector", vector, 2, 3)]
        if len(set(axes)) < len(axes):
            raise InputError("--vector names a channel twice")
    if place and set(place[:2]) <= set(axes or source.names):
        return EarthMotion(source, place)
    return Motion(source, axes) if axes else None
