"""The kinds of place that bytes come from, and what each can do."""

import os
import stat
from collections.abc import Callable
from importlib import import_module

from streamproc.files import is_device
from streamproc.io.sources.paths import STDIN, display, is_uri
from streamproc.io.sources.pipes import PipeStream
from streamproc.io.sources.streams import ByteStream, FileStream, open_file
from streamproc.options.reading import FileOptions

# The first that claims an input has it. Each is a module in this folder and a class in that.
ORIGINS = (
    "origins.StandardInput",
    "instruments.origins.SerialPort",
    "instruments.origins.TcpConnection",
    "instruments.origins.VisaResource",
    "origins.RemoteFile",
    "origins.Pipe",
    "origins.LocalFile",
)


class Origin:
    """One input, by the name that the user gave. All other code asks this what it can do."""

    title: str  # for messages
    is_path = False  # whether its name is one in the local file system, which may be relative
    can_reread = False  # whether it gives the same bytes again, as resuming and a cluster need
    can_follow = False  # whether --follow can wait for it to grow
    is_instrument = False  # whether it takes --query and --record

    def __init__(self, name: str) -> None:
        self.name = name

    @staticmethod
    def claims(name: str) -> bool:
        raise NotImplementedError

    def open(self, should_stop: Callable[[], bool], options: FileOptions) -> ByteStream:
        """A stream that is `live` must raise `Stopped` soon after `should_stop` says so."""
        raise NotImplementedError


class Pipe(Origin):
    title, is_path = "a pipe, which is read to its end", True

    @staticmethod
    def claims(name: str) -> bool:
        return is_device(name)

    def open(self, should_stop: Callable[[], bool], options: FileOptions) -> ByteStream:
        file = open_file(self.name)
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):  # as with "< file"
            return FileStream(display(self.name), file)
        return PipeStream(display(self.name), file, should_stop)


class StandardInput(Pipe):
    is_path = False

    @staticmethod
    def claims(name: str) -> bool:
        return name == STDIN


class RemoteFile(Origin):
    title, can_reread = "a URI", True

    @staticmethod
    def claims(name: str) -> bool:
        return is_uri(name)

    def open(self, should_stop: Callable[[], bool], options: FileOptions) -> ByteStream:
        return FileStream(display(self.name), open_file(self.name))


class LocalFile(Pipe):
    title, can_reread, can_follow = "a file", True, True

    @staticmethod
    def claims(name: str) -> bool:
        return True


def origin_of(name: str) -> Origin:
    for place in ORIGINS:
        module, _, kind_name = place.rpartition(".")
        kind: type[Origin] = getattr(import_module(f"{__package__}.{module}"), kind_name)
        if kind.claims(name):
            return kind(name)
    raise AssertionError("a local file claims any name")


def can_reread(names: list[str]) -> bool:
    """Whether the inputs are all files, so that they can be read again from any place."""
    return bool(names) and all(origin_of(name).can_reread for name in names)
