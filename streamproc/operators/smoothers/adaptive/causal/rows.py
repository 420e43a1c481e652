"""The causal form's work for one sample: judge it, and give the row that falls due."""

import math
from typing import Any

from streamproc.kernels import jit
from streamproc.kernels.vector import lane, load, pointer
from streamproc.operators.smoothers.adaptive.causal import hindsight, weights
from streamproc.operators.smoothers.adaptive.causal.bank import BANK, PAST, Bank, axis_of
from streamproc.operators.smoothers.adaptive.causal.gate import (
    LONGEST_COAST,
    is_drawing_away,
    judge,
    share_verdicts,
    suspect_axes,
)
from streamproc.operators.smoothers.adaptive.causal.stepping import (
    CLOCK,
    FEWEST,
    PERIOD,
    VALUE,
    place_of,
)
from streamproc.operators.smoothers.adaptive.intake import sample_routine

_PLAUSIBLE = 1.0  # times the usual speed: a suspect that needs more than that is hardly motion
_DOUBT = 0.5  # what the chance of motion adds to the variance
_SECOND_CHANCE = 0.3  # is the least that the error allows for, once the suspects draw away


@jit.inline
def _give_row(
    bank: Bank, frame: Any, outputs: Any, variances: Any, clock: float, miss: float
) -> None:
    """Carry a reading's estimate to `clock`. A suspect's miss counts as far as it is credible."""
    x, v, a = lane(outputs, 0), lane(outputs, 1), lane(outputs, 2)
    x_variance, v_variance, a_variance = lane(variances, 0), lane(variances, 1), lane(variances, 2)
    if max(bank.since_bend, bank.bend_spacing) > 8:  # the rounding does not average out
        x_variance = max(x_variance, bank.least_noise)
    rate, known = 1 / (frame[PERIOD] * bank.head.dt), 1.0 if bank.readings >= FEWEST else math.nan
    if clock != frame[CLOCK]:
        step = (clock - frame[CLOCK]) / frame[PERIOD]
        x, v = x + step * (v + step * a / 2), v + step * a
        x_variance += step * step * (v_variance + step * step * a_variance / 4)
        v_variance += step * step * a_variance
        a_variance *= 1 + abs(step) / 4
        if miss:
            needed = miss / step
            chance = bank.motion_share / (1 + (needed / (_PLAUSIBLE * bank.speed)) ** 2)
            x, v = x + chance * miss, v + chance * needed
            chance = max(chance, _SECOND_CHANCE) if is_drawing_away(bank) else chance
            x_variance += _DOUBT * chance * miss * miss
            v_variance += _DOUBT * chance * needed * needed
        elif abs(step) > LONGEST_COAST:
            known = math.nan
    row, rate = bank.head.row, rate * known
    row[1], row[2], row[3] = (frame[VALUE] + x) * known, v * rate, a * rate * rate
    row[4], row[5] = math.sqrt(x_variance) * known, math.sqrt(v_variance) * rate
    row[6] = math.sqrt(a_variance) * rate * rate


@jit.kernel
def _give_late_row(bank: Bank, clock: float, miss: float) -> None:
    """Queue this sample's row, and give the one that is due from the last reading up to it."""
    jit.stay_apart()
    head, newest = bank.head, bank.rows[bank.head.samples % PAST]
    if not head.end:
        newest[0], newest[1], newest[2] = head.time, clock, miss
    if head.samples < bank.delay:
        return
    due, reading = bank.rows[(head.samples - bank.delay) % PAST], bank.readings - 1
    oldest = max(1, reading - bank.delay)
    while reading > oldest and bank.past_frames[place_of(bank, reading)[0], CLOCK] > due[1]:
        reading -= 1
    row, place = place_of(bank, max(reading, 1))
    frame = (
        bank.past_frames[row, CLOCK],
        bank.past_frames[row, VALUE],
        bank.past_frames[row, PERIOD],
    )
    is_open = bank.suspect_count > 0 and due[1] > bank.last_clock
    outputs, variances = hindsight.past_outputs(bank, place), hindsight.past_variances(bank, place)
    head.row[0] = due[0]
    _give_row(bank, frame, outputs, variances, due[1], due[2] if is_open else 0.0)


@sample_routine(BANK)
@jit.borrowing
def take(first: Bank, clock: float, sigma: float) -> None:
    suspects = suspect_axes(first, clock, sigma) if first.head.others else 0
    for k in range(first.head.others + 1):
        bank = axis_of(first, k)
        x = bank.head.value
        if suspects and not suspects >> k & 1:
            x = math.nan if clock - bank.last_clock < LONGEST_COAST * bank.period else x
        miss = 0.0 if math.isnan(x) else judge(bank, x, clock, sigma)
        if bank.delay:
            _give_late_row(bank, clock, miss)
        else:
            frame = bank.last_clock, bank.last_value, bank.period
            variances = load(pointer(bank.variance), 0)
            bank.head.row[0] = bank.head.time
            _give_row(bank, frame, weights.present_outputs(bank), variances, clock, miss)
    if first.head.others:
        share_verdicts(first, clock)
