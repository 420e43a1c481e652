"""A pipe and a followed file give the rows of the file, and a fault costs none that came before."""

import bz2
import gzip
import io
import json
import lzma
import os
import select
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import streamproc as sp
from streamproc.errors import LostRows
from streamproc.io.sources.pipes import PipeStream
from streamproc.io.understanding import preview
from streamproc.pipeline.stages.smooth import SmoothStage
from tests.support import column, posix_only, same_bits, start, wait_until

TABLE = pa.table({"time": np.arange(4000) / 4, "x": np.sin(np.arange(4000.0) ** 2).round(6)})
ROWS = [f"{row['time']},{row['x']}\n" for row in TABLE.to_pylist()]
TEXT = ("time,x\n" + "".join(ROWS)).encode()


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def stream(table):
    def write(file):
        with pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table, 400)

    return saved(write)


ARRAY = np.column_stack([column(TABLE, "time"), column(TABLE, "x")])
FORMS = {
    "csv": TEXT,
    "utf-16": TEXT.decode().encode("utf-16"),
    "json lines": "".join(json.dumps(row) + "\n" for row in TABLE.to_pylist()).encode(),
    "gzip": gzip.compress(TEXT),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zstd": pa.compress(TEXT, "zstd", asbytes=True),
    "arrow stream": stream(TABLE),
    "two arrow streams": stream(TABLE[:1500]) + stream(TABLE[1500:]),
    "arrow file": saved(lambda file: feather.write_feather(TABLE, file, chunksize=400)),
    "parquet": saved(lambda file: pq.write_table(TABLE, file, row_group_size=400)),
    "npy": saved(lambda file: np.save(file, ARRAY)),
    "fortran npy": saved(lambda file: np.save(file, np.asfortranarray(ARRAY))),
    "raw": ARRAY.tobytes(),
}


def smoothing(source, **options):
    return sp.Pipeline(source, **options).add("smooth", window=5)


@pytest.fixture
def piped(tmp_path):
    """The name of a pipe into which a thread writes data, at first in pieces of a size."""
    if sys.platform == "win32":
        pytest.skip("it needs a named pipe")

    def make(data, size=2**20, pause=0.0):
        def write():
            with suppress(BrokenPipeError), open(path, "wb", buffering=0) as pipe:
                for first in range(0, min(len(data), 500 * size), size):
                    pipe.write(data[first : first + size])
                    time.sleep(pause if first < 6 * size else 0)
                with io.BufferedWriter(pipe) as whole:
                    whole.write(data[500 * size :])

        path = tmp_path / f"pipe{len(os.listdir(tmp_path))}"
        os.mkfifo(path)
        threading.Thread(target=write, daemon=True).start()
        return path

    return make


@pytest.mark.parametrize("form", FORMS)
def test_file_pipe_and_follow_give_the_same_rows(form, piped, tmp_path):
    options = {"dtype": "2f8"} if form == "raw" else {}
    (tmp_path / "data").write_bytes(FORMS[form])
    expected = smoothing(tmp_path / "data", **options).run()["smooth"]
    assert column(expected, "time").tolist() == TABLE["time"].to_pylist()
    for size, pause in (2**20, 0), (997, 0), (2, 0.08):
        pipe = piped(FORMS[form], size, pause)
        assert same_bits(smoothing(pipe, **options).run()["smooth"], expected)
    following = smoothing(tmp_path / "data", follow=True, **options)
    threading.Timer(0.3, following.stop).start()
    assert same_bits(following.run()["smooth"], expected)


def test_standard_input_gives_all_its_rows_and_a_last_line_without_an_end():
    out, err = start("smooth", "-", "--window", 5).communicate(TEXT.rstrip())
    assert len(out.splitlines()) == 4001, err


