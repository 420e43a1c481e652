"""Which channels a step takes of those that flow past it."""

from dataclasses import replace
from typing import Any

from streamproc import checks
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.io.formats.columns import Names


class Intake:
    """`signals` has those of the `offered` series in which the step wants a channel.

    Unless the step `takes_origins`, it gets its values whole. A column of accuracies or
    temperatures is no channel; it comes last, and only to a step whose `companion` it is. A step
    that `takes_accuracy` gets that of a place unasked.
    """

    def __init__(
        self,
        owner: str,
        offered: list[Signal],
        wanted: Any,
        takes_origins: bool,
        companion: Any = None,
        takes_accuracy: bool = False,
    ) -> None:
        self._owner, self._takes_origins = owner, takes_origins
        self._companion, self._takes_accuracy = companion, takes_accuracy
        self._lanes: dict[int, tuple[int, Signal, list[int]]] = {}
        self.signals: list[Signal] = []
        order = {name: place for place, name in enumerate(_chosen(owner, offered, wanted))}
        for lane, signal in enumerate(offered):
            self._add(
                lane,
                signal,
                sorted(filter(order.__contains__, signal.names), key=order.__getitem__),
            )
        if not self._lanes:
            raise InputError(
                f"{owner} has no channel but {companion!r}, which only tells about others"
            )

    @property
    def lanes(self) -> list[int]:
        """The places of its `signals` among those offered."""
        return list(self._lanes)

    def add(self, lane: int, signal: Signal) -> Signal:
        """Take all the channels of one more series."""
        self._add(lane, signal, signal.names)
        return self.signals[-1]

    def _add(self, lane: int, signal: Signal, wanted: list[str]) -> None:
        stated = signal.companion
        if stated is None and self._companion is not None:
            stated = Names(self._owner, signal.names).find(self._companion)
        if not (names := [name for name in wanted if name != stated]):
            return
        is_of_place = self._takes_accuracy and signal.place and stated == signal.place.accuracy
        stated = stated if self._companion is not None or is_of_place else None
        narrowed = replace(signal, names=names + ([stated] if stated else []), companion=stated)
        places = {name: place for place, name in enumerate(signal.names)}
        self._lanes[lane] = len(self._lanes), narrowed, [places[name] for name in narrowed.names]
        self.signals.append(narrowed if self._takes_origins else replace(narrowed, origins={}))

    def select(self, block: Block) -> Block | None:
        if block.lane not in self._lanes:
            return None
        lane, signal, places = self._lanes[block.lane]
        block = replace(block, values=[block.values[place] for place in places], lane=lane)
        return block if self._takes_origins else signal.whole(block)


def _chosen(owner: str, offered: list[Signal], wanted: Any) -> list[str]:
    """A label stands for all its channels."""
    names = [name for signal in offered for name in signal.names]
    if wanted is None:
        return names
    wanted = list(wanted) if isinstance(wanted, list | tuple | range) else [wanted]
    checks.integer("the number of columns", len(wanted))
    units = {name: unit for signal in offered for name, unit in signal.units.items()}
    aliases = {alias: name for signal in offered for alias, name in signal.aliases.items()}
    known, chosen = Names(owner, names, units, aliases), []
    for each in wanted:
        labelled = [name for s in offered if s.label and s.label == each for name in s.names]
        chosen += labelled or [known.find(each)]
    return list(dict.fromkeys(chosen))
