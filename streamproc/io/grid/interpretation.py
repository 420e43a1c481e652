"""How an input is understood. A resumed run and a cluster's workers take it as it is."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from streamproc.io.blocks import Place
from streamproc.io.grid.stamps import Stamps
from streamproc.io.timebase import SECONDS, Timebase

MOST_SLACK = 0.9  # for stamps that only jitter


@dataclass(frozen=True)
class Period:
    dt: float  # the sample period, in seconds
    origin: str  # where that came from, in words
    stamped: bool = False
    timebase: Timebase = SECONDS
    first_stamp: float = 0  # in ticks
    step: float = 1.0  # the seconds by which the stamps step, which a given `dt` may contradict
    slack: float = 0.5  # by how many steps one may be long without being a gap
    repeats: bool = False  # whether the stamps are so coarse that several rows have each
    jitter: float = 0.1  # the usual scatter of a step, in periods
    is_uneven: bool = False  # whether the first stamps lie on no grid

    @property
    def plain(self) -> float:
        return self.dt

    @property
    def may_be_true(self) -> bool:
        """Whether the stamps could be the samples' times: not coarse, in bursts or contradicted."""
        return (
            self.stamped and self.dt == self.step and not self.repeats and self.slack <= MOST_SLACK
        )


@dataclass(frozen=True)
class LaneSpec:
    """What a `Lane` is to read. That is channels that share their stamps.

    They are those of one label, those that take their turn together, or one column of events.
    """

    label: str | None
    columns: tuple[str, ...]
    names: tuple[str, ...]  # of the channels
    origins: tuple[Decimal | None, ...]  # what is taken off each, for the sake of its digits
    period: Period
    takes_turns: bool = False  # whether a row with none of its values is another lane's

    def with_only(self, names: Collection[str]) -> "LaneSpec":
        places = [place for place, name in enumerate(self.names) if name in names]
        columns = tuple(self.columns[place] for place in places)
        origins = tuple(self.origins[place] for place in places)
        kept = tuple(self.names[place] for place in places)
        return replace(self, columns=columns, names=kept, origins=origins)


@dataclass(frozen=True)
class Interpretation:
    lanes: tuple[LaneSpec, ...]
    stamps: Stamps | None = None
    label: str | None = None  # the column
    passed_labels: tuple[str, ...] = ()  # those that were not asked for
    watched: tuple[str, ...] = ()  # columns whose labels do not tell series apart, so far
    precise: tuple[str, ...] = ()  # columns with more digits than float64 holds
    quaternions: tuple[tuple[str, ...], ...] = ()
    place: Place | None = None
    companion: str | None = None  # the column that tells about the channels, and is none
    is_mixed: bool = False  # whether its one lane has the rows of all labels

    @property
    def value_columns(self) -> list[str]:
        groups = [*(lane.columns for lane in self.lanes), *self.quaternions]
        return list(dict.fromkeys(name for group in groups for name in group))


def channel_names(label: str | None, columns: Sequence[str]) -> tuple[str, ...]:
    if label is None:
        return tuple(columns)
    return (label,) if len(columns) == 1 else tuple(f"{label}.{name}" for name in columns)
