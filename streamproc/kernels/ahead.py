"""Compiling on a second core during a first run.

Numba compiles one function at a time. So when something is absent from the disk cache, a helper
process compiles the routines that are expected later, and this process finds them in the cache.
If the helper fails, this process compiles them itself.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

_HELPER = """
import importlib, sys
sys.path.insert(0, sys.argv[1])
getattr(importlib.import_module(sys.argv[2]), sys.argv[3])()
"""
_Name = tuple[str, str]  # of a module, and of a routine in it

is_allowed = (
    False  # only the command sets it: in a user's program, `sys.executable` may be no Python
)
_expected: set[_Name] = set()
_helpers: dict[_Name, subprocess.Popen[bytes]] = {}


def _name_of(function: Any) -> _Name:
    return function.__module__, function.__name__


def expect(routine: Any) -> None:
    """Say that a `jit.routine` at module level, which is slow to compile, will be needed."""
    if is_allowed and not routine.cache_info().currsize:
        _expected.add(_name_of(routine.function))


def start_helpers() -> None:
    """Call this when this process is about to compile."""
    while _expected and (os.cpu_count() or 1) > 1:
        name, folder = _expected.pop(), str(Path(__file__).parents[2])
        with suppress(OSError):
            _helpers[name] = subprocess.Popen(
                [sys.executable, "-P", "-c", _HELPER, folder, *name],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )


def wait_for(function: Any) -> None:
    """Call this before looking for a function in the cache."""
    _expected.discard(_name_of(function))
    if helper := _helpers.pop(_name_of(function), None):
        helper.wait()
