"""Small helpers that many tests use."""

import io
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "streamproc"]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such thing")


class Outcome(NamedTuple):
    out: str
    err: str
    codes: frozenset = frozenset()  # of its notices

    @property
    def table(self):
        return csv.read_csv(io.BytesIO(self.out.encode()))


def codes(caplog):
    """Those of the notices that have been logged."""
    return {record.notice.code for record in caplog.records if hasattr(record, "notice")}


def column(table, name):
    return np.array(table[name].to_pylist(), dtype=float)


def same_bits(a, b):
    """Whether two tables are equal, with NaN equal to NaN."""
    a, b = pa.table(a), pa.table(b)
    return a.schema.names == b.schema.names and repr(a.to_pydict()) == repr(b.to_pydict())


class _Process(subprocess.Popen):
    def __exit__(self, failure, *rest):
        if failure:  # or a failed test would wait for ever on a run that follows a log
            self.kill()
        return super().__exit__(failure, *rest)


def start(*words, **options):
    """A command as a process of its own, with pipes for all three streams."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return _Process([*COMMAND, *map(str, words)], **pipes | options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def nist_frequencies():
    """The 1,000-point test set of NIST SP 1065."""
    values = [1234567890]
    while len(values) < 1000:
        values.append(16807 * values[-1] % 2147483647)
    return np.array(values) / 2147483647
