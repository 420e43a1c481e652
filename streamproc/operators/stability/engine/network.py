"""A plan at work: the arrays behind one compiled state, and their conversion to plain data."""

from bisect import bisect_left
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.operators.stability.engine import (
    intake,
    parts,
    records,
    rings,
    schedule,
    screen,
    state,
)
from streamproc.operators.stability.engine.layout import lay_out
from streamproc.operators.stability.engine.readout import readout_of
from streamproc.operators.stability.engine.sums import GROUP, SUMS
from streamproc.operators.stability.plan import INPUT, Plan

MAX_STORED_GAP = 2**28
MAX_SPANNED_GAP = 2**24  # by MTIE under a mask

_NOTHING = np.empty(0)
_SMALL_RING = 2 * rings.BLOCK
_VISITED_GAP = 4096  # a shorter one goes through the graph as so many NaNs
_NEVER = 2**60


class Totals(NamedTuple):
    """What a node has summed. `squares` is the largest width if it is a `Range`."""

    terms: float
    total: float
    squares: float


@dataclass(frozen=True)
class Treatment:
    """What is done to samples before the graph. The fields are described in `state.Scalars`."""

    nominal: float
    strict: bool
    longest_gap: int
    threshold: float


class Network:
    """With `reserve`, each short ring has its room from the start, so a push need not allocate."""

    def __init__(self, plan: Plan, treatment: Treatment, reserve: bool) -> None:
        self.plan, self.treatment, self._nodes = plan, treatment, lay_out(plan).copy()
        self.scalars = np.zeros(1, state.SCALARS)
        own = self._own = self.scalars[0]
        for name, value in (dict.fromkeys(state.LEVELS, np.nan) | asdict(treatment)).items():
            own[name] = value
        own["frequency"] = plan.request.frequency
        self._parts = np.empty((0, parts.MOST, 3))  # for each node that keeps them
        self._tails: dict[int, Floats] = {}  # of nodes that ran elsewhere
        self._summing = self._nodes["kind"] >= records.SQUARES
        self._sums = jit.aligned(SUMS * int(self._summing.sum())).reshape(-1, 3, GROUP)
        self._is_range = self._nodes["kind"][self._summing] == records.RANGE
        self._stage, self._steps = np.zeros(state.STAGE), np.zeros(screen.RECENT)
        arena = self._place_rings(_SMALL_RING if reserve else 0)
        arrays = self._sums.reshape(-1), self._stage, self._steps, np.zeros(state.STAGE), arena
        own["curvature"], own["mean_node"] = plan.request.curvature, plan.mean
        readout = readout_of(plan)
        described = readout.series, readout.cells, readout.drift_order
        self.handle = state.create()((self.scalars, self._nodes, *described, *arrays))

    def keep_parts(self) -> None:
        """From the first sample on, keep the sums over parts of the record too."""
        self._parts = np.empty((len(self.plan.parted), parts.MOST, 3))
        fields, chosen = self._nodes["parts"], self.plan.parted
        fields["address"][chosen] = self._parts.ctypes.data + self._parts.strides[0] * np.arange(
            len(chosen)
        )
        fields["length"][chosen] = fields["boundary"][chosen] = parts.SHORTEST

    def link(self) -> None:
        """Compile or load the routines that this plan needs. It can take no sample before."""
        own = self._own
        own["advance"], own["feed"] = schedule.advance(), intake.feed()
        own["take"] = intake.take.address()
        if (self._nodes["kind"] == records.WINDOWS).any():
            from streamproc.operators.stability.engine import windows

            own["windows"] = windows.advance()
        if set(self._nodes["kind"].tolist()) & {
            records.MOVING_SUM,
            records.BLOCK_SUM,
            records.STEP_PEAK,
        }:
            from streamproc.operators.stability.engine import long_sums

            own["long_sums"] = long_sums.advance()
        screened = self.treatment.threshold or self.treatment.longest_gap
        own["first_step"] = screen.screen() if screened else own["feed"]

    def _place_rings(self, largest: int) -> Floats:
        ring = self._nodes["ring"]
        wanted = np.minimum(ring["keep"] + 2 * rings.BATCH + ring["burst"], largest)
        ring["capacity"] = np.where(self._summing, 0, (wanted // GROUP + 2) * GROUP)
        ends = np.cumsum(np.where(self._summing, 0, ring["capacity"] + rings.PAD))
        arena = np.empty(int(ends[-1]) + 2 * rings.PAD)
        cache_line = (arena.ctypes.data + 63) & -64
        ring["address"] = cache_line + 8 * (ends - ring["capacity"])
        return arena

    # Taking samples.

    def take(self, chunk: Floats, gap: int = 0, settle: bool = False) -> None:
        intake.take()(self.handle, chunk, gap, settle)

    def skip(self, count: int) -> None:
        """Take missing samples."""
        keep = self._nodes["ring"]["keep"]
        if (
            MAX_STORED_GAP
            < count
            < keep[self._nodes["kind"] == records.PHASE].max(initial=keep[INPUT])
        ):
            raise InputError(
                f"at this stride a gap of {count:,} samples would have to be stored; "
                "set max_tau, or use the automatic stride"
            )
        while self.plan.request.spans_gaps and _VISITED_GAP < count <= MAX_SPANNED_GAP:
            self.take(np.full(_VISITED_GAP, np.nan))
            count -= _VISITED_GAP
        is_short = count <= max(self.treatment.longest_gap, _VISITED_GAP)
        visited = count if is_short else state.PREVIEW
        self.take(np.full(visited, np.nan), gap=count - visited)

    def settle(self, gap: int = 0) -> None:
        """Bring every sum up to date, after a long `gap` if there is one."""
        self.take(_NOTHING, gap, settle=True)

    # What it has found, once it is settled.

    @property
    def samples(self) -> int:
        return int(self._own["samples"])

    @property
    def slope(self) -> float:
        """The first frequency, which is subtracted throughout; NaN until there is one."""
        return float(self._own["slope"])

    def counts(self) -> dict[str, int]:
        own = {name: int(self._own[name]) for name in state.COUNTERS}
        missing = own["missing"] + own["gap"] + own["interpolated"] - own["dropped"]
        return {"missing": missing, "dropped": own["dropped"], "interpolated": own["interpolated"]}

    def totals(self) -> dict[int, Totals]:
        """Those of each node that has sums, by its index."""
        totals = self._sums.sum(axis=2)
        totals[self._is_range, 2] = self._sums[self._is_range, 2].max(axis=1)
        indices = np.flatnonzero(self._summing).tolist()
        return dict(zip(indices, map(Totals._make, totals.tolist()), strict=True))

    @property
    def keeps_parts(self) -> bool:
        return len(self._parts) > 0

    def parts_of(self, index: int) -> parts.Running | None:
        """A node's running sums, if it keeps them."""
        fields = self._nodes["parts"][index]
        if not fields["address"]:
            return None
        stored = self._parts[bisect_left(self.plan.parted, index), : fields["closed"]]
        totals = self._lanes(index).sum(axis=1)
        running = parts.Running(int(fields["length"]), np.vstack([stored, totals]))
        if not self.count(index):  # it has run elsewhere
            return running
        length, closed = parts.layout_for(self.count(index))  # a node closes a part only later
        return parts.Running(length, np.vstack([running.on(length, closed), totals]))

    def set_parts(self, index: int, running: parts.Running) -> None:
        fields, closed = self._nodes["parts"][index], len(running.sums) - 1
        self._parts[bisect_left(self.plan.parted, index), :closed] = running.sums[:-1]
        fields["length"], fields["closed"] = running.length, closed
        fields["boundary"] = (closed + 1) * running.length

    def all_parts(self, which: Any = True) -> dict[int, parts.Running]:
        """Those of each node that has started, among some."""
        chosen = np.flatnonzero((self._nodes["count"] > 0) & which).tolist()
        return {index: found for index in chosen if (found := self.parts_of(index))}

    def centre(self, index: int) -> float:
        """What a `Squares` has taken off each of its terms."""
        return float(self._nodes["terms"]["centre"][index])

    def count(self, index: int) -> int:
        return int(self._nodes["count"][index])

    def latest(self, index: int, most: int) -> Floats:
        """Up to `most` of a node's latest outputs; fewer if the earlier ones are missing."""
        ring = self._nodes["ring"][index]
        values = np.empty(min(most, self.count(index) - ring["first"], ring["capacity"]))
        rings.transfer()(self.handle, index, values, False)
        return values

    def tail(self, opening: int) -> Floats:
        """The inputs at the end of the record that mirror those of an `Opening` at its start."""
        if opening in self._tails:
            return self._tails[opening]
        node = self.plan.nodes[opening]
        values = self.latest(node.source, node.span - 1)
        return np.pad(values, (node.span - 1 - len(values), 0), constant_values=np.nan)

    # Running part of the graph on part of the record. `which` has a flag for each node.

    def run_only(self, which: Any, slope: float) -> None:
        """Switch the other nodes off, and use the slope that all parts of the record share."""
        fused, partners = self._nodes["fusion"]["is_fused"], self._nodes["fusion"]["squares"]
        self._nodes["turn"]["due"][~which] = _NEVER
        parted = (partners > 0) & ~(which & which[partners])
        fused[partners[parted]] = partners[parted] = 0
        self._own["slope"] = slope

    def start_afresh(self, keeping: list[int]) -> None:
        """Forget the terms so far, and from now on keep all outputs of these nodes."""
        self._sums[:] = self._parts[:] = self._own["missing"] = 0
        self._nodes["ring"]["keep"][keeping] = _NEVER

    def sums_of(self, which: Any) -> Floats:
        return self._sums[which[self._summing]]

    def add_part(self, which: Any, sums: Floats, missing: int, samples: int) -> None:
        """Add the `sums_of` a later part of the record, which ends after so many `samples`."""
        chosen = which[self._summing]
        own, ranges = self._sums[chosen], self._is_range[chosen]
        merged = own + sums
        merged[ranges, 2] = np.maximum(own, sums)[ranges, 2]
        self._sums[chosen] = merged
        self._own["missing"] += missing
        self._own["samples"] = samples

    def set_tails(self, tails: dict[int, Floats]) -> None:
        self._tails = tails

    def append(self, index: int, values: Floats) -> None:
        """Give a node outputs that were computed elsewhere."""
        rings.transfer()(self.handle, index, np.array(values, dtype=np.float64), True)

    def less(self, factor: float, other: "Network", both: "Network") -> "Network":
        """The network of these samples less a multiple of the `other`'s. `both` took their sum."""

        def combined(own: Floats, others: Floats, summed: Floats) -> Floats:
            """Of arrays with counts, sums and sums of squares along the second axis."""
            found = own.copy()
            found[:, 1] -= factor * others[:, 1]
            found[:, 2] += factor * (factor * others[:, 2] - (summed - own - others)[:, 2])
            return found

        saved, others, rest = (
            self.export(),
            other.export(),
            Network(self.plan, self.treatment, False),
        )
        for name in "values", "carried", "stage", "slope":
            saved[name] = saved[name] - factor * others[name]
        is_sum = np.repeat(self._summing[self._started()], saved["lengths"])
        saved["values"][is_sum] = 0
        rest.keep_parts()
        rest.link()
        rest.restore(self.samples, saved)
        rest._sums[:] = combined(self._sums, other._sums, both._sums)
        beside = other.all_parts(), both.all_parts()
        for index, running in self.all_parts().items():
            sums = combined(running.sums, *(each[index].sums for each in beside))
            rest.set_parts(index, running._replace(sums=sums))
        return rest

    # State files.

    def _started(self) -> Any:
        return np.flatnonzero((self._nodes["count"] > 0) | (self._nodes["blocks"]["taken"] > 0))

    def _lanes(self, index: int) -> Floats:
        return self._sums[self._nodes["terms"]["place"][index] // SUMS]

    def export(self) -> dict[str, Any]:
        """Each started node, by name, with the outputs that its readers still need."""
        self.settle()
        nodes, started, totals, held = self._nodes, self._started(), self.totals(), []
        for index in started:
            if nodes["kind"][index] == records.RANGE:  # its lanes depend on the chunking
                held.append(np.zeros(SUMS))
                held[-1][[0, 2 * GROUP]] = totals[index].terms, totals[index].squares
            elif self._summing[index]:
                held.append(self._lanes(index).flatten())
            else:
                held.append(self.latest(index, nodes["ring"]["keep"][index] - 1))
        # A MovingSum works its prefix out again, so it carries nothing.
        has_phase = np.isin(nodes["kind"], (records.STEP_PEAK, records.PHASE))
        running = np.where(has_phase, nodes["phase"], nodes["blocks"]["rising"])
        carried = np.column_stack([nodes["terms"]["centre"], running, nodes["blocks"]["falling"]])
        return {name: self._own[name] for name in (*state.COUNTERS, *state.LEVELS)} | {
            "stage": self._stage[: self._own["staged"]].copy(),
            "steps": self._steps[: self._own["collected"]].copy(),
            "nodes": [self.plan.names[index] for index in started],
            "lengths": np.array([len(values) for values in held], dtype=np.int64),
            "values": np.concatenate([_NOTHING, *held]),
            "carried": carried[started].flatten(),
            "parts": np.concatenate(
                [_NOTHING, *(p.sums.ravel() for p in self.all_parts().values())]
            ),
        }

    def restore(self, samples: int, saved: dict[str, Any]) -> None:
        """The counts of the nodes follow from `samples`; only values come from `saved`."""
        self._restore_scalars(samples, saved)
        nodes, started = self._nodes, self._started()
        if saved["nodes"] != [self.plan.names[index] for index in started]:
            raise InputError("its nodes are not those of these settings and this many samples")
        lengths = archive.exact(saved, "lengths", started.astype(np.int64))
        outputs = np.minimum(nodes["ring"]["keep"] - 1, nodes["count"])
        least, most = (np.where(self._summing, SUMS, n)[started] for n in (0, outputs))
        if ((lengths < least) | (lengths > most)).any():
            raise InputError("a node holds more or fewer values than it can")
        values = archive.array(saved, "values", np.float64, lengths.sum(), lengths.sum())
        carried = archive.exact(saved, "carried", np.empty(3 * len(started))).reshape(-1, 3)
        nodes["terms"]["centre"][started] = carried[:, 0]
        nodes["phase"][started] = carried[:, 1]
        is_block = nodes["kind"][started] == records.BLOCK_SUM
        nodes["blocks"]["rising"][started[is_block]] = carried[is_block, 1]
        nodes["blocks"]["falling"][started] = carried[:, 2]
        for index, held in zip(started, np.split(values, np.cumsum(lengths)), strict=False):
            if not self._summing[index]:
                nodes["count"][index] -= len(held)
                nodes["ring"]["first"][index] = nodes["count"][index]
                self.append(index, held)
            elif np.all((held[:GROUP] >= 0) & (held[:GROUP] <= samples)):
                self._lanes(index)[:] = held.reshape(3, GROUP)
            else:
                raise InputError("a count of terms is out of range")
        self._restore_parts(saved)

    def _restore_parts(self, saved: dict[str, Any]) -> None:
        """A state file without them is taken to have had its terms evenly spread."""
        even = {
            index: parts.spread_evenly(self.count(index), running.sums[-1])
            for index, running in self.all_parts().items()
        }
        stored = np.concatenate([_NOTHING, *(each.sums.ravel() for each in even.values())])
        if "parts" in saved:
            stored = archive.exact(saved, "parts", stored)
        for index, running in even.items():
            own, stored = stored[: running.sums.size], stored[running.sums.size :]
            self.set_parts(index, running._replace(sums=own.reshape(-1, 3)))

    def _restore_scalars(self, samples: int, saved: dict[str, Any]) -> None:
        """Also bring the nodes to their counts, by a gap as long as the record."""
        own = self._own
        counters = {n: checks.integer(n, saved[n], 0, 2 * samples) for n in state.COUNTERS}
        stage = archive.array(saved, "stage", np.float64, min(samples, state.PREVIEW))
        steps = archive.array(saved, "steps", np.float64, screen.RECENT - 1)
        checks.integer("gap", counters["gap"], 0, min(samples - len(stage), own["longest_gap"]))
        if counters["collected"] != len(steps) or not np.isfinite(steps).all():
            raise InputError("the steps for outlier rejection are not the ones counted")
        own["samples"] = state.PREVIEW  # or the gap would wait for the first samples
        self.settle(gap=samples - len(stage) - counters["gap"])
        for name, value in (counters | {n: float(saved[n]) for n in state.LEVELS}).items():
            own[name] = value
        own["samples"], own["staged"] = samples, len(stage)
        self._stage[: len(stage)], self._steps[: len(steps)] = stage, steps
