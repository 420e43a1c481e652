import csv
import io
import json
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import streamproc as sp
from streamproc.io.sinks.sink import FileSink
from tests.support import codes, column

DATA = np.arange(600_000.0).reshape(-1, 2) ** 0.5 % 1
TABLE = pa.table({"col1": DATA[:, 0].copy(), "col2": DATA[:, 1].copy()})


def write_stream(path):
    with pa.ipc.new_stream(path, TABLE.schema) as writer:
        writer.write_table(TABLE, 70_000)


WRITERS = {
    "a.parquet": lambda path: pq.write_table(
        TABLE, path, row_group_size=70_000, write_page_checksum=True
    ),
    "a.arrow": lambda path: feather.write_feather(TABLE, path),
    "a.arrows": write_stream,
    "c.npy": lambda path: np.save(path, DATA),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(DATA.astype(">f8"))),
    "fields.npy": lambda path: np.save(path, np.rec.fromarrays(DATA.T, names="col1,col2")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_streams_its_numbers(name, tmp_path):
    WRITERS[name](str(tmp_path / name))
    batches = list(sp.read(tmp_path / name, columns=[2, "col1"]))
    assert len(batches) > 1
    assert pa.Table.from_batches(batches).equals(TABLE.select([1, 0]))


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("keep", [5, 60, 1_000_003])
def test_a_file_cut_short_is_refused(name, keep, tmp_path):
    WRITERS[name](str(tmp_path / name))
    os.truncate(tmp_path / name, keep)
    with pytest.raises(sp.InputError, match=name):
        list(sp.read(tmp_path / name))


def test_a_flipped_bit_in_checksummed_parquet_is_found(tmp_path):
    WRITERS["a.parquet"](tmp_path / "a.parquet")
    data = bytearray((tmp_path / "a.parquet").read_bytes())
    data[200_000] ^= 1
    (tmp_path / "a.parquet").write_bytes(data)
    with pytest.raises(sp.InputError, match="damaged"):
        list(sp.read(tmp_path / "a.parquet"))


def test_raw_binary_and_complex_numbers(tmp_path, caplog):
    (tmp_path / "a.bin").write_bytes(np.arange(7, dtype=">i2").tobytes())
    [batch] = sp.read(tmp_path / "a.bin", dtype="(3,)>i2")
    assert batch.to_pydict() == {"col1": [0, 3], "col2": [1, 4], "col3": [2, 5]}
    assert "2 bytes of a 6-byte record" in caplog.text
    np.save(tmp_path / "iq.npy", np.array([1 + 2j], np.complex64))
    assert next(sp.read(tmp_path / "iq.npy")).to_pydict() == {"i": [1], "q": [2]}


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(sp.InputError, match="must hold numbers"):
        sp.read(tmp_path / "a.npy")


def test_folders_globs_and_lists_are_one_stream_in_natural_order(tmp_path):
    for number in 1, 2, 10:
        (tmp_path / f"log{number}.csv").write_text(f"x\n{number}\n")
    (tmp_path / "README.txt").write_text("notes")
    for inputs in tmp_path, str(tmp_path / "log*.csv"), sorted(tmp_path.glob("log*")):
        assert column(pa.Table.from_batches(list(sp.read(inputs))), "x").tolist() == [1, 2, 10]
    (tmp_path / "log3.csv").write_text("y\n3\n")
    with pytest.raises(sp.InputError, match=r"log3\.csv has the columns y"):
        list(sp.read(tmp_path))


def test_a_missing_file_or_column_is_named_at_once(tmp_path):
    WRITERS["a.parquet"](tmp_path / "a.parquet")
    with pytest.raises(sp.InputError, match=r"b\.parquet: no such file"):
        sp.read(tmp_path / "b.parquet")
    with pytest.raises(sp.InputError, match=r"no column 'col3'.*col1, col2"):
        sp.read(tmp_path / "a.parquet", columns=["col3"])


AWKWARD = '=cmd|"a",\x1b[2J'
ROWS = pa.table({"channel": [AWKWARD, "b"], "-n": [1, 2], "dev": [0.1 + 0.2, float("nan")]})


def written(tmp_path, name, table=ROWS):
    FileSink(tmp_path / name).write_whole(table)
    return tmp_path / name


def test_sinks_keep_every_digit_and_json_stays_valid(tmp_path):
    expected = [
        {"channel": AWKWARD, "-n": 1, "dev": 0.1 + 0.2},
        {"channel": "b", "-n": 2, "dev": None},
    ]
    assert json.loads(written(tmp_path, "a.json").read_text()) == expected
    assert list(map(json.loads, written(tmp_path, "a.jsonl").read_text().splitlines())) == expected
    assert json.loads(written(tmp_path, "a.json", ROWS[:0]).read_text()) == []
    assert pq.read_table(written(tmp_path, "a.parquet"))[:1].equals(ROWS[:1])
    assert feather.read_table(written(tmp_path, "a.arrow"))[:1].equals(ROWS[:1])


def test_users_text_stays_text_in_spreadsheets_and_terminals(tmp_path):
    rows = list(csv.reader(io.StringIO(written(tmp_path, "a.csv").read_text())))
    assert rows[0][1] == "'-n" and rows[1][0].startswith("'=cmd") and rows[1][2] == repr(0.1 + 0.2)
    table = written(tmp_path, "a.txt").read_text()
    assert "\x1b" not in table and r"\x1b[2J" in table


def test_the_given_order_can_be_kept_and_empty_logs_are_passed_over(tmp_path, caplog):
    files = {"none.csv": "x\n", "jan.csv": "x\n1\n", "idle.csv": "", "feb.csv": "x\n2\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for keep_order, expected in (True, [1, 2]), (False, [2, 1]):
        batches = sp.read([tmp_path / name for name in files], keep_order=keep_order)
        assert [batch["x"][0].as_py() for batch in batches] == expected
    assert "file-order-changed" in codes(caplog) and "file-empty" in codes(caplog)
