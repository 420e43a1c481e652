"""The options of the smoothing stage."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamproc.options.declare import number_or_word, option

if TYPE_CHECKING:
    from streamproc.theory.noise.models import NoiseModel


@dataclass(eq=False, repr=False)
class SmoothOptions:
    window: Any = option(
        None,
        "A fixed window, in samples. Without it, the window adapts to the track.",
        "N|auto",
        number_or_word,
    )
    method: str | None = option(
        None,
        "Default: quadratic, or optimal at another degree.",
        reads=("quadratic", "optimal", "cascaded"),
    )
    step: int = option(1, "Keep every K-th window.", "K", int)
    degree: Any = option(
        2, "The degree of the fitted polynomial.", "K|auto", number_or_word, shows_default=True
    )
    at: str | float = option(
        "center",
        "The instant to estimate; seconds count from the newest sample.",
        "center|end|SECONDS",
        number_or_word,
    )
    noise: "NoiseModel | str | None" = option(
        None, "A noise model, such as white:sigma=0.1. Adds sigmas.", "SPEC|auto"
    )
    optimize: str = option(
        "position",
        "The output that a window is chosen for.",
        reads=("position", "velocity", "acceleration"),
        shows_default=True,
    )
    outliers: float | None = option(
        None, "Mend lone spikes that are larger than this.", "SIGMAS", float
    )
    lag: int | None = option(
        None, "Without --window: give each row at most this many samples late.", "N", int
    )
    accuracy: str | int | None = option(
        None, "Without --window: each row's stated accuracy. Only ratios count.", "COLUMN"
    )
    vector: Any = option(None, "The axes of one position. Adds its speed.", "X,Y[,Z]")
    long: bool = option(False, "Write a row for each label and time.", reads=bool)
