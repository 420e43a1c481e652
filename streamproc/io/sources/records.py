"""The record of an instrument: its lines with their times, and what happened to the connection.

    # streamproc record 1 from=tcp://counter:5025 dt=0.1 polled
    # 1700000000.000000 opened
    1700000000.100000<TAB>+1.25E-09
    # 1700000000.150000 cut +1.3

Each run starts with the first of these lines. A live run reads the very bytes that it records, and
decides nothing by the clock, so the file gives the same table later.
"""

import math
import re
from collections import deque
from typing import NamedTuple

from streamproc.errors import InputError
from streamproc.io.sources.streams import ByteStream, Stopped

MAGIC = b"# streamproc record "
UNFINISHED = b"\t# unfinished"  # ends a line that an earlier run was killed within
# In the text that is handed on, with the samples lost and the lines cut. The quick scanner passes
# over comments, but not over those in capitals.
GAP = b"#GAP "
LONGEST_GAP = 2**22  # samples

_OPENING = 12, 2.0, 256  # it has so many lines and seconds, or else so many lines
_LEAST_PAUSE = 0.75  # seconds, and periods, by which a line must be late for samples to be lost
_SETTLING, _MOST_HELD = 0.5, 4096  # the seconds and lines in which a backlog may catch up
_QUIET = 0.1  # seconds of silence after opening a port, which show that no line was under way
_PRINTABLE = bytes(63 if byte < 32 and byte != 9 else byte for byte in range(256))
_NUMBER = re.compile(rb"[-+]?(\d+)(\.)?\d*")


def header(source: str, dt: float | None, is_polled: bool) -> bytes:
    words = [f"1 from={source.replace(' ', '%20')}"]
    if dt:
        words.append(f"dt={dt!r}")
    if is_polled:
        words.append("polled")
    return MAGIC + " ".join(words).encode(errors="replace") + b"\n"


def reading(time: float, line: bytes) -> bytes:
    return b"%.6f\t%b\n" % (time, line)


def event(time: float, what: str, detail: bytes = b"") -> bytes:
    """`what` is opened, lost, cut, late or waited."""
    return b"# %.6f %b" % (time, what.encode()) + (b" " + detail if detail else b"") + b"\n"


class Line(NamedTuple):
    time: float
    text: bytes


class Pace:
    """When the next line is due, by the times of arrival so far."""

    def __init__(self) -> None:
        self.dt: float | None = None  # as the record states it
        self.recent = deque[float](maxlen=16)
        self._seconds, self._steps, self._longest = 0.0, 0, 0.0

    @property
    def observed(self) -> float | None:
        return self._seconds / self._steps if self._seconds > 0 else None

    @property
    def period(self) -> float | None:
        """The stated one, unless the lines plainly come at another pace."""
        observed = self.observed if self._seconds >= 1 else None
        is_other = observed and self.dt and abs(observed / self.dt - 1) > 0.25
        return observed if is_other else self.dt or observed

    def add(self, time: float, follows_on: bool = True) -> None:
        if self.recent and follows_on:
            step = time - self.recent[-1]
            self._seconds, self._steps = self._seconds + step, self._steps + 1
            self._longest = max(0.999 * self._longest, step)
        else:
            self.recent.clear()
        self.recent.append(time)

    def longest_usual(self) -> float:
        """The step that is still no pause."""
        period = self.period or math.inf
        return max(period + _LEAST_PAUSE * max(1.0, period), 1.5 * self._longest)

    def is_pause(self, time: float) -> bool:
        return bool(self.recent) and time - self.recent[-1] > self.longest_usual()

    def lost_before(self, lines: list[Line]) -> int:
        """Lines only ever come late, so on each side the one that is least late tells the time."""
        if not (self.recent and lines and (period := self.period or self.observed)):
            return 0
        last = min(time + place * period for place, time in enumerate(reversed(self.recent)))
        first = min(line.time - place * period for place, line in enumerate(lines))
        return max(0, round((first - last) / period) - 1)


