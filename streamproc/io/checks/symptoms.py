"""What a stretch of samples shows if the file was not read as it was meant, and the likely cure."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Floats

DWARFS = 25  # times the median second difference, which is 41 sigmas of white noise
EVENTS = "--kind events"
_FEWEST = 12  # steps, for a few to stand out
_NEIGHBOURS = 16
_MARKERS = {0.0, -1.0, 9.9e37, 9.91e37, -9.9e37, 65535.0, 32767.0, -32768.0}


class Jump(NamedTuple):
    place: int  # of the sample after it, or of the first sample if that is the odd one
    times: float  # the usual change
    cure: str  # an option, if one suggests itself


class Stretch:
    """`origin` is what the values lack. A level, such as a voltage, does not wrap."""

    def __init__(self, values: Floats, origin: float, is_level: bool) -> None:
        self._values, self._origin, self._is_level = values, origin, is_level
        with np.errstate(all="ignore"):
            steps = np.diff(values)
        self._places = np.flatnonzero(np.abs(steps) < 1e150)
        self._steps = steps[self._places]
        self.is_long_enough = len(self._steps) >= _FEWEST
        if self.is_long_enough:
            self._ulp = float(np.spacing(np.median(np.abs(values[self._places]))))
            self._bends = np.abs(np.diff(self._steps))
            self._usual = self._usual_bend(self._bends)

    def _usual_bend(self, bends: Floats) -> float:
        """Where most are nothing, as in coarse readings, the least step stands in."""
        median, upper = np.quantile(bends, [0.5, 0.75]).tolist()
        if median > max(4 * self._ulp, 1e-9 * upper):
            return median
        moments = bends[bends > max(4 * self._ulp, 1e-9 * float(np.sort(bends)[-_FEWEST // 2]))]
        if len(moments) >= 2 * _FEWEST:  # of held or interpolated readings
            return float(np.median(moments))
        if upper > 4 * self._ulp:
            return upper
        moves = np.abs(self._steps[np.abs(self._steps) > 4 * self._ulp])
        return float(moves.min()) if len(moves) else 4 * self._ulp

    @property
    def harmless_bend(self) -> float:
        """Unless it has a jump, second differences up to this need no further look."""
        return max(DWARFS * self._usual, 1.5 * float(self._bends.max()))

    def first_jump(self) -> Jump | None:
        """The first step that is far from those around it. A mere change of slope is none."""
        if self._bends.max() <= DWARFS * self._usual:
            return None
        padded = np.pad(self._steps, 3, "median", stat_length=9)
        around = np.median(sliding_window_view(padded, 7), axis=1)
        sizes = self._steps - around
        for i in np.flatnonzero(np.abs(sizes) > DWARFS * self._usual)[:64]:
            # Each side counts alone, so that the start of noise or motion is no jump.
            sides = self._bends[max(0, i - _NEIGHBOURS) : i], self._bends[i : i + _NEIGHBOURS]
            usual = max([self._usual, *(float(np.median(s)) for s in sides if len(s) > 7)])
            if abs(sizes[i]) > DWARFS * usual:
                place = int(self._places[i])
                cure = self._cure(place, float(sizes[i]), float(around[i]), usual)
                return Jump(place + (i > 0), abs(sizes[i]) / usual, cure)
        return None

    def _cure(self, place: int, size: float, step: float, noise: float) -> str:
        for value in self._values[place : place + 2] + self._origin:
            marker = float(f"{value:.7g}")
            is_nines = abs(marker) > 99 and set(f"{abs(marker):.7g}") <= set("9.")
            is_lone = np.mean(self._values + self._origin == value) < 0.5
            if is_lone and (marker in _MARKERS or is_nines):
                return f"--missing {marker:g}"
        if self.rises_steadily and size > 0 and abs(size / step - round(size / step)) < 0.05:
            return EVENTS
        known = self._values[np.isfinite(self._values)]
        period = _round_period(abs(size), 4 * noise)
        comes_back = abs(np.sum(self._steps[self._places > place][:1]) + size) < abs(size) / 2
        is_spike = (comes_back or place == 0) and np.sum(np.abs(self._steps) > abs(size) / 2) < 3
        if period and np.ptp(known) <= abs(size) + 4 * noise and not (is_spike or self._is_level):
            return f"--wrap {period}"
        return ""

    @property
    def rises_steadily(self) -> bool:
        step = np.median(self._steps)
        return bool(step > 0 and np.mean(np.abs(self._steps / step - 1) < 0.05) > 0.75)

    def rounding(self) -> float | None:
        """The step to which the values are rounded, if that makes most of their noise."""
        bends = np.diff(self._steps)
        spread = np.abs(bends - np.sort(bends)[len(bends) // 2])
        distinct = spread[spread > max(4 * self._ulp, 1e-6 * spread.max())]
        if len(distinct) < len(spread) / 2 and spread.max() <= 64 * self._ulp:
            return self._ulp
        # Rounding alone gives second differences a mean square of half the step's square.
        step = float(distinct.min(initial=math.inf))
        return step if np.mean((spread / step) ** 2) < 0.8 else None


def _round_period(size: float, slack: float) -> str:
    """The likely period of a wrap whose jump has about this size, as `--wrap` takes it."""
    bits = round(math.log2(size))
    periods = {"360": 360.0, "180": 180.0, "2pi": 2 * math.pi, "pi": math.pi}
    periods |= {text: float(text) for text in (f"{size:.1g}", f"{size:.2g}")}
    periods |= {f"2^{bits}": 2.0**bits} if bits >= 8 else {}
    return next(
        (t for t, period in periods.items() if abs(period - size) <= slack + 1e-9 * size), ""
    )
