"""Choosing a file's reader by its content."""

import sys
from contextlib import closing, suppress
from dataclasses import replace
from importlib import import_module
from typing import Any, TypeVar

from streamproc.errors import InputError
from streamproc.io.formats.containers.opening import open_container, topic_reader
from streamproc.io.formats.reader import Reader
from streamproc.io.formats.table import FORMATS, RAW, Format
from streamproc.io.sources import records
from streamproc.io.sources.compression import SUFFIXES, decompressed
from streamproc.io.sources.streams import ByteStream, FileStream, open_file
from streamproc.options.reading import FileOptions

Options = TypeVar("Options", bound=FileOptions)


def content_of(path: str, file: ByteStream, options: FileOptions) -> tuple[ByteStream, str | None]:
    """A file's bytes after any decompression, and the codec. Raw data may start like anything."""
    if options.dtype and not (path.endswith(SUFFIXES) or file.magic([records.MAGIC])):
        return file, None
    stream, codec = decompressed(file)
    return (
        (records.Unwrapped(stream), "a record")
        if stream.magic([records.MAGIC])
        else (stream, codec)
    )


def open_reader(path: str, file: ByteStream, options: FileOptions) -> Reader:
    """The reader for an open file. Each format is imported only when it is met."""
    stream, codec = content_of(path, file, options)
    if isinstance(stream, records.Unwrapped):
        options = as_for_an_instrument(options)
    found = format_of(path, stream, options)
    if found.family == "plain":
        reader: Reader = opener_of(found)(path, stream, options)
    else:
        reader = topic_reader(open_container(opener_of(found), path, stream, options), options)
    if isinstance(stream, records.Unwrapped):
        reader.is_from_instrument, reader.hints.arrival_dt = True, stream.first_period
        reader.hints.dt = stream.first_dt or reader.hints.dt
    if codec:
        reader.format += f", {codec}"
        reader.opening_size = sys.maxsize  # a compressor's block must be whole
    return reader


def as_for_an_instrument(options: Options) -> Options:
    """A garbled line must not end the night's run."""
    if options.dtype:
        raise InputError("an instrument is read as lines of text, so not with --dtype")
    return replace(options, bad_rows="missing") if options.bad_rows == "error" else options


def can_grow(path: str, options: FileOptions) -> bool:
    """Whether a local file is of a format that can be read while it is written."""
    with closing(FileStream(path, open_file(path))) as file, suppress(InputError):
        return format_of(path, content_of(path, file, options)[0], options).can_grow
    return True


def format_of(path: str, stream: ByteStream, options: FileOptions) -> Format:
    mark = stream.magic([mark for each in FORMATS for mark in each.marks])
    found = next((each for each in FORMATS if mark in each.marks), None)
    if options.dtype and not (found and "npy" in found.extensions):
        return RAW
    found = found or next(f for f in FORMATS if f.recognises and f.recognises(path, stream))
    extension = path.partition("?")[0].rpartition(".")[2]
    owners = [each for each in FORMATS if extension in each.owned.split()]
    if owners and found is FORMATS[-1]:
        raise InputError(f"{stream.name} is damaged: it does not start as its extension requires")
    return found


def opener_of(found: Format) -> Any:
    module, _, function = found.opener.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), function)
