"""Following a log through rotations, and resuming after them."""

import os
import shutil
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import streamproc as sp
from tests.pipeline.test_checkpoint import LINES
from tests.support import ROOT, codes, column, posix_only, wait_until


def lines(first, stop):
    return "".join(f"{i},{i * i % 101}.5\n" for i in range(first, stop))


def append(text, name="log.csv"):
    with open(name, "ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


@contextmanager
def following(name="log.csv", operator="copy", options=None, checkpoint="saved", **reading):
    """The times of the rows so far, from a run on a thread that is stopped at the end."""
    times, failures = [], []
    pipeline = sp.Pipeline(name, follow=True, **reading)
    pipeline.add(
        operator, output=lambda table: times.extend(column(table, "time")), **options or {}
    )

    def run():
        try:
            pipeline.run(checkpoint=checkpoint, checkpoint_every=0)
        except Exception as error:
            failures.append(error)

    def reaches(count):
        wait_until(lambda: len(times) >= count or failures)
        return times

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield reaches
    finally:
        pipeline.stop()
        thread.join()
        if failures:
            raise failures[0]


@pytest.fixture
def begun(cli):
    """A log of 150 rows, all of which a checkpoint has."""
    append("time,x\n" + lines(0, 150))
    with following() as reaches:
        reaches(150)


def test_rows_logged_to_a_renamed_file_and_to_an_empty_successor(begun):
    with following() as reaches:
        reaches(150)
        os.rename("log.csv", "log.csv.1")
        append(lines(150, 200), "log.csv.1")
        reaches(200)  # and a checkpoint is saved while the name is absent
        append("")
        append(lines(200, 300), "log.csv.1")
        reaches(300)
    append(lines(300, 450))  # with no header
    with following() as reaches:
        assert reaches(450) == list(range(450))


@pytest.mark.parametrize("names", [("log.csv.2", "log.csv.1"), ("log-0301.csv", "log-0302.csv")])
def test_rotations_while_the_run_is_down(names, begun):
    append(lines(150, 200))
    os.rename("log.csv", names[0])
    append("x,time\n" + "".join(f"1.5,{i}\n" for i in range(200, 300)), names[1])
    append(lines(900, 950), "log2.csv")  # another instrument's
    os.utime(names[1], (2e9, 2e9))
    with following() as reaches:  # the name itself is absent
        reaches(300)
        append("Started today\ntime,x\n" + lines(300, 350))
        assert reaches(350) == list(range(350))


def test_a_resumed_run_need_not_follow(begun):
    shutil.copy("log.csv", "log.csv.1")
    Path("log.csv").write_text(lines(150, 200))
    table = sp.Pipeline("log.csv").add("copy").run(checkpoint="saved")["copy"]
    assert column(table, "time").tolist() == list(range(200))


def test_a_file_that_was_rotated_out_of_reach_is_announced(begun, caplog):
    append(lines(150, 200))
    os.remove("log.csv")
    append(lines(200, 250))
    with following() as reaches:
        assert reaches(200) == [*range(150), *range(200, 250)]
    assert "log-rows-lost" in codes(caplog)


def test_an_edited_or_another_log_is_refused(cli):
    append("time,x\n" + lines(0, 2000))
    with following() as reaches:
        reaches(2000)
    append("time,x\n" + lines(5000, 6000), "other.csv")
    Path("log.csv").write_bytes(f"time,x\n{lines(0, 1990)}{lines(1991, 2050)}".encode())
    for name in "log.csv", "other.csv":
        with pytest.raises(sp.InputError, match="another input"), following(name) as reaches:
            reaches(1)


@posix_only
def test_a_logger_that_writes_on_at_its_old_place_in_an_emptied_file(cli):
    with open("log.csv", "wb", buffering=0) as file:
        file.write(f"time,x\n{lines(0, 900)}900,1".encode())
        with following() as reaches:
            reaches(900)
            shutil.copy("log.csv", "log.csv.1")
            os.truncate("log.csv", 0)
            file.write(f".5\n{lines(901, 950)}".encode())
            assert reaches(950) == list(range(950))


def test_a_raw_record_may_lie_across_a_rotation(cli):
    data = np.column_stack([np.arange(900.0), np.ones(900)]).tobytes()
    append(data[:5003], "log.bin")
    with following("log.bin", dtype="2f8") as reaches:
        reaches(312)
        os.rename("log.bin", "log.bin.1")
        append(data[5003:9000], "log.bin")
        reaches(562)
    append(data[9000:], "log.bin")
    with following("log.bin", dtype="2f8") as reaches:
        assert reaches(900) == list(range(900))


def test_an_unfinished_line_is_not_taken_at_a_stop(cli, caplog):
    append("time,x\n" + lines(0, 50) + "50,1")
    with following(checkpoint=None) as reaches:
        times = reaches(50)
    assert len(times) == 50 and "line 52 is not finished" in caplog.text


def test_a_version_1_checkpoint_resumes_a_log_that_has_been_rotated(cli):
    for name in "checkpoint", "checkpoint.rows1":
        shutil.copy(ROOT / "tests" / "fixtures" / "v1" / name, ".")
    append("".join(LINES[:300]), "log.csv.1")
    append("".join(LINES[300:]))
    with following(operator="smooth", options={"window": 11}, checkpoint="checkpoint") as reaches:
        times = reaches(394)
    assert times == [float(line.split(",")[0]) for line in LINES[1:]]
