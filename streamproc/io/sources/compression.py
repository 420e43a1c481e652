"""Decompressing a stream as its bytes come."""

import io
import zlib
from contextlib import suppress
from typing import Any

import pyarrow as pa

from streamproc.errors import InputError
from streamproc.io.sources.paths import is_beside_the_data
from streamproc.io.sources.pipes import as_file
from streamproc.io.sources.streams import ByteStream, FileStream, Stopped

SUFFIXES = (".gz", ".bz2", ".zst", ".xz", ".zip")
_CODECS = {b"\x1f\x8b\x08": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ\x00": "xz"}
_CODECS |= {b"BZh%d1AY" % level: "bz2" for level in range(1, 10)}
_CODECS |= {bytes([first]) + b"\x2a\x4d\x18": "zstd" for first in range(0x50, 0x60)}  # skippable
_INPUT = 2**17  # compressed bytes taken at a time


def decompressed(stream: ByteStream) -> tuple[ByteStream, str | None]:
    """The stream itself or, if its first bytes say so, its content; and the codec."""
    if stream.magic([b"PK\x03\x04"]):
        return _unzipped(as_file(stream))
    mark = stream.magic(_CODECS)
    if mark is None:
        return stream, None
    codec = _CODECS[mark]
    return (_Zstd(stream) if codec == "zstd" else _Members(stream, codec)), codec


def _unzipped(file: FileStream) -> tuple[ByteStream, str | None]:
    """The content of a zip archive that holds one data file. Any other stays as it is."""
    import zipfile

    place = file.file.tell()
    with suppress(zipfile.BadZipFile):
        archive = zipfile.ZipFile(file.file)
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not is_beside_the_data(name)]
        if len(names) == 1 and not names[0].endswith(".npy"):  # which would be an .npz file
            return decompressed(_ZipMember(file, archive, names[0]))[0], "zip"
    file.file.seek(place)
    return file, None


class _ZipMember(ByteStream):
    def __init__(self, file: FileStream, archive: Any, name: str) -> None:
        super().__init__(file.name, live=False)
        self._file = file  # which would be closed if it were let go
        try:
            self._member = archive.open(name)
        except (RuntimeError, NotImplementedError):
            raise InputError(
                f"{self.name} is encrypted, or compressed in a way that is not read; unpack it"
            ) from None

    def _fetch(self, most: int, wait: float | None) -> bytes:
        try:
            return bytes(self._member.read(most))
        except Exception as error:  # each of its codecs has its own
            raise InputError(f"{self.name} is damaged or cut short: {error}") from None


class _Gzip:
    """zlib's decompressor, with the interface that those of bz2 and lzma have."""

    def __init__(self) -> None:
        self._inner = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, most: int) -> bytes:
        content = self._inner.decompress(self._inner.unconsumed_tail + data, most)
        self.needs_input = len(content) < most
        self.eof, self.unused_data = self._inner.eof, self._inner.unused_data
        return content


class _Members(ByteStream):
    """One compressed member after another, as `cat` joins them."""

    def __init__(self, source: ByteStream, codec: str) -> None:
        import bz2
        import lzma

        super().__init__(source.name, source.live)
        self._source = source
        self._new = {"gzip": _Gzip, "bz2": bz2.BZ2Decompressor, "xz": lzma.LZMADecompressor}[codec]
        self._failures = (OSError, EOFError, zlib.error, lzma.LZMAError)
        self._member: Any = None
        self._unused = b""  # what followed the last member
        self._damage: str | None = None

    def _fetch(self, most: int, wait: float | None) -> bytes | None:
        while not self._damage:
            data: bytes | None = b""
            if self._member is None or self._member.needs_input:
                data, self._unused = self._unused or self._source.read_some(_INPUT, wait), b""
                if data is None or (not data and self._member is None):
                    return data
                if not data:
                    self._damage = "it ends within its compressed data"
            if content := self._decompress(data or b"", most):
                return content
        raise InputError(f"{self.name} is damaged or cut short: {self._damage}")

    def _decompress(self, data: bytes, most: int) -> bytes:
        if self._member is None:
            data = data.lstrip(b"\0")  # padding between members
            if not data:
                return b""
            self._member = self._new()
        try:
            content: bytes = self._member.decompress(data, most)
        except self._failures as error:
            self._damage = str(error)
            return b""
        if self._member.eof:
            self._member, self._unused = None, self._member.unused_data
        return content


class _Eager(io.RawIOBase):
    """A stream whose `read` gives what has come, and which takes a stop for its end."""

    def __init__(self, source: ByteStream) -> None:
        self._source, self.stopped = source, False

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        try:
            return self._source.read_some(size) or b""
        except Stopped:
            self.stopped = True
            return b""


class _Zstd(ByteStream):
    """Arrow's decoder waits for all that is asked of it, so a live stream asks for little."""

    def __init__(self, source: ByteStream) -> None:
        super().__init__(source.name, source.live)
        self._source = _Eager(source)
        self._file = pa.CompressedInputStream(self._source, "zstd")
        self._damage: str | None = None

    def _fetch(self, most: int, wait: float | None) -> bytes | None:
        if self.live and wait is not None:
            return None
        data = b""
        try:
            data = b"" if self._damage else self._file.read(min(most, 2**14) if self.live else most)
        except OSError as error:
            self._damage = str(error)
        if not data and self._source.stopped:
            raise Stopped
        if self._damage:
            raise InputError(f"{self.name} is damaged or cut short: {self._damage}")
        return data
