"""Holding a table of deviations against a mask."""

import math
import os
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import units
from streamproc.arrays import Floats, as_samples, to_arrow
from streamproc.errors import InputError
from streamproc.io.mask_file import is_standard, read_mask
from streamproc.notice import Notice, tell_all
from streamproc.operators.stability.bank import ChannelBank
from streamproc.operators.stability.engine.network import MAX_SPANNED_GAP
from streamproc.theory.stability.statistics import STATISTICS

_TDEV_RECORDS = 12  # taus in the shortest record on which ITU-T judges tdev
_USUAL_PERIOD = 1.0  # seconds; ITU-T measures against its masks at least so often
_MOST_CORNERS = 64
_LARGEST_FRACTION = 1e-3  # no clock's frequency is further off


class Judge:
    """`unit_of` has each channel's unit. A mask is in SI, and a limit in the unit of its row."""

    def __init__(self, mask: Any, unit_of: dict[str, str], is_rate: bool) -> None:
        self.limits, self.name = read_mask(mask), os.path.basename(mask)
        self._is_standard, self._is_rate = is_standard(mask), is_rate
        self._scales = {name: self._scale(name, unit) for name, unit in unit_of.items()}

    def _scale(self, name: str, unit: str) -> float:
        known = units.parse(unit) if unit else None
        is_of_a_clock = not unit or (known and known.si == ("" if self._is_rate else "s"))
        if self._is_standard and not is_of_a_clock:
            advice = "; --carrier converts it" if known and known.si == "rad" else ""
            advice = "; readings in Hz need --nominal" if known and known.si == "Hz" else advice
            raise InputError(
                f"the mask {self.name} limits a clock's time error, and {name!r} is "
                f"{'a rate ' * self._is_rate}in {unit}{advice}"
            )
        return 1 / float(known.factor) if known else 1.0

    def check_samples(self, names: list[str], channels: list[Floats]) -> None:
        """Without a unit, only its size tells a fractional frequency from any other rate."""
        for name, values in zip(names, channels, strict=True):
            sizes = np.abs(values[np.isfinite(values)]) / self._scales[name]
            is_large = len(sizes) and np.median(sizes) > _LARGEST_FRACTION
            if self._is_standard and self._is_rate and is_large:
                raise InputError(
                    f"the mask {self.name} limits a clock's time error, and {name!r} is a rate, "
                    "too large for a fractional frequency; readings in Hz need --nominal"
                )

    def limits_at(self, name: str, stat: str, taus: Floats) -> Floats:
        return self.limits[stat].at(taus) * self._scales.get(name, 1.0)

    def judged(self, name: str, table: pa.Table) -> pa.Table:
        """With `limit`, and `passes` where there is a limit and the record is long enough."""
        stats, taus = np.array(table["stat"].to_pylist(), str), as_samples(table["tau"])
        limits, dev = np.full(len(table), np.nan), as_samples(table["dev"])
        for stat in self.limits:
            limits[stats == stat] = self.limits_at(name, stat, taus[stats == stat])
        covered = as_samples(table["terms"]) * as_samples(table["stride"]) / as_samples(table["m"])
        too_short = self._is_standard & (stats == "tdev") & (covered + 3 < _TDEV_RECORDS)
        passes = to_arrow(dev <= limits, null=np.isnan(dev + limits) | too_short)
        place = table.schema.get_field_index("model") + 1
        table = table.add_column(place, "limit", to_arrow(limits, null=np.isnan(limits)))
        return table.add_column(place + 1, "passes", passes)

    @property
    def corners(self) -> tuple[float, ...]:
        """The taus at which a limit bends or ends, where a statistic is likeliest to cross it."""
        ends = {each.end for limit in self.limits.values() for each in limit.stretches}
        finite = sorted(ends - {math.inf})
        return tuple(finite[:: -(-len(finite) // _MOST_CORNERS) or 1])

    def notices_of_period(self, dt: float) -> Iterator[Notice]:
        starts = (
            max(limit.start, _USUAL_PERIOD * self._is_standard) for limit in self.limits.values()
        )
        if dt > 1.01 * (start := min(starts)):
            yield Notice(
                "mask-unjudged",
                f"the samples are {dt:g} s apart, so {self.name} is not judged at taus from "
                f"{start:g} s up to that, and the longer taus miss what happens between samples",
                f"a sample every {start:g} s",
            )

    def tell_of_gaps(self, names: list[str], banks: list[ChannelBank]) -> None:
        """MTIE spans gaps in phase, but frequency does not say what the phase did in one."""
        for name, bank in zip(names, banks, strict=True):
            missing = bank.counts["missing"] + bank.counts["dropped"]
            is_blind = missing > (0 if bank.kind == "frequency" else MAX_SPANNED_GAP)
            if is_blind and "mtie" in self.limits:
                text = f"{name}: mtie is not judged across its gaps, so a step in one would pass"
                Notice("mask-unjudged", text, "a record of phase, or one without gaps").tell()

    def tell(self, tables: dict[str, pa.Table], seconds: float, is_stopped: bool) -> None:
        """The verdicts on a record that has lasted so long. With none, it must not seem to pass."""
        if not is_stopped and any(t["passes"].null_count == len(t) for t in tables.values()):
            raise InputError(
                f"the record of {seconds:g} s is too short to judge the mask {self.name}, or "
                "none of the taus lies within it"
            )
        for name, table in tables.items():
            tell_all(self.verdicts(name, table))

    def verdicts(self, name: str, table: pa.Table) -> Iterator[Notice]:
        rows = [row for row in table.to_pylist() if row["passes"] is not None]
        for stat, limit in self.limits.items():
            own = [row for row in rows if row["stat"] == stat]
            if own:
                yield from self._of_stat(f"{name}: {stat}", own)
            reached = own[-1]["tau"] if own else 0.0
            corners = [each.end for each in limit.stretches if each.end < math.inf]
            if 2 * reached < corners[-1]:
                judged = f"beyond tau = {reached:g} s" if own else "at all"
                yield Notice(
                    "mask-unjudged",
                    f"{name}: the record is too short, or the taus end too soon, to judge {stat} "
                    f"{judged}; the mask runs to {corners[-1]:,.0f} s"
                    f"{' and on' * (limit.end == math.inf)}",
                )

    def _of_stat(self, subject: str, rows: list[dict[str, Any]]) -> Iterator[Notice]:
        worst = max(rows, key=lambda row: row["dev"] / row["limit"])
        share, failing = worst["dev"] / worst["limit"], sum(not row["passes"] for row in rows)
        where = f"at tau = {worst['tau']:g} s"
        if failing:
            hint = "; are the values in seconds? See --scale" if share > 1e4 else ""
            text = f"fails {self.name} at {failing} of {len(rows)} taus, by a factor of {share:.3g}"
            yield Notice("mask-failed", f"{subject} {text} {where}{hint}")
            return
        reach, margin = f"up to {rows[-1]['tau']:g} s", f"the least margin is {1 - share:.1%}"
        yield Notice("mask-passed", f"{subject} passes {self.name} {reach}; {margin}, {where}")
        if STATISTICS[worst["stat"]].peak_to_peak:  # it never falls, so the next tau bounds it
            for row, later in pairwise(rows):
                if later["dev"] > row["limit"] and later["m"] > 1.15 * row["m"] + 1:
                    span = f"between tau = {row['tau']:g} and {later['tau']:g} s"
                    yield Notice("mask-unjudged", f"{subject} might fail {span}; see --taus dense")
                    return
