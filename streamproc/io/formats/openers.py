"""Opening the plain formats. Each reader is imported only when it is met."""

import os
import re
from typing import Any

import pyarrow as pa

from streamproc.errors import InputError
from streamproc.io.formats.reader import Reader
from streamproc.io.sources.paths import STDIN
from streamproc.io.sources.pipes import as_file
from streamproc.io.sources.streams import ByteStream, FileStream
from streamproc.options.reading import FileOptions

_ARROW_FILE = b"ARROW1"
_NMEA = re.compile(rb"(?m)^\$(?!P)[A-Z][A-Z0-9](RMC|GGA|GSA|GSV|VTG|GLL|TXT|ZDA),")
_PREFIXED = re.compile(rb'(?m)^[^\n$"#]{1,64}\$(?!P)[A-Z][A-Z0-9]([A-Z]{3}),[^\n$*]*\*[0-9A-F]{2}')
_FOREIGN = {
    b"FEA1": "a Feather version 1 file",
    b"CDF\x01": "a classic netCDF file",
    b"CDF\x02": "a classic netCDF file",
    b"TDSh": "the index of a TDMS file",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\x80\x02": "a Python pickle",
    b"\x80\x03": "a Python pickle",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}


def open_npy(path: str, stream: ByteStream, options: FileOptions) -> Reader:
    from streamproc.io.formats.binary import NpyReader

    return NpyReader(stream, options.names)


def open_raw(path: str, stream: ByteStream, options: FileOptions) -> Reader:
    from streamproc.io.formats.binary import RawReader

    return RawReader(stream, options.dtype, options.names)


def open_parquet(path: str, stream: ByteStream, options: FileOptions) -> Reader:
    from streamproc.io.formats.parquet import ParquetReader

    return ParquetReader(stream.name, _random_access(path, stream))


def open_arrow_stream(path: str, stream: ByteStream, options: FileOptions) -> Reader:
    from streamproc.io.formats.ipc import ArrowStreamReader

    return ArrowStreamReader(stream)


def _random_access(path: str, stream: ByteStream) -> pa.NativeFile:
    if isinstance(stream, FileStream) and isinstance(stream.file, pa.NativeFile):
        return stream.file
    if isinstance(stream, FileStream) and path != STDIN:
        return pa.OSFile(os.fsencode(path) if os.name == "posix" else path)  # any bytes may name it
    file = as_file(stream)
    held = _Held(file.file, "r")
    held.stream = file
    return held


class _Held(pa.PythonFile):
    stream: FileStream  # which would close the file if it were let go


def open_arrow_file(path: str, stream: ByteStream, options: FileOptions) -> Reader:
    from streamproc.io.formats.ipc import ArrowFileReader, ArrowStreamReader

    if not isinstance(stream, FileStream):
        return ArrowStreamReader(stream)
    file = _random_access(path, stream)
    if file.read_at(len(_ARROW_FILE), stream.size - len(_ARROW_FILE)) == _ARROW_FILE:
        return ArrowFileReader(stream.name, file)
    reader = ArrowStreamReader(stream)
    reader.notices.add(
        "file-damaged", f"{stream.name} was never closed; it is read as far as it goes"
    )
    return reader


def open_text(path: str, stream: ByteStream, options: FileOptions) -> Reader:
    from streamproc.io.formats.text.cells import is_comment
    from streamproc.io.formats.text.lines import Lines, decode

    if mark := stream.magic(_FOREIGN):
        raise InputError(f"{stream.name} is {_FOREIGN[mark]}, a binary format that is not read")
    lines = Lines(stream, options)
    if lines.looks_binary() and not _NMEA.search(lines.ahead(2**14)):
        raise InputError(
            f"{stream.name} is a binary file of no known format; for raw numbers give --dtype"
        )
    if not (options.delimiter or options.names) and _is_nmea(lines):
        from streamproc.io.formats.fixes.nmea import NmeaReader

        return NmeaReader(lines, options)
    first = b""
    if not options.skip_lines:
        first = lines.first(lambda line: line.strip() and not is_comment(decode(line)))
    if re.match(rb"\s*\[\s*(\{|\[|$)", first):
        raise InputError(
            f"{stream.name} is one JSON array; write it as JSON Lines, an object a line"
        )
    if first.lstrip().startswith(b"{"):
        from streamproc.io.formats.text.jsonl import JsonLinesReader

        return JsonLinesReader(lines, options)
    from streamproc.io.formats.text.delimited import DelimitedReader

    return DelimitedReader(lines, options)


def _is_nmea(lines: Any) -> bool:
    """By the sentences of a satellite receiver. A live stream may start within a line."""
    if re.search(rb"\*[0-9A-F]{2}\s*$", lines.first(len)) and lines.held < 2**12:
        lines.head(more=lines.live and lines.ahead(2**12).count(b"\n") < 2)
    head = lines.ahead(2**14)
    # Behind a logger's own stamp, sentences of one kind may just be columns of a table.
    return bool(_NMEA.search(head)) or len(set(_PREFIXED.findall(head))) > 1
