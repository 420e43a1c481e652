"""Whether values are phase or frequency. Every command and page goes by the same signs."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamproc import units
from streamproc.arrays import Floats
from streamproc.io.blocks import Signal
from streamproc.io.understanding.decision import Basis, Decision
from streamproc.messages import listing
from streamproc.notice import Notice

FIRST_VALUES = 4096  # of a channel, by which it is judged
_UNIT_OF_A_RATE = re.compile(r"(?i)hz$|/s|/h|s\^?-[12]|^pp[mbt]$|^dps$")
_NAME_OF_A_RATE = re.compile(r"(?i)freq|gyro|(^|_)rate($|_)|_hz$")


def decide_kind(signal: Signal, kind: str | None, nominal: float | None) -> Decision[str]:
    """The kind of a deviation's input. With no word from the user or the file, it is phase."""
    kind = kind or (signal.kind if signal.kind_given else None)
    if kind or nominal:
        value = kind or "frequency"
        in_hertz = f" in Hz about {nominal:.12g}" if nominal else ""
        notices = [Notice("kind", f"kind: {value}{in_hertz}, as given")]
        if signal.kind not in (None, "phase" if value == "events" else value):
            text = f"the file's header says that it holds {signal.kind} data"
            notices.append(Notice("kind-contradicted", text))
        return Decision("kind", value, Basis.GIVEN, "as given", notices=notices)
    if signal.kind:
        note = Notice("kind", f"kind: {signal.kind}, from the header")
        return Decision("kind", signal.kind, Basis.STATED, "from the header", notices=[note])
    text = "kind: phase, assumed; frequency data and rates need --kind frequency"
    words, notices = ("--kind", "phase"), [Notice("kind-assumed", text)]
    return Decision("kind", "phase", Basis.ASSUMED, "nothing states it", words, notices)


def doubts_of_phase(signal: Signal, first: Iterable[Floats]) -> list[Notice]:
    """Warnings for channels that are assumed to be phase, from the `first` values of each."""
    stated = signal.units | signal.stated_units
    rates = [
        name
        for name, values in zip(signal.names, first, strict=True)
        if _looks_like_rate(name, stated.get(name, ""), values)
    ]
    levels = [n for n in signal.names if n not in rates and units.is_level(stated.get(n, ""))]
    doubts = []
    if rates:
        doubts.append(
            f"{listing(rates)} looks like a frequency or a rate, and is treated as phase; "
            "give --kind frequency, with --nominal for readings in Hz"
        )
    if levels:
        doubts.append(
            f"{listing(levels)} is treated as phase, but {stated[levels[0]]} is no unit of phase; "
            "give --kind frequency for the Allan deviation of the readings themselves"
        )
    return [Notice("kind-doubtful", text) for text in doubts]


def _looks_like_rate(name: str, unit: str, values: Floats) -> bool:
    if _UNIT_OF_A_RATE.search(unit) or _NAME_OF_A_RATE.search(name):
        return True
    return not unit and nominal_of(values) is not None


class Nominal(NamedTuple):
    hertz: float
    is_plain: (
        bool  # a map's coordinates are large and steady too, and this says that these are none
    )


def nominal_of(values: Floats) -> Nominal | None:
    """The round frequency that the values read, if they look like a counter's readings in Hz."""
    values = values[:FIRST_VALUES][np.isfinite(values[:FIRST_VALUES])]
    middle = float(np.median(values)) if len(values) > 2 else 0.0
    if middle < 1e3:
        return None
    may_be_stamps, nearest = bool(np.all(np.diff(values) > 0)), float(f"{middle:.4g}")
    if middle >= 1e6 and np.quantile(np.abs(values / nearest - 1), 0.9) < 1e-6:
        return Nominal(nearest, not may_be_stamps)
    if np.ptp(values) > 1e-4 * middle:
        return None
    if abs((binary := 2.0 ** round(math.log2(middle))) / middle - 1) < 1e-4:  # as a watch's crystal
        return Nominal(binary, not may_be_stamps)
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 7))
    nominal = next(each for each in rounded if abs(each / middle - 1) < 2e-5)
    scatters = np.std(values) < 3 * np.median(np.abs(np.diff(values)))
    return Nominal(nominal, bool(scatters and nominal == float(f"{nominal:.4g}")))


def is_rate(kind: str | None, unit: str) -> bool:
    """Whether a spectrum's input is frequency. Without a kind, a unit of Hz or ppm says so."""
    known = units.parse(unit) if unit else None
    return kind == "frequency" if kind else known is not None and known.si in ("Hz", "")
