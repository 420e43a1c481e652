"""Pipes, signals, growing logs and terminals, with the command as a process of its own."""

import os
import select
import signal
import sys
import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from streamproc.pipeline.stages import replay
from tests.support import posix_only, start, wait_until


def send(process, text):
    process.stdin.write(text.encode())
    process.stdin.flush()


def next_line(process):
    """The next line of its output, or an empty one once it has been killed for giving none."""
    timer = threading.Timer(120, process.kill)
    timer.start()
    try:
        return process.stdout.readline().decode()
    finally:
        timer.cancel()


@pytest.mark.parametrize("stamped", [False, True])
def test_each_sample_gives_its_row_at_once(stamped):
    def line(i):
        return f"{1700000000 + i}," * stamped + f"{i * i}.0\n"

    with start(
        "smooth", "-", "--window", 3, "--at", "end", *["--dt", 1] * (not stamped), bufsize=0
    ) as process:
        send(process, "time,x\n" * stamped + "".join(map(line, range(3))))
        assert next_line(process).startswith("time,")
        for i in range(2, 6):
            assert float(next_line(process).split(",")[1]) == pytest.approx(i * i)
            send(process, line(i + 1))


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_finishes_the_outputs(number, tmp_path):
    with start("stability", "-", "--dt", 1, "-o", tmp_path / "a.parquet") as process:
        send(process, "1.0\n2.5\n" * 100)
        while b"kind:" not in process.stderr.readline():
            assert process.poll() is None
        process.send_signal(number)
        assert process.wait(120) == 0
    assert pq.read_table(tmp_path / "a.parquet")["terms"][0].as_py() == 198


def test_a_closed_pipe_ends_quietly():
    with start("simulate", "--samples", "1e12", "--seed", 1) as process:
        next_line(process)
        process.stdout.close()
        assert process.wait(120) == 0 and b"error" not in process.stderr.read().lower()


@posix_only
def test_a_slow_consumer_stops_the_reading():
    with start("smooth", "-", "--dt", 1, "--window", 5) as process:
        send(process, "1.5\n" * 1024)
        next_line(process)
        sent = 0
        while sent < 2**27 and select.select([], [process.stdin], [], 1)[1]:
            sent += os.write(process.stdin.fileno(), b"1.5\n" * 1024)
        process.kill()
    assert sent < 2**24


def test_following_a_log_through_growth_and_rotation(tmp_path):
    log = tmp_path / "a.log"
    log.write_text("x\n0\n1\n2\n")
    with start(
        "smooth", log, "--follow", "--dt", 1, "--window", 3, "--at", "end", bufsize=0
    ) as process:

        def position():
            return round(float(next_line(process).split(",")[1]))

        next_line(process)
        assert position() == 2
        with log.open("a") as file:
            file.write("3\n4")
            file.flush()
            assert position() == 3
            file.write("0\n")
        assert position() == 40
        log.rename(tmp_path / "a.log.1")
        log.write_text("x\n50000\n")
        assert position() == 50000
        log.write_text("x\n6\n")
        assert position() == 6
        process.terminate()  # which on Windows is a kill
        assert process.wait(120) == (sys.platform == "win32")


@pytest.mark.parametrize("carrier", ["csv", "arrow"])
def test_a_replay_gives_the_bits_of_the_file(carrier, cli, rng):
    places = np.delete(np.arange(3000), [100, 101, 2000])
    stamps = 1_700_000_000_000_000_000 + places * 10**7 + rng.integers(0, 10**6, len(places))
    pq.write_table(
        pa.table({"timestamp": stamps, "x": rng.standard_normal(len(places))}), "a.parquet"
    )
    with start("replay", "a.parquet", "--speed", 20, "--format", carrier) as replay:
        piped = start("stability", "-", stdin=replay.stdout).communicate()[0].decode()
    assert piped == cli("stability", "a.parquet").out


def test_a_replay_is_timed_from_its_first_row(monkeypatch):
    class LateClock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds + 0.003

    clock, sent = LateClock(), []
    monkeypatch.setattr(replay, "time", clock)
    pipeline = sp.Pipeline(np.zeros(1000), dt=0.1)
    pipeline.add(replay.ReplayStage(2.0), output=lambda table: sent.append(clock.now)).run()
    assert np.array(sent) - 0.05 * np.arange(1000) == pytest.approx(0.003, abs=1e-6)


@posix_only
def test_a_terminal_shows_the_table_as_it_grows():
    screen, terminal = os.openpty()
    shown = bytearray()

    def shows(text):
        while select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 65536))
        return text in shown

    env = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with start("stability", "-", "--dt", 1, stdout=terminal, stderr=terminal, env=env) as process:
        send(process, "1.0\n2.5\n" * 50)
        wait_until(lambda: shows(b" 98 "))
        send(process, "1.0\n2.5\n" * 50)
        wait_until(lambda: shows(b" 198 "))
    assert b"\x1b[1A" in shown  # the cursor went back up to draw over the old table


@posix_only
def test_a_stream_that_never_pauses_starts_at_once():
    with start("smooth", "-", "--window", 3, "--at", "end", "--dt", 1) as process:
        send(process, "Gate time 1 s\n")
        sent = 0
        while not select.select([process.stdout], [], [], 0.02)[0]:
            send(process, "1.5\n")
            sent += 1
        assert next_line(process).startswith("time,") and sent < 3000


def test_a_bad_row_ends_a_live_run_with_the_result_so_far(tmp_path):
    with start("stability", "-", "--dt", 1, "-o", tmp_path / "a.parquet") as process:
        send(process, "1.0\n2.5\n" * 100)
        while b"kind:" not in process.stderr.readline():
            assert process.poll() is None
        send(process, "ERR\n")
        assert process.wait(120) == 2 and b"line 201" in process.stderr.read()
    assert pq.read_table(tmp_path / "a.parquet")["terms"][0].as_py() == 198
