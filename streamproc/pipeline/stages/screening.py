"""A detector on each channel of a stage: what it finds, and the samples without it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa

from streamproc.arrays import Floats
from streamproc.io.blocks import Block, Signal
from streamproc.messages import listing, plural
from streamproc.notice import Notice, tell_all
from streamproc.operators.anomalies import ChannelDetector
from streamproc.operators.base import Snapshot, restore, to_snapshot
from streamproc.options.anomalies import TYPES
from streamproc.pipeline.threads import Threads

MOST_SCREENED = 256  # channels of a series, unless they are to be repaired
_MOST_LISTED = 100  # anomalies of a channel
_MOST_TOLD = 8  # channels with a warning of their own
_LONGEST_DROPPED = 4  # wild readings in a row that --outliers is sure to drop
_NOUNS = {"stuck": "stuck reading"}
Row = dict[str, Any]


@dataclass
class Findings:
    """One channel's anomalies, in bounded memory."""

    counts: Counter[str] = field(default_factory=Counter)
    largest: dict[str, Row] = field(default_factory=dict)  # of each type
    first: list[Row] = field(default_factory=list)

    def add(self, rows: list[Row]) -> None:
        self.counts.update(row["type"] for row in rows)
        self._rank(rows)
        self.first += rows[: _MOST_LISTED - len(self.first)]

    def _rank(self, rows: list[Row]) -> None:
        for row in rows:
            key = "samples" if row["type"] == "stuck" else "size"
            if abs(row[key]) >= abs(self.largest.get(row["type"], row)[key]):
                self.largest[row["type"]] = row

    def join(self, later: "Findings") -> None:
        self.counts += later.counts
        self._rank(list(later.largest.values()))
        self.first += later.first[: _MOST_LISTED - len(self.first)]


