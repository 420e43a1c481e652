"""Smoothing and frequency stability with error bars, for sample streams of any length.

Names load on first use, so importing the package imports neither Numba nor pyarrow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamproc.moved import keep_old_names

if TYPE_CHECKING:
    from streamproc import allantools as allantools
    from streamproc import bounds as bounds
    from streamproc import confidence as confidence
    from streamproc import design as design
    from streamproc.errors import InputError as InputError
    from streamproc.io.read import read as read
    from streamproc.notice import notices as notices
    from streamproc.oneshot import anomalies as anomalies
    from streamproc.oneshot import decisions as decisions
    from streamproc.oneshot import plot as plot
    from streamproc.oneshot import smooth as smooth
    from streamproc.oneshot import spectrum as spectrum
    from streamproc.oneshot import stability as stability
    from streamproc.operators.anomalies import AnomalyDetector as AnomalyDetector
    from streamproc.operators.base import load as load
    from streamproc.operators.channels import Channels as Channels
    from streamproc.operators.mvar import MvarAccumulator as MvarAccumulator
    from streamproc.operators.noise import MarkovNoise as MarkovNoise
    from streamproc.operators.noise import NoiseGenerator as NoiseGenerator
    from streamproc.operators.phase import CarrierPhase as CarrierPhase
    from streamproc.operators.pulse import PulseEstimator as PulseEstimator
    from streamproc.operators.rolling_fit import RollingFit as RollingFit
    from streamproc.operators.smoothers.adaptive import AdaptiveSmoother as AdaptiveSmoother
    from streamproc.operators.smoothers.cascaded import CascadedSmoother as CascadedSmoother
    from streamproc.operators.smoothers.optimal import OptimalSmoother as OptimalSmoother
    from streamproc.operators.smoothers.quadratic import QuadraticSmoother as QuadraticSmoother
    from streamproc.operators.spectrum.spectrum import Spectrum as Spectrum
    from streamproc.operators.stability.bank import Stability as Stability
    from streamproc.operators.stability.rolling import RollingStability as RollingStability
    from streamproc.pipeline.pipeline import Pipeline as Pipeline
    from streamproc.theory.estimation.likelihood import fit as fit
    from streamproc.theory.noise.fit import fit_noise as fit_noise
    from streamproc.theory.noise.models import Drift as Drift
    from streamproc.theory.noise.models import Integral as Integral
    from streamproc.theory.noise.models import LowPass as LowPass
    from streamproc.theory.noise.models import Markov as Markov
    from streamproc.theory.noise.models import PowerLaw as PowerLaw
    from streamproc.theory.noise.models import Rate as Rate
    from streamproc.theory.noise.models import Tone as Tone
    from streamproc.theory.noise.models import White as White
    from streamproc.theory.stability.confidence import edf as edf

__version__ = "0.3.0"

keep_old_names()

_HOMES = {
    "AdaptiveSmoother": "operators.smoothers.adaptive",
    "AnomalyDetector": "operators.anomalies",
    "CarrierPhase": "operators.phase",
    "CascadedSmoother": "operators.smoothers.cascaded",
    "Channels": "operators.channels",
    "Drift": "theory.noise.models",
    "InputError": "errors",
    "Integral": "theory.noise.models",
    "LowPass": "theory.noise.models",
    "Markov": "theory.noise.models",
    "MarkovNoise": "operators.noise",
    "MvarAccumulator": "operators.mvar",
    "NoiseGenerator": "operators.noise",
    "OptimalSmoother": "operators.smoothers.optimal",
    "Pipeline": "pipeline.pipeline",
    "PowerLaw": "theory.noise.models",
    "PulseEstimator": "operators.pulse",
    "QuadraticSmoother": "operators.smoothers.quadratic",
    "Rate": "theory.noise.models",
    "RollingFit": "operators.rolling_fit",
    "RollingStability": "operators.stability.rolling",
    "Spectrum": "operators.spectrum.spectrum",
    "Stability": "operators.stability.bank",
    "Tone": "theory.noise.models",
    "White": "theory.noise.models",
    "anomalies": "oneshot",
    "decisions": "oneshot",
    "edf": "theory.stability.confidence",
    "fit": "theory.estimation.likelihood",
    "fit_noise": "theory.noise.fit",
    "load": "operators.base",
    "notices": "notice",
    "plot": "oneshot",
    "read": "io.read",
    "smooth": "oneshot",
    "spectrum": "oneshot",
    "stability": "oneshot",
}
_MODULES = ("allantools", "bounds", "confidence", "design")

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
