"""The errors of a fixed window as a record itself shows them, whatever its noise."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Floats
from streamproc.theory.smoothing import weights as theory
from streamproc.theory.smoothing.spikes import spike_sizes
from streamproc.theory.smoothing.window import Goal, estimate_next_derivative, unit_errors

_LONGEST_SEEN = 400  # beyond this window, the adaptive smoother is no better than a fixed one
_SPIKE = 6.0  # sigmas
_TOO_LONG = 1.7  # residuals over those of half the window; a random walk's give 1.4


def _estimates(x: Floats, weights: Floats) -> tuple[Floats, Any]:
    """The outputs of windows an eighth apart, less their first sample; and where they start."""
    stride = max(1, weights.shape[1] // 8)
    frames = sliding_window_view(x, weights.shape[1])[::stride]
    # A matrix product's last bits would depend on how many threads the process has.
    outputs = np.einsum("ow,fw->of", weights, frames - frames[:, :1])
    return outputs, stride * np.arange(len(frames))


def _mean_squares(values: Floats) -> Floats:
    present = np.isfinite(values)
    with np.errstate(all="ignore"):
        return (np.where(present, values, 0) ** 2).sum(axis=-1) / present.sum(axis=-1)


class Yardstick:
    """A record with its adaptive estimates, which stand in for the truth.

    They use the samples so well that a window's mean square error is about its mean square
    difference from them, plus their own. `found` has a row for each output and then each error.
    """

    def __init__(self, x: Floats, found: Floats, dt: float) -> None:
        self._raw, self._found, self._dt = np.where(np.abs(x) < 1e140, x, np.nan), found, dt
        is_unsound = np.isnan(self._raw) | (spike_sizes(self._raw, _SPIKE) != 0)
        self.clean = np.where(is_unsound, found[0], self._raw)

    def _differences(self, x: Floats, weights: Floats, at: Any) -> Floats:
        outputs, starts = _estimates(x, weights)
        places = starts + theory.position_in_window(at, weights.shape[1], self._dt)
        truth = [
            np.interp(places, np.arange(len(x)), row, np.nan, np.nan) for row in self._found[:3]
        ]
        outputs[0] += x[starts]
        return _mean_squares(outputs - truth)

    def errors(self, weights: Floats, at: Any) -> list[float]:
        """The rms of each output's whole error, with what spikes add."""
        squares = self._differences(self._raw, weights, at) + _mean_squares(self._found[3:])
        return np.sqrt(squares).tolist()

    def next_derivative(self, noise: Any, goal: Goal) -> float:
        """The derivative's size at which the window that does best here is best in theory."""
        windows, squares = [], list[float]()
        for window in goal.windows("optimal", min(len(self.clean) // 4, _LONGEST_SEEN), 1.2):
            square = self._differences(self.clean, goal.weights("optimal", window, None), goal.at)
            if math.isnan(square[goal.row]):
                break
            windows.append(window)
            squares.append(square[goal.row])
        best = int(np.argmin(squares)) if squares else 0
        if best < len(windows) - 1:
            method = "quadratic" if goal.degree == 2 else "optimal"
            around = windows[max(0, best - 1)], windows[best + 1]
            pairs = np.array([unit_errors(goal, method, noise, window) for window in around]) ** 2
            fall, rise = pairs[0, 0] - pairs[1, 0], pairs[1, 1] - pairs[0, 1]
            if fall > 0 and rise > 0:
                return math.sqrt(fall / rise * (1 if best else 4))
        return estimate_next_derivative(self.clean, noise, goal)


def dynamic_residual(x: Floats, window: int, degree: int) -> float | None:
    """The position's dynamic error, if halving the window plainly shrinks the residuals."""
    sizes = window | 1, window // 2 | 1
    if sizes[1] < 2 * degree + 3 or len(x) < 3 * window:
        return None
    spreads = []
    for size in sizes:
        weights = theory.smoother_weights(size, degree=degree, method="optimal", derivatives=[0])
        weights[0, size // 2] -= 1
        residuals = np.abs(_estimates(np.where(np.abs(x) < 1e140, x, np.nan), weights)[0][0])
        if np.isfinite(residuals).sum() < 12:
            return None
        spreads.append(np.nanquantile(residuals, 0.8) / 1.28 / np.linalg.norm(weights))
    is_plain = spreads[0] > _TOO_LONG * spreads[1] + 1e-10 * np.nanmedian(np.abs(x))
    return math.sqrt(spreads[0] ** 2 - spreads[1] ** 2) if is_plain else None
