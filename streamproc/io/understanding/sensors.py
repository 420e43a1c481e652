"""Telling gyros and accelerometers by their units and names."""

import re

from streamproc import units

SENSORS = {"m/s^2": "accelerometer", "rad/s": "gyroscope"}
_NAMES = {
    "accelerometer": re.compile(r"(?i)acc(?!ura|um)|(^|[\W_])[af][\W_]?[xyz]($|[\W_])"),
    "gyroscope": re.compile(
        r"(?i)gyr|angular.?(vel|rate)|omega|(^|[\W_])[gw](_RS_S)?[\W_]?[xyz]($|[\W_])"
    ),
}


def sensor_of_unit(unit: str) -> str | None:
    known = units.parse(unit) if unit else None
    return SENSORS.get(known.si) if known else None


def sensor_of_name(name: str) -> str | None:
    return next((sensor for sensor, pattern in _NAMES.items() if pattern.search(name)), None)


def sensor_of(name: str, unit: str) -> str | None:
    """Which inertial sensor a channel is of: by its unit if that is known, or else by its name."""
    return sensor_of_unit(unit) if unit and units.parse(unit) else sensor_of_name(name)
