"""The names of instruments. Their libraries are imported only when one is opened."""

import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from streamproc.io.sources.origins import Origin
from streamproc.io.sources.streams import ByteStream
from streamproc.options.reading import FileOptions

if TYPE_CHECKING:
    from streamproc.io.sources.instruments.links import Link

_TERMINAL = re.compile(r"/dev/(tty.+|pts/\d+|cu\..+|rfcomm\d+)")


class Instrument(Origin):
    title, is_instrument = "an instrument", True

    def link(self) -> "Link":
        raise NotImplementedError

    def open(self, should_stop: Callable[[], bool], options: FileOptions) -> ByteStream:
        from streamproc.io.sources.instruments.stream import InstrumentStream

        return InstrumentStream(self.link(), should_stop, options)


class SerialPort(Instrument):
    @staticmethod
    def claims(name: str) -> bool:
        if name.startswith("serial:") or (os.name == "nt" and re.fullmatch(r"(?i)COM\d+", name)):
            return True
        is_own_terminal = name.startswith(("/dev/std", "/dev/fd/", "/proc/"))
        return not is_own_terminal and bool(_TERMINAL.fullmatch(os.path.realpath(name)))

    def link(self) -> "Link":
        from streamproc.io.sources.instruments.links import SerialLink

        return SerialLink(self.name)


class TcpConnection(Instrument):
    @staticmethod
    def claims(name: str) -> bool:
        return name.startswith("tcp://")

    def link(self) -> "Link":
        from streamproc.io.sources.instruments.links import TcpLink

        return TcpLink(self.name)


class VisaResource(Instrument):
    @staticmethod
    def claims(name: str) -> bool:
        return name.startswith("visa:")

    def link(self) -> "Link":
        from streamproc.io.sources.instruments.links import VisaLink

        return VisaLink(self.name)
