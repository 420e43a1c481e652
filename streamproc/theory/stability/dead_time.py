"""The bias of a deviation whose frequency readings each cover only a part of the sample period.

For the Allan variance this is Barnes's B2·B3 (NIST SP 1065, section 5.15), together with the change
of tau from m gates to m periods. It is found here for any statistic, from the weights of its terms
and the same covariance of readings: that of noise whose Allan variance goes as tau^(−alpha − 1).
"""

from functools import lru_cache

import numpy as np

from streamproc.arrays import Floats
from streamproc.theory.stability.statistics import STATISTICS

_LONGEST = 256  # the factor beyond which the bias follows a power of it


def _structure(lags: Floats, alpha: float) -> Floats:
    """The generalised autocovariance of phase. As with Barnes, both phase noises count as white."""
    lags = np.abs(lags)
    if alpha >= 1:
        return (lags == 0).astype(np.float64)
    if abs(alpha + 1) < 1e-3:
        return lags**2 * np.log(np.where(lags > 0, lags, 1))
    return lags ** (1 - alpha)


def _mean_square(stat: str, m: int, gate: float, alpha: float) -> float:
    statistic, weights = STATISTICS[stat], np.ones(m)
    for _ in range(statistic.differences - 1):
        weights = np.append(np.zeros(m), weights) - np.append(weights, np.zeros(m))
    if statistic.averaged:
        weights = np.convolve(weights, np.ones(m))
    lags = np.arange(1.0 - len(weights), len(weights))
    covariance = 2 * _structure(lags, alpha) - _structure(lags + gate, alpha)
    covariance -= _structure(lags - gate, alpha)
    return float(np.correlate(weights, weights, "full") @ covariance / gate**2)


@lru_cache(maxsize=4096)
def variance_bias(stat: str, m: int, gate: float, alpha: float) -> float:
    """The variance that is measured, over that with no dead time. `gate` is in periods."""
    if m > _LONGEST:
        last, before = (variance_bias(stat, n, gate, alpha) for n in (_LONGEST, _LONGEST // 2))
        if alpha > 0:  # the lost phase adds up as white frequency noise, and grows apart
            return last * (m / _LONGEST) ** float(np.log2(last / before))
        return 1 + (last - 1) * (_LONGEST / m) ** -alpha
    return _mean_square(stat, m, gate, alpha) / _mean_square(stat, m, 1.0, alpha)
