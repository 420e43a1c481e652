"""The members of the bank, and all that the causal form remembers.

Time is counted in `period`s, the typical step between readings, and variances in units of each
member's noise level. Positions are relative to the last reading, so that they keep their digits.
"""

from collections import defaultdict
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from streamproc.arrays import Floats
from streamproc.kernels import jit
from streamproc.kernels.vector import LANES
from streamproc.operators.smoothers.adaptive.intake import Head, axes_of


class Ladder(NamedTuple):
    """Eight filters of one kind, at bandwidths from `slowest` to `fastest` radians a period."""

    trend: int  # how many states are the position and its derivatives
    extra: int  # one more state is Markov noise, and two more are an oscillation
    slowest: float
    fastest: float
    prior: float

    @property
    def states(self) -> int:
        return self.trend + self.extra


MARKOV, OSCILLATION = 1, 2
LADDERS = (
    Ladder(trend=2, extra=0, slowest=0.007, fastest=1.7, prior=0.9),
    Ladder(trend=3, extra=0, slowest=0.003, fastest=0.068, prior=0.33),
    Ladder(trend=3, extra=0, slowest=0.105, fastest=2.4, prior=0.33),
    Ladder(trend=5, extra=0, slowest=0.005, fastest=0.1, prior=0.08),
    Ladder(trend=5, extra=0, slowest=0.155, fastest=3.0, prior=0.08),
    Ladder(trend=3, extra=MARKOV, slowest=0.013, fastest=0.7, prior=0.13),
    Ladder(trend=2, extra=OSCILLATION, slowest=0.06, fastest=0.36, prior=0.01),
    Ladder(trend=2, extra=OSCILLATION, slowest=0.465, fastest=2.8, prior=0.01),
)
MEMBERS = LANES * len(LADDERS)
MOST_STATES = 5
MOST_SUSPECTS = 8  # readings in a row that may be left out as wild
MOST_DELAY = 32  # the work for a sample grows with the delay
PAST = MOST_DELAY + 1

CORRELATION = 0.7  # of the Markov noise, over one period
WHITE_SHARE = 0.055  # the white noise beside it
DAMPING = 0.035  # of an oscillation, for each radian
OSCILLATION_POWER = 18.0
TREND_SHARE = 0.35  # the bandwidth of the trend under an oscillation, over its frequency

# What `past` holds of each earlier reading: its outputs, their variances, and their covariances
# with the present states.
PAST_OUTPUTS, PAST_VARIANCES, PAST_COVARIANCES, PAST_ROWS = 0, 3, 6, 6 + 3 * MOST_STATES


class Bank(jit.Record):
    head: Head
    delay: int

    # What each member is. `new_bank` sets these, and no state file holds them.
    bandwidth: Annotated[Floats, MEMBERS]
    process_noise: Annotated[Floats, MEMBERS]
    white_noise: Annotated[Floats, MEMBERS]
    extra_power: Annotated[Floats, MEMBERS]  # the variance of each extra state
    extra_decay: Annotated[Floats, MEMBERS]  # its rate, for each period
    prior: Annotated[Floats, MEMBERS]

    # The filters.
    state: Annotated[Floats, MOST_STATES, MEMBERS]
    covariance: Annotated[Floats, MOST_STATES * (MOST_STATES + 1) // 2, MEMBERS]
    gain: Annotated[Floats, MOST_STATES, MEMBERS]
    turn: Annotated[Floats, 2, MEMBERS]  # the complex factor that moves the extra states one step
    miss: Annotated[Floats, MEMBERS]  # of the last reading
    precision: Annotated[Floats, MEMBERS]  # 1 over the variance of the last miss

    # How they have done.
    squares: Annotated[Floats, MEMBERS]  # of the misses since the last scoring, times `precision`
    noise_level: Annotated[Floats, MEMBERS]
    stated_level: Annotated[Floats, MEMBERS]  # the same, with what rounding adds
    weight: Annotated[Floats, MEMBERS]  # the probability that the member is the best
    share: Annotated[Floats, MEMBERS]  # its part in the blend
    variance: Annotated[Floats, LANES]  # of each output, as it was at the last scoring
    speed: float  # the recent rms of the blend's velocity

    # Readings that wait for a verdict.
    suspects: Annotated[Floats, 4, MOST_SUSPECTS]  # the value, clock, sigma and miss of each
    suspect_count: int

    readings: int  # that the filters have taken
    unscored: int  # of those, since the last scoring
    steady: int  # of those, since the step or the sigma last changed
    last_value: float
    last_clock: float
    last_step: float  # in periods
    last_sigma: float
    period: float
    mean_step: float
    longest_step: float  # of the recent ones
    usual_sigma: float
    miss_square: float  # the recent mean square of the blend's misses
    motion_share: float  # of recent alarms, the share that were motion after all

    # Rounding.
    recent: Annotated[Floats, 2]  # the last two values that were taken
    recent_bends: Annotated[Floats, 2]
    roughness: float  # the greatest recent square of a bend
    decimal_scale: float
    stair: float  # the height of the steps in rounded or held readings; 0 if there are none
    bend_spacing: float  # the mean number of readings from one bend to the next
    since_bend: float
    least_noise: float  # the variance that rounding gives

    # With a delay: the rows that wait, and the readings whose estimates still improve.
    rows: Annotated[Floats, PAST, 3]  # the time, the clock, and the miss of a suspect
    past_frames: Annotated[Floats, PAST, 3]  # the clock, the value and the period
    past: Annotated[Floats, PAST * PAST_ROWS, MEMBERS]


BANK = jit.dtype_of(Bank)
axis_of = axes_of(BANK)
_NAMES = list(Bank.__annotations__)
LEARNED = _NAMES[_NAMES.index("state") : _NAMES.index("past")]


def new_bank(delay: int) -> Any:
    bank = jit.new_record(BANK)
    bank["delay"] = delay
    for name, values in _all_members().items():
        bank[name] = values
    bank["weight"] = bank["share"] = bank["prior"]
    bank["decimal_scale"] = bank["bend_spacing"] = bank["period"] = 1.0
    bank["motion_share"] = 0.02
    return bank


@cache
def _all_members() -> dict[str, Floats]:
    fields = defaultdict[str, Floats](lambda: np.zeros(MEMBERS))
    for place, ladder in enumerate(LADDERS):
        for name, values in _members(ladder).items():
            fields[name][place * LANES : (place + 1) * LANES] = values
    fields["prior"] /= fields["prior"].sum()
    return fields


def _members(ladder: Ladder) -> dict[str, Any]:
    """A member's process noise has the same density as the readings' noise at its bandwidth."""
    bandwidth = ladder.slowest * (ladder.fastest / ladder.slowest) ** np.linspace(0, 1, LANES)
    members: dict[str, Any] = {"bandwidth": bandwidth, "prior": ladder.prior, "white_noise": 1.0}
    members["process_noise"] = bandwidth ** (2 * ladder.trend)
    if ladder.extra == MARKOV:
        density = (1 - CORRELATION**2) / (1 - 2 * CORRELATION * np.cos(bandwidth) + CORRELATION**2)
        members["process_noise"] *= density + WHITE_SHARE
        members.update(white_noise=WHITE_SHARE, extra_power=1.0, extra_decay=-np.log(CORRELATION))
    elif ladder.extra == OSCILLATION:
        members["process_noise"] *= TREND_SHARE ** (2 * ladder.trend)
        members.update(extra_power=OSCILLATION_POWER, extra_decay=DAMPING * bandwidth)
    return members
