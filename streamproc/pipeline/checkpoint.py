"""Saving operator state, input position and output position together, and resuming from them."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from streamproc import archive, checks
from streamproc.errors import InputError
from streamproc.files import InUse, PathLike, remove_leftovers
from streamproc.io.formats.marks import LogPlace, Mark
from streamproc.io.recording import Position
from streamproc.io.sources.origins import can_reread, origin_of
from streamproc.io.sources.paths import display
from streamproc.io.sources.rotation import EDGE, Folder
from streamproc.notice import Notice, listeners, tell, tell_all
from streamproc.options.reading import ReadOptions
from streamproc.pipeline.driver import Driver, Step
from streamproc.pipeline.fingerprint import file_size, fingerprint
from streamproc.pipeline.journal import Journal
from streamproc.pipeline.stored import migrated, position_from_data, position_to_data

_REMEDY = "it is left as it is; name another checkpoint to start afresh"
_FREE_TO_CHANGE = (
    "follow",
    "bad_rows",
    "strict",
    "allow",
    "query",
    "record",
)  # they do not alter what has been read so far
_OF_ONE_RUN = {"progress", "format", "period", "delay", "unused-option", "output-trouble"}
_OF_ONE_RUN |= {"query", "instrument-back"}
_OF_ONE_RUN |= {"stopped", "cut-row", "last-row", "file-order", "file-damaged"}  # it may have grown


def own_files(path: PathLike, steps: int) -> list[Path]:
    """The checkpoint, its lock, and a journal for each step."""
    real = os.path.realpath(path)
    return [Path(real + end) for end in ("", ".lock", *(f".rows{i + 1}" for i in range(steps)))]


@dataclass
class _Saved:
    position: Position
    stages: list[dict[str, Any]]
    journals: list[list[int]]  # the length and checksum of each
    notices: list[Notice]  # the doubts so far, which a resumed run must not forget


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
        if not can_reread(inputs):
            raise InputError("a checkpoint needs files as input, since a pipe cannot be read again")
        for step in steps:
            if step.stage.stored_name is None:
                raise InputError(f"the stage {step.name!r} cannot be saved in a checkpoint")
        self._name, self._inputs, self._steps = os.fspath(path), inputs, steps
        self._every = checks.number("checkpoint_every", checks.in_seconds(every), 0)
        self._path, lock, *self._journal_paths = own_files(path, len(steps))
        self._identity, self._follow = _identity(options, steps), options.follow
        self._journals: list[Journal] = []
        self._prints: list[list[Any]] = []
        self._warned = False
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
        self.position = self._written = self._saved.position if self._saved else None
        # A log may be rotated at any moment, and only a checkpoint says which file was read.
        self._due = time.monotonic() + (0 if options.follow else self._every)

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

    def _load(self) -> _Saved:
        try:
            version, content = archive.read(self._name, archive.CHECKPOINT)
        except InputError as error:
            raise InputError(f"{error}; {_REMEDY}") from None
        with self.refusing():
            content = migrated(content, version)
            stored, own = content["identity"], self._identity
            if changed := [key for key in stored | own if stored.get(key) != own.get(key)]:
                raise InputError(f"it is from another configuration, with a different {changed[0]}")
            position = position_from_data(content["position"])
            mark = self._check_inputs(position.mark, content)
            doubts = [Notice(**each) for each in content["notices"]]
            position = replace(position, mark=mark)
            return _Saved(position, content["stages"], content["journals"], doubts)

    def _check_inputs(self, mark: Mark, content: dict[str, Any]) -> Mark:
        """The mark, once it is clear that the inputs are those that were read."""
        prints = content["inputs"]
        if not mark.file <= len(prints) <= len(self._inputs) - bool(mark.log):
            raise InputError("it has read more files than are given")
        for place, (size, checksum) in enumerate(prints):
            path, may_grow = self._inputs[place], content["grows"] and place == mark.file
            if (
                may_grow
                and self._follow
                and place == len(self._inputs) - 1
                and origin_of(path).can_follow
            ):
                return replace(mark, log=_find_log(path, size, checksum))
            resized = file_size(path) != size and not may_grow
            if resized or fingerprint(path, size) != checksum:
                raise _another_input(path)
        if mark.log:
            _check_log(self._inputs[mark.file], content["log"], mark.log)
        return mark

    def attach(self, driver: Driver) -> None:
        """Restore the stages, and put a journal before each step's sinks."""
        if not driver.recording.can_resume:
            raise InputError("a checkpoint does not work with a --reference of another label")
        marks = self._saved.journals if self._saved else [[0, 0]] * len(self._steps)
        with self.refusing():
            for step, path, (length, checksum) in zip(
                self._steps, self._journal_paths, marks, strict=True
            ):
                passes_on = driver.recording.source.live and not step.stage.summarises
                self._journals.append(Journal(path, step.sinks, length, checksum, passes_on))
            if self._saved:
                for step, state in zip(self._steps, self._saved.stages, strict=True):
                    step.stage.restore(state)
                tell_all(self._saved.notices)
                tell(
                    "progress",
                    f"resuming from {self._name} after row {driver.recording.read_before:,}",
                )
        for step, journal in zip(self._steps, self._journals, strict=True):
            for output in filter(None, (sink.path for sink in step.sinks)):
                remove_leftovers(output)
            step.sinks = [journal] if step.sinks else []
        remove_leftovers(self._path)

    def offer(self, driver: Driver, at_once: bool) -> None:
        """Save, if it is time and the run is at a place from which it can resume."""
        started, position = time.monotonic(), driver.position
        if position is None or position is self._written or not (at_once or started >= self._due):
            return
        if not all(part.settled for step in self._steps for part in step.stage.parts):
            return
        mark = position.mark
        content = {
            "identity": self._identity,
            "inputs": self._fingerprints(mark),
            "log": os.path.basename(self._inputs[mark.file]) if mark.log else None,
            "grows": driver.recording.source.first.grows,
            "position": position_to_data(position),
            "stages": [step.stage.snapshot() for step in self._steps],
            "journals": [journal.secure() for journal in self._journals],
            "notices": [dict(each) for each in list(listeners()[-1].notices) if _lasts(each)],
        }
        try:
            archive.write(self._path, archive.CHECKPOINT, content, passing=True)
            self._written = position
        except InUse:  # the one before stays valid
            if not self._warned:
                tell(
                    "output-trouble",
                    f"{self._name} is open in another program, so a save was passed over",
                )
            self._warned = True
        now = time.monotonic()
        self._due = now + max(self._every, 2 * (now - started))

    def _fingerprints(self, mark: Mark) -> list[list[Any]]:
        """Those of the files that have been read from. A followed log has its own in the mark."""
        del self._prints[
            (self._written.mark if self._written else mark).file :
        ]  # it may have grown
        begun = mark.file + 1 if mark.within and not mark.log else mark.file
        for path in self._inputs[len(self._prints) : begun]:
            size = file_size(path)
            self._prints.append([size, fingerprint(path, size)])
        return self._prints

    def close(self) -> None:
        self._lock.release()


