"""Which part of the spectrum around a moment is motion, and which is noise.

Noise may rise toward the slow bands, but only so steeply, and it has no peak. What is above that
is motion. What is only well above white noise is in doubt.
"""

import math

from streamproc.kernels import jit
from streamproc.operators.smoothers.adaptive.centred.tables import FIRST_BAND, Tables
from streamproc.operators.smoothers.adaptive.centred.track import Track
from streamproc.operators.smoothers.adaptive.rounding import TINIEST_VARIANCE
from streamproc.theory.smoothing.candidates import DEGREES

# A band counts as far as it is over so many times
RISE = 2.5  # the steepest noise that the faster bands allow,
PEAK = 7.5  # the valleys on both of its sides,
COLOURED = 20.0  # or white noise.

# What erasing it costs. Correlated noise rises as motion does, and matters most to the position.
RISE_COST = 0.006, 6.0, 4.7  # for position, velocity and acceleration
PEAK_COST = 2.6

# Noise that has begun to rise may go on more steeply than noise that is still at the floor.
FLAT = 1.5  # a band within so many times the floor has not begun
LENIENCY = 3.3  # the most that a rise so far adds to what is allowed

_FLOOR_BANDS = 4  # the fastest, which are averaged over the most windows
_PEAK_WIDTH = 9  # bands


@jit.inline
def find_motion(track: Track, tables: Tables, levels: int, stairs: float, held_for: float) -> float:
    """Fill `erased` and `doubtful` with the variance in all bands before each.

    Rounding adds a variance of `stairs` to readings that stay the same for `held_for`. The result
    is the noise floor: the least power among the fastest bands.
    """
    bands, spectrum, erased, doubtful = track.bands, track.spectrum, track.erased, track.doubtful
    if levels <= FIRST_BAND + 1:  # too few readings for a spectrum
        for output in range(3):
            erased[FIRST_BAND + 1, output] = doubtful[FIRST_BAND + 1, output] = 0.0
        return 0.0
    floor = math.inf
    for band in range(FIRST_BAND, levels):
        power = (spectrum[band, 6] + spectrum[band, 7]) / 2  # orders 7 and 8
        if band == FIRST_BAND:  # its window has no such orders
            power = spectrum[band + 1, 7]
        bands[band] = power + stairs * min(tables.window[band], held_for)
        if band < FIRST_BAND + _FLOOR_BANDS:
            floor = min(floor, bands[band])
    steepest = faster = math.inf
    for band in range(FIRST_BAND, levels):
        power = slower = bands[band]
        for later in range(band + 1, min(band + _PEAK_WIDTH, levels)):
            slower = min(slower, bands[later])
        faster, allowed = min(faster, power), max(power, floor / 2) * tables.softening[band]
        colour = tables.colour[band]
        leniency = min(LENIENCY, max(1.0, power / (FLAT * floor + TINIEST_VARIANCE)))
        steepest = min(steepest, leniency * allowed / colour)
        risen = max(0.0, power - RISE * steepest * colour)
        peak = max(0.0, power - PEAK * max(faster, max(slower, floor)))
        coloured = max(0.0, power - COLOURED * floor)
        for output in range(3):
            gain = tables.gain[band, len(DEGREES) - 1, output]
            motion = max(risen * RISE_COST[output], peak * PEAK_COST)
            erased[band + 1, output] = erased[band, output] + gain * motion
            doubtful[band + 1, output] = doubtful[band, output] + gain * coloured
    return floor
