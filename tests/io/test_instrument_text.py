"""Kinds of text that instruments write, with other details than the files in `fixtures/field`."""

import gzip
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import streamproc as sp
from streamproc.io.formats.columns import split_unit
from streamproc.io.formats.text import lines as text_lines
from tests import naive
from tests.support import ROOT, column, same_bits

FIELD = ROOT / "tests" / "fixtures" / "field"
X = np.round(np.random.default_rng(1).standard_normal(300), 6)


@pytest.fixture
def save(tmp_path):
    def run(header, rows, name="a.txt", after=""):
        (tmp_path / name).write_text(header + "".join(f"{row}\n" for row in rows) + after)
        return name

    return run


def described(cli, *words):
    rows = cli("info", *words, "--format", "csv").table.to_pylist()
    return {row["channel"]: (row["unit"] or "", row["dt"], row["samples"]) for row in rows}


def first_deviations(cli, *words):
    table = cli("stability", *words, "--kind", "frequency", "--stat", "oadev", "--taus", 1).table
    return {row["channel"]: (row["tau"], row["dev"]) for row in table.to_pylist()}


def scanned(pattern):
    """Rows 0.5 s apart in which the channels a, b and c take turns as in the pattern."""
    turns = np.array(list(pattern * (len(X) // len(pattern))))
    columns = {name: np.where(turns == name, X, np.nan) for name in "abc"}
    return pa.table({"time_s": np.arange(len(X)) / 2} | columns), turns


@pytest.mark.parametrize("pattern", ["abc", "abac"])
@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.parquet"])
def test_channels_that_take_turns_have_their_own_periods(pattern, name, cli, save):
    table, turns = scanned(pattern)
    mark = "," if name == "a.csv" else "\t"
    rows = (mark.join(map(repr, row.values())).replace("nan", "") for row in table.to_pylist())
    save(mark.join(table.column_names) + "\n", rows, name)
    if name == "a.parquet":
        parquet.write_table(table, name)
    expected = {
        c: (
            len(pattern) / pattern.count(c) / 2,
            naive.deviation("oadev", X[turns == c], 1, kind="frequency")[1],
        )
        for c in "abc"
    }
    found = first_deviations(cli, name)
    assert all(found[c] == pytest.approx(expected[c]) for c in "abc")
    if name != "a.parquet":
        assert first_deviations(cli, name, "--column", "b")["b"] == pytest.approx(expected["b"])
    smoothed = cli("smooth", name, "--window", 5).table
    assert np.array_equal(column(smoothed, "time"), column(table, "time_s"))


def test_turns_go_on_after_a_checkpoint(cli, save):
    rows = [f"{k / 2},{x}," if k % 2 else f"{k / 2},,{x}" for k, x in enumerate(X)]
    words = "stability", save("time_s,a,b\n", rows[:151]), "--checkpoint", "state"
    cli(*words)
    save("time_s,a,b\n", rows)
    assert same_bits(cli(*words).table, cli(*words[:2]).table)


def test_stretches_without_a_marker_are_gaps_on_one_grid(cli, save):
    rows = [f"{k},{x}," if k // 50 % 2 else f"{k},,{x}" for k, x in enumerate(X)]
    assert described(cli, save("time_s,a,b\n", rows)) == dict.fromkeys("ab", ("", 1, 300))


@pytest.mark.parametrize("name", ["Index", "Sample No.", "Scan #", "row_id"])
def test_a_counter_of_rows_is_no_channel_and_shows_lost_rows(name, cli, save):
    rows = [f"{k},{x}" for k, x in enumerate(X, 1) if k != 100]
    assert list(described(cli, save(f"{name},x\n", rows), "--dt", 2)) == ["x"]
    assert list(described(cli, "a.txt", "--column", name)) == [name]
    assert described(cli, save(f"Sample period: 250 ms\n{name},x\n", rows)) == {
        "x": ("", 0.25, 300)
    }


def test_a_column_that_only_has_a_counter_s_name_is_a_channel(cli, save):
    assert list(described(cli, save("count,x\n", (f"{k * k},{x}" for k, x in enumerate(X))))) == [
        "count",
        "x",
    ]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Date,Time,Milliseconds", "2024-03-19,10:00:{s:02},{ms}"),
        ("Timestamp,ms", "2024-03-19 10:00:{s:02},{ms}"),
        ("Time,Frac Sec", "10:00:{s:02},0.{ms:03}"),
        ("Year,Month,Day,Hour,Minute,Second,Microsecond", "2024,3,19,10,0,{s},{ms}000"),
    ],
)
def test_a_column_of_fractions_is_part_of_the_stamp(header, stamp, cli, save):
    rows = (stamp.format(s=k // 8, ms=k % 8 * 125) + f",{x}" for k, x in enumerate(X))
    assert described(cli, save(f"{header},x\n", rows)) == {"x": ("", 0.125, 300)}


@pytest.mark.parametrize("other", ["", "19", "{x}"], ids=["empty", "constant", "measured"])
def test_a_time_s_name_does_not_make_a_clock(other, cli, save):
    rows = (f"{other.format(x=x)},{k / 4},{x}" for k, x in enumerate(X))
    assert described(cli, save("time,t [s],x\n", rows))["x"] == ("", 0.25, 300)


def test_an_empty_column_of_parquet_is_not_the_time(cli):
    empty = pa.nulls(300, pa.timestamp("us"))
    parquet.write_table(pa.table({"utc": empty, "t [s]": np.arange(300) / 4, "x": X}), "a.parquet")
    assert described(cli, "a.parquet") == {"x": ("", 0.25, 300)}


@pytest.mark.parametrize(
    "unit",
    [
        "°C",
        "degC",
        "dBc/Hz",
        "m s-2",
        "m/s²",
        "%RH",
        "µT",
        "kOhm",
        "hPa",
        "counts",
        "px",
        "a.u.",
        "N*m",
        "rad/sec",
        "1/s",
        "-",
        "mGal",
        "VDC",
    ],
)
def test_brackets_that_hold_a_unit(unit):
    assert split_unit(f"x ({unit})") == split_unit(f"x[{unit}]") == ("x", unit)


def test_other_brackets_stay_in_the_name(cli, save):
    rows = (f"{60000 + k} {x} {-x}" for k, x in enumerate(X))
    found = described(cli, save("MJD UTC(PTB)/ns  [UTC - UTC(k)]/us\n", rows))
    assert found == {"UTC(PTB)": ("ns", 86400, 300), "[UTC - UTC(k)]": ("us", 86400, 300)}
    assert split_unit("Temp (inlet)") == ("Temp (inlet)", "")


HEADERS = {
    "ruled": ("~~~~~~~~\ntime[s] x[V] y[V]\n------- ---- ----\n", " "),
    "boxed": ("time [s]|x [V]|y [V]\n--------+-----+-----\n", "|"),
    "settings": ("time [s],x [V],y [V]\nGain:,1.5,2.5\nRange =,10.0,10.0\n", ","),
    "plain settings": ("time [s];x [V];y [V]\nGain;1;2\nRange;10;10\n", ";"),
}


@pytest.mark.parametrize(("header", "mark"), HEADERS.values(), ids=HEADERS)
def test_lines_between_the_names_and_the_data(header, mark, cli, save):
    rows = (mark.join(map(str, (k / 4, x, -x))) for k, x in enumerate(X))
    assert described(cli, save(header, rows)) == dict.fromkeys("xy", ("V", 0.25, 300))


@pytest.mark.parametrize("block", [2**22, 64])
@pytest.mark.parametrize("end", ["\n", ""])
@pytest.mark.parametrize(
    "trailer",
    [
        "End of run\nChecked by QA, room 12",
        "\nMin,-3.1\nMax,2.9",
        "7fA/" * 16 + "\n=\n" * 900 + "x",
    ],
)
def test_text_after_the_data_is_not_read(trailer, end, block, cli, save, monkeypatch):
    monkeypatch.setattr(text_lines, "_BLOCK", block)
    rows = [f"{k / 4},{x}" for k, x in enumerate(X)]
    done = cli("stability", save("time_s,x\n", rows, after=trailer + end))
    assert "content-unread" in done.codes
    assert same_bits(done.table, cli("stability", save("time_s,x\n", rows)).table)
    within = save("time_s,x\n", rows, after=f"{trailer}\n75,0.5\n")
    assert "--bad-rows" in cli("stability", within, status=2).err


@pytest.mark.parametrize("mark", ",;")
@pytest.mark.parametrize(
    "name",
    [p.name for p in FIELD.iterdir() if p.suffix in (".trc", ".lvm") or "qualisys" in p.name],
)
def test_a_dialect_after_a_spreadsheet_has_saved_it(name, mark, cli, save):
    text = (FIELD / name).read_text()
    rows = [line.split("\t" if "\t" in text else ",") for line in text.splitlines()]
    width = max(map(len, rows))
    quoted = (
        [f'"{c}"' if mark in c else c for c in row] + [""] * (width - len(row)) for row in rows
    )
    assert described(cli, save("", map(mark.join, quoted))) == described(cli, FIELD / name)


def test_a_zip_archive_of_one_data_file(cli):
    text = "x\n" + "".join(f"{x}\n" for x in X)
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run/README.txt", "notes")
        archive.writestr("__MACOSX/run/._a.csv", b"\0\5")
        archive.writestr("run/a.csv.gz", gzip.compress(text.encode()))
    assert np.array_equal(pa.Table.from_batches(sp.read("a.zip"))["x"], X)
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.writestr("run/b.csv", text)
    assert "unpack it" in cli("info", "a.zip", status=2).err


@pytest.mark.parametrize("block", [2**22, 1000])
@pytest.mark.parametrize("mark", [",", "; ", "  ", "\t"])
def test_values_and_stamps_that_alternate_on_one_line(mark, block, cli, save, monkeypatch):
    monkeypatch.setattr(text_lines, "_BLOCK", block)
    save("", [mark.join(f"{100 + k / 4}{mark}{x}{mark}7" for k, x in enumerate(X))])
    assert "values-alternate" in cli("info", "a.txt").codes
    table = pa.Table.from_batches(sp.read("a.txt", names=["time [s]", "x", "flag"]))
    assert np.array_equal(table["x"], X)
    assert described(cli, "a.txt", "--names", "time [s],x [V],flag")["x"] == ("V", 0.25, 300)


def test_names_for_rows_and_arrays(cli, save):
    np.save("a.npy", np.column_stack([np.arange(300) / 4, X]))
    for name in "a.npy", save("", (f"{k / 4},{x}," for k, x in enumerate(X))):
        assert described(cli, name, "--names", "time_s,gap_mm") == {"gap_mm": ("mm", 0.25, 300)}
        assert "has 2 columns" in cli("info", name, "--names", "a,b,c", status=2).err
    assert "different words" in cli("info", "a.npy", "--names", "a,a", status=2).err


@pytest.mark.parametrize("header", ["timestamp", "time (ticks)"])
def test_ticks_of_an_unknown_clock_show_their_gaps(header, cli, save):
    save(f"{header},x\n", (f"{7 * 10**13 + 32768 * k},{x}" for k, x in enumerate(X) if k != 50))
    assert "--dt" in cli("stability", "a.txt", status=2).err
    assert described(cli, "a.txt", "--dt", 0.2) == {"x": ("", 0.2, 300)}


@pytest.mark.parametrize("unit", ["mV", "°C", "K", "ppb", "µmol/mol", "Ohm", "kPa"])
def test_a_level_is_no_phase(unit, cli, save):
    save(f"time [s],x [{unit}],y [ns]\n", (f"{k},{x},{x}" for k, x in enumerate(X)))
    for words in [], ["--si"]:
        assert "kind-doubtful" in cli("stability", "a.txt", "--column", "x", *words).codes
    assert "kind-doubtful" not in cli("stability", "a.txt", "--column", "y").codes


@pytest.mark.parametrize("blank", ["\n", "\r\n"])
def test_long_runs_of_empty_rows_keep_their_count(blank, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(text_lines, "_BLOCK", 3000)
    (tmp_path / "a.txt").write_bytes(("1.5\n" * 10 + blank * 10_000 + "2.5\nbad\n").encode())
    assert "line 10,012" in cli("stability", "a.txt", status=2).err
    table = pa.Table.from_batches(sp.read("a.txt", bad_rows="skip"))
    assert (len(table), table["col1"][-1].as_py()) == (10_011, 2.5)


@pytest.mark.parametrize(
    "above", ['"Sample interval:","0.5"\n"Reading #","x"', "Sample interval:\t0.5\nReading #\tx"]
)
def test_a_stated_period_in_quotes_or_between_tabs(above, cli, save):
    mark = "\t" if "\t" in above else ","
    rows = (f"{k}{mark}{x}" for k, x in enumerate(X))
    assert described(cli, save(f"{above}\n", rows)) == {"x": ("", 0.5, 300)}
