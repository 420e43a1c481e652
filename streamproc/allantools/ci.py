"""Intervals for one type of noise, as AllanTools and Stable32 give them.

The sources are Greenhall and Riley, "Uncertainty of stability variances based on finite
differences" (2003); Riley and Greenhall, "Power law noise identification using the lag 1
autocorrelation" (2004); and NIST Special Publication 1065.
"""

import math
from typing import Any

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats, as_samples
from streamproc.errors import InputError
from streamproc.theory.stability.confidence import interval

__all__ = [
    "autocorr_noise_id",
    "confidence_interval",
    "confidence_interval_noiseID",
    "edf_greenhall",
    "edf_mtotdev",
    "edf_simple",
    "edf_totdev",
]

ONE_SIGMA_CI = 0.6826894921370859
_MOST_LAGS = 100  # beyond these, the paper's tables or a coarser sum take over
_FEWEST = 30  # averages from which a noise can be told

# The paper's tables 1 and 2: (a₀, a₁) by the order of the difference, for alpha = 2, 1, 0 and on.
_MODIFIED = {
    1: [(2 / 3, 1 / 3), (0.840, 0.345), (1.079, 0.368)],
    2: [(7 / 9, 1 / 2), (0.997, 0.616), (1.033, 0.607), (1.048, 0.534), (1.302, 0.535)],
    3: [
        (22 / 25, 2 / 3),
        (1.141, 0.843),
        (1.184, 0.848),
        (1.180, 0.816),
        (1.175, 0.777),
        (1.194, 0.703),
        (1.489, 0.702),
    ],
}
_UNMODIFIED = {
    1: [(3 / 2, 1 / 2), (78.6, 25.2), (2 / 3, 1 / 6)],
    2: [(35 / 18, 1), (790, 410), (2 / 3, 1 / 3), (0.852, 0.375), (1.079, 0.368)],
    3: [
        (2.31, 1.5),
        (9950, 6520),
        (7 / 9, 1 / 2),
        (0.997, 0.617),
        (1.033, 0.607),
        (1.053, 0.553),
        (1.302, 0.535),
    ],
}
_FLICKER = {1: (6, 4), 2: (15.23, 12), 3: (47.8, 40)}  # table 3

# Each statistic's order of difference, whether its terms overlap, and whether it is modified.
_FORMS = {
    "adev": (2, False, False),
    "oadev": (2, True, False),
    "mdev": (2, True, True),
    "tdev": (2, True, True),
    "hdev": (3, False, False),
    "ohdev": (3, True, False),
}


class _TooShort(InputError, NotImplementedError):
    """Scripts catch the `NotImplementedError` that AllanTools raises here."""


def as_column(data: Any) -> Floats:
    """Samples, which may also be one column of shape (n, 1)."""
    shape = getattr(data, "shape", ())
    return as_samples(np.asarray(data)[:, 0] if tuple(shape[1:]) == (1,) else data)


def confidence_interval(dev: Any, edf: Any, ci: float = ONE_SIGMA_CI) -> tuple[Any, Any]:
    """The two ends. `ci` stands for whichever of `ci` and 1 − `ci` is the larger."""
    return interval(dev, edf, max(checks.number("ci", ci, 0, 1), 1 - ci))


def confidence_interval_noiseID(
    x: Any,
    dev: Any,
    af: int,
    dev_type: str = "adev",
    data_type: str = "phase",
    ci: float = ONE_SIGMA_CI,
) -> tuple[Any, Any]:
    """The interval for the noise that `autocorr_noise_id` finds at this averaging factor."""
    order, overlapping, modified = _FORMS[checks.choice("dev_type", dev_type, _FORMS)]
    alpha = autocorr_noise_id(x, int(af), data_type, dmax=order)[0]
    return confidence_interval(
        dev, edf_greenhall(alpha, order, af, len(x), overlapping, modified), ci
    )


