"""Spreading channels over threads. Each has its own operator, so the bits do not change."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from streamproc import checks

_WORTH_A_THREAD = 16_384  # samples; waking a thread costs about as much as these


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    def __init__(self, count: int | None) -> None:
        self._count = usable_cores() if count is None else checks.integer("threads", count, 1, 1024)
        self._pool = ThreadPoolExecutor(self._count, "streamproc worker")

    def each(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        """`map` over channels. The last of the `columns` holds their samples."""
        calls = list(zip(*columns, strict=True))
        count = min(self._count, len(calls), len(calls) * len(columns[-1][0]) // _WORTH_A_THREAD)
        results: list[Any] = [None] * len(calls)
        places = iter(range(len(calls)))

        def work() -> None:
            for place in places:
                results[place] = function(*calls[place])

        helpers = [self._pool.submit(work) for _ in range(count - 1)]
        try:
            work()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()
        return results

    def close(self) -> None:
        self._pool.shutdown()
