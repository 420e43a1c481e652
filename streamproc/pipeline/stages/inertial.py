"""Gyros and accelerometers: telling their channels and units, and writing Kalibr's imu.yaml."""

import re
from statistics import fmean
from typing import Any

from streamproc import units
from streamproc.errors import InputError
from streamproc.io.blocks import Signal
from streamproc.io.understanding.sensors import SENSORS, sensor_of_name, sensor_of_unit
from streamproc.messages import listing, printable
from streamproc.notice import tell

_KEYS = {"noise_density": "noise_density", "rate_random_walk": "random_walk"}


def channel_units(source: Signal, given: str | None) -> dict[str, str]:
    """`given` may list a gyro's unit and an accelerometer's, which go to channels named so."""
    listed = [unit.strip() for unit in given.split(",")] if given else []
    by_sensor = {sensor_of_unit(unit): unit for unit in listed}
    named = {name: sensor_of_name(name) for name in source.names}
    is_mixed = len(set(named.values()) - {None}) > 1 and None not in by_sensor
    if len(listed) == 1 and not is_mixed:
        return dict.fromkeys(source.names, listed[0])
    if len(listed) > 1 and set(by_sensor) != set(SENSORS.values()):
        raise InputError("two units must be a gyro's and an accelerometer's, such as deg/s,g")
    return {name: by_sensor.get(named[name]) or source.units.get(name, "") for name in source.names}


def check_for_kalibr(source: Signal, unit_of: dict[str, str]) -> None:
    if source.dt == 1 and not (source.dt_given or source.stamped):
        raise InputError("--kalibr needs the sample rate; give --rate")
    unknown = [name for name, unit in unit_of.items() if not sensor_of_unit(unit)]
    if needed := unknown if unknown == source.names else list(filter(sensor_of_name, unknown)):
        raise InputError(
            f"--kalibr needs the unit of {listing(needed)}; give --unit, such as deg/s,g or "
            "rad/s,m/s^2 for channels with names such as gx and ax"
        )


def kalibr_text(tables: dict[str, Any], unit_of: dict[str, str], source: Signal) -> str:
    """From each channel's coefficients, with 95% intervals. A value is the mean of the axes."""
    lines = [
        "# Continuous-time noise of an IMU at rest, in SI units; each is the mean of its axes."
    ]
    for si, sensor in SENSORS.items():
        axes = [name for name in tables if sensor_of_unit(unit_of[name]) == sensor]
        if not axes:
            tell(
                "sensor-absent",
                f"no channel is in a unit of {sensor}s, so Kalibr's file lacks that part",
            )
            continue
        for coefficient, key in _KEYS.items():
            found = {name: _in_si(tables[name], coefficient, unit_of[name]) for name in axes}
            unit = f"({si})/sqrt({'Hz' if key == 'noise_density' else 's'})"
            each = (
                f"{printable(n)} {'< ' * is_limit}{v:.3e}" for n, (v, is_limit) in found.items()
            )
            is_limit = any(is_limit for _, is_limit in found.values())
            remark = "  # an upper limit (95%), as the record does not resolve it" * is_limit
            mean = fmean(value for value, _ in found.values())
            lines += ["", f"# {unit}: {', '.join(each)}", f"{sensor}_{key}: {mean:.4e}{remark}"]
    topic = source.topic if re.fullmatch(r"(/\w+)+", source.topic, re.ASCII) else "/imu0"
    rate = round(1 / source.dt, 6)
    return "\n".join([*lines, "", f"rostopic: {topic}", f"update_rate: {rate!r}", ""])


def _in_si(table: Any, coefficient: str, unit: str) -> tuple[float, bool]:
    """The value, and whether it is only an upper limit."""
    row, known = (
        next(r for r in table.to_pylist() if r["coefficient"] == coefficient),
        units.parse(unit),
    )
    assert known is not None
    return (row["value"] or row["hi"]) * float(known.factor), not row["value"]
