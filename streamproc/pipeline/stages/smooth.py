"""The smoothing stage."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, cast

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal, grid_time
from streamproc.io.formats.reader import batch_rows
from streamproc.messages import plural
from streamproc.notice import tell, tell_all, warn_unused
from streamproc.operators.base import Snapshot
from streamproc.operators.smoothers.cascaded import CascadedSmoother
from streamproc.operators.smoothers.optimal import OptimalSmoother
from streamproc.operators.smoothers.quadratic import QuadraticSmoother
from streamproc.pipeline.stages.base import Output, skip_to
from streamproc.pipeline.stages.smoothing import SmoothingStage
from streamproc.pipeline.stages.spikes import SpikeFilter
from streamproc.pipeline.stages.stamp_watch import StampWatch
from streamproc.pipeline.stages.tuning import Choice, Sample, tune
from streamproc.pipeline.stages.window_checks import WindowChecks
from streamproc.theory.noise.components import unbounded_orders
from streamproc.theory.smoothing.budget import noise_growth
from streamproc.theory.smoothing.candidates import DEGREES
from streamproc.theory.smoothing.weights import (
    METHODS,
    OUTPUTS,
    check_general_window,
    check_window,
    position_in_window,
)
from streamproc.theory.smoothing.window import Goal

MAX_WINDOW_CELLS = 2**25  # window times channels
_QUICK_WINDOW = 4096  # a longer one is designed only when the record has proved as long


@dataclass(eq=False)
class SmoothStage(SmoothingStage):
    """The smoothers' options. `window`, `degree` and `noise` may be "auto", for `optimize`."""

    stored_name, skips_gaps = "SmoothStage", True
    known_errors = cast(list[list[float]] | None, None)  # of a window that the product chose before
    _states_errors = True

    def start(self, source: Signal) -> None:
        if self.lag is not None or self.accuracy is not None:
            raise InputError(
                "--lag and --accuracy are for the automatic smoother; leave out --window"
            )
        self.source, self.at = source, checks.in_seconds(self.at)
        self.watch = StampWatch(source)
        degrees = DEGREES if self.degree == "auto" else [self.degree]
        self._degree = degrees[0]
        self._method = self.method or ("quadratic" if self.degree == 2 else "optimal")
        if self.degree == "auto" and self._method != "optimal":
            raise InputError("only the optimal method can choose its degree")
        if checks.choice("method", self._method, METHODS) == "quadratic" and self.degree != 2:
            raise InputError("the quadratic method has degree 2; the optimal method takes any")
        self._goals = [Goal(self.optimize, degree, self.at, source.dt) for degree in degrees]
        self._sample = Sample(source) if "auto" in (self.window, self.noise, self.degree) else None
        self._spikes, self.spike_advice = None, "--outliers 5 mends lone spikes"
        if self.outliers is not None:
            self._spikes = SpikeFilter(checks.number("outliers", self.outliers, 1))
            self.spike_advice = None
        self._held: list[Block] = []
        self._errors = self.known_errors
        if self.window == "auto" and self._states_errors:
            self._errors = [[np.nan] * len(OUTPUTS)] * len(source.names)
        self._checks = WindowChecks(source.names, self.step)
        self._least = 0 if self.window == "auto" else self._check_window(self.window)
        self.settled = self._sample is None and self._least <= _QUICK_WINDOW
        trial = self._least
        if self.window == "auto" or self._least > _QUICK_WINDOW:
            trial = self._goals[0].windows(self._method, 64)[-1]
        self._build(trial, [None if self.noise == "auto" else self.noise] * len(source.names))
        if self._least:
            self._find_anchor(self._least)
        self._describe_output()

    def _check_window(self, window: Any) -> int:
        window = checks.integer(
            "window, if not 'auto',", window, -checks.MAX_SAMPLES, checks.MAX_WINDOW
        )
        if window * len(self.source.names) > MAX_WINDOW_CELLS:
            raise InputError(f"the window times the channels must be at most {MAX_WINDOW_CELLS:,}")
        if self._method == "optimal" and self.noise != "auto":
            check_general_window(window, self.noise)
        return check_window(self._method, window, self._degree)[0]

    def _build(self, window: int, models: list[Any]) -> None:
        window = self._check_window(window)
        options: dict[str, Any] = {"at": self.at, "step": self.step}
        kind: Any = QuadraticSmoother
        if self._method != "quadratic":
            kind = OptimalSmoother if self._method == "optimal" else CascadedSmoother
            options["degree"] = self._degree
        self.operators = [kind(window, self.source.dt, noise=model, **options) for model in models]
        self._adopt()

    def _find_anchor(self, size: int) -> None:
        self._size = size
        self._place = position_in_window(self.at, size, self.source.dt)
        self._anchor = int(min(max(self._place, 0), size - 1))  # the sample whose stamp a row takes
        self._offset = (self._place - self._anchor) * self.source.dt
        self._has_ends = self.at in ("center", "centre") and size % 2 == 1 and self.step == 1

    def _adopt(self) -> None:
        self._find_anchor(self.operators[0].window)
        self._recent = [np.empty(0)] * len(self.operators)
        self._indices = np.empty(0, np.int64)
        self._ticks = np.empty(0, np.int64 if self.source.timebase.exact else np.float64)

    def _describe_output(self) -> None:
        source, names = self.source, []
        self.units = units = dict[str, str]()
        for name in source.names:
            unit = source.units.get(name)
            for suffix in ("", "_sigma") if self.noise is not None else ("",):
                for output, per in zip(OUTPUTS, ("", "/s", "/s^2"), strict=True):
                    names.append(f"{name}_{output}{suffix}")
                    units[names[-1]] = f"{unit}{per}" if unit else ""
        for name, output in product(source.names, OUTPUTS) if self._errors else ():
            names.append(f"{name}_{output}_error")
            units[names[-1]] = units[f"{name}_{output}"]
        timebase = source.timebase.refined(self._finest_offset(), source.first_stamp)
        first = source.timebase.shifted(np.array([source.first_stamp]), 0.0, timebase)[0]
        self.signal = self.output = replace(
            source, names=names, units=units, dt=source.dt * self.step, timebase=timebase
        )
        self.output.first_stamp, self.output.kind, self.output.kind_given = (
            first.item(),
            None,
            False,
        )
        self.output.origins = {
            f"{name}_position": origin for name, origin in source.origins.items()
        }
        self.output.aliases, self.output.place = {}, None
        self.schema = self.output.schema()

    def announce(self) -> None:
        if "auto" not in (self.window, self.degree) and "optimize" in self.options():
            warn_unused("optimize", "with a fixed window")
        model = self.operators[0].noise
        if orders := model and unbounded_orders(model, self.source.dt):
            outputs = " and ".join(OUTPUTS[:orders])
            tell(
                "unbounded-variance",
                f"under this noise the variance of the {outputs} is unbounded, so its sigma is inf",
            )
        if (unit := self.output.timebase.unit) != "s":
            tell(
                "output-time-unit",
                f"time is written in {unit}, as in the input; derivatives are per second",
            )

    def _finest_offset(self) -> float:
        return self._offset

    def leave_grid(self, finding: str | None) -> None:
        """Say what follows from stamps that are off the grid."""
        tell(
            "uneven-stamps",
            f"{finding}, but a fixed window takes them for even; --uneven uses the true stamps",
        )

    def process(self, block: Block) -> Output:
        if self.needs_grid and self.watch.first_off_grid(block) is not None:
            self.leave_grid(self.watch.finding)
        for ready in self._spikes.take(block) if self._spikes else [block]:
            yield from self._process(ready)

    def _process(self, block: Block) -> Output:
        if self.settled:
            size = batch_rows(len(block.values))  # the outputs are three times the input
            for start in range(0, len(block), size):
                yield from self._take(block.part(start, start + size))
            return
        self._held.append(block)
        has_sample = self._sample is None or self._sample.add(block)
        if has_sample and block.stop >= self._least:
            yield from self._settle()

    def _settle(self) -> Output:
        """Make the choices and the operators, and take the blocks that have waited for them."""
        if self._sample is None:
            choice = Choice(self._least, [self.noise] * len(self.source.names))
        else:
            self._sample.spread_over(self.overview())
            choice = tune(self._sample, self._goals, self._method, self.window, self.noise)
        blocks, self._held = self._held, []
        self.begin_at(0, choice)
        for block in blocks:
            yield from self._process(block)

    @property
    def choice(self) -> Choice:
        """What it uses, once it is settled."""
        return Choice(
            self._size, [operator.noise for operator in self.operators], self._errors, self._degree
        )

    def begin_at(self, index: int, choice: Choice) -> None:
        """Go on from sample `index`, as if all before were missing, with a choice made earlier."""
        self._degree = choice.degree or self._degree
        self._build(choice.window, choice.models)
        self.settled, self._sample = True, None
        self._errors = self._errors and (choice.errors or self._errors)
        self._skip_to(index)
        self._recent = [np.full(min(index, choice.window), np.nan)] * len(choice.models)

    def _skip_to(self, index: int) -> None:
        for operator in self.operators:
            skip_to(operator, index)

    def _take(self, block: Block) -> Output:
        taken = self.operators[0].samples
        if gap := min(block.start - taken, self._size):  # windows over its start still have rows
            holes = [np.full(gap, np.nan)] * len(self.operators)
            stamps = None if block.stamps is None else self._ticks[:0]
            yield from self._take(Block(taken, holes, stamps, self._indices[:0]))
            self._skip_to(block.start)
        first_window = self._size - block.start
        if self._has_ends and 0 < first_window < len(block):
            yield from self._take(block.part(0, first_window))
            block = block.part(first_window, len(block))
        if block.stamps is not None:
            self._indices = np.concatenate([self._indices[-self._size :], block.indices()])
            self._ticks = np.concatenate([self._ticks[-self._size :], block.stamps])
        if self._has_ends:
            pairs = zip(self._recent, block.values, strict=True)
            self._recent = [np.append(old, new[-self._size :])[-self._size :] for old, new in pairs]
            if block.stop == self._size:
                yield from self._ends(0, np.arange(self._anchor))
        if not self._errors:
            self._checks.keep_opening(block)
        estimates = self.threads.each(_smooth, self.operators, block.values)
        windows = estimates[0][0]
        if len(windows):
            start = windows.start + self._anchor if self._has_ends else windows.start // self.step
            anchors = np.arange(windows.start, windows.stop, windows.step) + self._anchor
            by_channel = [own for _, own in estimates]
            rows = self._rows(start, anchors, self._columns(by_channel, np.ones((3, 1))))
            self._checks.count_blanks(block, rows, [own[0] for own in by_channel])
            yield rows

    def _columns(self, by_channel: list[list[Floats]], growth: Floats) -> list[Floats]:
        """Those of all the channels, and then any errors, times their `growth` near an end."""
        columns = [column for own in by_channel for column in own]
        for own, errors in zip(by_channel, self._errors or (), strict=False):
            columns += [error * growth[k] + 0 * own[k] for k, error in enumerate(errors)]
        return columns

    def _ends(self, oldest: int, places: Any) -> Output:
        """The rows within the first or last half window, read off that window's polynomial."""
        if len(places):
            fits = (
                op.evaluate(x, places) for op, x in zip(self.operators, self._recent, strict=True)
            )
            growth = noise_growth(self._size, self._degree, places) if self._errors else np.ones(1)
            columns = self._columns([_with_sigmas(*fit) for fit in fits], growth)
            yield self._rows(oldest + int(places[0]), oldest + places, columns)

    def _rows(self, start: int, anchors: Any, columns: list[Floats]) -> Block:
        """A block with a row for each anchor that is a row of the input."""
        known = self._indices
        if not len(known):
            fraction = self._place - self._anchor
            return Block(start, columns, grid_time(anchors + fraction, self.source.dt))
        if (
            known[-1] - known[0] < len(known)
            and known[0] <= anchors[0]
            and anchors[-1] <= known[-1]
        ):
            rows, ticks = None, self._ticks[anchors[0] - known[0] :: self.step][: len(anchors)]
        else:
            places = np.minimum(np.searchsorted(known, anchors), len(known) - 1)
            rows = np.flatnonzero(known[places] == anchors)
            ticks = self._ticks[places[rows]]
        stamps = self.source.timebase.shifted(ticks, self._offset, self.output.timebase)
        return Block(start, columns, stamps, rows)

    def finish(self) -> Output:
        for ready in self._spikes.finish() if self._spikes else ():
            yield from self._process(ready)
        if self._spikes:
            tell("left-out-readings", f"mended {plural(self._spikes.count, 'spike')}")
        if self.settled:
            count = self._count()
        else:
            count = self._held[-1].stop if self._held else 0
            if count >= self._least and not (self.stopping() and count < 64):
                yield from self._settle()
                count = self._count()
        if count < self._size and not self.stopping():
            raise InputError(
                f"the record has {plural(count, 'sample')}, too few for a window of {self._size:,}"
            )
        if self.settled and count >= self._size and self._has_ends:
            yield from self._last_rows(count)
        tell_all(self._checks.warnings(self._size, self._degree))

    def _count(self) -> int:
        return int(self.operators[0].samples)

    def _last_rows(self, count: int) -> Output:
        return self._ends(count - self._size, np.arange(self._anchor + 1, self._size))

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {
            "errors": self._errors,
            "spikes": self._spikes and self._spikes.snapshot(),
            "recent": np.concatenate(self._recent),
            "indices": self._indices[-self._size :],
            "ticks": self._ticks[-self._size :],
        }

    def restore(self, state: Snapshot) -> None:
        if not self.settled:  # the stored operators hold what was chosen
            settings = [each["settings"] for each in state["operators"]]
            errors = (
                state.get("errors") and np.reshape(state["errors"], (len(settings), 3)).tolist()
            )
            models = [each["noise"] for each in settings]
            self.begin_at(
                0, Choice(settings[0]["window"], models, errors, settings[0].get("degree"))
            )
        super().restore(state)
        if self._spikes:
            self._spikes.restore(state["spikes"])
        channels = len(self.source.names)
        checks.integer("channels", len(self.operators), channels, channels)
        recent = archive.array(state, "recent", np.float64, channels * self._size)
        self._recent = list(recent.reshape(channels, len(recent) // channels))
        self._indices = archive.array(state, "indices", np.int64, self._size)
        count = len(self._indices)
        self._ticks = archive.array(state, "ticks", self._ticks.dtype.type, count, count)


def _smooth(smoother: Any, values: Floats) -> tuple[range, list[Floats]]:
    rows = smoother.update(values)
    sigmas = None if smoother.sigma is None else smoother.sigma[:, None]
    return rows.windows, _with_sigmas([rows.position, rows.velocity, rows.acceleration], sigmas)


def _with_sigmas(outputs: Any, sigmas: Any) -> list[Floats]:
    """The outputs, and then their sigmas, which are NaN where they are."""
    if sigmas is None:
        return list(outputs)
    return [*outputs, *(sigma + 0 * values for sigma, values in zip(sigmas, outputs, strict=True))]
