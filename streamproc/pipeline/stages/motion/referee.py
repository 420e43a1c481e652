"""Errors for the velocities of a fixed window, which states none of its own.

The automatic smoother runs beside it with the same delay. If that is unbiased, the window's mean
square error is the square of their difference plus the automatic smoother's own. This includes the
error of too long a window.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamproc.arrays import Floats
from streamproc.operators.smoothers.adaptive.smoother import AdaptiveSmoother
from streamproc.options.smoothing import SmoothOptions

VERDICTS = "velocity", "acceleration", "velocity_error", "acceleration_error"


def new_referee(options: SmoothOptions, dt: float) -> AdaptiveSmoother:
    is_centred = options.at in ("center", "centre") and options.window != "auto"
    return AdaptiveSmoother(dt, lag=(options.window - 1) // 2 if is_centred else 0)


def error_of(velocity: Floats, verdicts: Sequence[Floats], seconds: Any = 0.0) -> Floats:
    """`verdicts` are for so many seconds earlier. Before it has any, nothing is known."""
    automatic, acceleration, error, acceleration_error = verdicts
    difference = velocity - automatic - seconds * acceleration
    found = np.sqrt(difference**2 + error**2 + (seconds * acceleration_error) ** 2)
    return np.where(np.isnan(found), np.abs(velocity), found)
