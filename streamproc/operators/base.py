"""The protocol that all operators share: counting, resetting, saving and copying."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

import streamproc
from streamproc import archive, checks
from streamproc.arrays import Floats, as_sample, as_samples
from streamproc.errors import InputError
from streamproc.files import PathLike

Snapshot = dict[str, Any]  # plain values and arrays, as a state file holds them

NO_OUTPUT = np.empty((0, 0))  # for a compiled `run` that gives no rows

_VERSION = archive.VERSIONS[archive.STATE_FILE]


class Operator:
    """A stateful computation on one channel, whose results do not depend on the chunking.

    A subclass passes its checked constructor arguments, as plain data, to `__init__`. It builds
    its state in `_start`, and converts it to and from plain data in `_export` and `_restore`.
    """

    _code: dict[str, Any] = {}  # arguments that are functions, which no state file holds  # noqa: RUF012
    _fixed: frozenset[str] = frozenset()
    _on_bind: Callable[[], None] | None = None  # tells an owner that the compiled state is new
    _scalars: Any  # one record with a field `samples`, shared with compiled code

    def __init__(self, **settings: Any) -> None:
        self._settings = settings
        # Compiled loops run without the GIL, so another thread must wait for its turn.
        self._lock = threading.RLock()
        self._start()
        self._fixed = frozenset(name for name in vars(self) if not name.startswith("_"))

    @classmethod
    def _from_settings(cls, **settings: Any) -> Any:
        """A new operator from the settings that a state file holds."""
        return cls(**settings)

    def __setattr__(self, name: str, value: Any) -> None:
        """The state was built for the settings, so a new value for one could only be ignored."""
        if name in self._fixed and not np.array_equal(value, getattr(self, name)):
            raise AttributeError(
                f"{name} is fixed when a {type(self).__name__} is made; make another to change it"
            )
        super().__setattr__(name, value)

    @property
    def samples(self) -> int:
        """How many samples it has taken."""
        return int(self._scalars["samples"][0])

    def reset(self) -> None:
        """Go back to new."""
        with self._lock:
            self._start()

    def save(self, path: PathLike) -> None:
        """Write a state file, from which `streamproc.load` goes on with the same bits."""
        archive.write(path, archive.STATE_FILE, to_snapshot(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_snapshot, (to_snapshot(self), _VERSION, self._code)

    def __repr__(self) -> str:
        shown = (
            f"{name}={f'<{len(value)} values>' if isinstance(value, np.ndarray) else repr(value)}"
            for name, value in self._settings.items()
            if value is not None
        )
        own = type(self).__name__ if not _is_ours(type(self)) else _public_name(self)
        return f"{own}({', '.join(shown)})"

    def _start(self) -> None:
        raise NotImplementedError

    def _export(self) -> Snapshot:
        raise NotImplementedError

    def _restore(self, samples: int, state: Snapshot) -> None:
        """Take over an exported state, trusting none of its sizes."""
        raise NotImplementedError

    def _bind(self, handle: Any) -> None:
        """Let Numba see this object as the compiled state behind `handle`."""
        self._numba_type_ = handle._type
        self._meminfo = handle._meminfo
        if self._on_bind:
            self._on_bind()

    def _locked(self, function: Any, *arguments: Any) -> Any:
        """Call a function in this operator's turn, more quickly and safely than `with` would.

        Ctrl-C is often seen just after the lock is taken, so that must be inside the `try`.
        """
        lock = self._lock
        try:
            lock.acquire()
            return function(*arguments)
        finally:
            try:  # noqa: SIM105
                lock.release()
            except RuntimeError:  # the interrupt came while it waited for another thread
                pass

    def _export_scalars(self, names: str) -> dict[str, Any]:
        return {name: self._scalars[name][0] for name in names.split()}

    def _restore_scalars(self, samples: int, state: Snapshot, names: str) -> None:
        """The named fields of the record; its integers count samples, and so cannot exceed them."""
        self._scalars["samples"] = samples
        for name in names.split():
            counts = self._scalars.dtype[name].kind == "i"
            value = checks.integer(name, state[name], 0, samples) if counts else float(state[name])
            self._scalars[name] = value

    def _gap_length(self, count: int) -> int:
        return checks.integer("count", count, 0, checks.MAX_SAMPLES - self.samples)


class Compiled(Operator):
    """An operator with a compiled state, whose `push` also works inside `@njit`.

    `Channels` runs many of one kind through the routine at `_run_address`. That takes the state,
    the samples, and an array of the shape that `_room` gives, which `_rows` then reads.
    """

    _push_entry: Callable[[], Any]  # of the state and one float

    def push(self, x: float) -> Any:
        """Take one sample. This also works on the same object inside an `@njit` function."""
        lock = self._lock
        try:  # as in `_locked`, a call of which would take as long as the compiled one
            lock.acquire()
            return self._compiled_push(self, x if isinstance(x, float) else as_sample(x))
        finally:
            try:  # noqa: SIM105
                lock.release()
            except RuntimeError:
                pass

    def _run_address(self) -> int:
        raise NotImplementedError

    def _as_input(self, chunk: Any) -> Any:
        return as_samples(chunk)

    @property
    def _looks_at_samples(self) -> bool:
        """Whether `_admit` has anything to do."""
        return False

    def _admit(self, samples: Any) -> None:
        """Look at samples before compiled code takes them, and perhaps refuse them."""

    def _room(self, count: int) -> tuple[int, int]:
        """The shape of the array for the outputs of the next `count` samples."""
        return 0, 0

    def _rows(self, out: Floats, before: int, count: int) -> Any:
        """The rows of `count` samples that came after so many. `out` may have a middle axis."""
        return None

    @cached_property
    def _compiled_push(self) -> Any:
        return self._push_entry()


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("streamproc.")


def _public_name(operator: Operator) -> str:
    names = (cls.__name__ for cls in type(operator).__mro__ if _is_ours(cls))
    return next(name for name in names if name in streamproc.__all__)


def to_snapshot(operator: Operator) -> Snapshot:
    """The whole operator as plain values and arrays: the content of a state file."""
    name = _public_name(operator)
    with operator._lock:
        header = {"operator": name, "settings": operator._settings, "samples": operator.samples}
        return header | operator._export()


def from_snapshot(
    snapshot: Snapshot, version: int = _VERSION, code: dict[str, Any] | None = None
) -> Any:
    """The operator that a snapshot describes."""
    if version > _VERSION:
        raise InputError(f"this operator has format version {version}; upgrade streamproc")
    name = snapshot["operator"]
    cls = getattr(streamproc, name) if name in streamproc.__all__ else None
    if not (isinstance(cls, type) and issubclass(cls, Operator)):
        raise InputError(f"{name!r} is not an operator of this version of streamproc")
    if name == "RollingFit" and not code:
        raise InputError(
            "it holds a RollingFit, whose function must be given: load(path, model=...)"
        )
    operator = cls._from_settings(**snapshot["settings"], **code or {})
    operator._restore(checks.integer("samples", snapshot["samples"], 0), snapshot)
    return operator


def restore(operator: Operator, snapshot: Snapshot) -> None:
    """Bring a new operator to where a snapshot was taken of one with the same settings."""
    if snapshot["operator"] != _public_name(operator):
        raise InputError(f"it holds a {snapshot['operator']!s:.60}, not a {_public_name(operator)}")
    for name, value in snapshot["settings"].items():
        if not np.array_equal(value, operator._settings[name]):
            raise InputError(f"its operators have a different {name}")
    operator._restore(checks.integer("samples", snapshot["samples"], 0), snapshot)


def load(path: PathLike, *, model: Callable[..., Any] | None = None) -> Any:
    """The operator in a state file, ready to go on where it was saved.

    `model` is for a `RollingFit`, since a state file holds no code.
    """
    _, snapshot = archive.read(path, archive.STATE_FILE)
    with archive.checking(f"cannot load {path}"):
        return from_snapshot(snapshot, code=None if model is None else {"model": model})
