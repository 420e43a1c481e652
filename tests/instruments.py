"""Simulated instruments on a pseudo-terminal and on loopback. They keep all that they are sent."""

import os
import select
import socket
import threading
import time
from contextlib import suppress


class Terminal:
    """`name` is a link that stays, as a USB adapter's does under /dev/serial."""

    def __init__(self, folder):
        self._link, self._end, self.received = folder / "counter", None, b""
        self.name = f"serial:{self._link}?baud=115200"
        self.plug_in()

    def plug_in(self):
        self._end, other = os.openpty()
        self._link.symlink_to(os.ttyname(other))
        self._other = other

    def unplug(self):
        self._link.unlink()
        os.close(self._end), os.close(self._other)

    def accept(self):
        """Wait until the port has been opened, which switches its echo off."""
        import termios

        while termios.tcgetattr(self._other)[3] & termios.ECHO:
            time.sleep(0.002)
        time.sleep(0.05)

    def send(self, data):
        os.write(self._end, data)

    def read(self, wait):
        data = os.read(self._end, 4096) if select.select([self._end], [], [], wait)[0] else b""
        self.received += data
        return data


class Server:
    def __init__(self, folder=None):
        self._listener, self.received = socket.create_server(("127.0.0.1", 0)), b""
        self._listener.settimeout(60)
        self.name = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"

    def accept(self):
        self._connection = self._listener.accept()[0]
        self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def plug_in(self):
        """It goes on listening throughout."""

    def unplug(self):
        self._connection.close()

    def send(self, data):
        self._connection.sendall(data)

    def read(self, wait):
        is_ready = select.select([self._connection], [], [], wait)[0]
        data = self._connection.recv(4096) if is_ready else b""
        self.received += data
        return data


def acting(script, pipeline, **options):
    """Run a pipeline while a script plays the instrument, and stop it when that ends."""
    failures = []

    def act():
        try:
            script()
            time.sleep(0.2)
        except BaseException as error:
            failures.append(error)
        pipeline.stop()

    thread = threading.Thread(target=act, daemon=True)
    thread.start()
    [table] = pipeline.run(**options).values()
    thread.join()
    if failures:
        raise failures[0]
    return table


def send_on_schedule(instrument, lines, start, dt):
    """Each (k, line) at start + k·dt, unless the other end has gone."""
    for k, line in lines:
        time.sleep(max(0, start + k * dt - time.monotonic()))
        with suppress(OSError):
            instrument.send(line)
