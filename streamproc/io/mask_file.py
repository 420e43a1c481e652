"""A user's own mask: a table of stat, tau and limit."""

import os
from collections import defaultdict
from typing import Any

import pyarrow as pa

from streamproc import checks, units
from streamproc.errors import InputError
from streamproc.io.formats.columns import Names
from streamproc.io.rows.stream import RowStream
from streamproc.options.reading import FileOptions
from streamproc.theory.stability.masks import MASKS, Limit, Mask
from streamproc.theory.stability.statistics import STATISTICS

_MOST_ROWS = 10_000


def is_standard(mask: Any) -> bool:
    return isinstance(mask, str) and mask.lower() in MASKS


def read_mask(mask: Any) -> Mask:
    """A standard mask by its name, or a file. Its taus and limits come in SI units."""
    if is_standard(mask):
        return MASKS[mask.lower()]
    if not isinstance(mask, str | os.PathLike) or not os.path.isfile(mask):
        raise InputError(f"mask must be {', '.join(MASKS)} or a file, not {mask!r:.80}")
    source, points = RowStream(mask, FileOptions()), defaultdict[str, list[Any]](list)
    reader = source.first
    try:
        columns = Names(reader.name, reader.schema.names, reader.units).find_all(
            ["stat", "tau", "limit"]
        )
        batches = [piece.batch for piece in source.pieces(columns)]
    finally:
        source.close()
    table = pa.Table.from_batches(batches) if batches else pa.table([[]] * 3, columns)
    checks.integer(f"the number of rows in {reader.name}", len(table), 1, _MOST_ROWS)
    factors = [_factor(reader.name, reader.units.get(name, "")) for name in columns[1:]]
    for stat, *numbers in zip(*table.to_pydict().values(), strict=True):
        stat = checks.choice(f"a stat in {reader.name}", str(stat).strip().lower(), STATISTICS)
        named = zip(("tau", "limit"), numbers, factors, strict=True)
        points[stat].append(
            [checks.positive(f"a {n} in {reader.name}", v) * f for n, v, f in named]
        )
    ordered = {stat: sorted(own, key=lambda point: point[0]) for stat, own in points.items()}
    return {
        s: Limit.through([p[0] for p in own], [p[1] for p in own]) for s, own in ordered.items()
    }


def _factor(name: str, unit: str) -> float:
    known = units.parse(unit) if unit else None
    if unit and known is None:
        raise InputError(f"{name} has the unit {unit!r}, which is not known")
    return float(known.factor) if known else 1.0
