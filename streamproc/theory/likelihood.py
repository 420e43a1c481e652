"""Maximum-likelihood and maximum a posteriori estimates (Manasse, eqs. 5 to 17)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Floats, as_samples
from streamproc.errors import InputError
from streamproc.theory import gaussian


class Fit(NamedTuple):
    """`chi_squared` is near the number of samples less that of parameters if all is as stated."""

    params: Floats
    covariance: Floats
    converged: bool
    chi_squared: float


def fit(
    model: gaussian.Model,
    data: Any,
    guess: Any,
    noise: Any,
    *,
    prior: Any = None,
    prior_mean: Any = None,
    names: Sequence[str] | None = None,
) -> Fit:
    """The parameters at which `model(params)` best explains `data`, starting from `guess`.

    `noise` is a model, a vector of variances or a covariance matrix. Missing samples are left out.
    `prior` is the covariance, or the variances, of a Gaussian prior about `prior_mean`, which
    defaults to `guess`.

    >>> from streamproc import White
    >>> line = fit(lambda p: p[0] * np.arange(3), [0.0, 2.0, 4.0], guess=[1.0], noise=White(1.0))
    >>> line.params.round(6), line.covariance.round(6), line.converged
    (array([2.]), array([[0.2]]), True)
    """
    from scipy.optimize import least_squares

    samples, start = as_samples(data), gaussian.as_parameters("guess", guess)
    mean = start if prior_mean is None else gaussian.as_parameters("prior_mean", prior_mean)
    if len(mean) != len(start):
        raise InputError("prior_mean must have one value for each parameter")
    labels, count = gaussian.parameter_names(names, len(start)), len(samples)
    present, belief = np.isfinite(samples), gaussian.prior_rows(prior, len(start))
    if present.sum() < (len(start) if prior is None else 1):
        raise InputError(f"{present.sum()} samples are too few for {len(start)} parameters")
    whiten = gaussian.whitener(noise, count, present)
    if not np.isfinite(gaussian.evaluate(model, start, count)).all():
        raise InputError(f"the model gives samples that are not finite at {start.tolist()}")
    steps = gaussian.derivative_steps(model, start, count)

    def slopes(parameters: Floats, steps: Floats | None) -> Floats:
        return np.vstack([whiten(gaussian.jacobian(model, parameters, count, steps)), belief])

    # The optimiser moves in sigmas from the guess, so that its tolerances suit any scale.
    norms = np.linalg.norm(slopes(start, steps), axis=0)
    scale = np.divide(1, norms, out=np.ones_like(norms), where=norms > 0)

    def residuals(move: Floats) -> Floats:
        parameters = start + move * scale
        misfit = whiten(gaussian.evaluate(model, parameters, count) - samples)
        return np.append(misfit, belief @ (parameters - mean))

    found = least_squares(
        residuals,
        np.zeros(len(start)),
        lambda move: slopes(start + move * scale, steps) * scale,
        ftol=1e-12,
        max_nfev=200 * len(start),
    )
    best = start + found.x * scale
    covariance = gaussian.inverse_information(slopes(best, None), labels)
    return Fit(best, covariance, bool(found.success), float(2 * found.cost))
