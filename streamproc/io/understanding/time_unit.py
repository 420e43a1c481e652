"""The unit of stamps that are plain numbers."""

from typing import Any, NamedTuple

import numpy as np

from streamproc.errors import InputError
from streamproc.io.formats.reader import Reader
from streamproc.io.formats.time_names import SPELLINGS, words_of
from streamproc.io.understanding.decision import Basis, Decision
from streamproc.notice import Notice
from streamproc.options.reading import TIME_UNITS

TICK = "tick"  # the unit of a clock whose rate only the stated period tells
MJD_RANGE = (4e4, 8e4)
_DAY_COUNTS = (2.44e6, 2.48e6, "Julian date"), (7.2e5, 7.6e5, "MATLAB's datenum")
_UNIX_RANGE = (6e8, 4.2e9)  # 1989 to 2103


class StampUnit(NamedTuple):
    unit: str
    reason: str = ""  # unless the file or the user states it
    is_guess: bool = False
    is_doubtful: bool = False  # whatever its steps are


def decide_time_unit(
    reader: Reader,
    name: str,
    first: float,
    step: float,
    dt: float | None,
    values: Any,
    are_events: bool = False,
) -> Decision[str]:
    """From the column's first stamp, usual step and first `values`, and any stated period."""
    unit, reason, is_guess, is_doubtful = _likeliest(reader, name, first, step, dt, are_events)
    if unit == TICK:
        note = Notice("time-unit", f"stamps in {name!r} taken as ticks, {step:.10g} to a period")
        return Decision("time_unit", unit, Basis.GIVEN, "by the period", notices=[note])
    if not reason:
        return Decision("time_unit", unit, Basis.STATED, "by the column's name or the header")
    has_no_sign = is_guess and unit == "s" and "Unix" not in reason
    code = "time-unit-assumed" if has_no_sign else "time-unit"
    if is_doubtful or (is_guess and not (np.diff(values) % 1).any()):  # whole numbers fit any unit
        code = "time-unit-doubtful"
    notice = Notice(code, f"stamps in {name!r} taken as {unit} ({reason}; see --time-unit)")
    basis = Basis.ASSUMED if has_no_sign else Basis.INFERRED
    return Decision("time_unit", unit, basis, reason, ("--time-unit", unit), [notice])


def _likeliest(
    reader: Reader, name: str, first: float, step: float, dt: float | None, are_events: bool
) -> StampUnit:
    counts_ticks = bool(dt) and step > 0 and not are_events
    may_be_mjd = not are_events
    stated = [reader.units.get(name, ""), *reversed(words_of(name))]
    if unit := next((SPELLINGS[w.lower()] for w in stated if w.lower() in SPELLINGS), None):
        return StampUnit(unit)
    if stated[0].strip("-") and stated[0].upper() not in ("UTC", "GPS", "TAI", "UNIX"):
        if counts_ticks:
            return StampUnit(TICK)
        raise InputError(
            f"{reader.name}: the unit {stated[0]!r} of {name!r} is not known; "
            "give --time-unit, or --dt if they are the ticks of some clock"
        )
    for unit, seconds in TIME_UNITS.items():
        if reader.hints.stamp_seconds == seconds:
            return StampUnit(unit)
    for unit in ("s", "ms", "us", "ns", "day"):
        if dt and abs(step * TIME_UNITS[unit] / dt - 1) < 0.25:
            return StampUnit(unit, "to fit the stated period")
    for unit in ("s", "ms", "us", "ns"):
        is_recent = _UNIX_RANGE[0] < first * TIME_UNITS[unit] < _UNIX_RANGE[1]
        if is_recent and (unit != "s" or step < 1e5):
            return StampUnit(unit, "a guess: Unix time", is_guess=True)
    for low, high, name_of_days in _DAY_COUNTS if may_be_mjd and step < 0.1 else ():
        if low < first < high and _is_round(step * 86400, 2e-3) and not _is_round(step, 1e-4):
            return StampUnit("day", f"a guess: {name_of_days}", is_guess=True, is_doubtful=True)
    if 1950 < first < 2100 and step < 0.1 and _is_round(step * 365.25, 0.03):
        return StampUnit(
            "s", "a guess; if they are years, give --dt", True, not _is_round(step, 1e-4)
        )
    if may_be_mjd and MJD_RANGE[0] < first < MJD_RANGE[1] and step < 1000:
        is_whole = step > 0.5 and abs(step - round(step)) < 1e-4  # a few stamps may be a digit off
        by_the_day = is_whole and first % 0.5 == 0
        by_the_second = step < 1 and not _is_round(step, 1e-3) and _is_round(step * 86400, 0.02)
        if by_the_day or by_the_second or step < 1e-4:
            return StampUnit("day", "a guess: MJD", is_guess=True)
        if step > 0.99:
            return StampUnit(
                "s", "a guess, though they could be MJD", is_guess=True, is_doubtful=True
            )
        if _is_round(step, 1e-3):
            return StampUnit("s", "a guess", is_guess=True)
    elif first <= 1e10 and not step >= 1000:
        return StampUnit("s", "a guess", is_guess=True)
    if counts_ticks:
        return StampUnit(TICK)
    raise InputError(
        f"{reader.name}: the stamps in {name!r} start at {first:.12g} and step by {step:.6g}, "
        f"which fits several units; give --time-unit {'|'.join(TIME_UNITS)}, or --dt if they are "
        "the ticks of some clock"
    )


def _is_round(value: float, tolerance: float) -> bool:
    return value > 0 and abs(float(f"{value:.2g}") / value - 1) < tolerance
