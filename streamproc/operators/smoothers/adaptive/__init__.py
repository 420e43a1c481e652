"""The automatic smoother: `smoother.py` is the operator, `causal/` and `centred/` its forms."""

from streamproc.operators.smoothers.adaptive.smoother import COLUMNS, AdaptiveSmoother, smoothed

__all__ = ["COLUMNS", "AdaptiveSmoother", "smoothed"]
