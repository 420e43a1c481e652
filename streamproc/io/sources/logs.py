"""Following a log: each of its files in turn, while it grows and after it is rotated.

A log is rotated by giving its name to a new file, or by copying and then emptying it. Either can
happen several times while the reader is behind or not running.
"""

import os
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from math import inf

from streamproc.errors import InputError
from streamproc.io.sources.compression import decompressed
from streamproc.io.sources.rotation import EDGE, Entry, Folder, Trace
from streamproc.io.sources.streams import (
    POLL,
    ByteStream,
    FileStream,
    Stopped,
    Stopping,
    open_file,
    open_shared,
)
from streamproc.notice import tell

_BACKLOG = 2**24  # bytes that are still read after a stop
_OPENING = 2**23  # more than any reader looks at before its first row
_LISTING = 0.25  # seconds between looks at the folder of a log that is quiet


class Log:
    """The name that is followed. Unless it `waits`, the log ends with what it holds by now."""

    def __init__(self, path: str, should_stop: Callable[[], bool], waits: bool) -> None:
        self.path, self.waits = path, waits
        self.stopping = Stopping(should_stop, _BACKLOG) if waits else Stopping(lambda: True, inf)

    def first(self) -> "LogFile":
        """The file that has the name now."""
        return LogFile(self, FileStream(self.path, open_file(self.path)), previous=None)

    def reopen(self, trace: Trace) -> "LogFile | None":
        """The file that an earlier run was reading, at its start, if it is still to be found."""
        found = self.take(lambda folder: folder.find(trace))
        if found is None:
            tell(
                "log-rows-lost",
                f"{self.path} was rotated, and the file that was being read is no longer beside "
                "it; any rows logged there since the checkpoint are lost",
            )
            return None
        return LogFile(self, *found, previous=None)

    def after(self, trace: Trace) -> "LogFile":
        """The next file with content, which may have to be waited for."""

        def choose(folder: Folder) -> Entry | None:
            entries = [*folder.rotated_after(trace), folder.current]
            return next((entry for entry in entries if entry and entry.size), None)

        while True:
            asked = self.stopping.asked()
            if found := self.take(choose):
                tell("progress", f"{self.path} was rotated; reading on in {found[0].name}")
                return LogFile(self, *found, previous=trace)
            if asked:
                raise Stopped
            time.sleep(2 * POLL)

    def take(self, choose: Callable[[Folder], Entry | None]) -> tuple[FileStream, bool] | None:
        """Open the chosen file, and say if it is packed. A rotation meanwhile means a new look."""
        while True:
            folder, file = Folder(self.path), None
            entry = choose(folder)
            try:
                file = entry and FileStream(entry.path, open_shared(entry.path))
            except FileNotFoundError:
                continue
            except OSError as error:
                raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
            if folder.same_files(Folder(self.path)):
                return (file, entry.packed) if file and entry else None
            if file:
                file.close()


class LogFile(ByteStream):
    """One file of a log. Its end is a pause, until the logger has moved on to another.

    `opening` holds its first bytes, until the caller sets it to None.
    """

    def __init__(
        self, owner: Log, file: FileStream, packed: bool = False, *, previous: Trace | None
    ) -> None:
        super().__init__(file.name, live=True)
        self._log, self._previous = owner, previous
        self._size, self._head, self._tail = 0, b"", b""  # of all that has been fetched
        self._listing_due, self.finished = 0.0, False
        self.opening: bytes | None = b""
        self._use(file, packed)

    def _use(self, file: FileStream, packed: bool) -> None:
        self._file = file
        self._unpacked = decompressed(file)[0] if packed else None
        self._status = os.fstat(file.file.fileno())

    @property
    def trace(self) -> Trace:
        ends = zlib.crc32(self._head), zlib.crc32(self._tail)
        return Trace(self._size, *ends, self._status.st_ino, self._status.st_mtime_ns)

    def _fetch(self, most: int, wait: float | None) -> bytes | None:
        deadline = None if wait is None else time.monotonic() + wait
        stopping, superseded = self._log.stopping, False
        while not self.finished:
            if stopping.spent:
                raise Stopped
            asked = stopping.asked()
            data = self._read(most)
            if (data is None or self._may_be_emptied(bool(data) or asked)) and self._go_to_copy():
                continue
            if data:
                stopping.spend(len(data))
                return self._note(data)
            if data is None:
                tell(
                    "log-rows-lost",
                    f"{self.name} was emptied, and no copy is beside it; any rows logged just "
                    "before that are lost",
                )
            if data is None or superseded:
                self.finished = True
            elif self._is_superseded(at_once=asked):
                superseded = True  # one more read takes its last lines
            elif asked:
                raise Stopped
            elif deadline is not None and time.monotonic() >= deadline:
                return None
            else:
                time.sleep(POLL)
        return b""

    def _read(self, most: int) -> bytes | None:
        """The next bytes, or None if those before them are no longer what was read."""
        if self._unpacked is not None:
            self._unpacked.skip_to(self._size)
            return self._unpacked.read_some(most)
        file = self._file.file
        file.seek(self._size - len(self._tail))
        data: bytes = file.read(len(self._tail) + most)
        if not data.startswith(self._tail):
            return None
        self._status = os.fstat(file.fileno())
        return data[len(self._tail) :]

    def _note(self, data: bytes) -> bytes:
        self._size += len(data)
        self._head += data[: EDGE - len(self._head)]
        self._tail = (self._tail + data[-EDGE:])[-EDGE:]
        if self.opening is not None:
            self.opening += data[: _OPENING - len(self.opening)]
        return data

    def _has_the_name(self) -> bool:
        with suppress(OSError):
            return os.path.samestat(os.stat(self._log.path), self._status)
        return False

    def _may_list(self, at_once: bool) -> bool:
        if not at_once and time.monotonic() < self._listing_due:
            return False
        self._listing_due = time.monotonic() + _LISTING
        return True

    def _may_be_emptied(self, at_once: bool) -> bool:
        """Whether it was copied away with only its header read, which the next file repeats."""
        if self._previous is None or self._size >= EDGE or not self._may_list(at_once):
            return False
        later = Folder(self._log.path).rotated_after(self._previous)
        if not later or later[0].inode == self._status.st_ino:
            return False
        return later[0].modified <= os.fstat(self._file.file.fileno()).st_mtime_ns

    def _go_to_copy(self) -> bool:
        """Read on in the copy that was made before the log was emptied, if there is one."""
        trace, previous = self.trace, self._previous

        def choose(folder: Folder) -> Entry | None:
            later = folder.rotated_after(previous) if previous else []
            if later and later[0].holds(trace):
                return later[0]
            return folder.find(trace) if trace.size else None

        found = self._log.take(choose)
        if found is None:
            return False
        if os.path.samestat(os.fstat(found[0].file.fileno()), self._status):
            found[0].close()
            return False
        self._file.close()
        self._use(*found)
        return True

    def _is_superseded(self, at_once: bool) -> bool:
        """Whether the logger writes elsewhere. It may use a renamed file for a while."""
        if self._has_the_name():
            return False
        current = Entry.at(self._log.path)
        if current is not None and current.size:
            return True
        return self._may_list(at_once) and bool(Folder(self._log.path).rotated_after(self.trace))

    def skip_to(self, offset: int) -> None:
        super().skip_to(min(offset, EDGE))
        if offset - EDGE > self._size:  # the tail is whole again by the time `offset` is reached
            self._size = self.offset = offset - EDGE
            self._tail = self._ahead = b""
        super().skip_to(offset)

    def close(self) -> None:
        self._file.close()
        super().close()
