"""From the numbers in a file to the values of channels: gaps, origins, wraps and units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from streamproc import checks, units
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.exact import WIDE, Pairs
from streamproc.io.grid.readings import Readings
from streamproc.options.reading import ReadOptions


@dataclass(frozen=True)
class Scaling:
    """What a column's numbers are multiplied by, and the unit that they then have."""

    factor: Decimal
    unit: str
    remark: str = ""  # which deserves a warning


def scaling_of(name: str, unit: str, options: ReadOptions) -> Scaling:
    factor = Decimal(1) if options.scale is None else checks.exact(options.scale)
    known = units.parse(unit) if unit else None
    if options.carrier is not None and known and known.si == "s":
        return Scaling(factor * known.factor, "s")
    if options.carrier is not None:
        cycles = units.ratio(unit or "cycle", "cycle")
        if cycles is None:
            raise InputError(
                f"--carrier is for cycles, radians or degrees, and {name!r} is in {unit}"
            )
        remark = "" if unit else f"{name!r} states no unit, so --carrier takes it as cycles"
        return Scaling(factor * cycles / checks.exact(options.carrier), "s", remark)
    if options.si and known:
        return Scaling(factor * known.factor, known.si)
    if options.si:
        has = f"the unit {unit!r}, which is not known" if unit else "no unit"
        return Scaling(
            factor, unit, f"--si has no effect on {name!r}, which has {has}; see --scale"
        )
    return Scaling(factor, unit if factor == 1 else "")


@dataclass
class Carried:
    """What unwrapping needs of the rows so far, by column."""

    last: dict[str, float] = field(default_factory=dict)  # the last number that was there
    turns: dict[str, int] = field(default_factory=dict)
    flips: int = 0  # of a quaternion's sign


def mark_missing(rows: Readings, marker: float | None) -> None:
    if marker is not None:
        narrow = float(np.float32(marker)) if abs(marker) < 1e38 else marker  # as float32 holds it
        for name, values in rows.values.items():
            rows.values[name] = np.where((values == marker) | (values == narrow), np.nan, values)


def keep_sign(rows: Readings, columns: Sequence[str], carried: Carried) -> None:
    """A quaternion and its negative are the same rotation, so take the one nearer the last."""
    parts = np.array([rows.values[name] for name in columns])
    present = np.flatnonzero(np.isfinite(parts).all(axis=0))
    if not len(present):
        return
    keys = [f"sign of {name}" for name in columns]
    known = parts[:, present]
    before = np.column_stack([[carried.last.get(key, 0.0) for key in keys], known[:, :-1]])
    flips = np.einsum("ij,ij->j", known, before) < 0
    signs = 1 - 2 * ((carried.turns.get(keys[0], 0) + np.cumsum(flips)) % 2)
    carried.last |= dict(zip(keys, known[:, -1].tolist(), strict=True))
    carried.turns[keys[0]], carried.flips = int(signs[-1] < 0), carried.flips + int(flips.sum())
    parts[:, present] *= signs
    rows.values |= dict(zip(columns, parts, strict=True))


def turns_of(name: str, values: Floats, period: float, carried: Carried) -> Floats:
    """How many periods each value lacks, if none is over half a period from the one before."""
    present, turns = np.flatnonzero(np.isfinite(values)), np.zeros(len(values))
    if len(present):
        known = values[present]
        steps = np.diff(known, prepend=carried.last.get(name, known[0]))
        turns[present] = carried.turns.get(name, 0) - np.cumsum(np.rint(steps / period))
        carried.last[name], carried.turns[name] = float(known[-1]), int(turns[present[-1]])
    return turns


def less_origin(pairs: Pairs, origin: Decimal) -> Floats:
    """Each number less the origin, rounded only then."""
    start = Pairs.of(origin)
    return (pairs.high - start.high) + (pairs.low - start.low)


def origin_of(pairs: Pairs, always: bool = False) -> Decimal | None:
    """An early number, if taking it off leaves the others with more of their digits."""
    present = np.flatnonzero(np.isfinite(pairs.high))
    if not len(present):
        return None
    high, low = pairs.high[present], (pairs.low + 0 * pairs.high)[present]
    middle = int(np.argsort(high[:9])[len(high[:9]) // 2])  # the first of all may be wild
    if not always and np.median(np.abs(high - high[middle])) > 0.5 * abs(high[middle]):
        return None
    return WIDE.add(Decimal(high[middle]), Decimal(low[middle]))