def autocorr_noise_id(
    x: Any, af: int, data_type: str = "phase", dmin: int = 0, dmax: int = 2
) -> tuple[int, float, int, float]:
    """The noise's exponent alpha, rounded and not; the differences taken; and the last δ."""
    values, af = as_column(x), checks.integer("af", af)
    is_phase = checks.choice("data_type", data_type, ("phase", "freq")) == "phase"
    values = values[::af] if is_phase else values[: len(values) // af * af].reshape(-1, af).mean(1)
    if len(values) < _FEWEST:
        raise _TooShort(f"it takes {_FEWEST} averages to tell a noise, and there are {len(values)}")
    if not (np.isfinite(values).all() and np.ptp(values)):
        raise InputError("the noise cannot be told, as the data has gaps or is constant")
    places = np.arange(len(values))
    values = values - np.polynomial.Polynomial.fit(places, values, 1 + is_phase)(places)
    differences = 0
    while True:
        centred = values - values.mean()
        correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
        delta = correlation / (1 + correlation)
        if differences >= dmin and (delta < 0.25 or differences >= dmax):
            alpha_if_white = 2 * is_phase - 2 * differences
            return alpha_if_white - round(2 * delta), alpha_if_white - 2 * delta, differences, delta
        values, differences = np.diff(values), differences + 1


def _term_covariance(lags: Floats, filtering: float, alpha: int, order: int) -> Floats:
    """The paper's s_z, up to its sign, at lags in units of tau."""

    def power_law(t: Floats, exponent: int) -> Floats:
        size = np.abs(t) ** (3 - exponent)
        return size * np.log(np.where(t, np.abs(t), 1)) if exponent % 2 else size

    t, width = lags + np.arange(-order, order + 1)[:, None], 1 / filtering
    if not width:
        of_phase = power_law(t, alpha + 2)
    else:
        of_phase = (
            np.diff([power_law(t + k * width, alpha) for k in (-1, 0, 1)], 2, 0)[0] / width**2
        )
    return np.diff(of_phase, 2 * order, axis=0)[0]


def edf_greenhall(
    alpha: int,
    d: int,
    m: int,
    N: int,
    overlapping: bool = False,
    modified: bool = False,
    verbose: bool = False,
) -> float:
    """The degrees of freedom of a variance of `d`-th differences, at factor m, from N phases."""
    d, m = checks.integer("d", d, 1, 3), checks.integer("m", round(checks.positive("m", m)))
    alpha = checks.integer(f"alpha, for d = {d},", alpha, 2 - 2 * d, 2)
    strides = m if overlapping else 1  # in one tau
    terms = 1 + strides * (checks.integer("N", N) - m * d - (m if modified else 1)) // m
    taus, lags = terms / strides, min(terms, (d + 1) * strides)
    is_white = alpha == 2 and not modified
    if terms < 1 or (is_white and taus <= d):
        raise _TooShort(f"{N} samples are too few for an edf at m = {m}")
    a0, a1 = (_MODIFIED if modified else _UNMODIFIED)[d][2 - alpha]
    if is_white:
        return terms / (a0 - a1 / taus)
    is_flicker = alpha == 1 and not modified
    variance = _FLICKER[d][0] + _FLICKER[d][1] * math.log(m) if is_flicker else 1.0
    if lags > _MOST_LAGS and taus > d + 1:
        return variance**2 * taus / (a0 - a1 / taus)
    is_coarse = lags > _MOST_LAGS
    spacing = taus / _MOST_LAGS if is_coarse else 1 / strides
    lags, terms = (_MOST_LAGS, _MOST_LAGS) if is_coarse else (lags, terms)
    filtering: float = 1 if modified else m
    if is_flicker and is_coarse:
        filtering = 1 / spacing
    elif not (modified or is_flicker) and (is_coarse or m * (d + 1) > _MOST_LAGS):
        filtering = math.inf
    steps = np.arange(lags + 1.0)
    covariance = _term_covariance(steps * spacing, filtering, alpha, d)
    weights = np.where(steps % lags, 2, 1) * (1 - steps / terms)
    variance = variance if is_flicker and is_coarse else covariance[0]
    return float(terms * variance**2 / (weights @ covariance**2))


def edf_simple(N: Any, m: Any, alpha: int) -> Any:
    """That of the overlapping Allan variance, by table 5 of SP 1065; N − 1 for another noise."""
    n, m = np.float64(N), np.float64(m)
    if alpha == 2:
        return (n + 1) * (n - 2 * m) / (2 * (n - m))
    if alpha == 1:
        return np.exp(np.sqrt(np.log((n - 1) / (2 * m)) * np.log((2 * m + 1) * (n - 1) / 4)))
    if alpha == 0:
        return (1.5 * (n - 1) / m - 2 * (n - 2) / n) / (1 + 1.25 / m**2)
    if alpha == -1:
        return np.where(
            m == 1, 2 * (n - 2) ** 2 / (2.3 * n - 4.9), 1.25 * n**2 / (m * (n + 3 * m))
        )[()]
    if alpha == -2:
        return (n - 2) / m * ((n - 1) ** 2 - 3 * m * (n - 1) + 4 * m**2) / (n - 3) ** 2
    return n - 1


def edf_totdev(N: int, m: int, alpha: int) -> Any:
    """By table 7 of SP 1065, or for phase noise by `edf_simple`."""
    if line := {0: (1.5, 0), -1: (1.17, 0.22), -2: (0.93, 0.36)}.get(int(alpha)):
        return line[0] * N / m - line[1]
    return edf_simple(N, m, alpha)


def edf_mtotdev(N: int, m: int, alpha: int) -> Any:
    """By table 8 of SP 1065."""
    lines = (1.9, 2.1), (1.2, 1.4), (1.1, 1.2), (0.85, 0.5), (0.75, 0.31)
    slope, offset = lines[2 - checks.integer("alpha", alpha, -2, 2)]
    return slope * N / m - offset
