"""What a file says about itself."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction

from streamproc.errors import InputError


@dataclass
class Hints:
    dt: float | None = None
    kind: str | None = None  # phase or frequency
    slack: float | None = None  # by how many periods a step may be long without being a gap
    stamp_seconds: float | None = None  # the unit of its stamps
    start: Fraction | None = None  # the time of the first row in seconds, if it has no stamps
    arrival_dt: float = 0.0  # the period by an instrument's times of arrival
    dt_line: str = ""  # the free text that `dt` was read from, if it was; stamps then say more
    time: tuple[str, ...] = ()  # the columns of its stamps
    time_remark: str = ""  # why those, if the file has several clocks
    time_is_doubtful: bool = False
    kinds: dict[str, str] = field(default_factory=dict)  # of single columns
    label: str = ""  # the column that tells its series apart
    channels: tuple[str, ...] = ()  # the columns that are channels unless others are asked for
    not_channels: tuple[str, ...] = ()  # or those that are not

    def kind_of(self, columns: Iterable[str]) -> str | None:
        """The kind that the file states for all of these."""
        kinds = {self.kinds.get(name, self.kind) for name in columns}
        return kinds.pop() if len(kinds) == 1 else None

    def take_period(self, other: "Hints") -> None:
        self.dt, self.dt_line = other.dt, other.dt_line
        self.kind, self.slack = other.kind, other.slack

    def to_text(self) -> str:
        """As `dt=0.01 kind=phase`, for a schema's metadata or a comment."""
        stated = {"dt": self.dt, "kind": self.kind, "slack": self.slack}
        return " ".join(f"{key}={value}" for key, value in stated.items() if value)

    def read_text(self, text: str) -> "Hints":
        """Take over what `to_text` wrote."""
        for key, _, value in (word.partition("=") for word in text.split()):
            if key == "kind" and value in ("phase", "frequency"):
                self.kind = value
            elif key in ("dt", "slack"):
                try:
                    setattr(self, key, float(value))
                except ValueError:
                    raise InputError(f"the file gives {key} as {value!r}") from None
        return self
