"""Choosing a smoother's window: noise error falls with it, and dynamic error grows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats, as_samples
from streamproc.errors import InputError
from streamproc.theory import weights as theory
from streamproc.theory.budget import covariance, dynamic_error

LONGEST = 10_001


class Budget(NamedTuple):
    """The rms errors of one output. `efficiency` is the Cramér–Rao variance over the noise's."""

    method: str
    window: int
    noise: float
    dynamic: float
    total: float
    efficiency: float


@dataclass(frozen=True)
class Goal:
    """The output whose error counts, and the smoother that makes it, apart from its window."""

    output: str = "position"
    degree: int = 2
    at: str | float = "center"
    dt: float = 1.0

    def __post_init__(self) -> None:
        checks.choice("output", self.output, theory.OUTPUTS)
        theory.position_in_window(self.at, 1, checks.period(self.dt))
        if self.row > checks.integer("degree", self.degree, 0, theory.MAX_DEGREE):
            raise InputError(f"a smoother of degree {self.degree} gives no {self.output}")

    @property
    def row(self) -> int:
        return theory.OUTPUTS.index(self.output)

    @property
    def next_order(self) -> int:
        """The lowest derivative that biases the output. In the centre, every other one cancels."""
        centred = self.at in ("center", "centre")
        return self.degree + 1 + (centred and (self.degree + 1 - self.row) % 2)

    def weights(self, method: str, window: int, noise: Any) -> Floats:
        options: dict[str, Any] = {"degree": self.degree, "at": self.at, "noise": noise}
        return theory.smoother_weights(window, self.dt, method=method, **options)

    def windows(self, method: str, longest: int, ratio: float = 1.08) -> list[int]:
        """Valid windows in geometric steps; odd ones, where the method allows."""
        unit = theory.window_unit(method, self.degree)
        grid = ratio ** np.arange(math.log(max(longest, 1), ratio) + 2)
        windows = {int(w) | 1 if unit == 1 else unit * round(w / unit) for w in np.minimum(grid, longest)}
        return sorted(window for window in windows if self.degree < window <= longest)


def error_budgets(
    goal: Goal, method: str, noise: Any, next_derivative: float, windows: Sequence[int]
) -> list[Budget]:
    """The errors at each window, given the rms size of derivative `goal.next_order`."""
    size = abs(checks.number("next_derivative", next_derivative))
    return [_budget(goal, method, noise, size, window, True) for window in windows]


def _budget(goal: Goal, method: str, noise: Any, size: float, window: int, rated: bool) -> Budget:
    weights = goal.weights(method, window, noise)
    variance = max(covariance(weights[goal.row], noise)[0, 0], 0.0)
    bias = size * abs(dynamic_error(weights, goal.next_order, goal.dt, goal.at)[goal.row])
    efficiency = 1.0
    if rated and method != "optimal" and variance:  # the optimal smoother attains the bound
        best = goal.weights("optimal", window, noise)[goal.row]
        efficiency = covariance(best, noise)[0, 0] / variance
    sigma = math.sqrt(variance)
    return Budget(method, window, sigma, bias, math.hypot(sigma, bias), efficiency)


def sweep(
    goal: Goal, method: str, channels: Sequence[tuple[Any, float]], longest: int = LONGEST
) -> list[int]:
    """The windows up to just past the best for all (noise, next derivative) pairs, best first."""
    costs: dict[int, float] = {}
    for window in goal.windows(method, longest):
        budgets = [_budget(goal, method, noise, size, window, False) for noise, size in channels]
        costs[window] = sum(math.log(budget.total + 1e-300) for budget in budgets)
        if costs[window] > min(costs.values()) + 1.0 * len(channels):
            break
    if not costs:
        raise InputError(f"no {method} window of degree {goal.degree} fits in {longest} samples")
    return sorted(costs, key=lambda window: round(costs[window], 9))


def estimate_next_derivative(x: Any, noise: Any, goal: Goal) -> float:
    """The rms of derivative `goal.next_order` of the signal in a record.

    It comes from the shortest polynomial fit in which the signal stands clear of the noise, since
    a longer one blurs it. If it never does, the result is the most that the noise could hide.
    """
    samples, order = as_samples(x), goal.next_order
    checks.integer("the order of the next derivative", order, 1, theory.MAX_DEGREE)
    samples = np.where(np.abs(samples) < 1e140, samples, np.nan)
    hidden = math.nan
    for window in Goal(degree=order).windows("quadratic", min(len(samples) // 3, 4 * LONGEST), 1.15):
        weights = theory.smoother_weights(window, goal.dt, degree=order, derivatives=[order])[0]
        frames = np.lib.stride_tricks.sliding_window_view(samples, window)[:: max(1, window // 8)]
        estimates = np.concatenate([(f - f[:, :1]) @ weights for f in np.array_split(frames, 16)])
        estimates = estimates[~np.isnan(estimates)]
        if len(estimates) < 8:
            break
        power, hidden = np.mean(estimates**2), max(covariance(weights, noise)[0, 0], 0.0)
        if power > hidden * (3 + 12 / math.sqrt(len(estimates))):
            return math.sqrt(power - hidden)
    if math.isnan(hidden):
        raise InputError(f"choosing a window needs at least {3 * order + 9} samples in a row")
    return math.sqrt(hidden)
