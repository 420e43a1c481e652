"""`AdaptiveStage`.

Its operators get every place of the grid, with NaN where there is no row. If the stamps leave the
grid, they get the rows alone from then on, each with its true time.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.io.understanding.evenness import MEMORY
from streamproc.messages import plural
from streamproc.notice import tell, warn_unused
from streamproc.operators.base import Snapshot
from streamproc.operators.rows import Rows
from streamproc.operators.smoothers.adaptive.axes import finish_axes, run_out_axes, update_axes
from streamproc.operators.smoothers.adaptive.centred.form import Centred
from streamproc.operators.smoothers.adaptive.centred.track import MOST_HOP
from streamproc.operators.smoothers.adaptive.smoother import (
    COLUMNS,
    FITS_FROM,
    AdaptiveSmoother,
    counts_in,
)
from streamproc.pipeline.stages.adaptive.findings import FEWEST, tell_of_findings
from streamproc.pipeline.stages.adaptive.waiting import WaitingRows
from streamproc.pipeline.stages.base import Output, skip_to
from streamproc.pipeline.stages.smoothing import SmoothingStage
from streamproc.pipeline.stages.stamp_watch import StampWatch

MAX_CHANNELS = 512
_STORED_ORIGIN = "sample", "tick", "seconds", "latest"  # the keys in a checkpoint


@dataclass
class _Origin:
    """Where the operators began to get rows at their stamps, and no longer places on the grid."""

    sample: int  # the operators' count then
    tick: Any  # a stamp, and the operators' time at it
    seconds: float
    latest: float  # the last time that they were given


@dataclass(eq=False)
class AdaptiveStage(SmoothingStage):
    """There is a row for each row of the input, or for every `step`-th place of its grid."""

    stored_name, skips_gaps = "AdaptiveStage", True
    uneven: bool = False

    takes_accuracy = True
    spike_advice = None

    def slow_routines(self) -> list[Any]:
        return [Centred.routine] if self.at == "center" and self.lag is None else []

    def start(self, source: Signal) -> None:
        if not isinstance(self.at, str):
            raise InputError("a time other than the center or the end needs --window")
        self.channels = [name for name in source.names if name != source.companion]
        checks.integer(
            "the number of channels, without --window,", len(self.channels), 1, MAX_CHANNELS
        )
        self.source, self.step = source, checks.integer("step", self.step)
        self.operators = [
            AdaptiveSmoother(source.dt, at=self.at, lag=self.lag) for _ in self.channels
        ]
        self._named = dict(zip(self.channels, self.operators, strict=True))
        grouped = {name for group in self.axes for name in group}
        self.groups = [*self.axes, *([name] for name in self.channels if name not in grouped)]
        self._describe_output()
        self._waiting = WaitingRows(source, self.step)
        self.watch = StampWatch(source)
        self._on_stamps = source.stamped and self.uneven
        self._origin: _Origin | None = None

    def _describe_output(self) -> None:
        source = self.source
        self.units = {
            f"{name}_{column}": f"{unit}{per}" if (unit := source.units.get(name)) else ""
            for name in self.channels
            for column, per in zip(COLUMNS, 2 * ("", "/s", "/s^2"), strict=True)
        }
        origins = {f"{name}_position": origin for name, origin in source.origins.items()}
        self.signal = self.output = replace(
            source, names=list(self.units), units=self.units, origins=origins
        )
        self.signal.dt, self.signal.aliases, self.signal.place = source.dt * self.step, {}, None
        self.signal.kind, self.signal.kind_given, self.signal.companion = None, False, None
        self.schema = self.signal.schema()

    @property
    def needs_grid(self) -> bool:
        return not self._on_stamps

    def announce(self) -> None:
        for name in sorted(
            self.options().keys() & {"method", "degree", "noise", "optimize", "outliers"}
        ):
            if getattr(self, name) != "auto":
                warn_unused(name, "without --window, as everything is then chosen from the data")
        if self.uneven and not self.source.stamped:
            warn_unused("uneven", "without time stamps")
        if self.source.live and self.lag is None and (delay := self.operators[0].delay):
            tell(
                "delay",
                f"the rows come {delay:,} samples late; --lag N gives them sooner, "
                "and --at end at once",
            )
        if (unit := self.source.timebase.unit) != "s":
            tell(
                "output-time-unit",
                f"time is written in {unit}, as in the input; derivatives are per second",
            )

    def obstacle_to_splitting(self) -> str | None:
        """What makes a row depend on more than a bounded number of places on the grid."""
        if self.operators[0].delay < FITS_FROM:
            return f"a lag under {FITS_FROM}, whose filters depend on all the past,"
        if self._on_stamps or (self.source.is_uneven and not self.source.dt_given):
            return "smoothing on the true stamps"
        return "--accuracy" if self.source.companion else None

    def leave_grid(self, finding: str | None) -> None:
        """Act on stamps that are off the grid, and say so."""
        if self.source.dt_given:
            tell(
                "uneven-stamps",
                f"{finding}, but the given period counts; --uneven uses the true stamps",
            )
        else:
            tell("true-stamps", f"{finding}, so the true stamps are used, as with --uneven")
            self._on_stamps = True

    def begin_at(self, index: int, readings: list[int]) -> None:
        """Go on from a place on the grid, before which each channel had so many readings."""
        for operator, count in zip(self.operators, readings, strict=True):
            operator._seek(index, count)

    def process(self, block: Block) -> Output:
        if not self._on_stamps and (row := self.watch.first_off_grid(block)) is not None:
            self.leave_grid(self.watch.finding)
            if row:
                cut = int(block.indices()[row - 1]) + 1 - block.start
                yield from self._take_places(block.part(0, cut))
                block = block.part(cut, len(block))
        yield from self._take_rows(block) if self._on_stamps else self._take_places(block)

    def _take_places(self, block: Block) -> Output:
        first = self.operators[0]
        if gap := min(block.start - first.samples, first.delay):  # it brings the waiting rows
            yield from self._take([np.full(gap, np.nan)] * len(block.values), None)
        for operator in self.operators:
            skip_to(operator, block.start)
        self._waiting.add(block)
        yield from self._take(block.values, None)

    def _take_rows(self, block: Block) -> Output:
        if not block.row_count:
            return
        origin = self._origin = self._origin or self._origin_at(block)
        times = origin.seconds + (block.stamps - origin.tick) * self.source.timebase.tick
        times = rising(times, origin.latest, self.source.dt)
        origin.latest = float(times[-1])
        self._waiting.add(block)
        yield from self._take(block.present(), times)

    def _origin_at(self, block: Block) -> _Origin:
        """True times go on from the last row on the grid, or else start at this block's first."""
        samples, last_tick = self.operators[0].samples, self._waiting.last_tick
        if last_tick is None:
            return _Origin(samples, block.stamps[0].item(), samples * self.source.dt, -np.inf)
        last_time = (samples - 1) * self.source.dt
        return _Origin(samples, last_tick, last_time, last_time)

    def _take(self, columns: list[Floats], times: Floats | None) -> Output:
        values = dict(zip(self.source.names, columns, strict=True))
        sigmas = self.sigmas_of_groups(values)

        def update(group: Sequence[str], own_sigmas: Floats | None, _: Floats) -> list[Rows]:
            return update_axes(self._of(group), [values[name] for name in group], times, own_sigmas)

        firsts = [values[group[0]] for group in self.groups]
        estimates = self._by_channel(self.threads.each(update, self.groups, sigmas, firsts))
        return self._blocks(self.operators[0].samples - self.operators[0].delay, estimates)

    def _of(self, group: Sequence[str]) -> list[AdaptiveSmoother]:
        return [self._named[name] for name in group]

    def _by_channel(self, by_group: Iterable[list[Rows]]) -> list[Rows]:
        named = dict(zip(chain(*self.groups), chain(*by_group), strict=True))
        return [named[name] for name in self.channels]

    def sigmas_of_groups(self, values: dict[str, Floats]) -> list[Floats | None]:
        """A receiver's own accuracy weighs only the axes, and is passed over where it is zero."""
        if self.accuracy is not None:
            return [self._sigmas(values[str(self.source.companion)])] * len(self.groups)
        stated = None
        if name := self.stated_accuracy:
            stated = np.where((values[name] > 0) & np.isfinite(values[name]), values[name], np.nan)
        return [stated if place < len(self.axes) else None for place in range(len(self.groups))]

    def _sigmas(self, values: Floats) -> Floats:
        name = str(self.source.companion)
        sigmas = values + float(self.source.origins.get(name, 0))
        if (wrong := sigmas[sigmas <= 0]).size:
            raise InputError(
                f"column {name!r} holds {wrong[0]:g}, and an accuracy must be above zero; "
                f"--where '{self.accuracy}>0' leaves out such rows"
            )
        return sigmas

    def _blocks(self, stop: int, estimates: list[Rows]) -> Output:
        """From the rows of each channel, which end before the operators' sample `stop`."""
        columns = [getattr(rows, name) for rows in estimates for name in COLUMNS]
        start = stop - len(columns[0])
        split = min(max(start, self._origin.sample), stop) if self._origin else stop
        if start < split:
            yield from self._waiting.with_places(start, [each[: split - start] for each in columns])
        if split < stop:
            yield from self._waiting.with_rows([each[split - start :] for each in columns])

    def finish(self) -> Output:
        samples = self.operators[0].samples
        if samples < FEWEST and not self.stopping():
            raise InputError(f"the record has {plural(samples, 'sample')}, and it takes {FEWEST}")
        tell_of_findings(self.counts(final=True))
        return self._blocks(
            samples, self._by_channel(finish_axes(self._of(g)) for g in self.groups)
        )

    def counts(self, final: bool) -> dict[str, Counter[str]]:
        """Each channel's counts and `samples`. Only `final` ones cover the newest readings."""
        found = {}
        for group in self.groups:
            axes = self._of(group)
            heads = run_out_axes(axes, MOST_HOP)[0] if final else [axis._scalars for axis in axes]
            for name, head in zip(group, heads, strict=True):
                found[name] = Counter(counts_in(head) | {"samples": axes[0].samples})
        return {name: found[name] for name in self.channels if name not in self.unlisted}

    def samples_taken(self) -> int | None:
        return None if self._origin else super().samples_taken()

    def snapshot(self) -> Snapshot:
        stamps = {
            "on_stamps": self._on_stamps,
            "origin": self._origin and {key: getattr(self._origin, key) for key in _STORED_ORIGIN},
            "offsets": self.watch.offsets,
        }
        return super().snapshot() | self._waiting.snapshot() | stamps

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        self._waiting.restore(state, self.operators[0].delay)
        if "on_stamps" in state:  # format version 2 knew only the grid
            self._on_stamps = checks.flag("on_stamps", state["on_stamps"])
            self._origin = state["origin"] and _Origin(**state["origin"])
            self.watch.offsets = archive.array(state, "offsets", np.float64, MEMORY)


def rising(times: Floats, before: float, dt: float) -> Floats:
    """The times, with each that repeats the one before moved just past it."""
    times, least_step = np.append(before, times), 1e-6 * dt
    for row in np.flatnonzero(np.diff(times) <= 0).tolist():
        while row + 1 < len(times) and times[row + 1] <= times[row]:
            times[row + 1] = times[row] + max(least_step, 8 * np.spacing(abs(times[row])))
            row += 1
    return times[1:]
