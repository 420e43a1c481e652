"""Telling wild readings and jumps from motion, from the past alone.

A reading far from the forecast is a suspect, and waits. If the track goes on as forecast, the
suspects were wild. If they draw away smoothly they are motion, and if they keep their distance the
track has jumped. In both cases the filters then take them after all. While one axis of a vector has
a suspect, the others leave their readings out.
"""

import math
from typing import Any

from streamproc.kernels import jit
from streamproc.operators.smoothers.adaptive import rounding
from streamproc.operators.smoothers.adaptive.causal import filters
from streamproc.operators.smoothers.adaptive.causal.bank import (
    MEMBERS,
    MOST_SUSPECTS,
    Bank,
    axis_of,
)
from streamproc.operators.smoothers.adaptive.causal.stepping import FEWEST, accept, sigma_ratio

LONGEST_COAST = 8.5  # periods without a reading over which a forecast still holds
_GATED_FROM = 12  # readings
_LOST = 10**7  # the mean square miss over the square of the recent bends
_VALUE, _CLOCK, _SIGMA, _MISS = range(4)  # the rows of `suspects`

# In units of the rms miss.
CLIP = 2.75  # a larger miss counts as only this
GATE = 4.2  # and beyond this the reading is a suspect

GATE_GROWTH = 1.2  # for each suspect, so that a rise in the noise is soon accepted
MISS_RATE = 0.037  # at which the rms miss is followed
ALARM_RATE = 0.6  # and the share of alarms that were motion
STRETCH = 2.5  # how much more a forecast misses by over a longer step
JOLT = 0.15, 0.22, 0.0045  # what sudden motion may have changed each state by, over its miss a step


@jit.inline
def _watch_rounding(bank: Bank, x: float) -> None:
    bank.decimal_scale = rounding.decimal_scale(x, bank.decimal_scale)
    bend = rounding.bend_of(bank.recent[0], bank.recent[1], x) if bank.readings >= 2 else 0.0
    bank.since_bend += 1
    if bend:
        if rounding.is_stair(bank.recent_bends[0], bank.recent_bends[1], bend):
            bank.stair = 1.5 * bank.stair if bank.stair else math.inf
        bank.stair = min(bank.stair, abs(bend))
        bank.bend_spacing += (bank.since_bend - bank.bend_spacing) / 8
        bank.since_bend = 0.0
    bank.recent[0], bank.recent[1] = bank.recent[1], x
    bank.recent_bends[0], bank.recent_bends[1] = bank.recent_bends[1], bend
    bank.roughness = max(bank.roughness / 4, bend * bend)
    step = max(bank.stair, 1 / bank.decimal_scale, 4 * rounding.EPSILON * abs(x))
    bank.least_noise = max(rounding.rounding_variance(step), rounding.TINIEST_VARIANCE)
    bank.roughness = max(bank.roughness, bank.least_noise)


@jit.inline
def _start_afresh(bank: Bank) -> None:
    """Forget trouble so great that it would take thousands of readings to fade."""
    velocity = (bank.recent[1] - bank.recent[0]) / bank.last_step
    for member in range(MEMBERS):
        bank.noise_level[member], bank.weight[member] = bank.roughness, bank.prior[member]
    filters.restart(bank, math.inf, velocity)
    bank.last_value, bank.speed, bank.steady = bank.recent[1], abs(velocity), 0
    bank.miss_square = bank.roughness


@jit.inline
def is_drawing_away(bank: Bank) -> bool:
    """Whether the second suspect is farther from the forecast than the first, on the same side."""
    misses = bank.suspects[_MISS]
    return bank.suspect_count >= 2 and misses[1] / misses[0] > 1.3


@jit.inline
def _is_motion(bank: Bank) -> bool:
    """Whether three suspects draw away from the forecast as a change of motion would make them."""
    misses = bank.suspects[_MISS]
    if bank.suspect_count != 3 or not is_drawing_away(bank):
        return False
    return 1.15 < misses[2] / misses[1] < 1.3 * misses[1] / misses[0]


@jit.inline
def _is_jump(bank: Bank, usual_miss: float) -> bool:
    """Whether the last three misses agree."""
    misses, count = bank.suspects[_MISS], bank.suspect_count
    if count < 3:
        return False
    a, b, c = misses[count - 3], misses[count - 2], misses[count - 1]
    return max(a, b, c) - min(a, b, c) < min(0.5 * abs(b), 6 * usual_miss + 0.1 * abs(b))


@jit.inline
def _close_alarm(bank: Bank, wild: int, motion: float) -> None:
    """`motion` is 1 if that is what the suspects were, and otherwise 0."""
    bank.head.wild += wild
    bank.motion_share += ALARM_RATE * (motion - bank.motion_share)
    bank.suspect_count = 0


