"""One connection to an instrument. Whatever goes wrong with it is an `OSError`."""

import os
import select
import socket
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from streamproc import checks
from streamproc.errors import InputError
from streamproc.machine import import_extra

_CHUNK = 2**16
_CONNECTING = 5.0  # seconds
_SERIAL_WAIT = 0.005  # seconds; to change a port's time-out would set it up anew
_PARITIES = {"none": "N", "even": "E", "odd": "O"}


class Link:
    """Nothing is sent but by `write`."""

    can_wait = False  # whether the instrument holds back its lines while they are not read
    can_listen = True  # whether reading is harmless when no reply is due

    def __init__(self, name: str) -> None:
        self.name = name

    def open(self) -> None:
        raise NotImplementedError

    def read(self, wait: float) -> bytes:
        """What has come, after waiting up to so many seconds for its first byte."""
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


def _settings(name: str, scheme: str, known: list[str]) -> tuple[str, dict[str, str]]:
    """The address, and the settings after its question mark."""
    address, _, query = name.removeprefix(scheme).partition("?")
    settings = dict(each.partition("=")[::2] for each in query.split("&") if each)
    checks.keys(name, settings, known)
    if not address:
        raise InputError(f"{name} names no instrument")
    return address, settings


class SerialLink(Link):
    """Without a stated speed it keeps the port's, where the system can tell that."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._path, given = _settings(name, "serial:", ["baud", "bits", "parity", "stopbits"])
        if not given.get("baud", "1").isdecimal() or not 0 < int(given.get("baud", 1)) < 2**31:
            raise InputError(f"{name}: baud must be a whole number, such as 115200")
        self._baud = int(given.get("baud", 0))
        self._frame = {
            "bytesize": int(checks.choice("bits", given.get("bits", "8"), ("7", "8"))),
            "parity": _PARITIES[checks.choice("parity", given.get("parity", "none"), _PARITIES)],
            "stopbits": int(checks.choice("stopbits", given.get("stopbits", "1"), ("1", "2"))),
        }
        self._serial = import_extra("serial", "instruments", f"{name} needs the package pyserial")
        self._port: Any = None

    def open(self) -> None:
        with _as_os_error(), _held_open(self._path, not self._baud) as present:
            self._baud = self._baud or present
            self._port = self._serial.Serial(
                self._path,
                self._baud,
                timeout=_SERIAL_WAIT,
                write_timeout=_CONNECTING,
                exclusive=True,
                **self._frame,
            )

    def read(self, wait: float) -> bytes:
        deadline = time.monotonic() + wait
        with _as_os_error():
            while not (waiting := self._port.in_waiting):
                if (left := deadline - time.monotonic()) < _SERIAL_WAIT:
                    time.sleep(max(0.0, left))
                    return bytes(self._port.read(min(_CHUNK, self._port.in_waiting)))
                if first := self._port.read(1):
                    return bytes(first)
            return bytes(self._port.read(min(_CHUNK, waiting)))

    def write(self, data: bytes) -> None:
        with _as_os_error():
            self._port.write(data)

    def close(self) -> None:
        port, self._port = self._port, None
        with suppress(Exception):
            port.close()


@contextmanager
def _held_open(path: str, is_wanted: bool) -> Iterator[int]:
    """The port's present speed. It stays open meanwhile, or a board would be reset twice."""
    if sys.platform == "win32" or not is_wanted:
        yield 9600
        return
    import termios

    descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        code = termios.tcgetattr(descriptor)[4]
        speeds = {
            getattr(termios, n): int(n[1:]) for n in dir(termios) if n[0] == "B" and n[1:].isdigit()
        }
        yield speeds.get(code) or 9600
    finally:
        os.close(descriptor)


@contextmanager
def _as_os_error() -> Iterator[None]:
    """The libraries also raise errors of termios, of VISA, and of their own state."""
    try:
        yield
    except (OSError, InputError):
        raise
    except Exception as error:
        raise OSError(str(error) or type(error).__name__) from None


class TcpLink(Link):
    can_wait = True

    def __init__(self, name: str) -> None:
        super().__init__(name)
        try:
            parts = urlsplit(name)
            self._address = parts.hostname or "", parts.port or 0
        except ValueError:
            self._address = "", 0
        if not all(self._address):
            raise InputError(f"{name} must be like tcp://HOST:PORT")
        self._socket: Any = None

    def open(self) -> None:
        """Keep-alive probes show a cable that was pulled, which nothing else would."""
        with _as_os_error():
            self._socket = socket.create_connection(self._address, _CONNECTING)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in ("TCP_KEEPIDLE", 10), ("TCP_KEEPINTVL", 5), ("TCP_KEEPCNT", 3):
            with suppress(AttributeError, OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def read(self, wait: float) -> bytes:
        if not select.select([self._socket], [], [], max(0.0, wait))[0]:
            return b""
        if data := self._socket.recv(_CHUNK):
            return bytes(data)
        raise OSError("the other end has closed the connection")

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            connection.close()


class VisaLink(Link):
    """A read addresses a GPIB or USB instrument to talk, which is an error if it has no reply."""

    can_listen = False

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._address, given = _settings(name, "visa:", ["library"])
        self._backend = given.get("library", "")
        self._visa = import_extra("pyvisa", "instruments", f"{name} needs the package PyVISA")
        self._resource: Any = None

    def open(self) -> None:
        with _as_os_error(), warnings.catch_warnings(action="ignore"):
            self._manager = self._visa.ResourceManager(self._backend)
            self._resource = self._manager.open_resource(self._address, read_termination="\n")
            if not self._resource.session:
                raise OSError("there is no such resource")

    def read(self, wait: float) -> bytes:
        with _as_os_error():
            self._resource.timeout = max(1, round(1000 * wait))
            try:
                data = bytes(self._resource.read_bytes(_CHUNK, break_on_termchar=True))
            except self._visa.VisaIOError as error:
                if error.error_code != self._visa.constants.StatusCode.error_timeout:
                    raise
                return b""
        is_whole = 0 < len(data) < _CHUNK  # a message may end by a signal, with no character
        return data + b"\n" if is_whole else data

    def write(self, data: bytes) -> None:
        with _as_os_error():
            self._resource.write_raw(data)

    def close(self) -> None:
        resource, self._resource = self._resource, None
        with suppress(Exception):
            resource.close()
