"""A path on the WGS 84 ellipsoid, rolled out onto a plane.

The plane has no seam at the antimeridian and no pole, lengths along the path are true, and a
geodesic is a straight line. Its axes are east and north at the first fix, and are carried along
without turning, as in the wander frame of inertial navigation. The `angle` of a fix is the bearing
of the plane's second axis there.
"""

from typing import Any

import numpy as np

from streamproc.arrays import Floats

RADIUS, FLATTENING = 6_378_137.0, 1 / 298.257223563
MEAN_RADIUS = 6_371_008.8
METRES_A_DEGREE = MEAN_RADIUS * np.pi / 180
_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


def radii(latitude: Floats) -> tuple[Floats, Floats]:
    """Those of the ellipsoid's curvature to the east and to the north. Angles are in degrees."""
    narrowing = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    east = RADIUS / np.sqrt(narrowing)
    return east, east * (1 - _ECCENTRICITY_SQUARED) / narrowing


def _steps(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats, Floats]:
    """From each fix to the next: the metres east and north, and by how much the bearing grows."""
    phi, across = np.radians(latitude), np.radians((np.diff(longitude) + 180) % 360 - 180)
    radius, sine, cosine = radii(latitude)[0], np.sin(phi), np.cos(phi)
    from_axis, height = radius * cosine, radius * (1 - _ECCENTRICITY_SQUARED) * sine
    outward, upward = from_axis[1:] * np.cos(across) - from_axis[:-1], np.diff(height)
    east, north = from_axis[1:] * np.sin(across), cosine[:-1] * upward - sine[:-1] * outward
    down = -(cosine[:-1] * outward + sine[:-1] * upward)
    arc_over_level = 1 / np.sinc(2 * np.arctan2(down, np.hypot(east, north) + 1e-3) / np.pi)
    turn = 2 * np.arctan2(
        np.sin(across / 2) * np.sin((phi[1:] + phi[:-1]) / 2),
        np.cos(across / 2) * np.cos(np.diff(phi) / 2),
    )
    return east * arc_over_level, north * arc_over_level, turn


def roll_out(latitude: Floats, longitude: Floats, is_first: Any, start: Floats) -> Floats:
    """The rows x, y (metres), angle (radians), and the turns that longitude has made at its seam.

    The first fix has the values in `start`. A fix that `is_first` of a later path has zeros.
    """
    east, north, turn = _steps(latitude, longitude)
    begins = np.maximum.accumulate(np.where(is_first, np.arange(len(latitude)), 0))

    def summed(first: float, changes: Floats) -> Floats:
        sums = np.cumsum(np.append(first, np.where(is_first[1:], 0.0, changes)))
        return sums - np.where(begins, sums[begins], 0.0)

    angle = summed(start[2], turn)
    x, y = turned(east, north, -angle[:-1])
    seams = -np.rint(np.diff(longitude) / 360)
    return np.array([summed(start[0], x), summed(start[1], y), angle, summed(start[3], seams)])


def seen_from_first(latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """The metres east and north of the first fix, on a map that keeps distances from there."""
    pairs = (np.column_stack([np.full(len(a), a[0]), a]).ravel() for a in (latitude, longitude))
    east, north, _ = _steps(*pairs)
    return east[::2], north[::2]


def turned(x: Floats, y: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """The east and north parts of a vector in the plane."""
    sine, cosine = np.sin(angle), np.cos(angle)
    return cosine * x + sine * y, cosine * y - sine * x
