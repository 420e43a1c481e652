"""From the taus that a user asks for to averaging factors."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from streamproc import checks
from streamproc.errors import InputError
from streamproc.options.declare import numbers
from streamproc.theory.stability.statistics import THEO_TAU
from streamproc.theory.stability.taus import GRIDS, MAX_M, MOST_TAUS


class Factors(NamedTuple):
    usual: tuple[int, ...]
    theo: tuple[int, ...]  # those of Theo1, which are even, and whose tau is 0.75·m·dt


def checked_taus(taus: Any, dt: float) -> str | list[float]:
    """The name of a grid, or seconds."""
    if isinstance(taus, str) and taus.isalpha():
        return checks.choice("taus", taus, GRIDS)
    given = numbers("taus, if no grid,", taus) if isinstance(taus, str) else taus
    listed = [
        checks.positive("a tau", checks.in_seconds(tau))
        for tau in (given if np.iterable(given) else [given])
    ]
    checks.integer("the number of taus", len(listed), 1, MOST_TAUS)
    for tau in listed:
        if not 0.5 <= tau / dt <= MAX_M:
            raise InputError(f"tau {tau:g} s is not from 1 to 2^40 sample periods of {dt:g} s")
    return listed


def factors_of(
    taus: str | list[float],
    max_tau: float | None,
    dt: float,
    stats: Collection[str],
    more: Collection[float] = (),
) -> Factors:
    """A grid also gets the factor at or just below each of `more` taus."""
    has_theo = "theo1" in stats or "theoh" in stats
    if isinstance(taus, str):
        most = (max_tau or math.inf) / dt * (1 + 1e-9)
        if most < 1:
            raise InputError(f"max_tau {max_tau:g} s is shorter than the sample period {dt:g} s")
        even = tuple(m for m in GRIDS[taus] if has_theo and m % 2 == 0 and THEO_TAU * m <= most)
        added = (math.floor(tau / dt * (1 + 1e-9)) for tau in more)
        usual = {m for m in (*GRIDS[taus], *added) if 1 <= m <= min(most, MAX_M)}
        return Factors(tuple(sorted(usual)), even)
    for tau in taus if "theo1" in stats else ():
        if (m := round(tau / dt / THEO_TAU)) % 2:
            near = " or ".join(f"{THEO_TAU * n * dt:.10g}" for n in (m - 1, m + 1) if n)
            raise InputError(
                f"theo1 needs an even factor m, and its tau is 0.75·m·dt; tau {tau:g} s would "
                f"have m = {m}, so give {near} s"
            )
    evens = {2 * max(1, round(tau / dt / THEO_TAU / 2)) for tau in taus if has_theo}
    return Factors(tuple(sorted({max(1, round(tau / dt)) for tau in taus})), tuple(sorted(evens)))
