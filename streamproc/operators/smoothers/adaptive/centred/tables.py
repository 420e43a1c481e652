"""What is known of each window in advance. All smoothers share one copy.

A level is a place in `WINDOWS`. A band is the range of frequencies that degree 6 just misses at
one level; the bands of all levels make up a spectrum.
"""

from functools import cache
from math import factorial
from typing import Annotated, Any

import numpy as np

from streamproc.arrays import Floats, Integers
from streamproc.kernels import jit
from streamproc.kernels.vector import LANES
from streamproc.theory.smoothing.candidates import DEGREES, WINDOWS, orthonormal, taper

LEVELS = len(WINDOWS)
LONGEST = WINDOWS[-1]
POWERS = DEGREES[-1] + 1  # the coefficients of a polynomial
FIRST_BAND = WINDOWS.index(POWERS)
REACH = 4096  # the readings on each side that a row can depend on

_SPAN, _LEAST_SPAN = 2.5, 80  # the windows, and readings, on each side that a survey averages over
_HALVES = sum(window // 2 for window in WINDOWS)


class Tables(jit.Record):
    window: Annotated[Integers, LEVELS]
    fit_stride: Annotated[Integers, LEVELS]  # readings between the fits that give rows
    survey_stride: Annotated[Integers, LEVELS]  # and between those that are surveyed
    cell_shift: Annotated[Integers, LEVELS]  # the survey is summed in cells of 2 to this power
    span: Annotated[Integers, LEVELS]
    first_weight: Annotated[Integers, LEVELS]  # the level's first row in the two tables below

    # For even steps: the weights of the older half of a window, for orders 0 to 7 and for 1 to 8.
    fit_weights: Annotated[Floats, _HALVES, LANES]
    survey_weights: Annotated[Floats, _HALVES, LANES]
    unit_noise: Annotated[Floats, LEVELS, LANES]  # scales orders 1 to 8 to the noise's variance
    polynomials: Annotated[Floats, LEVELS, POWERS, LANES]  # by power and order
    gain: Annotated[Floats, LEVELS, len(DEGREES), 3]  # of noise into each output, at the centre
    band: Annotated[Integers, LEVELS, len(DEGREES)]  # the first that a candidate lets through

    colour: Annotated[Floats, LEVELS]  # how steeply noise may rise toward the slow bands
    softening: Annotated[Floats, LEVELS]  # by how much a sensor may have damped the fast ones


TABLES = jit.dtype_of(Tables)
COLOUR = 0.5  # noise may rise as the window to three times this power
SOFTENING, SOFTENING_POWER = 375.0, 4.0  # at the fastest band, and how that falls with the window


def _shift(count: float) -> int:
    """The exponent of the greatest power of two that is at most `count`, or 0."""
    return max(0, int(count).bit_length() - 1)


@cache
def tables() -> Any:
    record, first = jit.new_record(TABLES), 0
    fields = record[0]
    for level, window in enumerate(WINDOWS):
        half, cell_shift = window // 2, _shift(max(16, window / 2))
        fields["window"][level], fields["first_weight"][level] = window, first
        fields["fit_stride"][level] = 1 << _shift(window / 6)
        fields["survey_stride"][level] = 1 << _shift(window / 4)
        fields["cell_shift"][level] = cell_shift
        longest_span = REACH - half - (1 << cell_shift) - 256
        fields["span"][level] = min(max(_SPAN * window, _LEAST_SPAN), longest_span)

        values, coefficients = orthonormal(window)
        weights = values * taper(window)[:, None]
        noise = np.sqrt((weights[:, 1:] ** 2).sum(axis=0))
        fields["unit_noise"][level] = 1 / np.where(noise > 0, noise, np.inf)
        fields["fit_weights"][first : first + half] = weights[:half, :-1]
        fields["survey_weights"][first : first + half] = weights[:half, 1:]
        fields["polynomials"][level] = coefficients[:POWERS, :-1]
        for output in range(3):
            at_centre = coefficients[output] * factorial(output) / half**output
            fields["gain"][level, :, output] = np.cumsum(at_centre**2)[list(DEGREES)]
        first += half

    velocity_gains = fields["gain"][:, :, 1]
    distances = np.abs(np.log(velocity_gains[:, :, None] / velocity_gains[FIRST_BAND:, -1]))
    fields["band"] = FIRST_BAND + distances.argmin(axis=2)
    fields["colour"] = velocity_gains[:, -1] ** -COLOUR
    fields["softening"] = 1 + SOFTENING * (POWERS / np.array(WINDOWS)) ** SOFTENING_POWER
    return record
