"""The thread that takes an instrument's lines as they come, and connects again if it must."""

import math
import os
import re
import threading
import time
from collections import Counter
from collections.abc import Callable

from streamproc.io.sources import records
from streamproc.io.sources.instruments.links import Link
from streamproc.notice import tell

LONGEST_LINE = 2**16
_LINE_END = re.compile(rb"[\r\n]+")
_TURN = 0.05  # seconds between looks at whether to stop
_MESSAGE = 1.0  # seconds for a whole message, where a read that times out loses its part
_PAUSES = 0.05, 10.0  # the first and the longest between tries to connect
_SILENT = 5.0, 10  # the seconds, and the periods, after which silence gets a warning
_TOLD = 10  # times of each trouble, and then at each power of ten


class Clock:
    """Unix time that does not step when the system's is set, and goes on while it sleeps."""

    def __init__(self) -> None:
        self._origin = time.time() - self._elapsed()

    def _elapsed(self) -> float:
        boot_time = getattr(time, "CLOCK_BOOTTIME", None)
        return time.perf_counter() if boot_time is None else time.clock_gettime(boot_time)

    def now(self) -> float:
        return self._origin + self._elapsed()


def reason_of(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)


class Receiver:
    """It gives `keep` the lines of a record. The link is open when it starts."""

    def __init__(
        self, link: Link, keep: Callable[[bytes], None], query: str | None, dt: float | None
    ) -> None:
        self._link, self._keep, self._dt = link, keep, dt
        self._query = None if query is None else query.encode()
        self.clock, self.stopping = Clock(), threading.Event()
        self._partial: bytes | None = b""  # None within a line that is too long
        self._heard = self._start = self.clock.now()
        self._step, self._is_silent, self._pause = 0.0, False, _PAUSES[0]
        self._troubles = Counter[str]()

    def run(self) -> None:
        try:
            while not self.stopping.is_set():
                self._keep(records.event(self.clock.now(), "opened"))
                try:
                    self._poll(self._dt) if self._query and self._dt else self._listen()
                except OSError as error:
                    self._end_line()
                    self._keep(records.event(self.clock.now(), "lost"))
                    self._tell("instrument-lost", f"{reason_of(error)}; trying again")
                    self._connect_again()
            self._end_line()
        finally:
            self._link.close()

    def _connect_again(self) -> None:
        """The pause starts short again only when a line has come."""
        self._link.close()
        while not self.stopping.wait(self._pause):
            self._pause = min(2 * self._pause, _PAUSES[1])
            try:
                self._link.open()
            except OSError:
                self._link.close()
                continue
            self._tell("instrument-back", "connected again")
            return

    def _tell(self, code: str, text: str) -> None:
        count = self._troubles[code] = self._troubles[code] + 1
        if count <= _TOLD or math.log10(count).is_integer():
            seconds = self.clock.now() - self._start
            again = f" (time {count:,})" if count > _TOLD else ""
            tell(code, f"{self._link.name}, after {seconds:,.1f} s: {text}{again}")

    def _end_line(self) -> None:
        if self._partial:
            self._keep(records.event(self.clock.now(), "cut", self._partial))
        self._partial = b""

    def _lines(self, wait: float) -> list[bytes]:
        """The whole lines that come with one read."""
        data, now = self._link.read(wait), self.clock.now()
        *lines, rest = _LINE_END.split((self._partial or b"") + data)
        if self._partial is None and lines:
            lines, self._partial = lines[1:], b""
        if self._partial is not None:
            self._partial = rest
            if len(rest) > LONGEST_LINE:
                self._keep(records.event(now, "cut", rest[:60]))
                self._tell("instrument-silent", "it sends no line ends; is the speed right?")
                self._partial = None
        lines = [line for line in lines if line.strip() and line.strip() != self._query]
        if lines:
            self._step = self._step if self._is_silent else max(0.9 * self._step, now - self._heard)
            self._heard, self._is_silent, self._pause = now, False, _PAUSES[0]
        elif not self._is_silent and now - self._heard > self._patience():
            self._is_silent = True
            may_need_a_query = self._heard == self._start and not self._query
            advice = "; if it only answers, give --query" if may_need_a_query else ""
            self._tell("instrument-silent", f"no line for {now - self._heard:,.0f} s{advice}")
        return lines

    def _patience(self) -> float:
        return max(_SILENT[0], _SILENT[1] * (self._step or self._dt or 1.0))

    def _listen(self) -> None:
        while True:
            is_last = self.stopping.is_set()  # what has come by then is still taken
            lines = self._lines(0 if is_last else _TURN if self._link.can_listen else _MESSAGE)
            now = self.clock.now()
            if lines:
                self._keep(b"".join(records.reading(now, line) for line in lines))
            if is_last:
                return

    def _poll(self, dt: float) -> None:
        """One query in each period, counted from the start. A reading has the time of its query.

        While a reply is owed nothing is asked, so that it cannot pass for the next. If it does not
        come, a query whose reply is thrown away shows when the instrument is in step again.
        """
        owed, waited, was_heard, slot = 0, 0, False, 0
        while not self.stopping.is_set():
            slot = max(slot + 1, math.ceil((self.clock.now() - self._start) / dt - 0.5))
            due = self._start + slot * dt
            strays = self._discard_until(due, must_read=owed > 0)
            owed, waited = max(0, owed - strays), waited + 1
            if owed and was_heard and not strays:
                owed = 0  # a whole period of silence after an answer
            was_heard = bool(strays) or (was_heard and owed > 0)
            if self.stopping.is_set() or (owed and (was_heard or waited < 2 ** min(owed, 5))):
                continue
            self._end_line()
            self._link.write((self._query or b"") + b"\n")
            waited = 0
            if owed:
                owed += 1
            elif not self._take_reply(due, due + dt):
                owed, was_heard = 1, False
                self._tell("reply-late", "a reply is late or missing, so its reading is a gap")

    def _take_reply(self, due: float, deadline: float) -> bool:
        while True:
            left = deadline - self.clock.now()
            lines = self._lines(
                min(_TURN if self._link.can_listen else 5 * _MESSAGE, max(0.0, left))
            )
            if lines:
                self._keep(records.reading(due, lines[0]))
                self._discard(lines[1:])
            if lines or self.stopping.is_set():
                return True
            if left <= 0:
                return False

    def _discard_until(self, deadline: float, must_read: bool) -> int:
        """How many lines came."""
        count = 0
        while not self.stopping.is_set():
            left = max(0.0, deadline - self.clock.now())
            if self._link.can_listen or must_read:
                count += self._discard(
                    self._lines(min(left, _TURN if self._link.can_listen else _MESSAGE))
                )
            else:
                self.stopping.wait(left)
            if not left:
                break
        return count

    def _discard(self, lines: list[bytes]) -> int:
        for line in lines:
            self._keep(records.event(self.clock.now(), "late", line))
        return len(lines)
