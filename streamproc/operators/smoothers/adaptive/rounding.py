"""Signs that readings have been rounded, which puts a floor under every stated error."""

import numpy as np

from streamproc.kernels import jit

LARGEST = 1e140  # beyond this a square would overflow, so such a value counts as missing
EPSILON = 2.0**-52
TINIEST_VARIANCE = 1e-280


@jit.inline
def decimal_scale(x: float, scale: float) -> float:
    """The least power of ten, from `scale` up, that makes a whole number of x."""
    while scale < 1e130 and abs(x * scale - np.rint(x * scale)) > 4 * EPSILON * abs(x * scale):
        scale *= 10
    return scale


@jit.inline
def bend_of(oldest: float, middle: float, newest: float) -> float:
    """The second difference of three readings, or 0 if float64's own rounding explains it."""
    bend = (newest - middle) - (middle - oldest)
    return bend if abs(bend) > 256 * EPSILON * max(abs(oldest), abs(newest)) else 0.0


@jit.inline
def is_stair(first: float, second: float, third: float) -> bool:
    """Whether three bends show a stair, as when an encoder counts or a held reading is renewed.

    The readings are straight before it, and its bend is undone at once.
    """
    return first == 0 and abs(second + third) < 1e-3 * abs(second)


@jit.inline
def rounding_variance(step: float) -> float:
    return step * step / 12


@jit.inline
def held_for(bend_spacing: float) -> float:
    """For how many readings a rounding error stays much the same.

    Each stair makes two bends. Noise of about a digit leaves some readings without a bend too.
    """
    return max(1.0, 2 * bend_spacing - 3)
