"""Subtracting one channel from the others, also where they have stamps of their own."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from streamproc import checks
from streamproc.errors import InputError
from streamproc.exact import WIDE
from streamproc.io.blocks import Block, Signal
from streamproc.io.formats.columns import Names

_MOST_WAITING = 2**22  # samples by which one label may be ahead of another


class Reference:
    """`signals` are what is left. One that held the reference alone has no channels."""

    def __init__(self, owner: str, wanted: str | int, signals: list[Signal], events: bool) -> None:
        names = [name for signal in signals for name in signal.names]
        aliases = {alias: name for signal in signals for alias, name in signal.aliases.items()}
        name = aliases.get(f"col{wanted}") if str(wanted) not in names else None
        name = name or Names(owner, names, aliases=aliases).find(str(wanted))
        if len(names) < 2:
            raise InputError(f"--reference needs another channel beside {name!r}")
        self.lane = next(lane for lane, signal in enumerate(signals) if name in signal.names)
        own = signals[self.lane]
        self._place, self._name = own.names.index(name), name
        self._shifts = [_shift(signal, own, name) for signal in signals]
        self.signals = [
            self._less(each, own, shift, events)
            for each, shift in zip(signals, self._shifts, strict=True)
        ]
        self._known: deque[Block] = deque()  # of the reference
        self._waiting = [deque[Block]() for _ in signals]
        self._reached = {
            lane: shift for lane, shift in enumerate(self._shifts) if lane != self.lane
        }
        self._end = 0

    def _less(self, signal: Signal, own: Signal, shift: int, events: bool) -> Signal:
        names, unit = [name for name in signal.names if name != self._name], own.units[self._name]
        for name in names:
            if unit and signal.units[name] and unit != signal.units[name]:
                raise InputError(
                    f"{name!r} is in {signal.units[name]} and the reference in {unit}; see --si"
                )
        zero, origins = own.origins.get(self._name, Decimal(0)), dict[str, Decimal]()
        for name in names:
            origin = WIDE.subtract(signal.origins.get(name, Decimal(0)), zero)
            origin = WIDE.remainder_near(origin, checks.exact(own.dt)) if events else origin
            origins |= {name: origin} if origin else {}
        return replace(signal, names=names, origins=origins)

    def apply(self, blocks: Iterable[Block], final: bool = False) -> Iterator[Block]:
        for block in blocks:
            if block.lane == self.lane:
                values = list(block.values)
                reference = values.pop(self._place)
                self._known.append(Block(block.start, [reference]))
                self._end = block.stop
                yield (
                    replace(block, values=[channel - reference for channel in values])
                    if values
                    else block
                )
            else:
                self._waiting[block.lane].append(block)
            yield from self._release(final=False)
        if final:
            yield from self._release(final=True)

    def _release(self, final: bool) -> Iterator[Block]:
        for lane in self._reached:
            waiting, shift = self._waiting[lane], self._shifts[lane]
            while waiting and (final or waiting[0].start + shift < self._end):
                block = waiting.popleft()
                ready = len(block) if final else self._end - shift - block.start
                if ready < len(block):
                    waiting.appendleft(block.part(ready, len(block)))
                    block = block.part(0, ready)
                self._reached[lane] = block.stop + shift
                reference = self._between(block.start + shift, block.stop + shift)
                yield replace(block, values=[channel - reference for channel in block.values])
        needed = min(self._reached.values(), default=self._end)
        while self._known and self._known[0].stop <= needed:
            self._known.popleft()
        if max(sum(map(len, blocks)) for blocks in (self._known, *self._waiting)) > _MOST_WAITING:
            raise InputError(
                f"for --reference, no label may run over {_MOST_WAITING:,} samples ahead"
            )

    def _between(self, start: int, stop: int) -> np.ndarray:
        values = np.full(stop - start, np.nan)
        for block in self._known:
            low, high = max(start, block.start), min(stop, block.stop)
            if low < high:
                values[low - start : high - start] = block.values[0][
                    low - block.start : high - block.start
                ]
        return values


def _shift(signal: Signal, reference: Signal, name: str) -> int:
    """What turns a place on a signal's grid into the nearest on that of the reference."""
    if abs(signal.dt / reference.dt - 1) > 1e-9:
        raise InputError(
            f"{signal.names[0]!r} has a period of {signal.dt:g} s and the reference {name!r} of "
            f"{reference.dt:g} s; --dt gives them one"
        )
    return round((signal.first_stamp - reference.first_stamp) * signal.timebase.tick / signal.dt)
