"""From bytes in any encoding to blocks of whole lines."""

import codecs
import re
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from streamproc.errors import InputError, LostRows
from streamproc.io.formats.reader import NoRows
from streamproc.io.sources.records import Unwrapped
from streamproc.io.sources.streams import POLL, ByteStream, FileStream, Stopped
from streamproc.options.reading import FileOptions

MAX_LINE = 2**20
MAX_PREAMBLE = 2**22
_BLOCK = 2**22
_FIRST_BLOCK = 2**18  # enough to tell the layout
_BLANKS = b"\x1a\0 \t\r\n"
_NO_CELLS, _LONG_RUN = b" \t,;\r\n", 1024
_BLANK_RUN = re.compile(rb"([ \t,;\r]*+\n)\1{%d,}+" % _LONG_RUN)
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: None,
}


def decode(line: bytes) -> str:
    """A line as UTF-8, or else as Windows-1252. Numbers are the same in every such code page."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


class Text(NamedTuple):
    """Whole lines, as a part of some bytes."""

    data: bytes
    start: int
    stop: int

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each with the place where it starts."""
        start = self.start
        while start < self.stop:
            end = self.data.index(b"\n", start) + 1
            yield start, line_text(self.data[start:end])
            start = end

    def halves(self) -> list["Text"]:
        middle = self.data.index(b"\n", (self.start + self.stop) // 2) + 1
        parts = self._replace(stop=middle), self._replace(start=middle)
        return [part for part in parts if part.stop > part.start]

    def leading_blanks(self) -> tuple[bytes, int] | None:
        """If it starts with a long run of one blank line, that line and how often it comes."""
        run = _BLANK_RUN.match(self.data, self.start, self.stop)
        return (run[1], (run.end() - self.start) // len(run[1])) if run else None

    def start_of_last_blanks(self) -> int:
        """Where a long run of blank lines starts that ends the text; otherwise its end."""
        if self.data[max(self.start, self.stop - _LONG_RUN) : self.stop].strip(_NO_CELLS):
            return self.stop
        filled = self.start + len(self.data[self.start : self.stop].rstrip(_NO_CELLS))
        return self.data.index(b"\n", filled) + 1 if filled > self.start else self.stop

    def after(self, lines: int) -> int:
        """The place after so many of its lines."""
        return self.stop - len(self.data[self.start : self.stop].split(b"\n", lines)[-1])


def line_text(line: bytes) -> str:
    return decode(line).rstrip("\r\n").lstrip("\ufeff")


class _Transcoded(ByteStream):
    def __init__(self, source: ByteStream, encoding: str) -> None:
        super().__init__(source.name, source.live)
        self._source, self._decoder = source, codecs.getincrementaldecoder(encoding)("replace")

    def _fetch(self, most: int, wait: float | None) -> bytes | None:
        while data := self._source.read_some(most, wait):
            try:
                text = self._decoder.decode(data).encode()
            except UnicodeError as error:
                raise InputError(f"{self.name}: {error}; check --encoding") from None
            if text:
                return text
        return data


def _wide_encoding(stream: ByteStream) -> str | None:
    if mark := stream.magic(_MARKS):
        return _MARKS[mark]
    head = stream.peek(512)
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.45 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def skip_hole(stream: ByteStream) -> None:
    """Pass the zeros that a logger leaves if it writes on at its old place in an emptied file."""
    while stream.magic([bytes(4)]):
        ahead = stream.peek(_BLOCK)
        stream.skip_to(stream.offset + len(ahead) - len(ahead.lstrip(b"\0")))


class Unfolding:
    """Turns one long line into lines of so many cells. Every byte keeps its place."""

    def __init__(self, delimiter: str, width: int) -> None:
        self._mark, self._width = ord(delimiter), width
        self.restart()

    def restart(self) -> None:
        """The next bytes begin a row."""
        self._cells, self._after_mark = 0, True

    def apply(self, data: bytes) -> bytes:
        if not data:
            return data
        text = np.frombuffer(data, np.uint8).copy()
        ends_cell = text == self._mark
        if self._mark == ord(" "):  # a run of spaces is one delimiter
            ends_cell &= ~np.append(self._after_mark, ends_cell[:-1])
        places = np.flatnonzero(ends_cell)
        text[places[self._width - 1 - self._cells :: self._width]] = ord("\n")
        self._cells = (self._cells + len(places)) % self._width
        self._after_mark = data[-1] == self._mark
        return text.tobytes()


class Lines:
    """Text whose lines end in LF, perhaps after CR. `offset` counts the bytes handed out.

    A stop or a fault of the stream is held back until the lines before it have been handed out.
    """

    def __init__(self, stream: ByteStream, options: FileOptions) -> None:
        self.name, self.live = stream.name, stream.live
        self.encoding = options.encoding or _wide_encoding(stream)
        self._stream = _Transcoded(stream, self.encoding) if self.encoding else stream
        self._buffer, self.offset, self.ended = b"", self._stream.offset, False
        self._lenient = options.bad_rows != "error"
        self._interruption: Stopped | InputError | None = None
        self._bare_returns: bool | None = None
        self._starved = False
        self._unfolding: Unfolding | None = None
        self._fill(None, _FIRST_BLOCK)
        self.is_record = isinstance(stream, Unwrapped)
        self._opening = stream.opening if isinstance(stream, Unwrapped) else 0
        if self._buffer.startswith(codecs.BOM_UTF8):
            self.skip_to(self.offset + len(codecs.BOM_UTF8))

    def may_change(self, offset: int) -> bool:
        """Whether the text up to here depends on where the input ended, as a record's can."""
        return isinstance(self._stream, Unwrapped) and offset > self._stream.settled

    def looks_binary(self) -> bool:
        """Binary data may follow a long header of text. Zeros there may just be a logger's hole."""
        later = b"" if self._lenient else self._buffer[:_FIRST_BLOCK].replace(b"\0", b"")
        parts = self._buffer[:4096].rstrip(b"\0"), later
        return any(len(each.translate(None, _CONTROLS)) < 0.97 * len(each) - 1 for each in parts)

    def _fill(self, wait: float | None, most: int = _BLOCK) -> None:
        """Add what has come, waiting only for its first byte."""
        parts, size, most = [self._buffer], 0, min(most, _BLOCK)
        try:
            while size < most and not self.ended:
                data = self._stream.read_some(most, 0 if size else wait)
                if data is None:
                    break
                parts.append(self._unfolded(data))
                size, self.ended = size + len(data), not data
        except (Stopped, InputError) as interruption:
            self._interruption, self.ended = interruption, True
        self._buffer = b"".join(filter(None, parts))  # a lone part is not copied
        if self._bare_returns is None and (b"\n" in self._buffer or b"\r" in self._buffer[:-2]):
            self._bare_returns = b"\n" not in self._buffer
        if self._bare_returns:
            self._buffer = self._buffer.replace(b"\r", b"\n")

    def unfold(self, start: int, unfolding: Unfolding) -> None:
        """Make rows of the cells from this many bytes ahead. One line must hold them all."""
        self._unfolding, self._line_ended = unfolding, False
        self._buffer = self._buffer[:start] + self._unfolded(self._buffer[start:])

    def _unfolded(self, data: bytes) -> bytes:
        if self._unfolding is None:
            return data
        end = 0 if self._line_ended else data.find(b"\n")
        if end >= 0 and data[end:].strip(_BLANKS):
            raise self._overlong()
        self._line_ended = end >= 0
        return self._unfolding.apply(data)

    def long_line(self) -> tuple[int, bytes] | None:
        """Where the line starts that is the last, or too long to end, and its first bytes."""
        if self.is_record:
            return None
        start = self._buffer.rstrip(_BLANKS).rfind(b"\n") + 1
        while not self.ended and 2**12 < self.held - start <= MAX_LINE:
            self._fill(None, MAX_LINE)
            if self._buffer.rstrip(_BLANKS).rfind(b"\n") >= start:
                return None
        line = self._buffer[start:].rstrip(_BLANKS)
        is_last = self.ended and self._interruption is None
        return (start, line[: 2**12]) if is_last or len(line) > MAX_LINE else None

    def raw_size(self, size: int) -> int:
        """At most how many bytes of the stream gave so many of text."""
        return 4 * size + 4 if self.encoding else size

    def no_rows(self, text: list[str], options: FileOptions) -> Exception:
        """Why no row was found in this text, which is all that was looked at."""
        if self._interruption is not None:
            return self._interruption
        example = next((line for line in reversed(text) if line.strip()), None)
        found = f"; it has lines such as {example[:60]!r}" if example else ": it is empty"
        if options.delimiter or options.skip_lines:
            found += "; check --delimiter and --skip-lines"
        if self.ended:
            return NoRows(f"{self.name} holds no rows of numbers{found}")
        limit = f"in its first {MAX_PREAMBLE >> 20} MiB, the limit"
        return InputError(f"{self.name} holds no rows of numbers {limit}{found if example else ''}")

    def raise_if_interrupted(self) -> None:
        if self._interruption is not None:
            raise self._interruption

    def _overlong(self) -> InputError:
        return InputError(f"{self.name} has a line of more than {MAX_LINE:,} bytes, the limit")

    def head(self, more: bool = False) -> list[bytes]:
        """The lines ahead, with their ends; with `more`, after waiting for further ones."""
        if self._opening and not more:  # the same in a live run and from its record
            return self._buffer[: self._opening - self.offset].splitlines(keepends=True)
        self._opening = 0
        if more:
            self._fill(None, max(_FIRST_BLOCK, self.held // 2))
        deadline = time.monotonic() + 2 * POLL
        while self.live and not self.ended and len(self._buffer) < 2**16:
            if time.monotonic() >= deadline:
                break
            self._fill(POLL)
        lines = [line + b"\n" for line in self._buffer.split(b"\n")]
        last = lines.pop()[:-1]
        if len(last) > MAX_LINE and len(lines) < 8:
            raise self._overlong()
        complete = last and self.ended and self._interruption is None
        return [*lines, last] if complete else lines

    def first(self, wanted: Callable[[bytes], object]) -> bytes:
        """The first line ahead that is wanted, once it has come; empty if there is none."""
        start = 0
        while start <= MAX_PREAMBLE:
            if not self._buffer[start : start + 2**12].strip(b"\r\n") and start + 2**12 < self.held:
                start += 2**12
                continue
            end = self._buffer.find(b"\n", start) + 1
            if not end and not self.ended and len(self._buffer) - start <= MAX_LINE:
                self._fill(None, _FIRST_BLOCK)
                continue
            line = self._buffer[start : end or None]
            if wanted(line):
                return line
            if not end:
                break
            start = end
        return b""

    @property
    def held(self) -> int:
        """How many bytes have come and are not yet handed out."""
        return len(self._buffer)

    def ahead(self, size: int) -> bytes:
        return self._buffer[:size]

    def exhausted(self) -> bool:
        """Whether all that is left to hand out is blank."""
        return self.ended and not self._buffer.strip(_BLANKS)

    def skip_to(self, offset: int) -> None:
        if offset > self.offset + len(self._buffer):
            self._stream.skip_to(offset)
            if self._unfolding:
                self._unfolding.restart()
        self._buffer, self.offset = self._buffer[offset - self.offset :], offset

    def put_back(self, text: bytes, wait: bool = False) -> None:
        """Place text before what is ahead; with `wait`, to be handed out only with more."""
        self._buffer, self.offset = text + self._buffer, self.offset - len(text)
        self._starved = wait

    def blocks(self) -> Iterator[Text]:
        """Whole lines as they come. A last one without an end stays for `take_rest`."""
        while True:
            end = self._buffer.rfind(b"\n") + 1
            if end and not self._starved:
                block, self._buffer = Text(self._buffer, 0, end), self._buffer[end:]
                self.offset += end
                yield block
            elif self.held > MAX_LINE and not end:
                if not self._lenient:
                    raise self._overlong()
                self._shorten_line()
            elif self.ended and not end:
                return
            else:
                self._starved = False
                self._refill()

    def _refill(self) -> None:
        """Reading the start of a line again spares the copy that would join it to a whole block."""
        stream = self._stream
        is_start = self.held < _BLOCK // 2 and b"\n" not in self._buffer and not self._unfolding
        if isinstance(stream, FileStream) and is_start and self.held <= stream.offset < stream.size:
            stream.take_back(self.held)
            self._buffer = b""
        self._fill(None)

    def _shorten_line(self) -> None:
        """Make an overlong line a short one that is just as unreadable."""
        while b"\n" not in self._buffer and not self.ended:
            self.skip_to(self.offset + len(self._buffer))
            self._fill(None)
        end = self._buffer.find(b"\n")
        self.skip_to(self.offset + (end if end >= 0 else len(self._buffer)))
        self.put_back(b"(an overlong line)")

    def take_rest(self) -> bytes:
        rest = self._buffer
        self.skip_to(self.offset + len(rest))
        if self._interruption is None and self.offset != self._stream.offset:
            raise LostRows(f"{self._stream.offset:,} bytes came, and {self.offset:,} were parsed")
        return rest
