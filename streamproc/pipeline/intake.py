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
    temperatures is no channel; it comes last, and only to a step whose `companion` it is.
    """

    def __init__(
        self,
        owner: str,
        offered: list[Signal],
        wanted: Any,
        takes_origins: bool,
        companion: Any = None,
    ) -> None:
        order = {name: place for place, name in enumerate(_chosen(owner, offered, wanted))}
        self._takes_origins = takes_origins
        self._lanes: dict[int, tuple[int, Signal, list[int]]] = {}
        for lane, signal in enumerate(offered):
            places = {name: place for place, name in enumerate(signal.names)}
            stated = signal.companion
            if stated is None and companion is not None:
                stated = Names(owner, signal.names).find(companion)
            if names := sorted(places.keys() & order.keys() - {stated}, key=order.__getitem__):
                stated = None if companion is None else stated
                names += [stated] if stated else []
                narrowed = replace(signal, names=names, companion=stated)
                self._lanes[lane] = len(self._lanes), narrowed, [places[name] for name in names]
        if not self._lanes:
            raise InputError(
                f"{owner} has no channel but {companion!r}, which only tells about others"
            )
        self.signals = [
            signal if takes_origins else replace(signal, origins={})
            for _, signal, _ in self._lanes.values()
        ]
        self.lanes = list(self._lanes)  # their places among those offered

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
