"""What this machine offers: its cores, and the libraries of our extras."""

import os
from importlib import import_module
from typing import Any

from streamproc.errors import InputError


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def import_extra(module: str, extra: str, need: str) -> Any:
    """A module that comes with an extra. If it is absent, the error starts with the `need`."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'{need}; install streamproc with its {extra} extra, as in: pip install ".[{extra}]"'
        ) from None
