"""Giving the bank a reading that has been accepted."""

import math

from streamproc.kernels import jit
from streamproc.kernels.vector import lane
from streamproc.operators.smoothers.adaptive.causal import filters, hindsight, weights
from streamproc.operators.smoothers.adaptive.causal.bank import MEMBERS, PAST_ROWS, Bank
from streamproc.operators.smoothers.adaptive.rounding import EPSILON, held_for

FEWEST = 6  # readings before the first row: the longest filter needs five, and then one miss
CLOCK, VALUE, PERIOD = range(3)  # the columns of `past_frames`

_SCORED_EVERY = 8  # readings, unless one is a surprise or the steps are uneven
_SURPRISE = 2.4  # times the rms miss
MIXING = 0.0014  # of the prior into the weights, for each reading
_STEP_RATE = 0.02

# On even steps the gains change ever more slowly. They are worked out for each reading at first,
# then for every eighth, and at last no more.
_YOUNG, _SETTLED = 128, 2**15


@jit.inline
def sigma_ratio(bank: Bank, sigma: float) -> float:
    return 1.0 if sigma == bank.usual_sigma else min(max(sigma / bank.usual_sigma, 1e-3), 1e6)


@jit.inline
def place_of(bank: Bank, reading: int) -> tuple[int, int]:
    """A recent reading's row in `past_frames`, and its place in `past`."""
    row = reading % (bank.delay + 1)
    return row, row * PAST_ROWS * MEMBERS


@jit.inline
def _follow_period(bank: Bank, step: float) -> float:
    """Keep the period near the typical step, but change it seldom. Return its growth factor."""
    if bank.readings == 1:
        bank.period = bank.mean_step = bank.longest_step = step
    rate = max(_STEP_RATE, 1 / (bank.readings + 1))
    bank.longest_step = max(step, 0.7 * bank.longest_step)
    mean = bank.mean_step + (min(step, 4 * bank.mean_step) - bank.mean_step) * rate
    lasting = min(step, bank.last_step * bank.period)
    bank.mean_step = min(max(mean, lasting / 4), 4 * bank.longest_step)
    factor = bank.mean_step / bank.period
    if 0.8 < factor < 1.25:
        return 1.0
    filters.rescale(bank, factor)
    bank.period, bank.speed = bank.mean_step, bank.speed * factor
    return factor


@jit.inline
def _follow_sigma(bank: Bank, sigma: float) -> None:
    """The usual sigma is the geometric mean of the recent ones."""
    ratio, rate = sigma / bank.usual_sigma, max(0.01, 1 / (bank.readings + 1))
    bank.usual_sigma = sigma if abs(ratio - 1) < 1e-3 else bank.usual_sigma * ratio**rate


@jit.inline
def _look_back(bank: Bank, step: float, factor: float) -> None:
    for earlier in range(max(1, bank.readings - bank.delay), bank.readings):
        hindsight.improve(bank, place_of(bank, earlier)[1], step, factor)
    row, place = place_of(bank, bank.readings)
    hindsight.remember(bank, place)
    frame = bank.past_frames[row]
    frame[CLOCK], frame[VALUE], frame[PERIOD] = bank.last_clock, bank.last_value, bank.period


@jit.inline
def _score(bank: Bank) -> None:
    count, bank.unscored = float(bank.unscored), 0
    hold = held_for(max(bank.bend_spacing, bank.since_bend / 4)) if bank.stair else 1.0
    first_rate = count / (bank.readings - FEWEST + 2)
    weights.score(bank, count, count * MIXING, first_rate, hold)
    weights.update_variances(bank)
    velocity = lane(weights.present_outputs(bank), 1)
    change = (velocity * velocity - bank.speed * bank.speed) * max(0.01 * count, first_rate)
    bank.speed = math.sqrt(bank.speed * bank.speed + change)


@jit.kernel
def accept(bank: Bank, x: float, clock: float, sigma: float, surprise: float) -> None:
    """Take a reading that missed the forecast by `surprise` times the usual."""
    jit.stay_apart()
    elapsed, change = max(clock - bank.last_clock, EPSILON * abs(clock)), x - bank.last_value
    is_even = abs(elapsed - bank.last_step * bank.period) <= 4 * EPSILON * abs(clock)
    factor = 1.0 if is_even and bank.steady >= _YOUNG else _follow_period(bank, elapsed)
    if not is_even or factor != 1:
        bank.last_step, bank.steady = elapsed / bank.period, 0
        filters.set_turns(bank, bank.last_step)
    step, ratio = bank.last_step, sigma_ratio(bank, sigma) ** 2
    if sigma != bank.usual_sigma:
        _follow_sigma(bank, sigma)
        bank.steady = 0
    if bank.steady < _YOUNG or (bank.steady < _SETTLED and bank.steady % 8 == 0):
        filters.update_gains(bank, step, min(ratio, 1.0), max(ratio - 1, 0.0))
    filters.update_states(bank, step, change)
    if bank.readings == 1 or step > filters.LONGEST_STEP / 4:
        filters.restart(bank, math.inf if bank.readings == 1 else step, change / step)
    bank.last_value, bank.last_clock = x, clock
    if bank.delay:
        _look_back(bank, step, factor)
    bank.readings, bank.steady = bank.readings + 1, bank.steady + 1
    if bank.readings <= FEWEST:
        for member in range(MEMBERS):
            bank.noise_level[member], bank.squares[member] = bank.squares[member], 0.0
    if bank.readings >= FEWEST:
        bank.unscored += 1
        is_calm = is_even and surprise <= _SURPRISE and bank.readings >= 64
        if bank.unscored >= _SCORED_EVERY or not is_calm:
            _score(bank)
