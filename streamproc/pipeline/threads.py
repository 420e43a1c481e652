"""Spreading channels over threads. Each has its own operator, so the bits do not change."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from streamproc import checks
from streamproc.machine import usable_cores

_WORTH_A_THREAD = 16_384  # samples; waking a thread costs about as much as these


class Threads:
    """A channel always goes to the same thread, so its blocks are taken in order."""

    def __init__(self, count: int | None = 1) -> None:
        count = usable_cores() if count is None else checks.integer("threads", count, 1, 1024)
        self._pools = [ThreadPoolExecutor(1, "streamproc worker") for _ in range(count)]
        self._queued: deque[list[Future[Any]]] = deque()
        self._beside: Future[Any] | None = None

    def each(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        """`map` over channels. The last of the `columns` holds their samples."""
        futures = self._submit(function, columns)
        if not futures:
            return list(map(function, *columns))
        results: list[Any] = [None] * len(columns[0])
        for first, future in enumerate(futures):
            results[first :: len(futures)] = future.result()
        return results

    def queue(self, function: Callable[..., Any], *columns: Sequence[Any]) -> None:
        """Like `each` without its results, so that no thread waits for another between blocks."""
        if futures := self._submit(function, columns):
            self._queued.append(futures)
            self._wait(leaving=1)
        else:
            self._wait()
            list(map(function, *columns))

    def beside(self, function: Callable[..., Any], *columns: Sequence[Any]) -> None:
        """Like `queue`, for work that shares nothing with the rest.

        A lone channel's then goes to another thread too, while the caller does the rest.
        """
        self._wait_beside()
        samples = columns[-1]
        if len(self._pools) > 1 and len(samples) == 1 and len(samples[0]) >= _WORTH_A_THREAD:
            self._beside = self._pools[-1].submit(function, *(column[0] for column in columns))
        else:
            self.queue(function, *columns)

    def settle(self) -> None:
        """Wait for all work, whose errors come out here."""
        self._wait_beside()
        self._wait()

    def _wait(self, leaving: int = 0) -> None:
        while len(self._queued) > leaving:
            for future in self._queued.popleft():
                future.result()

    def _wait_beside(self) -> None:
        running, self._beside = self._beside, None
        if running is not None:
            running.result()

    def _submit(self, function: Any, columns: Sequence[Sequence[Any]]) -> list[Future[Any]]:
        count = min(len(self._pools), len(columns[0]))
        if count < 2 or len(columns[0]) * len(columns[-1][0]) < count * _WORTH_A_THREAD:
            return []

        def work(first: int) -> list[Any]:
            return list(map(function, *(column[first::count] for column in columns)))

        return [pool.submit(work, first) for first, pool in enumerate(self._pools[:count])]

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown()
