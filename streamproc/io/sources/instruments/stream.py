"""Where an instrument's lines wait for the run: in the record's file, or in bounded memory."""

import io
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from contextvars import copy_context
from typing import Any

from streamproc.errors import InputError
from streamproc.io.sources import records
from streamproc.io.sources.instruments.links import Link
from streamproc.io.sources.instruments.receiver import Receiver, reason_of
from streamproc.io.sources.streams import POLL, ByteStream, Stopped, open_shared
from streamproc.notice import tell
from streamproc.options.reading import FileOptions, ReadOptions

MOST_WAITING = 2**24  # bytes, without a record
_SYNC_SECONDS = 1.0


class _Full(Exception):
    """The record cannot be written. It is no `OSError`, which would pass for a lost link."""


class _OnDisk:
    """Appends to a record, and reads all of it from the start."""

    def __init__(self, path: Any) -> None:
        self._path, self._synced = os.fspath(path), time.monotonic()
        try:
            with ExitStack() as opened:
                self._writer = opened.enter_context(io.FileIO(self._path, "a"))
                self._reader = opened.enter_context(open_shared(self._path))
                self._lock(opened)
                self._go_on()
                self._opened = opened.pop_all()
        except OSError as error:
            raise InputError(f"cannot record to {self._path}: {reason_of(error)}") from None

    def _lock(self, opened: ExitStack) -> None:
        from filelock import FileLock, Timeout

        try:
            opened.enter_context(FileLock(f"{self._path}.lock", timeout=0, thread_local=False))
        except Timeout:
            raise InputError(f"another run is recording to {self._path}") from None

    def _go_on(self) -> None:
        opening = self._reader.read(len(records.MAGIC)) or b""
        if opening and opening != records.MAGIC:
            raise InputError(f"{self._path} is no record, and is left as it is; name another file")
        if opening:
            tell("progress", f"{self._path} is read first, and the new readings are added to it")
            self._reader.seek(-1, os.SEEK_END)
            if self._reader.read(1) != b"\n":
                self._writer.write(records.UNFINISHED + b"\n")
        self._reader.seek(0)

    def put(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._writer.write(data) or 0 :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._writer.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise _Full(f"cannot record to {self._path}: {reason_of(error)}") from None

    def get(self, most: int) -> bytes:
        return self._reader.read(most) or b""

    def close(self) -> None:
        self._opened.close()


class _InMemory:
    """When it is full, a link that can wait does, and the lines of any other are lost."""

    def __init__(self, link: Link, should_stop: Callable[[], bool]) -> None:
        self._link, self._should_stop = link, should_stop
        self._parts, self._put, self._got, self._has_lost = deque[bytes](), 0, 0, False

    def put(self, data: bytes) -> None:
        if self._put - self._got > MOST_WAITING:
            if not self._link.can_wait:
                self._has_lost = True
                text = "it sends faster than the run takes, so lines are lost; --record keeps all"
                tell("instrument-lost", f"{self._link.name}: {text}")
                return
            while self._put - self._got > MOST_WAITING // 2 and not self._should_stop():
                time.sleep(POLL)
            data += records.event(time.time(), "waited")
        if self._has_lost:
            data, self._has_lost = records.event(time.time(), "opened") + data, False
        self._parts.append(data)
        self._put += len(data) + 64  # which is about what an object takes

    def get(self, most: int) -> bytes:
        parts = [self._parts.popleft() for _ in range(min(len(self._parts), 4096))]
        self._got += sum(map(len, parts)) + 64 * len(parts)
        return b"".join(parts)

    def close(self) -> None:
        self._parts.clear()


class InstrumentStream(ByteStream):
    """The bytes of the record, as it grows."""

    def __init__(self, link: Link, should_stop: Callable[[], bool], given: FileOptions) -> None:
        super().__init__(link.name, live=True)
        self._thread: threading.Thread | None = None
        options = given if isinstance(given, ReadOptions) else ReadOptions()
        if options.query is not None:
            if options.dt is None:
                raise InputError("--query needs --dt or --rate, which says how often to ask")
            tell("query", f"sending {options.query!r} to {self.name} every {options.dt:g} s")
        try:
            link.open()
        except OSError as error:
            link.close()
            raise InputError(f"cannot open {self.name}: {reason_of(error)}") from None
        self._should_stop, self._fault = should_stop, ""
        try:
            self._store = (
                _OnDisk(options.record)
                if options.record is not None
                else _InMemory(link, lambda: self._receiver.stopping.is_set())
            )
        except BaseException:
            link.close()
            raise
        self._receiver = Receiver(link, self._store.put, options.query, options.dt)
        first = records.header(self.name, options.dt, options.query is not None)
        self._thread = threading.Thread(
            target=copy_context().run,
            args=[self._receive, first],
            name="streamproc instrument",
            daemon=True,
        )
        self._thread.start()

    def _receive(self, header: bytes) -> None:
        try:
            self._store.put(header)
            self._receiver.run()
        except Exception as error:
            self._fault = str(error) if isinstance(error, _Full) else f"{self.name}: {error!r}"

    def _fetch(self, most: int, wait: float | None) -> bytes | None:
        deadline = None if wait is None else time.monotonic() + wait
        while True:
            if self._should_stop():
                self._receiver.stopping.set()
            has_ended = self._thread is None or not self._thread.is_alive()
            if data := self._store.get(most):
                return data
            if has_ended:
                raise InputError(self._fault) if self._fault else Stopped
            if deadline is not None and time.monotonic() >= deadline:
                return None
            time.sleep(POLL / 4)

    def close(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            self._receiver.stopping.set()
            thread.join(10)
            self._store.close()
        super().close()
