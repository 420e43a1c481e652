"""What the stability stage says of its channels."""

import math
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from streamproc import units
from streamproc.io.blocks import Signal
from streamproc.messages import listing, plural
from streamproc.notice import Notice, tell, tell_all, unused
from streamproc.operators.stability import interpolation
from streamproc.operators.stability.bank import ChannelBank
from streamproc.theory.stability.statistics import STATISTICS, TOTAL
from streamproc.theory.stability.taus import GRIDS, MOST_TAUS

if TYPE_CHECKING:
    from streamproc.pipeline.stages.stability import StabilityStage

_MANY_OUTLIERS = 0.02  # of the samples
_HARMLESS = 1.1  # a factor on a deviation


def notices_of_options(
    stage: "StabilityStage", stats: Sequence[str], kind: str, nominal: float | None
) -> Iterator[Notice]:
    """What there is to say before the first sample."""
    if stage.unit and (kind == "phase" or nominal):
        yield unused("unit", "unless the input is a rate (--kind frequency)")
    yield from starmap(unused, _unused_options(stage, stats))
    yield from _notices_of_units(stage.source, kind, nominal)
    slow = [name for name in stats if STATISTICS[name].form not in ("", TOTAL)]
    if slow and stage.stride == 1 and str(stage.taus) in GRIDS and not stage.max_tau:
        text = f"at stride 1 the time for {listing(slow)} grows with the square of the record"
        yield Notice("slow", f"{text}; see --max-tau")


def _unused_options(stage: "StabilityStage", names: Sequence[str]) -> Iterator[tuple[str, str]]:
    given = stage.options()
    statistics, chosen = [STATISTICS[name] for name in names], f"on {listing(list(names))}"
    if not any(each.has_interval for each in statistics):
        yield from ((name, chosen) for name in ("confidence", "alpha") if name in given)
    strided = any(each.overlapping and not each.peak_to_peak for each in statistics)
    if "stride" in given and not strided:
        yield "stride", chosen
    if "remove_drift" in given and not any(each.sees_drift for each in statistics):
        yield "remove_drift", chosen
    if stage.correct_bias and not any(each.parent for each in statistics):
        yield "correct_bias", chosen
    if stage.max_tau and not (isinstance(stage.taus, str) and stage.taus in GRIDS):
        yield "max_tau", "with listed taus"


def _notices_of_units(source: Signal, kind: str, nominal: float | None) -> Iterator[Notice]:
    """Where a deviation is not the pure ratio that it is likely to be taken for."""
    for unit in sorted({source.units.get(name, "") for name in source.names} - {""}):
        known = units.parse(unit)
        kept = f"the values are in {unit}, which the deviations keep"
        if kind == "phase" and known and known.si == "s" and known.factor != 1:
            yield Notice("unit-not-si", f"{kept} in place of seconds; --si converts them")
        elif kind == "phase" and known and known.si == "rad":
            yield Notice(
                "unit-not-si",
                f"{kept}; for the phase of a carrier, --carrier HZ converts them to seconds",
            )
        elif kind == "phase" and unit != "s":
            yield Notice("unit-kept", f"{kept} in place of seconds")
        elif known and known.factor != 1 and known.si == ("Hz" if nominal else ""):
            yield Notice(
                "unit-not-si",
                f"the values are in {unit}, and are taken as they stand; --si converts them",
            )


def describe(
    name: str, bank: ChannelBank, table: pa.Table, alpha: float | None, fully: bool
) -> None:
    counts = bank.counts
    if fully or counts["missing"] or counts["dropped"]:
        parts = [plural(bank.samples, "sample"), f"{counts['missing']:,} missing"]
        if bank.outliers:
            parts.append(f"{counts['dropped']:,} dropped as outliers")
        if bank.gaps == "interpolate":
            parts.append(f"{counts['interpolated']:,} interpolated")
        if math.isfinite(drift := bank.drift):
            removed = ""
            if bank.remove_drift and any(STATISTICS[stat].sees_drift for stat in bank.stats):
                amount = "" if bank.remove_drift is True else f"{bank.remove_drift:.4e}/s "
                removed = f" ({amount}removed)"
            parts.append(f"frequency offset {bank.frequency_offset:.4e}")
            parts.append(f"drift {drift:.4e}/s{removed}")
        tell("summary", f"{name}: {', '.join(parts)}")
    tell_all(warnings_of(bank, table, alpha), name)


def warnings_of(bank: ChannelBank, table: pa.Table, alpha: float | None) -> Iterator[Notice]:
    if bank.samples and bank.counts["missing"] == bank.samples:
        yield Notice("too-few-samples", "all its samples are missing")
        return
    if table["dev"].null_count:
        yield Notice(
            "no-deviation",
            "no deviation where the estimated drift absorbs the terms, or where a wild first "
            "sample drowns the noise in rounding (see --repair)",
        )
    if bank.nominal and abs(bank.frequency_offset) > 0.01:
        yield Notice("far-from-nominal", f"the readings are far from --nominal {bank.nominal:g}")
    if bank.counts["dropped"] > _MANY_OUTLIERS * bank.samples + 10:
        yield Notice(
            "many-outliers",
            f"--outliers has dropped {bank.counts['dropped'] / bank.samples:.0%} of the samples, "
            "which lowers the deviations; held or interpolated readings are no outliers",
        )
    yield from _absences(bank)
    yield from bank.cautions(alpha)


def _absences(bank: ChannelBank) -> Iterator[Notice]:
    """Which taus have no row, and why."""

    def taus(factors: list[float]) -> str:
        return listing([f"{m * bank.dt:g}" for m in factors], 6)

    summary = bank.summary()
    if (
        bank.taus == "all"
        and min(bank.samples / 4, (bank.max_tau or math.inf) / bank.dt) > MOST_TAUS
    ):
        yield Notice(
            "taus-absent",
            f"the grid has every tau up to {MOST_TAUS * bank.dt:g} s, and then eight an octave",
        )
    for stat in bank.stats:
        absent = summary.absent(stat)
        if absent.lost_to_gaps:
            yield Notice(
                "taus-lost",
                f"gaps have removed {stat} at tau = {taus(absent.lost_to_gaps)} s; "
                + _for_gaps(bank),
            )
        if absent.beyond_the_record and not isinstance(bank.taus, str):
            yield Notice(
                "taus-absent",
                f"the record is too short for {stat} at tau = {taus(absent.beyond_the_record)} s",
            )


def _for_gaps(bank: ChannelBank) -> str:
    """Interpolation is advised only where it does little harm."""
    if bank.gaps != "skip":
        return "see --max-gap"
    summary, missing = bank.summary(), bank.counts["missing"] + bank.counts["dropped"]
    if bank.kind == "frequency":
        gaps = max(1, min(missing, round(summary.evidence.gaps)))
        weight = gaps * interpolation.weight_of(np.array([missing / gaps]))
        if (factor := interpolation.rise(summary, weight, is_included=False)[0]) > _HARMLESS:
            return f"filling them would raise the long taus about {factor:,.1f} times"
    return "--gaps interpolate fills short ones"
