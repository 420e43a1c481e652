"""A pickle names the module of each class and function, so those of past releases must be found."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "io.source": "io.read",
    "io.rows.source": "io.read",
    "theory.bounds": "theory.estimation.bounds",
    "theory.budget": "theory.smoothing.budget",
    "theory.confidence": "theory.stability.confidence",
    "theory.expansion": "theory.noise.expansion",
    "theory.gaussian": "theory.estimation.gaussian",
    "theory.likelihood": "theory.estimation.likelihood",
    "theory.noise_fit": "theory.noise.fit",
    "theory.waveform_bounds": "theory.estimation.waveform_bounds",
    "theory.weights": "theory.smoothing.weights",
}


def forward_to(home: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that finds names in their present home, importing it only then."""

    def find(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(f"streamproc.{home}"), name)

    return find


def keep_old_names() -> None:
    for old, home in _MOVED.items():
        alias = sys.modules[f"streamproc.{old}"] = ModuleType(f"streamproc.{old}")
        vars(alias)["__getattr__"] = forward_to(home)
