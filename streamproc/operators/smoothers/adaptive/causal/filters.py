"""One step of every Kalman filter in the bank, eight members at a time.

A member's trend is driven by white noise in the derivative after its last state. Its reading is
the position, plus its first extra state if it has any, plus white noise.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import factorial
from typing import Any

from streamproc.kernels.traced import Fields, Number, Scalar, minimum, total, traced, where
from streamproc.kernels.vector import LANES
from streamproc.operators.smoothers.adaptive.causal.bank import (
    LADDERS,
    MARKOV,
    OSCILLATION,
    Ladder,
)

LONGEST_STEP = 16.0  # in radians of a member's bandwidth; after a longer one it starts afresh
_UNKNOWN = 1e8  # the variance of a derivative that nothing is known of
_NEGLIGIBLE = 1e-140  # a smaller miss would let the states decay into slow, subnormal numbers

Vectors = list[Any]


def groups(bank: Fields) -> list[tuple[Ladder, Fields]]:
    """Each ladder, and its members."""
    return [(ladder, bank.columns(place * LANES)) for place, ladder in enumerate(LADDERS)]


def _pairs(ladder: Ladder) -> Iterator[tuple[int, tuple[int, int]]]:
    """Each row of `covariance`, and the two states that it belongs to."""
    return enumerate(combinations_with_replacement(range(ladder.states), 2))


def covariance_of(ladder: Ladder, members: Fields) -> list[Vectors]:
    matrix: list[Vectors] = [[None] * ladder.states for _ in range(ladder.states)]
    for row, (i, j) in _pairs(ladder):
        matrix[i][j] = matrix[j][i] = members.covariance[row]
    return matrix


def state_of(ladder: Ladder, members: Fields) -> Vectors:
    return [members.state[i] for i in range(ladder.states)]


def moved_by(ladder: Ladder, members: Fields, state: Vectors, step: Number) -> Vectors:
    """The transition matrix times a state."""
    trend, extra = state[: ladder.trend], state[ladder.trend :]
    moved = [
        sum(step**k / factorial(k) * value for k, value in enumerate(trend[i:]))
        for i in range(ladder.trend)
    ]
    if ladder.extra == MARKOV:
        moved.append(members.turn[0] * extra[0])
    elif ladder.extra == OSCILLATION:
        cosine, sine = members.turn[0], members.turn[1]
        moved += [cosine * extra[0] + sine * extra[1], cosine * extra[1] - sine * extra[0]]
    return moved


def reading_of(ladder: Ladder, state: Vectors) -> Any:
    """The reading that a state stands for."""
    return state[0] + state[ladder.trend] if ladder.extra else state[0]


@traced
def set_turns(bank: Any, step: Any) -> None:
    """exp((i·frequency − decay)·step), by a series for a 64th of it that is squared six times."""
    for ladder, members in groups(bank):
        if ladder.extra:
            real: Any = -minimum(members.extra_decay * step, LONGEST_STEP) / 64
            imaginary = minimum(members.bandwidth * step, LONGEST_STEP) / 64
            cosine: Any = 1.0
            sine: Any = 0.0
            for term in 4, 3, 2, 1:
                if ladder.extra == MARKOV:
                    cosine = 1 + real * cosine / term
                else:
                    cosine, sine = (
                        1 + (real * cosine - imaginary * sine) / term,
                        (imaginary * cosine + real * sine) / term,
                    )
            for _ in range(6):
                cosine, sine = cosine * cosine - sine * sine, 2 * sine * cosine
            members.turn[0], members.turn[1] = cosine, sine


@traced
def forecast(bank: Any, step: Any) -> Scalar:
    """The reading that the bank expects after this step, less the last one."""
    expected = sum(
        members.weight
        * reading_of(ladder, moved_by(ladder, members, state_of(ladder, members), step))
        for ladder, members in groups(bank)
    )
    return total(expected)


@traced
def update_gains(bank: Any, step: Any, noise_factor: Any, added_noise: Any) -> None:
    """The Riccati step. The reading's white noise is the usual one, scaled and added to."""
    for ladder, members in groups(bank):
        moved = [moved_by(ladder, members, row, step) for row in covariance_of(ladder, members)]
        ahead = [
            moved_by(ladder, members, list(column), step) for column in zip(*moved, strict=True)
        ]
        for _, (i, j) in _pairs(ladder):
            ahead[i][j] = ahead[j][i] = ahead[j][i] + _process_noise(ladder, members, i, j, step)
        shared = [
            reading_of(ladder, row) for row in ahead
        ]  # each state's covariance with the reading
        precision = 1 / (
            reading_of(ladder, shared) + members.white_noise * noise_factor + added_noise
        )
        gains = [each * precision for each in shared]
        for row, (i, j) in _pairs(ladder):
            members.covariance[row] = ahead[i][j] - gains[i] * shared[j]
        for i, gain in enumerate(gains):
            members.gain[i] = gain
        members.precision = precision


def _process_noise(ladder: Ladder, members: Fields, i: int, j: int, step: Number) -> Any:
    """The covariance that states i and j gain in a step."""
    last = ladder.trend - 1
    if max(i, j) <= last:
        power = 2 * last + 1 - i - j
        divisor = power * factorial(last - i) * factorial(last - j)
        return members.process_noise * (step**power / divisor)
    if i != j:
        return 0
    return members.extra_power * (1 - members.turn[0] ** 2 - members.turn[1] ** 2)


@traced
def update_states(bank: Any, step: Any, change: Any) -> None:
    """Take a reading that is `change` above the last."""
    for ladder, members in groups(bank):
        state = moved_by(ladder, members, state_of(ladder, members), step)
        state[0] -= change
        miss = -reading_of(ladder, state)
        miss = where(abs(miss) > _NEGLIGIBLE, miss, 0)
        for i, value in enumerate(state):
            members.state[i] = value + members.gain[i] * miss
        members.miss = miss
        members.squares += miss * miss * members.precision


@traced
def restart(bank: Any, step: Any, velocity: Any) -> None:
    """Make each member for which the step was too long forget all but the last reading."""
    for ladder, members in groups(bank):
        forgets = members.bandwidth * step > LONGEST_STEP
        extra, white = members.extra_power, members.white_noise
        for row, (i, j) in _pairs(ladder):
            if i == j:
                known = white + extra if i == 0 else _UNKNOWN if i < ladder.trend else extra
            else:
                known = -extra if (i, j) == (0, ladder.trend) else 0
            members.covariance[row] = where(forgets, known, members.covariance[row])
        for i in range(ladder.states):
            members.state[i] = where(forgets, velocity if i == 1 else 0, members.state[i])
        members.squares = where(forgets, members.noise_level, members.squares)
        members.precision = where(forgets, 1 / _UNKNOWN, members.precision)


@traced
def jolt(bank: Any, position: Any, velocity: Any, acceleration: Any) -> None:
    """Tell every member that its states may just have changed, by these mean squares."""
    for ladder, members in groups(bank):
        inverse = 1 / members.stated_level
        for row, (i, j) in _pairs(ladder):
            if i == j < min(ladder.trend, 3):
                added = (position, velocity, acceleration)[i] * inverse
                members.covariance[row] += minimum(added, _UNKNOWN)


@traced
def rescale(bank: Any, factor: Any) -> None:
    """Express the derivatives in a period that is `factor` times the present one."""
    for ladder, members in groups(bank):
        scales = [factor**i for i in range(ladder.trend)] + [1] * ladder.extra
        for i, scale in enumerate(scales):
            members.state[i] *= scale
        for row, (i, j) in _pairs(ladder):
            members.covariance[row] *= scales[i] * scales[j]
