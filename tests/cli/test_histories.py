"""Random histories of a logger and of the run that reads it, against one read of all the data.

HISTORIES=1000 plays that many of each kind.
"""

import gzip
import json
import os
import random
import shutil
import signal
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.forked import Forked
from tests.support import posix_only, same_bits

pytestmark = posix_only
COUNT = int(os.environ.get("HISTORIES", "0"))
GARBAGE = ["ERROR timeout\n", "12,3,4,5,6\n", "\x00\x00\x7f??\n", "1.2.3e\n"]


class Script:
    """The choices of one history, and the lines that its logger writes."""

    def __init__(self, seed):
        self.random = choose = random.Random(seed)
        self.layout = choose.choice(["stamped", "stamped", "plain", "json"])
        self.header = {"stamped": "time [s],x\n", "plain": "x\n", "json": ""}[self.layout]
        self.words = choose.choice([["smooth", "--window", 5], ["stability"]])
        self.words += ["--dt", 0.5] if self.layout == "plain" else []
        self.output = f"out.{choose.choice(['csv', 'csv', 'jsonl', 'parquet', 'arrows'])}"
        self.good = []

    def rows(self, count):
        first = len(self.good)
        for index in range(first, first + count):
            instant, value = (index + index // 97) / 2, round(self.random.gauss(0, 1), 6)
            line = {
                "stamped": f"{instant},{value}",
                "plain": f"{value}",
                "json": json.dumps({"time": instant, "x": value}),
            }
            self.good.append(line[self.layout] + "\n")
        return "".join(self.good[first:])

    def expected(self, cli):
        Path("all.txt").write_text(self.header + "".join(self.good))
        name = self.output.replace("out", "expected")
        cli(*self.words, "all.txt", "-o", name)
        return name


def load(name):
    if name.endswith(".parquet"):
        return pq.read_table(name)
    return (
        pa.ipc.open_stream(name).read_all() if name.endswith(".arrows") else Path(name).read_text()
    )


def assert_same(found, expected):
    assert found == expected if isinstance(found, str) else same_bits(found, expected)


class Logger:
    """Writes `log.txt`, and rotates it as logrotate does."""

    def __init__(self, script):
        self._script, self._rest, self.path = script, "", Path("log.txt")
        self._repeats_header = script.random.random() < 0.7
        self._compresses = script.random.random() < 0.3
        self.write(script.header + script.rows(20))

    def write(self, text):
        with self.path.open("a") as file:
            file.write(self._rest + text)
        self._rest = ""

    def write_half_a_line(self):
        line = self._script.rows(1)
        cut = self._script.random.randrange(1, len(line))
        self.write(line[:cut])
        self._rest = line[cut:]

    def rotate(self, by_copy, pause):
        numbered = sorted(Path().glob("log.txt.*"), key=lambda path: -int(path.name.split(".")[2]))
        for path in numbered:
            parts = path.name.split(".")
            path.rename(".".join([*parts[:2], str(int(parts[2]) + 1), *parts[3:]]))
        if self._compresses and numbered:
            Path("log.txt.2.gz").write_bytes(gzip.compress(Path("log.txt.2").read_bytes()))
            shutil.copystat("log.txt.2", "log.txt.2.gz")
            os.remove("log.txt.2")
        if by_copy:
            shutil.copyfile(self.path, "log.txt.1")
            pause()
            os.truncate(self.path, 0)
        else:
            self.path.rename("log.txt.1")
            pause()
            self.path.touch()
        if self._repeats_header and not self._rest:
            pause()
            self.write(self._script.header)


@pytest.mark.parametrize("seed", range(COUNT or 36))
def test_a_followed_log_loses_and_doubles_nothing(seed, cli, tmp_path):
    script = Script(seed)
    choose, logger, killed = script.random, Logger(script), []
    words = [*script.words, "log.txt", "--follow", "--bad-rows", "skip", "-o", script.output]
    words += ["--checkpoint", "saved", "--checkpoint-every", choose.choice([0, 0.05, 3])]
    run, bad = Forked(words, tmp_path), 0
    run.wait_for(Path("saved").exists)

    def pause():
        time.sleep(choose.choice([0, 0, 0.005, 0.03, 0.1]))

    def resume():
        resumed = Forked(words, tmp_path)
        resumed.wait_for(lambda: "resuming" in resumed.notes)
        return resumed

    for _ in range(choose.randrange(6, 24)):
        action = choose.choice(["rows", "rows", "rows", "half", "bad", "rename", "copy", "switch"])
        if action == "rows":
            logger.write(script.rows(choose.choice([1, 3, 40, 700])))
        elif action == "half":
            logger.write_half_a_line()
        elif action == "bad":
            logger.write(choose.choice(GARBAGE) + script.rows(1))
            bad += 1
        elif action in ("rename", "copy"):
            logger.rotate(action == "copy", pause)
        elif run is None:
            run = resume()
        else:
            number = choose.choice([signal.SIGKILL] * 2 + [signal.SIGTERM, signal.SIGHUP])
            assert run.end(number) == (-number if number == signal.SIGKILL else 0), run.notes
            if number == signal.SIGKILL and Path(script.output).exists():
                killed.append(load(script.output))
            run = None
        pause()
    logger.write(script.rows(5))
    run = run or resume()
    assert run.end(signal.SIGINT) == 0, run.notes
    expected = load(script.expected(cli))
    assert_same(load(script.output), expected)
    assert "[log-rows-lost]" not in run.notes
    assert f"left out {bad} row" in run.notes if bad else "could not be read" not in run.notes
    if script.words[0] == "smooth":  # a finished run ends with rows that later data would change
        for left in killed:
            rows = left.splitlines(keepends=True) if isinstance(left, str) else left
            settled = rows[: max(0, len(rows) - 2)]
            settled = "".join(settled) if isinstance(left, str) else settled
            assert_same(settled, expected[: len(settled)])
            assert not isinstance(left, str) or left.endswith("\n")


@pytest.mark.parametrize("seed", range(COUNT or 12))
def test_a_pipe_loses_nothing(seed, cli, tmp_path):
    script = Script(seed)
    choose, text = script.random, script.header + script.rows(20)
    for _ in range(choose.randrange(6)):
        text += script.rows(choose.choice([1, 50, 3000])) + choose.choice(["", *GARBAGE])
    text += script.rows(1)
    number = choose.choice([None, None, signal.SIGTERM, signal.SIGHUP])
    data = (text.rstrip("\n") if number is None and choose.random() < 0.5 else text).encode()
    data = gzip.compress(data) if choose.random() < 0.2 else data
    os.mkfifo("pipe")
    run = Forked([*script.words, "pipe", "--bad-rows", "skip", "-o", script.output], tmp_path)
    with open("pipe", "wb", buffering=0) as pipe:
        while data:
            size = choose.choice([1, 7, 100, 5000, 70_000])
            data = data[pipe.write(data[:size]) :]
            time.sleep(choose.choice([0, 0, 0, 0.01, 0.1]))
        if number is not None:
            run.end(number)
    assert run.end() == 0, run.notes
    assert_same(load(script.output), load(script.expected(cli)))
