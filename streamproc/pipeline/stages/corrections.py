"""The stability stage's corrections for a dependence on another column, and for dead time."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import as_samples, to_arrow
from streamproc.errors import InputError
from streamproc.messages import listing
from streamproc.notice import Notice
from streamproc.theory.stability.dead_time import variance_bias
from streamproc.theory.stability.statistics import STATISTICS

if TYPE_CHECKING:
    from streamproc.operators.stability.compensated import Dependence
    from streamproc.pipeline.stages.stability import StabilityStage

_NOISIER = 1.1


def check_compensation(stage: "StabilityStage", stats: Sequence[str]) -> None:
    clashes = {"--every": stage.every, "--span": stage.span, "--hat": stage.hat}
    clashes |= {"--outliers": stage.outliers, "mtie": "mtie" in stats}
    if given := [name for name, value in clashes.items() if value]:
        raise InputError(
            f"--compensate fits one coefficient to the sums of the whole record, so it does not "
            f"work with {listing(given)}"
        )


def dependence_notices(found: "Dependence", column: str, unit: str, dt: float) -> Iterator[Notice]:
    """`unit` is that of the coefficient."""
    if math.isnan(found.coefficient):
        text = f"{column!r} does not vary enough to tell a dependence on it, so none is taken off"
        yield Notice("unused-option", text)
        return
    yield Notice(
        "compensated",
        f"the dependence on {column!r} is {found.coefficient:.4g} ± {found.error:.2g} {unit}, "
        f"as measured at tau = {found.m * dt:g} s, and is taken off",
    )
    if found.added_noise > _NOISIER:
        yield Notice(
            "compensation-noise",
            f"the noise of {column!r} comes in with it, and raises some deviations "
            f"{found.added_noise:.2g} times; the lower of the two curves is the truer at each tau",
        )


def gate_in_periods(stage: "StabilityStage", stats: Sequence[str], kind: str, dt: float) -> float:
    gate = checks.positive("gate", checks.in_seconds(stage.gate)) / dt
    if kind != "frequency":
        raise InputError("--gate is for frequency readings; give --kind frequency or --nominal")
    if gate > 1 + 1e-9:
        raise InputError(f"the gate cannot be longer than the sample period of {dt:g} s")
    if stage.alpha is None:
        raise InputError(
            "--gate needs --alpha, since dead time hides the noise type: 2 or 1 for phase noise, "
            "and 0, -1 or -2 for white, flicker or random-walk frequency noise"
        )
    others = [s for s in stats if STATISTICS[s].form or STATISTICS[s].differences < 2]
    if others or stage.coefficients or stage.kalibr:
        raise InputError(f"--gate cannot correct {listing(others) or 'the coefficients'}")
    return gate if gate < 1 - 1e-9 else 1.0


def without_dead_time(table: pa.Table, gate: float, alpha: float) -> pa.Table:
    """The rows that readings with no dead time would give."""
    cells = zip(table["stat"].to_pylist(), table["m"].to_pylist(), strict=True)
    factors = np.array([variance_bias(stat, m, gate, float(alpha)) ** -0.5 for stat, m in cells])
    for name in "dev", "lo", "hi", "model":
        values = as_samples(table[name]) * factors
        place = table.schema.get_field_index(name)
        table = table.set_column(place, name, to_arrow(values, null=np.isnan(values)))
    return table
