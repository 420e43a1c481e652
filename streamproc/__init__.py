"""Smoothing and frequency stability with error bars, for sample streams of any length.

Names load on first use, so importing the package imports neither Numba nor pyarrow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "CarrierPhase": "operators.phase",
    "CascadedSmoother": "operators.smoothers.cascaded",
    "InputError": "errors",
    "Markov": "theory.noise",
    "MarkovNoise": "operators.noise",
    "MvarAccumulator": "operators.mvar",
    "NoiseGenerator": "operators.noise",
    "OptimalSmoother": "operators.smoothers.optimal",
    "Pipeline": "pipeline.pipeline",
    "PowerLaw": "theory.noise",
    "PulseEstimator": "operators.pulse",
    "QuadraticSmoother": "operators.smoothers.quadratic",
    "RollingFit": "operators.rolling_fit",
    "RollingStability": "operators.stability.rolling",
    "Stability": "operators.stability.bank",
    "White": "theory.noise",
    "edf": "theory.confidence",
    "fit": "theory.likelihood",
    "fit_noise": "theory.noise_fit",
    "load": "operators.base",
    "read": "io.source",
}
_MODULES = ("bounds", "confidence", "design")

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
