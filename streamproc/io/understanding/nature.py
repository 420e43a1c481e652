"""Telling what a recording is of: a clock, an inertial sensor or a track."""

import re
from typing import NamedTuple

import numpy as np

from streamproc import units
from streamproc.arrays import Floats
from streamproc.io.blocks import Signal
from streamproc.io.understanding.kind import nominal_of
from streamproc.io.understanding.sensors import sensor_of

_OF_A_CLOCK = re.compile(r"(?i)phase|offset|clock|freq|pps|(^|[\W_])tie($|[\W_])")
_OF_A_TRACK = re.compile(r"(?i)north|east|pos|range|height|dist|^(alt|lon|lat(?!en))")
_CLOCK_STEP = 1e-5  # a clock's phase in seconds, or its fractional frequency, moves by less


class Nature(NamedTuple):
    view: str
    reason: str
    kind: str
    nominal: float | None = None
    is_guess: bool = False
    assumes_phase: bool = False  # for a clock, of whose kind nothing tells


def decide_nature(
    signal: Signal, first: Floats, view: str | None, kind: str | None, nominal: float | None
) -> Nature:
    """`first` has the first values of the first channel, if they are known."""
    kind = "phase" if kind == "events" else kind or ("frequency" if nominal else signal.kind)
    first = first[np.isfinite(first)]
    found = _guess(signal, first, kind, nominal)
    if view is None or view == found.view:
        return found._replace(reason="as given", is_guess=False) if view else found
    likely = kind or ("frequency" if view == "inertial" else "phase")
    return Nature(view, "as given", likely, nominal, assumes_phase=view == "clock" and not kind)


def _guess(signal: Signal, first: Floats, kind: str | None, nominal: float | None) -> Nature:
    name, unit = signal.names[0], signal.units.get(signal.names[0], "")
    si = known.si if unit and (known := units.parse(unit)) else None
    steps = np.abs(np.diff(first))
    step = float(np.median(steps[steps > 0])) if np.count_nonzero(steps) > 1 else None
    is_fine = step is not None and step < _CLOCK_STEP
    if nominal:
        return Nature("clock", "as --nominal is given", kind or "frequency", nominal)
    if signal.place and not kind:
        return Nature("track", "as it has latitude and longitude", "phase")
    if kind != "phase" and any(sensor_of(n, signal.units.get(n, "")) for n in signal.names):
        return Nature("inertial", "by the names or units of its channels", "frequency")
    if si in ("s", "", "Hz"):
        carrier = _carrier(first) if unit.lower() == "hz" else None
        likely = "phase" if si == "s" else "frequency"
        return Nature("clock", f"by its unit, {unit}", kind or likely, carrier)
    if kind == "frequency":
        carrier = None if unit else _carrier(first)
        is_clock = not unit and (carrier or is_fine or step is None or _OF_A_CLOCK.search(name))
        return Nature(
            "clock" if is_clock else "inertial",
            "by its kind and size",
            kind,
            carrier,
            is_guess=True,
        )
    if si in ("m", "rad") and not _OF_A_CLOCK.search(name):
        return Nature("track", f"by its unit, {unit}", "phase")
    if _OF_A_TRACK.search(name) and not (is_fine and _OF_A_CLOCK.search(name)):
        return Nature("track", f"by the name {name!r}", "phase")
    if kind == "phase":
        return Nature("clock", "as its kind is phase", kind)
    if carrier := _carrier(first):
        return Nature(
            "clock", "as its values lie at a round frequency", "frequency", carrier, is_guess=True
        )
    if _OF_A_CLOCK.search(name):
        likely = "frequency" if "freq" in name.lower() else "phase"
        is_vague = likely == "phase" and "phase" not in name.lower()
        return Nature("clock", f"by the name {name!r}", likely, assumes_phase=is_vague)
    if step is None:
        return Nature(
            "clock", "for want of any sign", "phase", None, is_guess=True, assumes_phase=True
        )
    if is_fine or _is_a_walk_from_zero(first):
        reason = "as its values are tiny" if is_fine else "as its values wander off from zero"
        return Nature("clock", reason, "phase", None, is_guess=True, assumes_phase=True)
    if np.std(first) > 3 * step:
        is_even = np.mean(np.abs(np.diff(first) / step - 1) < 1e-3) > 0.9
        reason = "rise evenly; stamps need --kind events" if is_even else "move smoothly"
        return Nature("track", f"as its values {reason}", "phase", is_guess=True)
    return Nature("inertial", "as its values scatter about a level", "frequency", is_guess=True)


def _is_a_walk_from_zero(values: Floats) -> bool:
    """As phase is under white frequency noise. The steps of a moving object follow each other."""
    steps = np.diff(values) - np.mean(np.diff(values))
    is_white = abs(steps[1:] @ steps[:-1]) < 0.15 * (steps @ steps)
    return bool(len(values) > 200 and is_white and abs(values[0]) < 3 * np.std(steps))


def _carrier(values: Floats) -> float | None:
    nominal = nominal_of(values)
    return nominal.hertz if nominal and nominal.is_plain else None