def _lasts(notice: Notice) -> bool:
    """Whether it concerns the rows that have been read, and not only the run that read them."""
    return notice.code not in _OF_ONE_RUN


def _another_input(path: str) -> InputError:
    return InputError(f"it is from another input than {display(path)} as it is now")


def _check_log(path: str, name: str, place: LogPlace) -> None:
    """A log of the same name may have been rotated away. One that was edited is another input."""
    folder = Folder(path)
    if folder.find(place.trace):
        return
    edited = place.trace.size > EDGE and folder.current and folder.current.starts_like(place.trace)
    if edited or os.path.basename(path) != name:
        raise _another_input(path)


def _find_log(path: str, size: int, checksum: int) -> LogPlace:
    """The place in a log that was read without being followed, or by format version 1."""
    folder = Folder(path)
    for entry in filter(None, [folder.current, *reversed(folder.others)]):
        if os.path.isfile(entry.path) and fingerprint(entry.path, size) == checksum:
            return LogPlace(entry.trace(size), opening=b"")
    raise _another_input(path)


def _identity(options: ReadOptions, steps: list[Step]) -> dict[str, str]:
    """All that decides the results. Defaults are left out, so that new options break nothing."""
    settings = {
        name: getattr(options, name) for name in options.given() if name not in _FREE_TO_CHANGE
    }
    for place, step in enumerate(steps, 1):
        own = {"operator": step.stage.stored_name, "input": step.input, "columns": step.columns}
        own |= {"use of output": bool(step.sinks)} | step.stage.options()
        settings |= {f"{key} in stage {place}": value for key, value in own.items()}
    return {key: json.dumps(value, default=_plain) for key, value in settings.items()}


def _plain(value: Any) -> Any:
    value = checks.in_seconds(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value if isinstance(value, float) else str(value)
