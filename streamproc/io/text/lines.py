"""From bytes in any encoding to blocks of whole lines."""

import codecs
import time
from collections.abc import Iterator

from streamproc.errors import InputError
from streamproc.io.streams import POLL, ByteStream

MAX_LINE = 2**20
_BLOCK = 2**20
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(line: bytes) -> str:
    """A line as UTF-8, or else as Windows-1252. Numbers are the same in every such code page."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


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
                self._ahead += text[most:]
                return text[:most]
        return data

    def peek(self, size: int) -> bytes:
        data = self.read_some(size) or b""
        self._ahead, self.offset = data + self._ahead, self.offset - len(data)
        return data


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.45 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class Lines:
    """Text whose lines end in LF, perhaps after CR. `offset` counts the bytes handed out."""

    def __init__(self, stream: ByteStream, encoding: str | None) -> None:
        self.name, self.live = stream.name, stream.live
        self.encoding = encoding or _wide_encoding(stream.peek(512))
        self._stream = _Transcoded(stream, self.encoding) if self.encoding else stream
        self._buffer, self.offset, self.ended = b"", 0, False
        self._bare_returns: bool | None = None
        self._fill(None)
        if self._buffer.startswith(codecs.BOM_UTF8):
            self.skip_to(len(codecs.BOM_UTF8))
        opening = self._buffer[:4096].rstrip(b"\0")
        if len(opening.translate(None, _CONTROLS)) < 0.97 * len(opening) - 1:
            raise InputError(
                f"{self.name} is not text, Parquet, Arrow or .npy; for raw binary give --dtype"
            )

    def _fill(self, wait: float | None) -> bool:
        """Add what has come, waiting only for its first byte; say whether there was any."""
        parts, size = [self._buffer], 0
        while size < _BLOCK and (data := self._stream.read_some(_BLOCK, 0 if size else wait)):
            parts.append(data)
            size += len(data)
        self.ended = size < _BLOCK and data is not None
        self._buffer = b"".join(parts)
        if self._bare_returns is None and (b"\n" in self._buffer or b"\r" in self._buffer[:-2]):
            self._bare_returns = b"\n" not in self._buffer
        if self._bare_returns:
            self._buffer = self._buffer.replace(b"\r", b"\n")
        if len(self._buffer) - self._buffer.rfind(b"\n") > MAX_LINE:
            raise InputError(f"{self.name} has a line of more than {MAX_LINE:,} bytes, the limit")
        return size > 0

    def opening(self) -> bytes:
        """The first few bytes ahead."""
        return self._buffer[:4096]

    def head(self, more: bool) -> list[bytes]:
        """The lines ahead, with their ends; with `more`, after waiting for further ones."""
        if more:
            self._fill(None)
        deadline = time.monotonic() + 2 * POLL
        while (
            self.live
            and not self.ended
            and len(self._buffer) < 2**16
            and time.monotonic() < deadline
        ):
            self._fill(POLL)
        lines = [line + b"\n" for line in self._buffer.split(b"\n")]
        last = lines.pop()[:-1]
        return [*lines, last] if last and self.ended else lines

    def skip_to(self, offset: int) -> None:
        if offset > self.offset + len(self._buffer):
            self._stream.skip_to(offset)
        self._buffer, self.offset = self._buffer[offset - self.offset :], offset

    def blocks(self) -> Iterator[bytes]:
        """Whole lines as they come, and last of all a line without an end if there is one."""
        while self._buffer or not self.ended:
            end = self._buffer.rfind(b"\n") + 1 or self.ended * len(self._buffer)
            if end:
                block, self._buffer = self._buffer[:end], self._buffer[end:]
                self.offset += end
                yield block
            else:
                self._fill(None)
