"""Three clocks from their three differences.

A covariance follows from three variances: cov(u, v) = 2·var((u + v)/2) − (var u + var v)/2. So six
ordinary banks do the work: one for each difference, and one for the mean of each two.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamproc.arrays import Floats, as_samples, to_arrow
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.messages import listing
from streamproc.options.stability import StabilityOptions, stat_names
from streamproc.theory.stability.hat import variance_interval
from streamproc.theory.stability.statistics import HYBRID, STATISTICS

CLOCKS = ("A", "B", "C")
_PAIRS = ((0, 2), (1, 0), (2, 1))  # the two differences that hold each clock


def hat_signal(source: Signal, options: StabilityOptions) -> Signal:
    """The six series, once it is clear that a hat can be made."""
    if source.label is not None:
        raise InputError("--hat needs its three differences side by side, on the same stamps")
    if len(source.names) != 3:
        raise InputError(
            f"--hat needs three channels, A-B, B-C and C-A, and there are {len(source.names)}: "
            f"{listing(source.names)}; --column picks them"
        )
    units = {source.units.get(name, "") for name in source.names}
    if len(units) > 1:
        raise InputError("--hat needs its three channels in one unit; --si converts them")
    for stat in stat_names(options.stats):
        if not STATISTICS[stat].has_interval or STATISTICS[stat].form == HYBRID:
            raise InputError(f"--hat cannot separate {stat}, as it does not add up over clocks")
    if options.outliers or options.correct_bias:
        raise InputError(
            "--hat must treat its three channels alike, so it takes neither --outliers nor "
            "--correct-bias"
        )
    names = [*source.names, *(f"{source.names[a]} with {source.names[b]}" for a, b in _PAIRS)]
    return replace(source, names=names, units=dict.fromkeys(names, units.pop()))


def hat_block(block: Block) -> Block:
    """A sample that one difference lacks is missing from all."""
    values = block.values
    if not (whole := np.isfinite(values).all(axis=0)).all():
        values = [np.where(whole, each, np.nan) for each in values]
    return replace(block, values=[*values, *((values[a] + values[b]) / 2 for a, b in _PAIRS)])


def _variances(tables: list[pa.Table]) -> tuple[Floats, Floats]:
    """Those of the three differences, and those of the three clocks."""
    found = np.array([as_samples(table["dev"]) for table in tables]) ** 2
    clocks = [(found[a] + found[b]) / 2 - 2 * found[3 + c] for c, (a, b) in enumerate(_PAIRS)]
    return found[:3], np.array(clocks)


def clock_tables(tables: list[pa.Table], confidence: float) -> list[pa.Table]:
    """A variance that comes out negative has the deviation 0, and `hi` is its upper limit."""
    (differences, clocks), result = _variances(tables), []
    edfs = np.array([as_samples(table["edf"]) for table in tables[:3]])
    for own, (a, b) in zip(clocks, _PAIRS, strict=True):
        first, second, edf = differences[a], differences[b], np.minimum(edfs[a], edfs[b])
        bounds = np.full((2, len(own)), np.nan)
        for row in np.flatnonzero((first > 0) & (second > 0) & np.isfinite(own + edf)):
            bounds[:, row] = variance_interval(
                own[row], first[row], second[row], edf[row], confidence
            )
        with np.errstate(all="ignore"):
            left = np.where(own > 0, 2 * edf / (1 + first / own * second / own), np.nan)
        unknown = np.full(len(own), np.nan)
        columns = dict(
            zip(("dev", "lo", "hi"), np.sqrt([np.maximum(own, 0), *bounds]), strict=True)
        )
        table = tables[a]
        for name, values in (columns | {"edf": left, "alpha": unknown, "model": unknown}).items():
            place = table.schema.get_field_index(name)
            table = table.set_column(place, name, to_arrow(values, null=np.isnan(values)))
        if "steady" in table.column_names:
            pairs = zip(table["steady"].to_pylist(), tables[b]["steady"].to_pylist(), strict=True)
            steady = np.array([[False not in pair, None in pair] for pair in pairs], bool).reshape(
                -1, 2
            )
            column = to_arrow(steady[:, 0].copy(), null=steady[:, 0] & steady[:, 1])
            table = table.set_column(table.schema.get_field_index("steady"), "steady", column)
        result.append(table)
    return result


def fails_to_close(tables: list[pa.Table]) -> bool:
    """The three differences should add up to no more than the counters' noise."""
    differences, clocks = _variances(tables)
    closure = differences.sum(axis=0) - 2 * clocks.sum(axis=0)
    is_known = as_samples(tables[0]["edf"]) > 10
    return bool(is_known.any() and (closure > 0.5 * differences.sum(axis=0))[is_known].all())
