"""The options of the spectrum stage."""

from dataclasses import dataclass

from streamproc import checks
from streamproc.options.declare import option

MEASURES = ("x", "y", "phi", "L")


@dataclass(eq=False, repr=False, kw_only=True)
class SpectrumOptions:
    as_: str | None = option(
        None,
        "As time error, fractional frequency, radians or dBc/Hz. Default: the input's own unit.",
        reads=MEASURES,
        name="as",
    )
    kind: str | None = option(
        None, "What the values are. Default: phase.", reads=("phase", "frequency", "events")
    )
    nominal: float | None = option(
        None, "The carrier's frequency, for phi and L or for readings in Hz.", "HZ", checks.Written
    )
    confidence: float = option(
        0.683, "The confidence level of the intervals.", reads=float, shows_default=True
    )
    tones: bool = option(False, "Give the table of tones instead.", reads=bool)
