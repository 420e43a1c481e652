"""Choosing a noise model and a window from a sample of a stream."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.notice import tell
from streamproc.theory.noise.fit import analyse_noise
from streamproc.theory.noise.models import NoiseModel, as_model
from streamproc.theory.smoothing.empirical import Yardstick
from streamproc.theory.smoothing.window import LONGEST, Goal, best_window

SAMPLE, LIVE_SAMPLE, SAMPLE_CELLS = 2**17, 1024, 2**21
_STRETCHES = 8  # at least so many are taken from a record that is longer than the sample


@dataclass(frozen=True)
class Choice:
    """The window, which all channels share, and each channel's noise model and whole errors."""

    window: int
    models: list[NoiseModel | str | None]
    errors: list[list[float]] | None = None
    degree: int | None = None  # if that was chosen too


class Sample:
    """The first blocks of a signal, held until there are enough to learn from."""

    def __init__(self, signal: Signal) -> None:
        self.signal, self.count, self.blocks = signal, 0, list[Block]()
        self._wanted = (
            LIVE_SAMPLE
            if signal.live
            else min(SAMPLE, max(2048, SAMPLE_CELLS // len(signal.names)))
        )

        self._most, self._yardstick = self._wanted, dict[int, Yardstick]()

    def add(self, block: Block) -> bool:
        """Hold a block, and say whether there are now enough."""
        self.blocks.append(block)
        self.count += len(block)
        return self.count >= self._wanted

    def spread_over(self, blocks: Iterable[Block]) -> None:
        """If the record is longer than the sample, take stretches from all of it instead."""
        if self.count < self._wanted:
            return
        length, every, seen, kept = self._wanted // _STRETCHES, 1, 0, list[tuple[int, Block]]()
        for block in blocks:
            for stretch in range(seen // length, -(-(seen + len(block)) // length)):
                if stretch % every == 0:
                    part = block.part(
                        max(0, stretch * length - seen), (stretch + 1) * length - seen
                    )
                    kept.append((stretch, Block(part.start, [each.copy() for each in part.values])))
                if stretch >= 2 * _STRETCHES * every:
                    every *= 2
                    kept = [pair for pair in kept if pair[0] % every == 0]
            seen += len(block)
        if kept:
            self.blocks, self._most = [block for _, block in kept], 3 * self._wanted

    def yardstick(self, place: int) -> Yardstick:
        if place not in self._yardstick:
            from streamproc.operators.smoothers.adaptive import smoothed

            x, dt = self.channel(place), self.signal.dt
            self._yardstick[place] = Yardstick(x, smoothed(x, dt), dt)
        return self._yardstick[place]

    def channel(self, place: int) -> Floats:
        """The wanted samples of a channel. A long gap counts as one missing sample."""
        parts, stop = [np.empty(0)], self.blocks[0].start if self.blocks else 0
        for block in self.blocks:
            parts += [np.full(int(block.start > stop), np.nan), block.values[place][: self._most]]
            stop = block.stop
        return np.concatenate(parts)[: self._most]

    def noise(self, place: int, given: Any) -> NoiseModel:
        """The given model, or else the one that fits the channel."""
        if given not in (None, "auto"):
            return as_model(given)
        name = self.signal.names[place]
        try:
            fit = analyse_noise(self.channel(place), self.signal.dt)
        except InputError as error:
            raise InputError(f"channel {name!r}: {error}; --column picks others") from None
        spec = fit.model.spec(4)  # the model as printed, so that giving it repeats the run
        tell("choice", f"{name}: fitted noise {spec}")
        if fit.problem:
            tell("model-misfit", f"{name}: the noise model fits badly: {fit.problem}")
        return as_model(spec)

    def longest_window(self) -> int:
        return min(LONGEST, min(self.count, self._wanted) // 4)


def tune(sample: Sample, goals: list[Goal], method: str, window: Any, noise: Any) -> Choice:
    """Choose whichever of `window` and `noise` is "auto", and among the degrees of the goals."""
    models = [sample.noise(place, noise) for place in range(len(sample.signal.names))]
    used = [None if noise is None else model for model in models]
    if window != "auto" and len(goals) == 1:
        return Choice(window, [*used])
    choices, row = [], goals[0].row
    for goal in (g for g in goals if g is goals[0] or 2 * g.degree < sample.longest_window()):
        size, yardsticks = window, list(map(sample.yardstick, range(len(models))))
        if window == "auto":
            channels = [
                (m, y.next_derivative(m, goal)) for m, y in zip(models, yardsticks, strict=True)
            ]
            size = best_window(goal, method, channels, sample.longest_window())
        if size > goal.degree:
            pairs = zip(used, yardsticks, strict=True)
            errors = [y.errors(goal.weights(method, size, m), goal.at) for m, y in pairs]
            choices.append(Choice(size, [*used], errors, goal.degree))
    best = min(choices, key=lambda each: np.log(np.array(each.errors)[:, row] + 1e-300).sum())
    degree = f" and degree {best.degree}" if len(goals) > 1 else ""
    tell(
        "choice",
        f"chose a window of {best.window:,} samples ({best.window * goals[0].dt:.6g} s){degree}, "
        f"for the least total error in {goals[0].output} (see --optimize)",
    )
    return best