@jit.inline
def _suspect(bank: Bank, x: float, clock: float, sigma: float, miss: float, usual: float) -> bool:
    """Hold a reading back, and say whether that settles the matter."""
    suspects, count = bank.suspects, bank.suspect_count + 1
    suspects[_VALUE, count - 1], suspects[_CLOCK, count - 1] = x, clock
    suspects[_SIGMA, count - 1], suspects[_MISS, count - 1] = sigma, miss
    bank.suspect_count = count
    is_motion = _is_motion(bank)
    is_jump = not is_motion and _is_jump(bank, usual)
    if not (is_motion or is_jump) and count < MOST_SUSPECTS:
        bank.miss_square *= 1 + MISS_RATE * (CLIP * CLIP - 1)
        return False
    first = count - 3 if is_jump else 0
    if is_jump:
        step = (suspects[_CLOCK, first] - bank.last_clock) / bank.period
        bank.last_value = suspects[_VALUE, first] - filters.forecast(bank, step)
        bank.head.jumps += 1
    else:
        square = (miss * bank.period / (clock - bank.last_clock)) ** 2
        filters.jolt(bank, JOLT[0] * square, JOLT[1] * square, JOLT[2] * square)
        bank.steady = 0
        bank.miss_square *= max(1.0, (miss / (usual * GATE)) ** 2)
    _close_alarm(bank, first, 0.0 if is_jump else 1.0)
    for k in range(first, count):
        _watch_rounding(bank, suspects[_VALUE, k])
        accept(bank, suspects[_VALUE, k], suspects[_CLOCK, k], suspects[_SIGMA, k], math.inf)
    return True


@jit.inline
def _weigh(bank: Bank, x: float, clock: float, sigma: float) -> Any:
    """A reading's miss, the usual miss, its allowance, and whether it is gated and a suspect."""
    step, waiting = (clock - bank.last_clock) / bank.period, bank.suspect_count
    is_gated = bank.readings >= _GATED_FROM and step <= LONGEST_COAST + waiting + 1
    miss = x - bank.last_value - filters.forecast(bank, step)
    allowance = max(1.0, sigma_ratio(bank, sigma))
    if step > waiting + 1:  # a forecast over a longer step misses by more
        allowance *= 1 + STRETCH * ((step / (waiting + 1)) ** 1.5 - 1)
    usual = math.sqrt(max(bank.miss_square, 2 * bank.least_noise)) * allowance
    is_suspect = is_gated and abs(miss) > GATE * usual * GATE_GROWTH**waiting
    return miss, usual, allowance, is_gated, is_suspect


@jit.kernel
def suspect_axes(first: Bank, clock: float, sigma: float) -> int:
    """A bit for each axis of a vector whose newest reading is a suspect."""
    jit.stay_apart()
    found = 0
    for k in range(first.head.others + 1):
        bank = axis_of(first, k)
        found |= _weigh(bank, bank.head.value, clock, sigma)[4] << k
    return found


@jit.kernel
def share_verdicts(first: Bank, clock: float) -> None:
    """When one axis has jumped, the others start afresh from where they are now."""
    jit.stay_apart()
    wild = jumps = 0
    for k in range(first.head.others + 1):
        head = axis_of(first, k).head
        wild, jumps = max(wild, head.wild), max(jumps, head.jumps)
    for k in range(first.head.others + 1):
        bank = axis_of(first, k)
        if bank.head.jumps < jumps and clock > bank.last_clock:
            step = (clock - bank.last_clock) / bank.period
            bank.last_value, bank.suspect_count = bank.head.value - filters.forecast(bank, step), 0
        bank.head.wild, bank.head.jumps = wild, jumps


@jit.inline
def judge(bank: Bank, x: float, clock: float, sigma: float) -> float:
    """Take a reading and return 0, or hold it back and return its miss."""
    if bank.readings == 0:
        _watch_rounding(bank, x)
        bank.last_value, bank.last_clock, bank.usual_sigma, bank.readings = x, clock, sigma, 1
        return 0.0
    if bank.miss_square > _LOST * bank.roughness:
        _start_afresh(bank)
    miss, usual, allowance, is_gated, is_suspect = _weigh(bank, x, clock, sigma)
    bank.miss_square = max(bank.miss_square, 2 * bank.least_noise)
    per_usual, waiting = 1 / usual, bank.suspect_count
    if is_suspect:
        return 0.0 if _suspect(bank, x, clock, sigma, miss, usual) else miss
    if waiting:
        _close_alarm(bank, waiting, 0.0)
    kept = min(max(miss, -CLIP * usual), CLIP * usual) if is_gated else miss
    surprise = abs(kept) * per_usual
    if is_gated or FEWEST - 1 <= bank.readings < _GATED_FROM:
        rate = max(MISS_RATE, 1 / (bank.readings - FEWEST + 2))
        bank.miss_square += ((kept / allowance) ** 2 - bank.miss_square) * rate
    _watch_rounding(bank, x)
    accept(bank, x - (miss - kept), clock, sigma, surprise)
    return 0.0
