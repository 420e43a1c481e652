"""Saving operator state, input position and output position together, and resuming from them."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from streamproc import archive, checks
from streamproc.errors import InputError
from streamproc.files import PathLike, is_device, remove_leftovers
from streamproc.io.options import ReadOptions
from streamproc.io.paths import STDIN, display
from streamproc.messages import log
from streamproc.pipeline.driver import Driver, Step
from streamproc.pipeline.fingerprint import file_size, fingerprint
from streamproc.pipeline.journal import Journal

_REMEDY = "it is left as it is; delete it, or name another, to start afresh"


def own_files(path: PathLike, steps: int) -> list[Path]:
    """The checkpoint, its lock, and a journal for each step."""
    real = os.path.realpath(path)
    return [Path(real + end) for end in ("", ".lock", *(f".rows{i + 1}" for i in range(steps)))]


class Checkpoint:
    """Holds the file's lock until it is closed. `position` is where to resume, if anywhere."""

    def __init__(
        self,
        path: PathLike,
        every: float,
        inputs: list[str],
        options: ReadOptions,
        steps: list[Step],
    ) -> None:
        if not inputs or any(name == STDIN or is_device(name) for name in inputs):
            raise InputError("a checkpoint needs files as input, since a pipe cannot be read again")
        self._name, self._inputs, self._steps = os.fspath(path), inputs, steps
        self._every = checks.number("checkpoint_every", every, 0)
        self._path, lock, *self._journal_paths = own_files(path, len(steps))
        self._identity = _identity(options, steps)
        self._journals: list[Journal] = []
        self._prints: list[list[Any]] = []
        self._lock = FileLock(lock, timeout=0)
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(f"another run is using the checkpoint {self._name}") from None
        try:
            self._saved = self._load() if self._path.exists() else None
        except BaseException:
            self.close()
            raise
        self.position = self._written = self._saved and self._saved["position"]
        self._due = time.monotonic() + self._every

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Blame the checkpoint, if there is one, for what goes wrong."""
        if not self._path.exists():
            yield
            return
        try:
            with archive.checking(f"cannot resume from {self._name}"):
                yield
        except InputError as error:
            raise InputError(f"{error}; {_REMEDY}") from None

    def _load(self) -> dict[str, Any]:
        try:
            saved = archive.read(self._name, "checkpoint")
        except InputError as error:
            raise InputError(f"{error}; {_REMEDY}") from None
        with self.refusing():
            stored, own = saved["identity"], self._identity
            if changed := [key for key in stored | own if stored.get(key) != own.get(key)]:
                raise InputError(f"it is from another configuration, with a different {changed[0]}")
            mark = [
                checks.integer("a position", part, 0, 2**62) for part in saved["position"]["mark"]
            ]
            if not mark[0] <= len(saved["inputs"]) <= len(self._inputs):
                raise InputError("it has read more files than are given")
            for place, (size, checksum) in enumerate(saved["inputs"]):
                path, now = self._inputs[place], file_size(self._inputs[place])
                may_grow = saved["grows"] and place == mark[0]
                if (now != size and not may_grow) or fingerprint(path, size) != checksum:
                    raise InputError(f"it is from another input than {display(path)} as it is now")
        return saved

    def attach(self, driver: Driver) -> None:
        """Restore the stages, and put a journal before each step's sinks."""
        marks = self._saved["journals"] if self._saved else [[0, 0]] * len(self._steps)
        with self.refusing():
            for step, path, mark in zip(self._steps, self._journal_paths, marks, strict=True):
                self._journals.append(Journal(path, step.sinks, *mark))
            if self._saved:
                for step, state in zip(self._steps, self._saved["stages"], strict=True):
                    step.stage.restore(state)
                log.info(
                    f"resuming from {self._name} after row {driver.recording.clock.tally.rows:,}"
                )
        for step, journal in zip(self._steps, self._journals, strict=True):
            for output in filter(None, (sink.path for sink in step.sinks)):
                remove_leftovers(output)
            step.sinks = [journal] if step.sinks else []
        remove_leftovers(self._path)

    def offer(self, driver: Driver, last: bool) -> None:
        """Save, if it is time and the run is at a place from which it can resume."""
        started, position = time.monotonic(), driver.position
        ready = position not in (None, self._written) and all(s.stage.settled for s in self._steps)
        if not (position and ready and (last or started >= self._due)):
            return
        place = position["mark"][0]
        del self._prints[(self._written or position)["mark"][0] :]  # that file may have grown
        for path in self._inputs[len(self._prints) : place + (len(position["mark"]) > 1)]:
            size = file_size(path)
            self._prints.append([size, fingerprint(path, size)])
        content = {
            "identity": self._identity,
            "inputs": self._prints,
            "grows": driver.recording.source.first.grows,
            "position": position,
            "stages": [step.stage.snapshot() for step in self._steps],
            "journals": [journal.secure() for journal in self._journals],
        }
        archive.write(self._path, "checkpoint", content)
        now = time.monotonic()
        self._written, self._due = position, now + max(self._every, 2 * (now - started))

    def close(self) -> None:
        self._lock.release()


def _identity(options: ReadOptions, steps: list[Step]) -> dict[str, str]:
    """All that decides the results. Defaults are left out, so that new options break nothing."""
    settings = {
        field.name: getattr(options, field.name)
        for field in fields(options)
        if getattr(options, field.name) != field.default and field.name != "follow"
    }
    for place, step in enumerate(steps, 1):
        own = {"operator": type(step.stage).__name__, "input": step.input, "columns": step.columns}
        own |= {"use of output": bool(step.sinks)} | step.stage.options()
        settings |= {f"{key} in stage {place}": value for key, value in own.items()}
    return {key: json.dumps(value, default=_plain) for key, value in settings.items()}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
