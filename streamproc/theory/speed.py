"""The length and direction of a velocity whose parts have independent errors.

At rest, noise alone gives a speed about as large as its error, and any heading. So each error is a
blend of the usual first-order one and the one at rest, by how well rest would explain the speed.
"""

import numpy as np

from streamproc.arrays import Floats

ANY_HEADING = 180 / np.sqrt(3)  # the rms error of a guess, in degrees
_EVEN_ODDS = 3.0  # the speed, in errors, at which rest and motion count equally


def _variances(parts: Floats, errors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The speed, its variance along and across the motion, and the chance of rest."""
    square, total = np.sum(parts**2, axis=0), np.sum(errors**2, axis=0)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        along = np.where(square > 0, np.sum(parts**2 / square * errors**2, axis=0), total)
        clearness = np.where(square > 0, np.nansum((parts / errors) ** 2, axis=0), 0.0)
        at_rest = 1 / (1 + np.exp((clearness - _EVEN_ODDS**2) / 2))
    return np.sqrt(square), along, np.maximum(total - along, 0.0), at_rest


def speed_of(parts: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The speed and its rms error. The arguments have a row for each axis."""
    speed, along, across, at_rest = _variances(parts, errors)
    with np.errstate(invalid="ignore", divide="ignore"):
        bias = np.fmin(across / (2 * speed), np.sqrt(across))
    return speed, np.sqrt(along + np.maximum(at_rest * across, bias**2)) + 0 * speed


def heading_error(parts: Floats, errors: Floats) -> Floats:
    """The rms error of the direction in a plane, in degrees."""
    speed, _, across, at_rest = _variances(parts, errors)
    with np.errstate(invalid="ignore", divide="ignore"):
        moving = np.fmin(np.degrees(np.sqrt(across) / speed), ANY_HEADING)
    blend = np.sqrt(at_rest * ANY_HEADING**2 + (1 - at_rest) * moving**2)
    return np.where(speed == 0, ANY_HEADING, blend) + 0 * (speed + across)
