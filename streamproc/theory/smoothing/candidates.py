"""The fits that the automatic smoother blends: tapered polynomials of several degrees."""

import numpy as np

from streamproc.arrays import Floats

DEGREES = (2, 4, 6)
WINDOWS = (3, 5, 7, 9, 11, *(int(11 * 1.25**k) | 1 for k in range(1, 25)))
ORDERS = 9  # orthogonal polynomials in a fit; the two above a degree show what that degree misses


def taper(window: int) -> Floats:
    """Weights of 1 − u², which leak far less than a plain window does."""
    return 1 - (np.arange(-(window // 2), window // 2 + 1) / (window // 2 + 1)) ** 2


def orthonormal(window: int) -> tuple[Floats, Floats]:
    """Polynomials that are orthonormal under the taper, on even steps from −1 to 1.

    The results are their values, by sample and order, and their coefficients, by power and order.
    Orders that the window has too few samples for are zero.
    """
    u, weights = np.linspace(-1, 1, window), taper(window)
    values, coefficients = np.zeros((ORDERS, window)), np.zeros((ORDERS, ORDERS))
    values[0] = coefficients[0, 0] = weights.sum() ** -0.5
    norm = 0.0
    for order in range(1, min(ORDERS, window)):  # the three-term recurrence of an even weight
        values[order] = u * values[order - 1] - norm * values[order - 2]
        coefficients[order, 1:] = coefficients[order - 1, :-1]
        coefficients[order] -= norm * coefficients[order - 2]
        norm = float(np.sqrt(weights @ values[order] ** 2))
        values[order] /= norm
        coefficients[order] /= norm
    return values.T, coefficients.T
