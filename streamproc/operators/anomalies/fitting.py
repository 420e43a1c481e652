"""The likeliest place and size of a spike, a step or a jump, by generalised least squares.

The noise is taken as white phase, white frequency and random-walk frequency noise on a drift. One
pass of a Kalman filter and one of its smoother give each hypothesis's score and information at
every place (de Jong and Penzer, 1998). The drift is a regressor that goes through the same filter.
"""

import math
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.kernels.vector import pointer, shifted
from streamproc.operators.anomalies import bends
from streamproc.operators.anomalies.state import (
    JUMP,
    OCTAVES,
    SPIKE,
    STEP,
    Detector,
    clean,
    frequency_at,
)

_UNKNOWN = 1e8  # a variance, in those of a bend
_FEWEST_TERMS = 8
_SHOWS = 5.0  # by how much an octave must exceed what those below it give for a steeper noise
_DRIFTS = 9.0  # the square of a drift that is fitted, in sigmas
_GAIN, _RATE_GAIN, _PRECISION, _SCORE, _DRIFT_SCORE = range(5)


@jit.inline
def _responses(m: float) -> tuple[float, float, float]:
    """The variance of a term at m for a unit of each noise."""
    return 6 / m, m + 1 / m, 0.55 * m**3 + 0.45 / m


@jit.inline
def _noise_model(own: Detector, longest: int) -> tuple[float, float, float, float]:
    """The three levels, in squared bends, and by how much the noise up to `longest` exceeds them.

    Each level is the most that the octaves allow. If `longest` is zero, it is for measuring a size,
    and a noise that no octave shows is left out.
    """
    noise, unit = pointer(own.noise), own.weight / own.squares
    white, walk, run, last = 1 / 6, 1 / 2, 1.0, 0
    for octave in range(OCTAVES):
        if noise[5 * octave + 2] >= _FEWEST_TERMS and noise[5 * octave + 1] > 0:
            a, b, c = _responses(float(4 << octave))
            variance, last = noise[5 * octave + 1] * unit, octave + 1
            white, walk, run = (
                min(white, variance / a),
                min(walk, variance / b),
                min(run, variance / c),
            )
    excess, least_a, least_b, shows_walk, shows_run = 1.0, 1 / 6, 1 / 2, False, False
    for octave in range(last):
        a, b, c = _responses(float(4 << octave))
        variance = noise[5 * octave + 1] * unit
        if noise[5 * octave + 2] >= 2 * _FEWEST_TERMS:
            shows_walk |= variance / a > _SHOWS * least_a
            shows_run |= variance / b > _SHOWS * least_b
            least_a, least_b = min(least_a, variance / a), min(least_b, variance / b)
        if 4 << octave <= max(4, longest):
            excess = max(excess, variance / (white * a + walk * b + run * c))
    if last > 2 and not longest:
        walk, run = walk * shows_walk, run * shows_run
    return white, walk, run, excess


@jit.inline
def _filter(own: Detector, first: int, stop: int, levels: Any, work: Any) -> tuple[float, float]:
    """Fill `work` for each place. It returns the information and size of any clear drift."""
    x, scale, (white, walk, run) = clean(own), 1 / bends.usual(own), levels
    slope = np.nan
    for k in range(first + 1, stop):
        slope = frequency_at(own, k)
        if not math.isnan(slope):
            break
    level = np.nan
    pxx, pxf, pff = _UNKNOWN, 0.0, _UNKNOWN
    phase = rate = bent = bent_rate = summed = information = score = 0.0
    for k in range(first, stop):
        row, age = shifted(work, 5 * (k - first)), float(k - first)
        if own.frequency:
            summed += 0.0 if math.isnan(x[k]) else (x[k] - slope) * scale
            pxx += _UNKNOWN if math.isnan(x[k]) else 0.0  # the phase is lost in a gap
        else:
            level = x[k] - slope * age if math.isnan(level) else level
            summed = (x[k] - level - slope * age) * scale
        precision = 0.0 if math.isnan(x[k]) else 1 / (pxx + white)
        miss, drift_miss = (summed - phase if precision else 0.0), 0.5 * age * age - bent
        gain, rate_gain = (pxx + pxf) * precision, pxf * precision
        row[_GAIN], row[_RATE_GAIN], row[_PRECISION] = gain, rate_gain, precision
        row[_SCORE], row[_DRIFT_SCORE] = miss * precision, drift_miss * precision
        information += drift_miss * drift_miss * precision
        score += drift_miss * miss * precision
        phase, rate = phase + rate + gain * miss, rate + rate_gain * miss
        bent, bent_rate = bent + bent_rate + gain * drift_miss, bent_rate + rate_gain * drift_miss
        pff -= pxf * rate_gain
        if precision:
            pxx, pxf = pxx * white * precision, pxf * white * precision
        pxx, pxf, pff = pxx + 2 * pxf + pff + walk, pxf + pff, pff + run
    return (information, score / information) if score**2 > _DRIFTS * information else (np.inf, 0.0)


