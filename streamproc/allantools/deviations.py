"""AllanTools' deviation functions, with its arguments, defaults and four results.

Each returns the taus, the deviations, each deviation over the root of its count, and the counts.

Where the data has NaN, the terms that need it are left out, and AllanTools' results are NaN.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamproc import checks
from streamproc.allantools.ci import as_column, edf_simple
from streamproc.arrays import Floats, as_samples
from streamproc.errors import InputError
from streamproc.operators.stability.bank import ChannelBank
from streamproc.theory.stability.confidence import interval
from streamproc.theory.stability.statistics import STATISTICS, THEO_TAU
from streamproc.theory.stability.taus import MOST_TAUS

Results = tuple[Floats, Floats, Any, Floats]


class _Found(NamedTuple):
    m: Floats
    dev: Floats
    terms: Floats


class _NothingLeft(InputError, UserWarning):
    """AllanTools raises a `UserWarning` here."""


def _function(stat: str) -> Callable[..., Results]:
    def function(
        data: Any, rate: float = 1.0, data_type: str = "phase", taus: Any = None
    ) -> Results:
        phase = _as_phase(data, rate, data_type)
        factors = _factors(len(phase) - (stat == "htotdev"), rate, taus)
        m, dev, terms = _deviations(stat, phase, rate, factors)
        independent = len(phase) - m if stat == "theo1" else terms
        return _results(m / rate, dev, dev / np.sqrt(independent) * (stat != "tierms"), terms)

    function.__name__ = function.__qualname__ = stat
    function.__doc__ = f"The {STATISTICS[stat].title}, as (taus, deviations, errors, counts)."
    return function


adev, oadev, mdev, tdev = map(_function, ("adev", "oadev", "mdev", "tdev"))
hdev, ohdev, mtie, tierms = map(_function, ("hdev", "ohdev", "mtie", "tierms"))
totdev, mtotdev, ttotdev, htotdev = map(_function, ("totdev", "mtotdev", "ttotdev", "htotdev"))
theo1, pdev = map(_function, ("theo1", "pdev"))  # here the tau of theo1 is m/rate, as there


def gradev(
    data: Any,
    rate: float = 1.0,
    data_type: str = "phase",
    taus: Any = None,
    ci: float = 0.9,
    noisetype: str = "wp",
) -> Results:
    """The overlapping Allan deviation of data with gaps. Its errors are the ends of an interval.

    The arguments keep their meanings from AllanTools: "fp" stands for random-walk frequency, and
    `ci` for whichever of `ci` and 1 − `ci` is the larger. The ends differ from those of its
    version 2024.6, which takes `ci` for the edf.
    """
    phase = _as_phase(data, rate, data_type)
    m, dev, terms = _deviations("oadev", phase, rate, _factors(len(phase), rate, taus))
    n, kept = float(np.isfinite(phase).sum()), terms > 1
    alpha = {"wp": 2, "wf": 0, "fp": -2}.get(noisetype)
    edf = n - 1 if alpha is None else edf_simple(n, m, alpha)
    low, high = interval(dev, edf, max(ci, 1 - ci))
    taus, dev, _, terms = _results(m / rate, dev, dev, terms)
    return taus, dev, [low[kept], high[kept]], terms


def gcodev(
    data_1: Any, data_2: Any, rate: float = 1.0, data_type: str = "phase", taus: Any = None
) -> Results:
    """The root of the size of the Groslambert covariance of two series."""
    first, second = (_as_phase(each, rate, data_type) for each in (data_1, data_2))
    if len(first) != len(second):
        raise InputError(f"the two series have {len(first):,} and {len(second):,} samples")
    factors = _factors(len(first), rate, taus)
    m, together, terms = _deviations("oadev", first + second, rate, factors)
    apart = _deviations("oadev", first - second, rate, factors).dev
    dev = np.sqrt(np.abs(together**2 - apart**2)) / 2
    return _results(m / rate, dev, dev / np.sqrt(terms), terms)


def three_cornered_hat_phase(
    phasedata_ab: Any,
    phasedata_bc: Any,
    phasedata_ca: Any,
    rate: float,
    taus: Any,
    function: Callable[..., Results],
) -> Results:
    """The deviation of clock A by the classical hat; 0 where its variance comes out negative."""
    ab, bc, ca = (
        function(each, data_type="phase", rate=rate, taus=taus)
        for each in (phasedata_ab, phasedata_bc, phasedata_ca)
    )
    dev = np.sqrt(np.maximum(ab[1] ** 2 - bc[1] ** 2 + ca[1] ** 2, 0) / 2)
    return ab[0], dev, dev / np.sqrt(ab[3]), ab[3]


def frequency2phase(freqdata: Any, rate: float) -> Floats:
    """Phase from 0, without the mean frequency, and without missing samples at the two ends."""
    values = as_column(freqdata)
    present = np.flatnonzero(~np.isnan(values))
    checks.integer("the number of samples", len(present))
    values = values[present[0] : present[-1] + 1]
    return np.append(0.0, np.cumsum(values - np.nanmean(values)) / checks.positive("rate", rate))


def phase2frequency(phase: Any, rate: float) -> Floats:
    """Fractional frequency from phase in seconds."""
    return np.diff(as_column(phase)) * rate


def phase2radians(phasedata: Any, v0: float) -> Floats:
    """Radians of a carrier of `v0` Hz from phase in seconds."""
    return as_column(phasedata) * (math.tau * v0)


def frequency2fractional(frequency: Any, mean_frequency: float = -1) -> Floats:
    """Fractional frequency from readings in Hz, about their own mean unless one is given."""
    values = as_column(frequency)
    centre = values.mean() if mean_frequency == -1 else mean_frequency
    return (values - centre) / centre


def _as_phase(data: Any, rate: float, data_type: str) -> Floats:
    checks.positive("rate", rate)
    if checks.choice("data_type", data_type, ("phase", "freq")) == "phase":
        return as_column(data)
    phase = frequency2phase(data, rate)
    if np.isnan(phase).any():
        raise InputError("the frequencies have gaps; streamproc.stability takes those")
    return phase


def _factors(count: int, rate: float, taus: Any) -> Floats:
    checks.integer("the number of samples", count, 2)
    if taus is None or (isinstance(taus, list) and not taus):
        taus = "octave"
    wanted: Any
    if not isinstance(taus, str):
        wanted = as_samples(np.ravel(taus)) * rate
    elif checks.choice("taus", taus, ("octave", "decade", "log10", "all")) == "octave":
        wanted = 2.0 ** np.arange(count.bit_length())
    elif taus == "decade":
        wanted = np.outer(10.0 ** np.arange(len(str(count))), [1, 2, 4]).ravel()
    elif taus == "log10":
        wanted = np.geomspace(1, count, int(10 * math.log10(count)))
    else:
        wanted = np.arange(1.0, count)
    factors = np.unique(np.rint(wanted))
    return factors[(factors >= 1) & (factors < count)]


def _deviations(stat: str, phase: Floats, rate: float, factors: Floats) -> _Found:
    factors = factors[factors % 2 == 0] if stat == "theo1" else factors
    fits = np.array([STATISTICS[stat].span(m) <= len(phase) for m in factors], bool)
    taus, rows = factors[fits] * (THEO_TAU if stat == "theo1" else 1) / rate, []
    # At full overlap each tau holds samples of its own, so only some are taken at a time.
    step = min(MOST_TAUS, max(32, 2**27 // len(phase)))
    for start in range(0, len(taus), step):
        bank = ChannelBank(
            0.0, "", stats=stat, dt=1 / rate, taus=taus[start : start + step], stride=1
        )
        bank.update(phase)
        rows += [(row.m, row.dev, row.terms) for row in bank.summary().bare_rows()]
    if stat == "totdev":
        rows += [_far_totdev(phase, int(m), rate) for m in factors[~fits]]
    return _Found(*np.reshape(rows, (-1, 3)).T)


def _far_totdev(phase: Floats, m: int, rate: float) -> tuple[int, float, int]:
    """Beyond half the record, where a term reaches past both ends, and means little."""
    extended, count = np.pad(phase, m, "reflect", reflect_type="odd"), len(phase) - 2
    before, middle, after = (extended[1 + turn * m :][:count] for turn in range(3))
    return m, math.sqrt(np.mean((before - 2 * middle + after) ** 2) / 2) * rate / m, count


def _results(taus: Floats, dev: Floats, errors: Floats, terms: Floats) -> Results:
    if not (kept := terms > 1).any():
        raise _NothingLeft("the data is too short to give two terms at any of the taus")
    return taus[kept], dev[kept], errors[kept], terms[kept]