class Unwrapped(ByteStream):
    """The instrument's own lines, with a `GAP` line wherever some may be missing.

    `opening` counts the first bytes, which come at once. They alone decide how the text is read.
    """

    def __init__(self, source: ByteStream) -> None:
        super().__init__(source.name, source.live)
        self._source, self._rest, self._ready = source, b"", list[bytes]()
        self.pace, self.opening, self.first_period = Pace(), 0, 0.0
        self.first_dt: float | None = None
        self._is_polled = self._is_serial = False
        self._opened: float | None = None  # when, until the first line has been judged
        self._held: list[Line] | None = None  # after a pause, until its length is known
        self._last_pause = 0  # the place among those held of the line after it
        self._cut, self._start, self._lines = 0, 0.0, 0
        self._end: Exception | bytes | None = None
        self._handed = 0
        self.settled = math.inf  # so many bytes would be the same if the record went on

    def _fetch(self, most: int, wait: float | None) -> bytes | None:
        while not (self._ready and self.opening):
            if isinstance(self._end, Exception):
                raise self._end
            if self._end is not None:
                return b""
            try:
                data = self._source.read_some(2**18, wait)
            except (Stopped, InputError) as interruption:
                data, self._end = b"", interruption
            if data is None:
                return None
            *lines, self._rest = (self._rest + data).split(b"\n")
            if len(self._rest) > 2**20:
                raise InputError(f"{self.name} is damaged: it has a line of over 1 MiB")
            for line in lines:
                self._take(line.removesuffix(b"\r"))
            if not data:
                self._end = self._end or b""
                self.settled = self._handed + sum(map(len, self._ready)) if self.opening else 0
                self._end_session()
        text, self._ready = b"".join(self._ready), []
        self._handed += len(text)
        return text

    def _take(self, line: bytes) -> None:
        words = line.split(b" ", 3) if line.startswith(b"#") else []
        time, tab, text = line.partition(b"\t")
        if line.startswith(MAGIC) and not line.endswith(UNFINISHED):
            self._begin_session(line.decode(errors="replace").split()[3:])
        elif line.endswith(UNFINISHED) or words[2:3] == [b"cut"]:
            self._cut += 1
        elif words[2:3] == [b"opened"]:
            self._release()
            self._opened = None if self._is_polled else self._time(words[1])
        elif words[2:3] == [b"waited"]:  # for the run, so the pause was not the instrument's
            self._release()
            self.pace.recent.clear()
        elif tab and not words:
            text = text.translate(_PRINTABLE)
            self._take_reading(
                Line(self._time(time), b"?" + text if text.startswith(GAP) else text)
            )
        elif line.strip() and not words:
            raise InputError(f"{self.name} is damaged: a line has no time, {line[:60]!r}")

    def _time(self, text: bytes) -> float:
        if not re.fullmatch(rb"\d{1,12}(\.\d*)?", text):
            raise InputError(f"{self.name} is damaged: {text[:60]!r} is no time")
        return float(text)

    def _begin_session(self, words: list[str]) -> None:
        if words[:1] != ["1"]:
            raise InputError(f"{self.name} is a record of a later version; upgrade streamproc")
        if self._lines or self._held:
            self._end_session()
        stated = dict(word.partition("=")[::2] for word in words)
        dt = re.fullmatch(r"\d+\.?\d*(e[-+]?\d\d?)?", stated.get("dt", ""))
        self.pace.dt = (float(dt[0]) or None) if dt else self.pace.dt
        self._is_polled = "polled" in stated and bool(self.pace.dt)
        self._is_serial = not stated.get("from", "").startswith(("tcp:", "visa:"))

    def _end_session(self) -> None:
        self._release()
        self._close_opening()
        self._mark(0)

    def _take_reading(self, line: Line) -> None:
        if self._is_polled:
            lost = self.pace.lost_before([line]) if self.pace.recent else 0
            self._mark(lost)
            self.pace.add(line.time, follows_on=False)
            self._hand_on(line)
            return
        if self._held:
            settling = max(_SETTLING, 3 * (self.pace.period or 0))
            if line.time - self._held[-1].time > self.pace.longest_usual():
                self._last_pause = len(self._held)
            since = self._held[self._last_pause :]
            has_settled = len(since) > 2 and since[0].time + settling < since[-1].time < line.time
            if has_settled or len(self._held) >= _MOST_HELD:
                self._release()
        if self._held is None and (self._opened is not None or self.pace.is_pause(line.time)):
            self._held, self._last_pause = [], 0
        if self._held is None:
            self._mark(self._cut if self.opening else 0)  # an overlong line stands for a reading
            self.pace.add(line.time)
            self._hand_on(line)
        else:
            self._held.append(line)

    def _release(self) -> None:
        lines, self._held = self._held, None
        if not lines:
            return
        if self._opened is not None and self._is_tail(lines):
            lines, self._cut = lines[1:], self._cut + 1
        self._opened, lost = None, self.pace.lost_before(lines)
        lost = max(lost, min(1, self._cut)) if self.pace.recent else 0
        self._mark(lost)
        for place, line in enumerate(lines):
            if place:
                lost = self.pace.lost_before(lines[place:]) if self.pace.is_pause(line.time) else 0
                self._mark(lost)
            self.pace.add(line.time, follows_on=not lost)
            self._hand_on(line)

    def _is_tail(self, lines: list[Line]) -> bool:
        """Whether the first line after opening may have lost its start."""
        first, *others = (_shape(line.text) for line in lines)
        ends_like_another = any(shape.endswith(first[0]) for shape, _ in others)
        if re.search(rb"[A-Za-z]{2}", first[0]) and not ends_like_another:
            return False  # a header, a banner, or a line of another sort
        if self._is_serial and lines[0].time - (self._opened or 0) < _QUIET:
            return True
        alike = [digits for shape, digits in others if shape == first[0]]
        return bool(others) and (not alike or first[1] < min(alike))

    def _mark(self, lost: int) -> None:
        """Cut lines are counted only after the opening, so that no mark is taken for a header."""
        cut = self._cut if self.opening else 0
        if lost or cut:
            self._ready.append(b"%b%d %d\n" % (GAP, min(lost, LONGEST_GAP), cut))
            self._cut -= cut

    def _hand_on(self, line: Line) -> None:
        self._ready.append(line.text + b"\n")
        self._start, self._lines = self._start if self._lines else line.time, self._lines + 1
        fewest, seconds, most = _OPENING
        if self._lines >= most or (self._lines >= fewest and line.time - self._start >= seconds):
            self._close_opening()

    def _close_opening(self) -> None:
        if not self.opening:
            self.opening = max(1, sum(map(len, self._ready)))
            self.first_dt, self.first_period = self.pace.dt, self.pace.observed or 0.0
            self._mark(0)


def _shape(line: bytes) -> tuple[bytes, int]:
    """A line with each number as 0 or 0., and the digits before the point in the first."""
    first = _NUMBER.search(line)
    return _NUMBER.sub(rb"0\2", line.strip()), len(first[1]) if first else 0