@jit.kernel
def fit(own: Detector, first: int, stop: int, low: int, high: int, longest: int, out: Any) -> None:
    """Fit the samples from `first` to `stop` with an anomaly at a place from `low` to `high`.

    `longest` is the time over which the anomaly is judged. `out` gets, by type, the best place, the
    size and its square in sigmas; and in the burst's row, for a step and a jump together at `low`,
    their sizes and the jump's square in sigmas.
    """
    jit.stay_apart()
    work, unit = pointer(own.filtered), bends.usual(own)
    white, walk, run, excess = _noise_model(own, longest)
    information, drift = _filter(own, first, stop, (white, walk, run), work)
    for i in range(12):
        out[i] = 0.0
    r0 = r1 = d0 = d1 = n00 = n01 = n11 = 0.0
    for k in range(stop - 1, low - 1, -1):
        row = shifted(work, 5 * (k - first))
        g, h, precision = row[_GAIN], row[_RATE_GAIN], row[_PRECISION]
        lone = row[_SCORE] - g * r0 - h * r1
        lone_drift = row[_DRIFT_SCORE] - g * d0 - h * d1
        lone_information = precision + g * g * n00 + 2 * g * h * n01 + h * h * n11
        r0, r1, d0, d1 = lone + r0, r0 + r1, lone_drift + d0, d0 + d1
        a, b = (1 - g) * n00 - h * n01, (1 - g) * n01 - h * n11
        n00, n01, n11 = precision + (1 - g) * a - h * b, a + b, n00 + 2 * n01 + n11
        if k > high:
            continue
        # What is left of each score and its information, once the drift is fitted too.
        s, s_drift, s_information = r0 - d0 * drift, d0, n00 - d0 * d0 / information
        j, j_drift = r0 + r1 - (d0 + d1) * drift, d0 + d1
        j_information = n00 + 2 * n01 + n11 - j_drift * j_drift / information
        if precision and not own.frequency:
            lone_information -= lone_drift * lone_drift / information
            _offer(out, SPIKE, k, lone - lone_drift * drift, lone_information, unit, excess)
        if precision:
            _offer(out, STEP, k, s, s_information, unit, excess)
        _offer(out, JUMP, k, j, j_information, unit, excess)
        if k == low:
            shared = n00 + n01 - s_drift * j_drift / information
            part = shared / s_information if s_information > 100 / _UNKNOWN else 0.0
            jump = (j - part * s) / (j_information - part * shared)
            out[3] = unit * (s - shared * jump) / s_information if part else 0.0
            out[4], out[5] = unit * jump, jump * (j - part * s) / excess


@jit.inline
def _offer(
    out: Any, kind: int, place: int, score: float, information: float, unit: float, excess: float
) -> None:
    square = score * score / (information * excess)
    if information > 100 / _UNKNOWN and square > out[3 * kind + 2]:
        out[3 * kind], out[3 * kind + 1] = float(place), unit * score / information
        out[3 * kind + 2] = square


@jit.inline
def best_of(out: Any, first_kind: int) -> int:
    """The type that fits best: a step, a jump, or `first_kind`."""
    kind = first_kind if out[3 * first_kind + 2] >= out[3 * STEP + 2] else STEP
    return kind if out[3 * kind + 2] >= out[3 * JUMP + 2] else JUMP


@jit.inline
def together(out: Any) -> tuple[float, float, float]:
    """The step, the jump, and the jump's square in sigmas, when both are fitted at one place."""
    return out[3], out[4], out[5]
