"""Choosing a file's reader by its content."""

import re

import pyarrow as pa

from streamproc.errors import InputError
from streamproc.io.options import FileOptions
from streamproc.io.reader import Reader
from streamproc.io.streams import ByteStream, FileStream, decompressed

_FOREIGN = {
    b"PK\x03\x04": "a zip archive, a .npz file or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"FEA1": "a Feather version 1 file",
}


def open_reader(path: str, file: FileStream, options: FileOptions) -> Reader:
    """The reader for an open file. Each format is imported only when it is met."""
    plain_raw = options.dtype and not path.endswith((".gz", ".bz2", ".zst", ".xz"))
    stream, codec = (file, None) if plain_raw else decompressed(file)
    reader = _choose(path, stream, options)
    if codec:
        reader.format += f", {codec}"
    if options.follow and (codec or not reader.grows):
        raise InputError(f"{file.name} is {reader.format}, which cannot be followed as it grows")
    return reader


def _choose(path: str, stream: ByteStream, options: FileOptions) -> Reader:
    head = stream.peek(8)
    if options.dtype or head.startswith(b"\x93NUMPY"):
        from streamproc.io.formats.binary import NpyReader, RawReader

        return NpyReader(stream) if head[:6] == b"\x93NUMPY" else RawReader(stream, options.dtype)
    if head.startswith(b"PAR1"):
        from streamproc.io.formats.parquet import ParquetReader

        return ParquetReader(stream.name, _random_access(path, stream))
    if head.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        from streamproc.io.formats.ipc import IpcReader

        if head.startswith(b"ARROW1") and isinstance(stream, FileStream) and stream.regular:
            return IpcReader(stream.name, _random_access(path, stream), is_stream=False)
        stream.skip_to(8 if head.startswith(b"ARROW1") else 0)  # a stream follows the file's mark
        return IpcReader(stream.name, stream, is_stream=True)
    if re.search(r"\.(parquet|arrows?|feather|npy)$", path.partition("?")[0]):
        raise InputError(f"{stream.name} is damaged: it does not start as its extension requires")
    for magic, description in _FOREIGN.items():
        if head.startswith(magic):
            raise InputError(f"{stream.name} is {description}; save it as CSV, Parquet or .npy")
    return _text_reader(stream, options)


def _random_access(path: str, stream: ByteStream) -> pa.NativeFile:
    if not (isinstance(stream, FileStream) and stream.regular):
        raise InputError(
            f"{stream.name} is Parquet, which must be an uncompressed file and not a pipe; "
            "a pipe can carry text or an Arrow stream"
        )
    if isinstance(stream.file, pa.NativeFile):
        return stream.file
    return pa.PythonFile(stream.file, "r") if path == "-" else pa.OSFile(path)


def _text_reader(stream: ByteStream, options: FileOptions) -> Reader:
    from streamproc.io.text.lines import Lines

    lines = Lines(stream, options.encoding)
    if re.match(rb"\s*\[\s*(\{|\[|$)", lines.opening()) and not options.skip_lines:
        raise InputError(
            f"{stream.name} is one JSON array; write it as JSON Lines, an object a line"
        )
    if re.match(rb"(\s*(#|//).*\n)*\s*\{", lines.opening()) and not options.skip_lines:
        from streamproc.io.text.jsonl import JsonLinesReader

        return JsonLinesReader(lines)
    from streamproc.io.text.delimited import DelimitedReader

    return DelimitedReader(lines, options)
