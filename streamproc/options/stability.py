"""The options of `Stability`, and those that its stage adds."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from streamproc import checks
from streamproc.errors import InputError
from streamproc.options.declare import number_or_word, option
from streamproc.theory.stability.statistics import STATISTICS

KINDS = ("phase", "frequency")
GAP_POLICIES = ("skip", "interpolate", "error")
_TITLES = ", ".join(f"{name} ({each.title})" for name, each in STATISTICS.items())


def _drift(word: str) -> bool | float:
    if word == "auto":
        return True
    try:
        return float(word) or False
    except ValueError:
        raise ValueError(f"{word!r} is neither auto nor a rate") from None


@dataclass(eq=False, repr=False)
class StabilityOptions:
    """What is computed from the samples."""

    stats: str | Sequence[str] = option(
        ("mdev",),
        f"Any of {_TITLES}. Default: mdev.",
        "NAMES",
        name="stat",
        repeatable=True,
    )
    _: KW_ONLY
    taus: str | Sequence[float] = option(
        "octave",
        "The averaging times: a grid, or seconds such as 1,10,100. Default: octave.",
        "octave|decade|dense|all|LIST",
    )
    max_tau: float | None = option(None, "The longest tau of a grid.", "SECONDS", float)
    stride: str | int = option(
        "auto",
        "The most samples between terms; 1 is full overlap, as in Stable32.",
        "auto|N",
        number_or_word,
    )
    kind: str | None = option(
        None,
        "What the values are. A gyro's rate is frequency; events are time stamps. Default: phase.",
        reads=(*KINDS, "events"),
    )
    nominal: float | None = option(
        None, "The nominal frequency of readings in Hz.", "HZ", checks.Written
    )
    gaps: str = option(
        "skip", "What to do about missing samples.", reads=GAP_POLICIES, shows_default=True
    )
    max_gap: float | None = option(None, "The longest gap to interpolate.", "SECONDS", float)
    outliers: float | None = option(
        None, "Drop samples that jump by more than this.", "SIGMAS", float
    )
    remove_drift: bool | float = option(
        False,
        "Subtract linear frequency drift: the estimated one, or a known RATE per second.",
        "[auto|RATE]",
        _drift,
    )
    correct_bias: bool = option(
        False, "Take the bias off the total deviations and theo1.", reads=bool
    )


@dataclass(eq=False, repr=False, kw_only=True)
class TableOptions:
    """Which tables are made of the sums, and when."""

    confidence: float = option(
        0.683, "The confidence level of the intervals.", reads=float, shows_default=True
    )
    alpha: float | None = option(
        None, "The noise type, from 2 to -2. Default: from a fitted model.", reads=float
    )
    every: float | None = option(None, "Give the table this often.", "SECONDS", float)
    span: float | None = option(None, "Limit each table to the recent past.", "SECONDS", float)
    coefficients: bool = option(
        False,
        "Print power-law levels and sensor coefficients; -o still takes the deviations.",
        reads=bool,
    )
    unit: str | None = option(None, "The sensor's unit: deg/s, or deg/s,g for an IMU.", "UNIT")
    kalibr: Any = option(None, "Write an IMU's noise as Kalibr's imu.yaml.", "FILE")
    hat: bool = option(
        False,
        "Three-cornered hat: separate the clocks in the channels A-B, B-C and C-A.",
        reads=bool,
    )
    compensate: str | int | None = option(
        None, "Take off each channel's linear dependence on this column.", "COLUMN"
    )
    gate: float | None = option(
        None, "The time that a frequency reading covers; needs --alpha.", "SECONDS", float
    )
    mask: Any = option(
        None,
        "Judge against prc, prtc-a, prtc-b, eprtc, or a table of stat, tau and limit. "
        "A failure gives exit status 3.",
        "NAME|FILE",
    )


def stat_names(stats: object) -> tuple[str, ...]:
    """The statistics that are meant, each once."""
    names = stats.split(",") if isinstance(stats, str) else stats
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"stats must list some of {', '.join(STATISTICS)}")
    cleaned = (str(name).strip().lower() for name in names)
    return tuple(dict.fromkeys(checks.choice("a statistic", name, STATISTICS) for name in cleaned))


def kind_of(kind: str | None, nominal: float | None) -> str:
    """The kind that is given, or else implied."""
    if kind is None:
        return "phase" if nominal is None else "frequency"
    if checks.choice("kind", kind, KINDS) == "phase" and nominal is not None:
        raise InputError("nominal is for readings in Hz, so kind must be frequency")
    return kind
