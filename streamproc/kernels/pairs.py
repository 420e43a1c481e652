"""Numbers held as two floats, high and low, whose sum has twice the digits of one."""

from typing import Any

from streamproc.kernels import jit


@jit.inline
def exact_sum(a: Any, b: Any) -> Any:
    """a + b, and what rounding took from it (Knuth). It takes vectors too."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@jit.inline
def exact_difference(a: Any, b: Any) -> Any:
    """Likewise a − b."""
    total = a - b
    part = total - a
    return total, (a - (total - part)) - (b + part)


@jit.inline
def added(pair: tuple[float, float], high: float, low: float) -> tuple[float, float]:
    """The sum of two pairs."""
    total, error = exact_sum(pair[0], high)
    error += pair[1] + low
    rounded = total + error
    return rounded, error - (rounded - total)
