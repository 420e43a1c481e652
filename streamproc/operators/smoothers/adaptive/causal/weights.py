"""Scoring the members by how well they have predicted, and blending their outputs."""

from operator import mul
from typing import Any

from streamproc.kernels.traced import (
    Fields,
    Number,
    across,
    maximum,
    minimum,
    rough_exp,
    rough_log,
    side_by_side,
    total,
    traced,
)
from streamproc.operators.smoothers.adaptive.causal.bank import OSCILLATION, Ladder
from streamproc.operators.smoothers.adaptive.causal.filters import (
    Vectors,
    covariance_of,
    groups,
    state_of,
)

# These were fitted to simulated and real tracks (docs/validation.md). Rates are for each reading.
FORGETTING = 0.0025
TEMPER = 0.21  # the plain likelihood would have 0.5, and then trusts the leader too much
TAIL = 11.0  # the degrees of freedom of the Student's t that misses are scored by
MOST_NOISE = 8.0  # a member's noise level over the bank's
NOISE_RATE = 0.025
PREFERENCE = 0.4  # the power of its velocity's variance that a member's share falls with

# The variance that is stated for position, velocity and acceleration.
STATED = 1.2, 0.95, 0.8  # times the members' own
STATED_FAST = 0.0, 0.6, 0.3  # times their bandwidth: fast ones lead where motion is rough
STATED_DISTANCE = 0.55, 0.17, 0.8  # times the square of their mean distance from the blend
STATED_OSCILLATION = 2.0  # for the derivatives of an oscillation, whose frequency is a little off


def outputs_of(ladder: Ladder, members: Fields, state: Vectors) -> Vectors:
    """Position, velocity and acceleration. An oscillation is motion, and Markov noise is not."""
    if ladder.extra == OSCILLATION:
        rate = members.bandwidth
        return [state[0] + state[2], state[1] + rate * state[3], -(rate * rate) * state[2]]
    return [*state[: ladder.trend], 0][:3]


def variances_of(ladder: Ladder, members: Fields) -> Vectors:
    """Those of the outputs, for a noise level of 1."""
    rows = [outputs_of(ladder, members, row) for row in covariance_of(ladder, members)]
    variances = [outputs_of(ladder, members, [row[k] for row in rows])[k] for k in range(3)]
    if ladder.trend == 2:  # it has no acceleration, and would not notice one of this size
        variances[2] += members.covariance[ladder.states] * members.bandwidth**2
    return variances


def _probabilities(logarithms: Vectors) -> Vectors:
    greatest = logarithms[0]
    for each in logarithms[1:]:
        greatest = maximum(greatest, each)
    greatest = across(greatest, maximum)
    odds = [rough_exp(maximum(each - greatest, -200)) for each in logarithms]
    scale = 1 / total(sum(odds))
    return [each * scale for each in odds]


@traced
def score(bank: Any, count: Any, mixing: Any, first_rate: Any, held_for: Any) -> None:
    """Weigh the misses of the last `count` readings.

    `mixing` of the prior goes back into the weights, so that no member dies out. Noise levels move
    by at least `first_rate`. Rounding errors stay the same for `held_for` readings, so they average
    out only over longer times.
    """
    everyone = groups(bank)
    most_noise = MOST_NOISE * total(sum(each.weight * each.noise_level for _, each in everyone))
    rate = maximum(count * NOISE_RATE, first_rate)
    scores, preferences = [], []
    for ladder, members in everyone:
        level = maximum(minimum(members.noise_level, most_noise), bank.least_noise)
        inverse, mixed = 1 / level, members.weight + mixing * (members.prior - members.weight)
        cost = (TAIL + count) * rough_log(1 + members.squares * inverse / TAIL)
        cost -= count * rough_log(members.precision * inverse)
        scores.append((1 - count * FORGETTING) * rough_log(mixed) - TEMPER * cost)
        level += (members.squares * (1 / count) - level) * rate
        members.noise_level, members.squares = level, 0
        level = maximum(level, bank.least_noise * minimum(1 / members.bandwidth, held_for))
        members.stated_level = level
        velocity_variance = abs(level * variances_of(ladder, members)[1])
        preferences.append(scores[-1] - PREFERENCE * rough_log(velocity_variance))
    weights, shares = _probabilities(scores), _probabilities(preferences)
    for (_, members), weight, share in zip(everyone, weights, shares, strict=True):
        members.weight, members.share = weight, share


def blended(bank: Fields, outputs: list[Vectors]) -> list[Number]:
    """The bank's three outputs, from those of each ladder."""
    shares = [members.share for _, members in groups(bank)]
    return [total(sum(map(mul, shares, values))) for values in zip(*outputs, strict=True)]


def blended_variances(bank: Fields, outputs: list[Vectors], variances: list[Vectors]) -> Number:
    """Each is the members' geometric mean, plus what their distances from the blend add."""
    logarithms, distances = [], []
    for k, mean in enumerate(blended(bank, outputs)):
        logarithm = distance = 0
        for (ladder, members), values, spreads in zip(
            groups(bank), outputs, variances, strict=True
        ):
            caution = STATED[k] + STATED_FAST[k] * members.bandwidth
            caution *= STATED_OSCILLATION if ladder.extra == OSCILLATION and k else 1
            logarithm += members.weight * rough_log(
                abs(caution * members.stated_level * spreads[k])
            )
            distance += members.share * abs(values[k] - mean)
        logarithms.append(total(logarithm))
        distances.append(total(distance) ** 2 * STATED_DISTANCE[k])
    return rough_exp(side_by_side(logarithms)) + side_by_side(distances)


def _present_outputs(bank: Fields) -> list[Vectors]:
    return [outputs_of(ladder, each, state_of(ladder, each)) for ladder, each in groups(bank)]


@traced
def present_outputs(bank: Any) -> Number:
    """The blend at the last reading, in the first three lanes."""
    return side_by_side(blended(bank, _present_outputs(bank)))


@traced
def update_variances(bank: Any) -> None:
    variances = [variances_of(ladder, members) for ladder, members in groups(bank)]
    bank.variance = blended_variances(bank, _present_outputs(bank), variances)
