"""Improving the estimates at recent readings with each new one: a fixed-lag Kalman smoother.

Each function takes the `place` of one earlier reading, which is where its rows start in `past`.
"""

from typing import Any

from streamproc.kernels.traced import Fields, Number, side_by_side, traced, where
from streamproc.operators.smoothers.adaptive.causal.bank import (
    MOST_STATES,
    PAST_COVARIANCES,
    PAST_OUTPUTS,
    PAST_VARIANCES,
)
from streamproc.operators.smoothers.adaptive.causal.filters import (
    LONGEST_STEP,
    Vectors,
    covariance_of,
    groups,
    moved_by,
    reading_of,
    state_of,
)
from streamproc.operators.smoothers.adaptive.causal.weights import (
    blended,
    blended_variances,
    outputs_of,
    variances_of,
)


@traced
def remember(bank: Any, place: Any) -> None:
    """Start with the estimate that the filters have now."""
    for ladder, members in groups(bank):
        past, variances = members.columns(place).past, variances_of(ladder, members)
        shared = [outputs_of(ladder, members, row) for row in covariance_of(ladder, members)]
        for k, output in enumerate(outputs_of(ladder, members, state_of(ladder, members))):
            past[PAST_OUTPUTS + k], past[PAST_VARIANCES + k] = output, variances[k]
            for i in range(ladder.states):
                past[PAST_COVARIANCES + k * MOST_STATES + i] = shared[i][k]


@traced
def improve(bank: Any, place: Any, step: Any, factor: Any) -> None:
    """Use the miss of the reading that was just taken, before which the period grew by `factor`."""
    for ladder, members in groups(bank):
        past, forgets = members.columns(place).past, members.bandwidth * step > LONGEST_STEP
        scales = [factor**i for i in range(ladder.trend)] + [1] * ladder.extra
        for k in range(3):
            first = PAST_COVARIANCES + k * MOST_STATES
            shared = [past[first + i] * scale for i, scale in enumerate(scales)]
            shared = moved_by(ladder, members, shared, step)
            with_reading = where(forgets, 0, reading_of(ladder, shared))
            gain = with_reading * members.precision
            past[PAST_OUTPUTS + k] += gain * members.miss
            past[PAST_VARIANCES + k] -= gain * with_reading
            for i, each in enumerate(shared):
                past[first + i] = where(forgets, 0, each - members.gain[i] * with_reading)


def _rows(bank: Fields, place: Any, first: int) -> list[Vectors]:
    return [[each.columns(place).past[first + k] for k in range(3)] for _, each in groups(bank)]


@traced
def past_outputs(bank: Any, place: Any) -> Number:
    return side_by_side(blended(bank, _rows(bank, place, PAST_OUTPUTS)))


@traced
def past_variances(bank: Any, place: Any) -> Number:
    outputs, variances = _rows(bank, place, PAST_OUTPUTS), _rows(bank, place, PAST_VARIANCES)
    return blended_variances(bank, outputs, variances)
