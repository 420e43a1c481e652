"""Other smoothers that tune themselves. Each gives position, velocity and acceleration."""

import numba
import numpy as np
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize_scalar
from scipy.sparse import diags

JERK = np.array([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]])


@numba.njit
def _model(step):
    scales = np.array([step**2, step, 1.0])
    move = np.array([[1, step, step**2 / 2], [0, 1, step], [0, 0, 1.0]])
    return move, step * JERK * np.outer(scales, scales)


@numba.njit
def kalman(steps, x, ratio):
    """White jerk of `ratio` times the noise's variance: deviance, filtered and smoothed states."""
    states, spreads = np.zeros((len(x), 3)), np.zeros((len(x), 3, 3))
    state, spread, squares, logs = np.array([x[0], 0, 0]), 1e7 * np.eye(3), 0.0, 0.0
    for i in range(len(x)):
        variance, miss = spread[0, 0] + 1, x[i] - state[0]
        gain = spread[0] / variance
        states[i], spreads[i] = state + gain * miss, spread - variance * np.outer(gain, gain)
        squares, logs = squares + (i > 2) * miss**2 / variance, logs + (i > 2) * np.log(variance)
        move, noise = _model(steps[min(i, len(steps) - 1)])
        state, spread = move @ states[i], move @ spreads[i] @ move.T + ratio * noise
    filtered = states.copy()
    for i in range(len(x) - 2, -1, -1):
        move, noise = _model(steps[i])
        ahead = move @ spreads[i] @ move.T + ratio * noise
        states[i] += spreads[i] @ move.T @ np.linalg.solve(ahead, states[i + 1] - move @ states[i])
    return logs + (len(x) - 3) * np.log(squares), filtered.T, states.T


def by_kalman(t, x, causal=False):
    """With the ratio of greatest likelihood over the whole track."""
    period = np.median(np.diff(t))
    steps, x = np.diff(t) / period, np.ascontiguousarray(x)
    best = minimize_scalar(
        lambda u: kalman(steps, x, 10**u)[0], bounds=(-14, 4), options={"xatol": 0.05}
    )
    return kalman(steps, x, 10**best.x)[1 if causal else 2] / period ** np.arange(3)[:, None]


def by_cubic_spline(t, x):
    """SciPy's, with cross-validation."""
    period = np.median(np.diff(t))
    spline = make_smoothing_spline(t / period, x)
    return np.array([spline(t / period, order) / period**order for order in range(3)])


def by_quintic_spline(t, x):
    """It penalises the third derivative, by as much as generalised cross-validation finds best."""
    u = (t - t[0]) / np.median(np.diff(t))
    knots = np.r_[[u[0]] * 5, u, [u[-1]] * 5]
    design = BSpline.design_matrix(u, knots, 5)
    nodes, shares = np.polynomial.legendre.leggauss(3)  # exact for the squared third derivative
    places = (u[:-1, None] + np.diff(u)[:, None] * (nodes + 1) / 2).ravel()
    third = BSpline.design_matrix(places, knots[3:-3], 2)
    for degree in 3, 4, 5:
        own = knots[5 - degree : len(knots) - 5 + degree]
        rates = degree / (own[degree + 1 : -1] - own[1 : -degree - 1])
        third = third @ diags([-rates, rates], [0, 1], (len(rates), len(rates) + 1))
    penalty = third.T @ diags((np.diff(u)[:, None] * shares / 2).ravel()) @ third
    fit_bands, penalty_bands = (
        np.array([np.pad(matrix.diagonal(k), (k, 0)) for k in range(5, -1, -1)])
        for matrix in (design.T @ design, penalty)
    )
    line = np.polyfit(u, x, 1)
    rest = x - np.polyval(line, u)

    def solved(exponent):
        factor = cholesky_banded(fit_bands + 10**exponent * penalty_bands)
        sizes = cho_solve_banded((factor, False), design.T @ rest)
        score = np.sum((design @ sizes - rest) ** 2) / (len(x) - _trace(factor, fit_bands)) ** 2
        return score, sizes

    coarse = min(np.arange(-3.0, 12), key=lambda exponent: solved(exponent)[0])
    best = minimize_scalar(lambda e: solved(e)[0], bounds=(coarse - 1, coarse + 1)).x
    spline, period = BSpline(knots, solved(best)[1], 5), np.median(np.diff(t))
    trend = np.polyval(line, u), line[0], 0
    return np.array([(spline(u, k) + trend[k]) / period**k for k in range(3)])


@numba.njit
def _trace(factor, bands):
    """That of (RᵀR)⁻¹·B for banded R and B, from the bands of the inverse alone (Takahashi)."""
    width, count = factor.shape[0] - 1, factor.shape[1]
    inverse, total = np.zeros((count, width + 1)), 0.0
    for i in range(count - 1, -1, -1):
        reach = min(width, count - 1 - i)
        for k in range(reach, -1, -1):
            value = 1 / factor[width, i] if k == 0 else 0.0
            for j in range(1, reach + 1):
                value -= factor[width - j, i + j] * inverse[i + min(j, k), abs(j - k)]
            inverse[i, k] = value / factor[width, i]
            total += (2 if k else 1) * inverse[i, k] * bands[width - k, i + k]
    return total
