"""Bytes from a pipe, a terminal or a device, as they come."""

import io
import os
import queue
import select
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streamproc.errors import InputError
from streamproc.io.sources.streams import (
    POLL,
    ByteStream,
    FileStream,
    Stopped,
    Stopping,
)

_LARGEST_PIPE = 2**20  # what a pipe can hold when the run is told to stop


def as_file(stream: ByteStream) -> FileStream:
    """The stream, or else a temporary copy of it, for a format that is not read from the front."""
    if isinstance(stream, FileStream):
        return stream
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    start = copy.seek(stream.offset)
    shutil.copyfileobj(stream, copy, 2**20)
    copy.seek(start)
    file = FileStream(stream.name, copy)
    file.offset = start
    return file


class _Polled:
    """Reads only when the system says that it will not block."""

    def __init__(self, file: Any) -> None:
        self._file, self._poll = file, select.poll()
        self._poll.register(file, select.POLLIN)

    def read(self, most: int, wait: float) -> bytes | None:
        return self._file.read(most) if self._poll.poll(1000 * wait) else None

    def close(self) -> None:
        self._file.close()


class _Peeked:
    """The same for a pipe on Windows, where a read that blocks also holds up loading libraries."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._waiting()  # an OSError says that it is no pipe

    def _waiting(self) -> int | None:
        """How many bytes have come, or None at the end."""
        if sys.platform == "win32":
            import _winapi
            import msvcrt

            with suppress(BrokenPipeError):
                return _winapi.PeekNamedPipe(msvcrt.get_osfhandle(self._file.fileno()))[0]
        return None

    def read(self, most: int, wait: float) -> bytes | None:
        deadline = time.monotonic() + wait
        while (waiting := self._waiting()) == 0:
            if time.monotonic() >= deadline:
                return None
            time.sleep(0.001)
        return self._file.read(min(most, waiting)) if waiting else b""

    def close(self) -> None:
        self._file.close()


class _Pumped:
    """Leaves the blocking to a thread, for what can be neither polled nor peeked at."""

    def __init__(self, file: Any) -> None:
        self._ready: queue.Queue[bytes | OSError] = queue.Queue(16)
        self._closed = False
        with file:  # a descriptor of its own, since Windows locks one that is being read
            own = io.FileIO(os.dup(file.fileno()))
        threading.Thread(target=self._pump, args=[own], name="streamproc pipe", daemon=True).start()

    def _pump(self, file: Any) -> None:
        with file:
            try:
                while not self._closed and (data := file.read(2**16)):
                    self._ready.put(data)
                self._ready.put(b"")
            except OSError as error:
                self._ready.put(error)

    def read(self, most: int, wait: float) -> bytes | None:
        try:
            item = self._ready.get(timeout=wait)
        except queue.Empty:
            return None
        if isinstance(item, OSError):
            raise item
        return item

    def close(self) -> None:
        self._closed = True
        with suppress(queue.Empty):
            while True:
                self._ready.get_nowait()


def _without_blocking(file: Any) -> _Polled | _Peeked | _Pumped:
    if hasattr(select, "poll"):
        return _Polled(file)
    if sys.platform == "win32":
        with suppress(OSError):
            return _Peeked(file)
    return _Pumped(file)


class PipeStream(ByteStream):
    def __init__(self, name: str, file: Any, should_stop: Callable[[], bool]) -> None:
        super().__init__(name, live=True)
        self._pipe = _without_blocking(file)
        self._stopping = Stopping(should_stop, _LARGEST_PIPE)
        self._ended = False
        self._fault: InputError | None = None

    def _fetch(self, most: int, wait: float | None) -> bytes | None:
        deadline = None if wait is None else time.monotonic() + wait
        while not self._ended:
            if self._stopping.spent:
                raise Stopped
            asked = self._stopping.asked()
            pause = POLL if asked or deadline is None else deadline - time.monotonic()
            data = self._read(most, min(POLL, max(0.0, pause)))
            if data:
                self._stopping.spend(len(data))
                return data
            if data is not None:
                self._ended = True
            elif asked:
                raise Stopped
            elif deadline is not None and time.monotonic() >= deadline:
                return None
        if self._fault:
            raise self._fault
        return b""

    def _read(self, most: int, wait: float) -> bytes | None:
        try:
            return self._pipe.read(most, wait)
        except OSError as error:  # such as an instrument that was unplugged
            self._fault = InputError(f"cannot read {self.name}: {error.strerror or error}")
            return b""

    def close(self) -> None:
        self._pipe.close()
        super().close()
