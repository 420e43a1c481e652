"""The outputs of a live input are on the disk as it goes, and a result outlasts a file in use."""

import json
import os
import signal
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from streamproc.io.sinks import live
from streamproc.io.sinks.sink import FileSink
from streamproc.shell import windows_command_line
from tests.support import column, posix_only, start, wait_until

SMOOTH = ["smooth", "-", "--dt", 1, "--window", 3, "--at", "end"]


def rows_in(name):
    """How many rows an output holds for now, as another program reads it."""
    with suppress(OSError, ValueError):
        if name.endswith(".json"):
            return len(json.loads(Path(name).read_text()))
        if name.endswith(".parquet"):
            return len(pq.read_table(name))
        return sum(len(batch) for batch in sp.read(name))
    return 0


@pytest.mark.parametrize("extension", ["csv", "jsonl", "json", "arrows", "arrow", "parquet"])
def test_a_killed_run_leaves_its_rows_under_their_own_name(extension, cli):
    name = f"out.{extension}"
    with start(*SMOOTH, "-o", name, bufsize=0) as process:
        for count in 98, 198:
            process.stdin.write(b"1.5\n2.5\n" * 50)
            wait_until(lambda count=count: rows_in(name) == count)
        process.kill()
    assert rows_in(name) == 198 and os.listdir() == [name]
    start(*SMOOTH, "-o", name).communicate(b"1.5\n" * 12)
    assert rows_in(name) == 10 and Path(name).is_file() and os.listdir() == [name]


def test_parquet_parts_become_one_file_in_order(monkeypatch, tmp_path):
    monkeypatch.setattr(live, "_SMALL_PART", 200)
    monkeypatch.setattr(live, "_PART_SECONDS", 0)
    table, sink = pa.table({"x": np.arange(300.0)}), live.PartsSink(str(tmp_path / "a.parquet"))
    sink.open(table.schema)
    for first in range(0, 300, 10):
        sink.write(table[first : first + 10]), sink.flush()
        assert pq.read_table(tmp_path / "a.parquet").equals(table[: first + 10])
    assert len(os.listdir(tmp_path / "a.parquet")) == 10
    sink.close()
    assert pq.ParquetFile(tmp_path / "a.parquet").read().equals(table)


def test_the_stability_table_is_on_the_disk_as_it_goes(cli):
    with start("stability", "-", "--dt", 1, "-o", "out.csv", bufsize=0) as process:
        for terms in 98, 198:
            process.stdin.write(b"1.5\n2.5\n" * 50)
            wait_until(lambda: rows_in("out.csv"))
            wait_until(lambda terms=terms: f",1,{terms}," in Path("out.csv").read_text())
        process.kill()


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
@pytest.mark.parametrize("words", [[*SMOOTH, "--column", "y"], SMOOTH, ["stability", "-"]])
def test_a_run_that_fails_to_start_leaves_the_earlier_output(name, words, cli):
    Path(name).write_text("earlier")
    process = start(*words, "-o", name)
    process.communicate(b"x\n1.5\n")
    assert process.returncode == 2 and os.listdir() == [name]
    assert Path(name).read_text() == "earlier"


@posix_only
@pytest.mark.parametrize("extension", ["csv", "arrows", "json", "parquet"])
def test_a_full_disk_leaves_whole_rows(extension, cli):
    import resource

    def shrink():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    process = start(*SMOOTH, "-o", f"out.{extension}", preexec_fn=shrink)
    error = process.communicate(b"1.25\n2.5\n" * 200_000)[1].decode()
    assert process.returncode == 1 and f"out.{extension}: File too large" in error
    assert rows_in(f"out.{extension}") > 10_000
    assert extension != "csv" or Path("out.csv").read_text().endswith("\n")


@posix_only
def test_a_hangup_finishes_the_outputs_unless_it_is_ignored(cli):
    def ignore():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    words = ["smooth", "-", "--dt", 1, "--window", 5, "-o"]
    for name, prepare, count in ("a.csv", None, 100), ("b.csv", ignore, 200):
        with start(*words, name, bufsize=0, preexec_fn=prepare) as process:
            process.stdin.write(b"1.5\n2.5\n" * 50)
            wait_until(lambda name=name: rows_in(name) == 98)
            process.send_signal(signal.SIGHUP)
            if prepare:
                process.stdin.write(b"1.5\n2.5\n" * 50)
                wait_until(lambda name=name: rows_in(name) == 198)
                process.stdin.close()
            assert process.wait(120) == 0 and rows_in(name) == count


@pytest.fixture
def held(monkeypatch):
    """Hold a file open as a spreadsheet does. Only Windows minds, so elsewhere that is imitated."""

    @contextmanager
    def hold(name):
        def replace(source, target, real=os.replace):
            if Path(target).name == name:
                raise PermissionError(13, "Access is denied")
            real(source, target)

        with open(name), monkeypatch.context() as patch:
            if sys.platform != "win32":
                patch.setattr(os, "replace", replace)
            yield

    return hold


def test_an_output_that_is_in_use_costs_no_result(cli, held):
    np.savetxt("x.txt", np.arange(50.0) ** 2)
    Path("out.csv").write_text("earlier")
    with held("out.csv"):
        outcome = cli("smooth", "x.txt", "--window", 5, "-o", "out.csv", status=1)
    assert "open in another program" in outcome.err and "out-2.csv" in outcome.err
    assert rows_in("out-2.csv") == 50 and Path("out.csv").read_text() == "earlier"


def test_a_reader_of_the_checkpoint_does_not_end_the_run(cli, held):
    words = ["smooth", "x.txt", "--window", 5, "--checkpoint", "saved"]
    np.savetxt("x.txt", np.arange(50.0))
    cli(*words)
    np.savetxt("x.txt", np.arange(90.0))
    with held("saved"):
        outcome = cli(*words)
    assert len(outcome.table) == 90 and "output-trouble" in outcome.codes
    assert cli(*words).out == outcome.out


def test_redirected_text_is_utf_8_whatever_the_code_page(cli):
    Path("a.csv").write_bytes("Δφ\n1.5\n2.5\n".encode())
    process = start("info", "a.csv", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    out, err = process.communicate()
    assert process.returncode == 0 and "Δφ" in out.decode() and "Δφ" in err.decode()


@pytest.mark.parametrize("extension", ["csv", "jsonl", "txt"])
@pytest.mark.parametrize("zone", ["UTC", "A/zone_that_no_database_has"])
def test_zoned_stamps_are_written_without_a_time_zone_database(extension, zone, tmp_path):
    table = pa.table({"time": pa.array([1_500], pa.timestamp("ms", zone)), "x": [1.5]})
    FileSink(tmp_path / f"a.{extension}").write_whole(table)
    assert "1970-01-01 00:00:01.500Z" in (tmp_path / f"a.{extension}").read_text()


def test_commands_are_quoted_for_windows():
    words = ["info", r"C:\data\a.csv", "C:\\my data\\", "--column=a&b", 'say "x"', "mdev,oadev"]
    expected = r'info C:\data\a.csv "C:\my data\\" "--column=a&b" "say ""x""" "mdev,oadev"'
    assert windows_command_line(words) == expected


def test_a_folder_of_parts_that_is_the_input_is_not_replaced(cli):
    os.mkdir("a.parquet")
    pq.write_table(pa.table({"x": np.arange(9.0)}), "a.parquet/part-000000.parquet")
    assert "an input" in cli("smooth", "a.parquet", "--window", 3, "-o", "a.parquet", status=2).err
    assert column(pq.read_table("a.parquet"), "x")[-1] == 8
