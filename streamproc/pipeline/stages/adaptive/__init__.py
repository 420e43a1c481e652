"""The smoothing stage that is given no window, and so chooses everything."""

from streamproc.pipeline.stages.adaptive.stage import AdaptiveStage

__all__ = ["AdaptiveStage"]
