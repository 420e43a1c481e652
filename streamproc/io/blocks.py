"""Channels on a sample grid: what flows from the clock, through the stages, to the sinks."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamproc.arrays import Floats, to_arrow
from streamproc.io.formats.columns import unique_names
from streamproc.io.timebase import SECONDS, Timebase

_FILLER = 2**16  # samples


@dataclass
class Block:
    """Consecutive places on the grid. Those between two blocks are missing samples.

    `rows` gives the places, from `start`, that came from an input row; None means all. `stamps`
    has the ticks of those rows, or None if the grid is the only clock.
    """

    start: int
    values: list[Floats]
    stamps: Any = None
    rows: Any = None
    lane: int = 0  # which of a recording's signals it belongs to
    labels: Any = None  # an Arrow array with each row's object, if the signal is a mixture

    def __len__(self) -> int:
        return len(self.values[0])

    @property
    def stop(self) -> int:
        return self.start + len(self)

    @property
    def row_count(self) -> int:
        return len(self) if self.rows is None else len(self.rows)

    def indices(self) -> Any:
        """The grid index of each row."""
        return np.arange(self.start, self.stop) if self.rows is None else self.start + self.rows

    def part(self, first: int, stop: int) -> "Block":
        """Its places from `first` to `stop - 1`."""
        low, high = (
            (first, stop) if self.rows is None else np.searchsorted(self.rows, [first, stop])
        )
        return Block(
            self.start + first,
            [values[first:stop] for values in self.values],
            None if self.stamps is None else self.stamps[low:high],
            None if self.rows is None else self.rows[low:high] - first,
            self.lane,
        )

    def present(self) -> list[Floats]:
        """The values of the rows alone."""
        return self.values if self.rows is None else [values[self.rows] for values in self.values]


class Place(NamedTuple):
    """The columns, or the channels, that give a place on the Earth."""

    latitude: str
    longitude: str
    altitude: str | None = None
    accuracy: str | None = None  # of each fix, as the receiver states it

    @property
    def plain(self) -> str:
        return ",".join(name or "" for name in self).rstrip(",")


@dataclass(frozen=True)
class Mixture:
    """How a signal holds the rows of many objects. Its places only count them."""

    label: pa.Field
    drops_unordered: bool


@dataclass
class Signal:
    """The description of a stream of blocks."""

    names: list[str]
    dt: float
    units: dict[str, str] = field(default_factory=dict)
    timebase: Timebase = SECONDS
    first_stamp: Any = 0
    kind: str | None = None  # phase or frequency, if the source says
    live: bool = False
    slack: float = 0.5  # by how many periods a step may be long without being a gap
    stamped: bool = False  # whether its rows have stamps of their own
    jitter: float | None = None  # of a step, in periods, if the stamps could be the true times
    is_uneven: bool = False  # whether the first stamps lie on no grid
    companion: str | None = None  # the channel that only tells about the others, as accuracies do
    dt_given: bool = False  # by the user
    kind_given: bool = False
    origins: dict[str, Decimal] = field(default_factory=dict)  # taken off, for the sake of digits
    # For a channel with more digits than float64 holds, the channel with the rest of each value.
    low_parts: dict[str, str] = field(default_factory=dict)
    of_events: bool = False  # whether its one channel is the phase of its stamps
    aliases: dict[str, str] = field(default_factory=dict)  # other names that select a channel
    label: str | None = None  # that of its rows, if the input has several series
    place: Place | None = None
    mixture: Mixture | None = None
    is_unwrapped: bool = False  # by --wrap
    topic: str = ""  # where in a container it comes from
    carrier: float | None = None  # in Hz, if the values were an angle of it
    stated_units: dict[str, str] = field(default_factory=dict)  # before any change to SI

    def with_first(self, count: int) -> "Signal":
        return replace(self, names=self.names[:count])

    def ticks(self, block: Block) -> Any:
        """The time of each row of a block."""
        return grid_time(block.indices(), self.dt) if block.stamps is None else block.stamps

    def whole(self, block: Block) -> Block:
        """A block with the origins added to its values."""
        if not self.origins:
            return block
        named = zip(self.names, block.values, strict=True)
        values = [v + float(self.origins[name]) if name in self.origins else v for name, v in named]
        return replace(block, values=values)

    def schema(self) -> pa.Schema:
        def described(name: str, kind: pa.DataType, unit: str | None) -> pa.Field:
            return pa.field(name, kind, metadata={"unit": unit} if unit else None)

        time, *names = unique_names(["time", *self.names])
        units = [self.units.get(name) for name in self.names]
        channels = map(described, names, [pa.float64()] * len(names), units)
        return pa.schema([described(time, self.timebase.kind, self.timebase.unit), *channels])

    def table(self, block: Block, schema: pa.Schema) -> pa.Table:
        """A block's rows under `schema`, which is this signal's."""
        channels = zip(self.whole(block).present(), schema.types[1:], strict=True)
        columns = [to_arrow(v != 0 if kind == pa.bool_() else v) for v, kind in channels]
        columns.insert(0, self.timebase.to_arrow(self.ticks(block)))
        return pa.Table.from_arrays(columns, schema=schema)


def gap_before(block: Block, reached: int | None) -> Iterator[Block]:
    """The missing samples from the place `reached` up to a block, as blocks that have no rows."""
    for start in range(block.start if reached is None else reached, block.start, _FILLER):
        holes = [np.full(min(_FILLER, block.start - start), np.nan)] * len(block.values)
        stamps = None if block.stamps is None else block.stamps[:0]
        yield Block(start, holes, stamps, np.empty(0, np.int64), block.lane)


def grid_time(places: Any, dt: float) -> Floats:
    """Seconds from the first sample. Dividing by a whole rate gives 0.3 where 3 × 0.1 does not."""
    rate = round(1 / dt)
    return places / float(rate) if rate and 1 / rate == dt else places * dt
