"""Running a producer or a consumer on its own thread, behind a queue that cannot grow.

The thread has the context of its caller, so that its notices reach the same listeners.
"""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from typing import Any, BinaryIO, TypeVar

T = TypeVar("T")
_END = object()
_WORTH_A_THREAD = 2**20  # bytes


def prefetched(
    items: Iterator[T], interrupt: Callable[[], None], pause: float | None = None
) -> Generator[T | None, None, None]:
    """The items, each made while the one before is in use; None after each quiet `pause`.

    `interrupt` must wake the producer if it waits for input. It is called when the consumer leaves.
    """
    ready: queue.Queue[Any] = queue.Queue(2)
    leaving = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put((item, None))
                if leaving.is_set():
                    return
            ready.put((_END, None))
        except BaseException as error:
            ready.put((_END, error))

    thread = threading.Thread(
        target=copy_context().run, args=[produce], name="streamproc reader", daemon=True
    )
    thread.start()
    try:
        while True:
            try:
                item, error = ready.get(timeout=pause)
            except queue.Empty:
                yield None
                continue
            if error is not None:
                raise error
            if item is _END:
                return
            yield item
    finally:
        leaving.set()
        interrupt()
        with suppress(queue.Empty):
            while True:
                ready.get_nowait()
        thread.join(2.0)


class Behind:
    """Runs one call at a time while the caller goes on. Its error comes out of the next."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "streamproc writer")
        self._running: Future[Any] | None = None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.wait()
        self._running = self._pool.submit(copy_context().run, function, *arguments)

    def wait(self) -> None:
        running, self._running = self._running, None
        if running is not None:
            running.result()

    def close(self) -> None:
        self._pool.shutdown()


class FileBehind:
    """A file whose writes are made on another thread. A failure is raised by a later call."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._behind, self._parts, self._size = file, Behind(), list[bytes](), 0

    def write(self, data: bytes) -> None:
        self._parts.append(bytes(data))  # a copy, if the caller could change it
        self._size += len(data)
        if self._size >= _WORTH_A_THREAD:
            self._behind.submit(self._file.writelines, self._take_parts())

    def flush(self) -> None:
        parts = self._take_parts()
        self._behind.wait()
        self._file.writelines(parts)

    def _take_parts(self) -> list[bytes]:
        parts, self._parts, self._size = self._parts, [], 0
        return parts

    def release(self) -> None:
        """Write what waits, and end the thread. The file stays open."""
        try:
            self.flush()
        finally:
            self._behind.close()
