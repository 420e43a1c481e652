"""Stamps that start again from zero: counters that overflow, and times of day or of the week."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamproc.io.grid.stamps import Stamps
from streamproc.io.timebase import Timebase

_BITS = 8, 16, 24, 31, 32, 48
_NEAR = 10  # periods. A longer gap at the very moment cannot be told from a restart


class Rollover(NamedTuple):
    """In ticks."""

    modulus: float
    longest_step: float  # that may lie across it


def possible_rollovers(stamps: Stamps, timebase: Timebase, step: float) -> list[Rollover]:
    """`step` is the period in ticks."""
    second = 1 / timebase.tick
    day = round(86_400 * second)
    if pa.types.is_time(timebase.kind):
        return [Rollover(day, day / 2)]
    if stamps.form == "minutes":
        return [Rollover(round(3600 * second), 1800 * second)]
    if pa.types.is_temporal(timebase.kind) or len(stamps.weights) > 1:
        return []
    count = stamps.weights[0] if stamps.weights else round(timebase.scale)
    moduli = [2**bits * count for bits in _BITS] + ([] if stamps.weights else [day, 7 * day])
    return [
        Rollover(modulus, max(_NEAR * step, modulus / 100 if modulus == 2**32 * count else 0))
        for modulus in moduli
        if 2 * _NEAR * step < modulus < 2**62
    ]


def jumps(before: Any, after: Any, rollovers: list[Rollover]) -> Any:
    """For each pair of stamps, the modulus by which the second has rolled over, or 0."""
    found = np.zeros_like(after)
    for modulus, longest in rollovers:
        step = after - before + modulus
        found[(before < modulus) & (after < before) & (step > 0) & (step <= longest)] = modulus
    return found