def test_the_gps_record_from_a_file_a_pipe_and_a_rotated_log(cli, recordings, piped):
    values = gzip.decompress((recordings / "gps" / "gps_1pps_phase_data.txt.gz").read_bytes())
    values = [line.strip() for line in values.decode().splitlines() if line[:1] not in "#"]
    lines = [f"{57000 + i / 86400:.8f},{value}\n" for i, value in enumerate(values)]
    words = ["stability", "--stat", "mdev,oadev"]
    Path("gps.csv").write_text("mjd,phase\n" + "".join(lines))
    expected = cli(*words, "gps.csv").out
    assert f",mdev,1,1.0,1,{len(lines) - 2}," in expected
    for size in 61, 4096, 10**6:
        assert cli(*words, piped(Path("gps.csv").read_bytes(), size, 0.1)).out == expected

    words += ["log", "--follow", "--checkpoint", "saved", "--checkpoint-every", 0, "-o", "out.csv"]
    Path("log").write_text("mjd,phase\n" + "".join(lines[:90_000]))
    with start(*words) as process:
        wait_until(Path("out.csv").exists)
        os.rename("log", "log.1")
        Path("log").write_text("".join(lines[90_000:160_000]))
        process.kill()
    os.rename("log.1", "log.2"), os.rename("log", "log.1")
    Path("log").write_text("mjd,phase\n" + "".join(lines[160_000:]))
    with start(*words) as process:
        wait_until(lambda: Path("out.csv").read_text() == expected)
        process.terminate()
        assert process.wait(120) == 0
    assert Path("out.csv").read_text() == expected


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ("ERROR timeout\n", "line 3,002 has 1 cell"),
        ("750,oops\n", "line 3,002, column 2"),
        ("749.75,0.123\n", "line 3,002: the time stamp repeats"),
        ("7" * 2**21 + "\n", "line of more than"),
    ],
    ids=["text", "cell", "stamp", "long"],
)
def test_a_bad_live_row_keeps_the_rows_before_it_or_is_skipped(bad, message, cli, piped):
    data = "".join(["time,x\n", *ROWS[:3000], bad, *ROWS[3000:]]).encode()
    outcome = cli("smooth", piped(data), "--window", 5, status=2)
    assert message in outcome.err and len(outcome.table) == 3000
    Path("clean.csv").write_bytes(TEXT), Path("bad.csv").write_bytes(data)
    for source in piped(data), "bad.csv":
        outcome = cli("smooth", source, "--window", 5, "--bad-rows", "skip")
        assert outcome.out == cli("smooth", "clean.csv", "--window", 5).out
        assert "left out 1 row" in outcome.err


def test_other_live_faults_keep_the_rows_before_them(cli, piped):
    dated = [f"2024-01-01T00:00:{i:02},{i * i % 7}\n" for i in range(50)]
    data = "".join(["when,x\n", *dated, "soon,1\n"]).encode()
    assert len(cli("smooth", piped(data), "--window", 5, status=2).table) == 50
    outcome = cli("smooth", piped(gzip.compress(TEXT)[:-4]), "--window", 5, status=2)
    assert "cut short" in outcome.err and len(outcome.table) == 4000
    data = b"x\n" + b"1.5\n2.5\n" * 50 + b"nan\n1.5\n"
    outcome = cli("stability", piped(data), "--gaps", "error", status=2)
    assert outcome.table["terms"][0].as_py() == 98


def test_without_stamps_a_bad_row_can_be_a_missing_sample(tmp_path, caplog):
    (tmp_path / "a.txt").write_text("1.5\n2.5\nERR\n4.5\n")

    def values(policy):
        return column(pa.Table.from_batches(sp.read(tmp_path / "a.txt", bad_rows=policy)), "col1")

    assert values("skip").tolist() == [1.5, 2.5, 4.5] and "--bad-rows missing" in caplog.text
    assert values("missing") == pytest.approx([1.5, 2.5, np.nan, 4.5], nan_ok=True)


def test_a_row_lost_at_a_boundary_fails_the_run(monkeypatch, tmp_path):
    def run():
        sp.Pipeline(TABLE.to_batches(1000)).add("smooth", window=5, output=tmp_path / "a.csv").run()

    with monkeypatch.context() as patch:
        patch.setattr(preview, "chain", lambda pieces, rest: iter(pieces[:-1]))
        with pytest.raises(LostRows, match="4,000 rows were read, 0 left out, and 3,000 placed"):
            run()
    process = SmoothStage.process
    monkeypatch.setattr(SmoothStage, "process", lambda s, b: process(s, b.part(0, len(b) - 1)))
    with pytest.raises(LostRows, match="took 3,999 of 4,000 samples"):
        run()
    assert not os.listdir(tmp_path)


def test_stopping_python_data_processes_every_batch_that_was_taken():
    def batches():
        yield from TABLE[:2000].to_batches(100)
        pipeline.stop()
        yield from TABLE[2000:].to_batches(100)

    pipeline = smoothing(batches())
    assert len(pipeline.run()["smooth"]) == 2100


@posix_only
def test_a_descriptor_above_1023_can_be_waited_on():
    import resource

    low, high = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(low, min(high, 2048)), high))
    read, write = os.pipe()
    os.write(write, b"abc"), os.close(write)
    with PipeStream("pipe", io.FileIO(os.dup2(read, 1500)), lambda: False) as pipe:
        assert pipe.read() == b"abc"
    os.close(read)


def test_a_pipe_is_read_as_it_comes_where_it_cannot_be_polled(monkeypatch):
    monkeypatch.delattr(select, "poll", raising=False)
    read, write = os.pipe()
    with PipeStream("pipe", io.FileIO(read), lambda: False) as pipe:
        assert pipe.read_some(2**20, 0.01) is None
        os.write(write, b"abc")
        assert pipe.read_some(2**20) == b"abc"
        os.close(write)
        assert pipe.read_some(2**20) == b""
