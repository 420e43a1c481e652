"""The weights of polynomial smoothers (Kreer; Musa, sections IV to VI), oldest sample first.

Every method starts from one filter per coefficient, S, and solves for the unbiased combination
(S·A)⁻¹·S, where A is the polynomial basis. S = Aᵀ is least squares, S = Aᵀ·P⁻¹ is Musa's eq. 25,
and cascaded averages for S give his synthesis of eqs. 47 to 51. A holds Legendre polynomials over
the window, because the age matrix of eq. 29 is too ill-conditioned.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from streamproc import checks
from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.theory.noise.components import stand_in_autocovariance
from streamproc.theory.noise.models import Markov, NoiseModel, White, as_model

METHODS = ("quadratic", "optimal", "cascaded")
OUTPUTS = ("position", "velocity", "acceleration")
MAX_DEGREE = 12
MAX_GENERAL_WINDOW = 2**15  # where the design costs window² operations, and a sample window

# The signs of Musa's eqs. 37 to 39 over equal segments of the window.
_CASCADES = ((1,), (-1, 0, 1), (1, 0, -1, -1, 0, 1))


@dataclass(frozen=True)
class PolynomialFit:
    """A linear map from a window of samples to the coefficients of a polynomial."""

    coefficients: Floats  # (degree + 1, window)

    @property
    def window(self) -> int:
        return self.coefficients.shape[1]

    def readout(self, positions: Any, dt: float, derivatives: Sequence[int] = (0, 1, 2)) -> Floats:
        """What turns the coefficients into derivatives at `positions`, in samples from the oldest.

        The shape is that of `positions`, then (derivative, coefficient). NaN is above the degree.
        """
        degree, half = len(self.coefficients) - 1, _half(self.window)
        u = (np.asarray(positions, dtype=np.float64) - (self.window - 1) / 2) / half
        rows = [
            np.moveaxis(legendre.legval(u, _derivatives_of_basis(degree, order)), 0, -1)
            * ((half * dt) ** -order if order <= degree else np.nan)
            for order in derivatives
        ]
        return np.stack(rows, axis=-2)

    def weights(self, position: float, dt: float, derivatives: Sequence[int] = (0, 1, 2)) -> Floats:
        """One row of weights for each derivative at `position`."""
        return self.readout(position, dt, derivatives) @ self.coefficients


@cache
def _derivatives_of_basis(degree: int, order: int) -> Floats:
    return np.asarray(legendre.legder(np.eye(degree + 1), order), np.float64)


def position_in_window(at: str | float, window: int, dt: float) -> float:
    """The instant that `at` names, in samples from the oldest."""
    if isinstance(at, str):
        if at not in ("center", "centre", "end"):
            raise InputError(f"at must be 'center', 'end' or a number of seconds, not {at!r}")
        return window - 1.0 if at == "end" else (window - 1) / 2
    return window - 1 + checks.number("at", checks.in_seconds(at), -1e15 * dt, 1e15 * dt) / dt


def design_fit(
    method: str, window: int, degree: int, noise: Any = None, dt: float = 1.0
) -> PolynomialFit:
    """The polynomial fit of a method. Only "optimal" looks at the noise."""
    checks.choice("method", method, METHODS)
    window, degree = check_window(method, window, degree)
    if method == "cascaded":
        return _unbiased(np.array([_cascade(order, window) for order in range(degree + 1)]))
    basis = _basis(window, degree)
    if method == "quadratic":
        return _unbiased(basis.T)
    correlation = lone_correlation(noise)
    if correlation is not None:
        return _unbiased(_markov_inverse(basis, correlation).T)
    check_general_window(window, noise)
    from scipy.linalg import solve_toeplitz

    if isinstance(noise, NoiseModel | str):
        covariance = stand_in_autocovariance(as_model(noise), window, dt)
    else:
        covariance = autocovariance(noise, window)
    try:
        solved = solve_toeplitz(covariance / covariance[0], basis)
        np.linalg.cholesky(basis.T @ solved)
    except np.linalg.LinAlgError:
        raise InputError("the noise's autocovariance is not positive definite") from None
    return _unbiased(solved.T)


def check_window(method: str, window: Any, degree: Any) -> tuple[int, int]:
    """The window and degree as integers, if the method can fit the one with the other."""
    degree = checks.integer("degree", degree, 0, 2 if method == "cascaded" else MAX_DEGREE)
    window = checks.integer("window", window, -checks.MAX_SAMPLES, checks.MAX_WINDOW)
    unit = window_unit(method, degree)
    shortest = max(degree + 1, unit)
    if window < shortest:
        raise InputError(
            f"a window of {window} is too short for degree {degree}; "
            f"the nearest valid window is {shortest}"
        )
    if window % unit:
        raise InputError(
            f"a cascaded smoother of degree {degree} needs a window that is a multiple of {unit}, "
            f"not {window}; the nearest valid window is {(window + unit // 2) // unit * unit}"
        )
    return window, degree


def check_general_window(window: int, noise: Any) -> None:
    """Refuse a window that is too long for the optimal method under this noise."""
    if window > MAX_GENERAL_WINDOW and lone_correlation(noise) is None:
        raise InputError(
            f"under summed or tabulated noise the window is at most {MAX_GENERAL_WINDOW:,}; "
            "one white or Markov part allows a longer one"
        )


def window_unit(method: str, degree: int) -> int:
    """The number that a window must be a multiple of."""
    return len(_CASCADES[degree]) if method == "cascaded" else 1


def lone_correlation(noise: Any) -> float | None:
    """The correlation of noise that is white or one Markov process; otherwise None."""
    if noise is None:
        return 0.0
    if not isinstance(noise, NoiseModel | str):
        return None
    parts = as_model(noise).parts
    if not all(isinstance(part, White | Markov) for part in parts):
        return None
    present = {getattr(part, "correlation", 0.0) for part in parts if getattr(part, "sigma", 0)}
    return None if len(present) > 1 else next(iter(present), 0.0)


def autocovariance(noise: Any, lags: int) -> Floats:
    """The first `lags` autocovariances of a model, or of a table that is zero beyond its end."""
    if noise is None or isinstance(noise, NoiseModel | str):
        return (White(1.0) if noise is None else as_model(noise)).autocovariance(lags)
    table = np.asarray(noise, dtype=np.float64)
    if table.ndim != 1 or not len(table) or not 0 < np.abs(table).max() == table[0] < np.inf:
        raise InputError("an autocovariance table must be finite, with its largest value at lag 0")
    return np.pad(table[:lags], (0, max(0, lags - len(table))))


def smoother_weights(
    window: int,
    dt: float = 1.0,
    *,
    method: str = "quadratic",
    degree: int = 2,
    at: str | float = "center",
    noise: Any = None,
    derivatives: Sequence[int] = (0, 1, 2),
) -> Floats:
    """The weights of any method, degree, derivatives and prediction time: a row per derivative.

    `noise` is a model or a table of autocovariances.

    >>> (smoother_weights(5, derivatives=[0]) * 35).round(9)
    array([[-3., 12., 17., 12., -3.]])
    """
    dt = checks.period(dt)
    orders = [checks.integer("a derivative", order, 0, MAX_DEGREE) for order in derivatives]
    fit = design_fit(method, window, degree, noise, dt)
    return fit.weights(position_in_window(at, fit.window, dt), dt, orders)


def cascade_weights(order: int, window: int, dt: float = 1.0) -> Floats:
    """The cascaded simple average of order 0, 1 or 2 (Musa, eqs. 37 to 39)."""
    return smoother_weights(window, dt, method="cascaded", degree=order, derivatives=[order])[0]


def synthesize(components: Any, order: int, dt: float = 1.0, at: str | float = "end") -> Floats:
    """The weights for derivative `order` from components of orders 0, 1, ... (Musa, eqs. 47 to 51).

    Row s of `components` is any smoother of order s and degree s; the last row sets the degree.
    """
    rows, dt = np.array(components, dtype=np.float64, ndmin=2), checks.period(dt)
    check_window("optimal", rows.shape[1], len(rows) - 1)
    order = checks.integer("order", order, 0, len(rows) - 1)
    try:
        fit = _unbiased(rows)
    except np.linalg.LinAlgError:
        raise InputError("the components are not independent") from None
    return fit.weights(position_in_window(at, fit.window, dt), dt, [order])[0]


def _half(window: int) -> float:
    return max(window - 1, 1) / 2


def _grid(window: int) -> Floats:
    return (np.arange(window) - (window - 1) / 2) / _half(window)


def _basis(window: int, degree: int) -> Any:
    return legendre.legvander(_grid(window), degree)


def _cascade(order: int, window: int) -> Floats:
    signs = np.array(_CASCADES[order], dtype=np.float64)
    return np.repeat(signs, window // len(signs))


def _unbiased(filters: Floats) -> PolynomialFit:
    filters = filters / np.abs(filters).max(axis=1, keepdims=True)
    basis = _basis(filters.shape[1], len(filters) - 1)
    coefficients: Any = np.linalg.solve(filters @ basis, filters)
    # A second pass removes the bias that rounding in the first one left.
    return PolynomialFit(np.linalg.solve(coefficients @ basis, coefficients))


def _markov_inverse(basis: Floats, a: float) -> Floats:
    """P⁻¹·A up to a factor, from the tridiagonal matrix of Musa's eq. 31."""
    window, size = basis.shape
    if window < 2 or a == 0:
        return basis
    # The second difference comes from its Taylor series, because differencing would cancel.
    curvature = np.zeros_like(basis)
    for order in range(2, size, 2):
        derivative = legendre.legval(_grid(window), legendre.legder(np.eye(size), order)).T
        curvature += 2 * derivative / (math.factorial(order) * _half(window) ** order)
    solved = (1 - a) ** 2 * basis - a * curvature
    solved[[0, -1]] = (1 - a) * basis[[0, -1]] + a * (basis[[0, -1]] - basis[[1, -2]])
    return solved
