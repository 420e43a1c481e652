"""A sampled pulse at any delay, and the SNR below which its delay can no longer be trusted."""

import math
from typing import Any

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats
from streamproc.errors import InputError

MARGIN = 8  # zeros on each side of a template, which take the tails of a fractional shift
DEGREE = 11
MAX_TEMPLATE = 2**14
MAX_FRAME = 2**22


def as_template(template: Any) -> Any:
    """The template as a float64 or complex128 array."""
    values = np.asarray(template)
    if values.ndim != 1 or values.dtype.kind not in "fiuc":
        raise InputError("a template must be a flat sequence of numbers")
    checks.integer("the template's length", len(values), 2, MAX_TEMPLATE)
    if not 1e-140 < np.abs(values).max() < 1e140:
        raise InputError("a template must be finite and not all zero")
    return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64)


def shift_polynomials(template: Any) -> Any:
    """For each padded sample, the polynomial in δ that gives it under a delay of |δ| ≤ 1.

    The shift is band-limited. The shape is (sample, power), lowest power first.
    """
    padded = np.pad(template, (MARGIN, MARGIN + 1 - len(template) % 2))  # odd: no Nyquist term
    delays = np.cos(np.pi * (np.arange(2 * DEGREE) + 0.5) / (2 * DEGREE))
    turns = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(len(padded))))
    shifted: Any = np.fft.ifft(np.fft.fft(padded) * turns)
    shifted = shifted if template.dtype.kind == "c" else shifted.real
    return np.polynomial.polynomial.polyfit(delays, shifted, DEGREE).T.astype(np.complex128)


def delayed(polynomials: Any, delay: float, frame: int) -> Any:
    """A frame that holds the template with its first sample at `delay` samples."""
    whole = round(delay)
    values = np.polynomial.polynomial.polyval(delay - whole, polynomials.T)
    places = np.arange(len(values)) + whole - MARGIN
    inside, out = (places >= 0) & (places < frame), np.zeros(frame, np.complex128)
    out[places[inside]] = values[inside]
    return out


def threshold_snr(whitened: Any, delays: int, doppler_cells: int) -> float:
    """The R at which gross errors add a tenth to the Cramér–Rao variance of the delay.

    A gross error is noise lifting a side lobe, or a place far from the pulse, above the true peak.
    Their rate is the sum of the pairwise error rates. The Barankin bound leaves Cramér–Rao some
    decibels lower, and no estimator gets there.
    """
    from scipy.special import ndtr

    size, fine = 2 * len(whitened) + 1, 8
    power, turns = np.abs(np.fft.fft(whitened, size)) ** 2, 2 * np.pi * np.fft.fftfreq(size)
    power /= power.sum()
    bandwidth = math.sqrt(max(power @ (turns - power @ turns) ** 2, 1e-12))
    spectrum = np.insert(power, size // 2 + 1, np.zeros((fine - 1) * size))
    rho: Any = (np.fft.ifft(spectrum) * len(spectrum))[: fine * min(len(whitened), delays // 2 + 1)]
    coherent = whitened.dtype.kind != "c"
    rho = rho.real if coherent else np.abs(rho)
    lobes = 1 + np.flatnonzero((rho[1:-1] > rho[:-2]) & (rho[1:-1] >= rho[2:]) & (rho[1:-1] > 0.05))
    cells = doppler_cells * max(1.0, delays * bandwidth / 2)
    heights = np.append(rho[lobes], 0.0)
    costs = np.append(2 * (lobes / fine) ** 2, cells * delays**2 / 6)
    snrs: Floats = np.geomspace(1, 1e9, 2000)
    gaps = np.outer(snrs, 1 - np.minimum(heights, 1))
    rates = ndtr(-np.sqrt(gaps / 2)) if coherent else 0.5 * np.exp(-gaps / 4)
    return float(
        snrs[np.flatnonzero(np.append(True, rates @ costs * snrs * bandwidth**2 > 0.1)[:-1]).max()]
    )