class Screening:
    """It `repairs` some types, or none. `units` has each channel's, and `scale` turns to them."""

    def __init__(
        self,
        source: Signal,
        kind: str,
        repairs: tuple[str, ...],
        units: dict[str, str],
        scale: float = 1.0,
    ) -> None:
        self._source, self._kind, self.repairs = source, kind, repairs
        self._units, self._scale = units, scale
        names = source.names if repairs else source.names[:MOST_SCREENED]
        names = [name for name in names if repairs or name != source.companion]
        self._detectors = [
            ChannelDetector(source.dt, kind, () if name == source.companion else repairs or TYPES)
            for name in names
        ]
        self.findings = {name: Findings() for name in names}
        self._since = 0.0  # the time before which findings are those of another part of the record
        self._threads = Threads(1)

    def take(self, block: Block, threads: Threads) -> Iterator[Block]:
        """The block itself; or with repairs, the earlier samples that are now final."""
        self._threads, channels = threads, (list(self.findings), self._detectors)
        if not self.repairs:
            threads.beside(
                partial(self._look, block.start), *channels, block.values[: len(self.findings)]
            )
            yield block
            return
        if gap := block.start - self._detectors[0].samples:
            yield from self._repaired([each.repair_gap(gap) for each in self._detectors])
        yield from self._repaired(
            threads.each(ChannelDetector.repair, self._detectors, block.values)
        )

    def begin_part(self, place: int) -> None:
        """From now on, keep only the findings from a place on. Another worker has those before."""
        self._threads.settle()
        self.findings = {name: Findings() for name in self.findings}
        self._since = place * self._source.dt

    def adopt(self, later: dict[str, Findings]) -> None:
        """Add what has been found elsewhere."""
        for name in self.findings.keys() & later.keys():
            self.findings[name].join(later[name])

    def rest(self) -> Iterator[Block]:
        """At the end of the input: the samples that are still held."""
        self._threads.settle()
        blocks = list(self._repaired([each.repair_rest() for each in self._detectors]))
        return iter(blocks if self.repairs else ())

    def _look(self, start: int, name: str, detector: ChannelDetector, values: Floats) -> None:
        if start > detector.samples:
            self._note(name, detector.skip(start - detector.samples))
        self._note(name, detector.update(values))

    def _repaired(self, results: list[tuple[pa.Table, int, Floats]]) -> Iterator[Block]:
        for name, (found, _, _) in zip(self.findings, results, strict=True):
            self._note(name, found)
        if results and len(results[0][2]):
            yield Block(results[0][1], [values for _, _, values in results])

    def _note(self, name: str, found: pa.Table) -> None:
        if len(found) and name != self._source.companion:
            rows = [row for row in found.to_pylist() if row["time"] >= self._since]
            self.findings[name].add([row | {"size": row["size"] * self._scale} for row in rows])
            if self.repairs and self._source.live:
                tell_all(self._repairs_of(name))

    def describe(self, name: str, row: Row) -> str:
        """One anomaly in words, without its type."""
        when = f"at {row['time']:,.10g} s"
        if row["type"] == "stuck":
            return f"for {plural(row['samples'], 'sample')} {when}"
        size = f"{row['size']:.3g} {unit_of(row['type'], self._kind, self._units[name])}".strip()
        length = f" over {row['samples']:,} samples" if row["samples"] > 1 else ""
        return f"of {size}{length} {when}"

    def notices(self, drops_spikes: bool = False) -> Iterator[Notice]:
        """What has been repaired, and a warning of the rest."""
        self._threads.settle()
        left = {}
        for name, found in self.findings.items():
            yield from self._repairs_of(name)
            kinds = [kind for kind in TYPES if found.counts[kind] and kind not in self.repairs]
            dropped = ("spike", "burst")[: 1 + self._are_short(name)] if drops_spikes else ()
            left[name] = [kind for kind in kinds if kind not in dropped]
        troubled = [name for name, kinds in left.items() if kinds]
        for name in troubled[:_MOST_TOLD]:
            parts = "; ".join(self._in_words(name, kind) for kind in left[name])
            advice = self._advice(name, left[name], drops_spikes)
            text = f"the result includes {parts}. {advice}; streamproc anomalies lists them"
            yield Notice("anomalies", f"{name}: {text}")
        if others := troubled[_MOST_TOLD:]:
            yield Notice("anomalies", f"there are anomalies in {listing(others)} too")

    def _advice(self, name: str, kinds: list[str], drops_spikes: bool) -> str:
        if drops_spikes:
            return "--outliers drops only short runs of wild readings, and --repair takes out these"
        if set(kinds) <= {"spike", "burst"} and self._are_short(name):
            return "--repair takes them out, and so does --outliers 5"
        return "--repair takes them out"

    def _are_short(self, name: str) -> bool:
        bursts = (row for row in self.findings[name].first if row["type"] == "burst")
        return all(row["samples"] <= _LONGEST_DROPPED for row in bursts)

    def _in_words(self, name: str, kind: str) -> str:
        found = self.findings[name]
        count, largest = found.counts[kind], self.describe(name, found.largest[kind])
        counted = plural(count, _NOUNS.get(kind, kind))
        return f"{counted}, the largest {largest}" if count > 1 else f"{counted} {largest}"

    def _repairs_of(self, name: str) -> Iterator[Notice]:
        found = self.findings[name]
        rows = [row for row in found.first if row["type"] in self.repairs]
        for row in rows:
            action = "subtracted" if row["type"] in ("step", "jump") else "made a gap of"
            noun = _NOUNS.get(row["type"], row["type"])
            yield Notice("repaired", f"{name}: {action} a {noun} {self.describe(name, row)}")
        more = sum(found.counts[kind] for kind in self.repairs) - len(rows)
        if more and not self._source.live:
            yield Notice("repaired", f"{name}: and {more:,} more, which streamproc anomalies lists")

    def snapshot(self) -> Snapshot:
        self._threads.settle()
        findings = [[dict(f.counts), f.largest, f.first] for f in self.findings.values()]
        return {"detectors": list(map(to_snapshot, self._detectors)), "findings": findings}

    def restore(self, state: Snapshot | None) -> None:
        """A checkpoint of an earlier release has no state for it, so it starts from there."""
        if state is None:
            return
        for detector, snapshot in zip(self._detectors, state["detectors"], strict=True):
            restore(detector, snapshot)
        for name, (counts, *rows) in zip(self.findings, state["findings"], strict=True):
            self.findings[name] = Findings(Counter(counts), *rows)


def unit_of(anomaly: str, kind: str, unit: str) -> str:
    """That of an anomaly's size, for samples in `unit`. Phase without one is in seconds."""
    if kind == "phase" and anomaly == "jump":
        return "" if unit in ("", "s") else f"{unit}/s"
    if kind == "frequency" and anomaly == "step":
        return f"{unit}*s" if unit else "s"
    return unit
