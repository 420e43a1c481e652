"""Error budgets for a model or for the channels of a recording, as a table."""

from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.notice import tell
from streamproc.pipeline.stages.base import by_channel
from streamproc.pipeline.stages.tuning import Sample
from streamproc.theory.noise.models import as_model
from streamproc.theory.smoothing.sampling import longest_interval
from streamproc.theory.smoothing.window import (
    LONGEST,
    Budget,
    Goal,
    compare_methods,
)

Design = tuple[list[Budget], Budget]


def design_channel(
    goal: Goal, sample: Sample | None, place: int, noise: Any, size: Any, longest: int | None
) -> Design:
    """The budgets and the recommendation. The sample supplies whatever is None."""
    model, name = as_model(noise) if sample is None else sample.noise(place, noise), "model"
    if sample is not None:
        name, longest = sample.signal.names[place], longest or sample.longest_window()
        size = sample.yardstick(place).next_derivative(model, goal) if size is None else size
    budgets, best = compare_methods(goal, model, size, longest or LONGEST)
    tell(
        "choice",
        f"{name}: with derivative {goal.next_order} at {size:.4g} rms, recommended for "
        f"{goal.output}: --method {best.method} --window {best.window} "
        f"(total error {best.total:.4g})",
    )
    every, error = longest_interval(goal, model, best.window)
    if every == 1:
        tell(
            "choice",
            f"{name}: every sample counts, so a shorter sampling interval may lower the error",
        )
    else:
        tell(
            "choice",
            f"{name}: a sampling interval of {every * goal.dt:.6g} s, one sample in {every}, does "
            f"as well within 5% over the same time (noise error {error:.4g} by least squares)",
        )
    return budgets, best


def budget_table(designs: dict[str, Design]) -> pa.Table:
    def table(budgets: list[Budget], best: Budget) -> pa.Table:
        methods, *numbers = zip(*budgets, strict=True)
        columns = [text_to_arrow(list(methods)), *(to_arrow(np.array(part)) for part in numbers)]
        columns.append(to_arrow(np.array([budget is best for budget in budgets])))
        return pa.Table.from_arrays(columns, [*Budget._fields, "recommended"])

    return by_channel(designs, (table(*design) for design in designs.values()))
