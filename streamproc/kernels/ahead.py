"""Compiling on a second core during a first run.

Numba compiles one function at a time. So when something is absent from the disk cache, a helper
process compiles each slow routine that is expected later, and this process finds it in the cache.
If a helper fails, this process compiles that routine itself.
"""

import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamproc.machine import usable_cores

_HELPER = """
import importlib, sys
sys.path.insert(0, sys.argv[1])
getattr(importlib.import_module(sys.argv[2]), sys.argv[3])()
"""
_Name = tuple[str, str]  # of a module, and of a routine in it

# Only the command allows it. In a user's program, `sys.executable` may be no Python.
is_allowed = False
_expected: set[_Name] = set()
_begun: set[_Name] = set()  # here or by a helper
_helpers: dict[_Name, subprocess.Popen[bytes]] = {}


def _name_of(function: Any) -> _Name:
    return function.__module__, function.__name__


def expect(routines: Iterable[Any]) -> None:
    """Say that these will be needed. Each is a `jit.routine` or `jit.entry` at module level."""
    if is_allowed:
        _expected.update(_name_of(each.function) for each in routines)


def start_helpers() -> None:
    """Call this when this process is about to compile."""
    if usable_cores() < 2:
        return
    folder = str(Path(__file__).parents[2])
    for name in _expected - _begun:
        _begun.add(name)
        with suppress(OSError):
            _helpers[name] = subprocess.Popen(
                [sys.executable, "-P", "-c", _HELPER, folder, *name],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )


def wait_for(function: Any) -> None:
    """Call this before looking for a function in the cache."""
    _begun.add(_name_of(function))
    if helper := _helpers.pop(_name_of(function), None):
        helper.wait()


def stop_helpers() -> None:
    """For a run that ends before it has needed their work."""
    for helper in _helpers.values():
        helper.kill()
