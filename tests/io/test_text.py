"""Text as people save it gives the clean file's numbers, or an error that names the cause."""

import bz2
import gzip
import json
import lzma

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamproc as sp
from streamproc.io.formats.text import lines as text_lines
from tests.support import codes, column

X = np.round(np.sin(np.arange(30.0)) * 2000, 4)
Y = np.round(np.cos(np.arange(30.0)), 5)
BODY = "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
CLEAN = "x,y\n" + BODY


@pytest.fixture
def read(tmp_path):
    def run(content, name="data.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return pa.Table.from_batches(list(sp.read(tmp_path / name, **options)))

    return run


def spelled(style, between=","):
    return "".join(f"{style(x)}{between}{style(y)}\n" for x, y in zip(X, Y, strict=True))


def inserted(text, line):
    rows = text.splitlines(keepends=True)
    return "".join([*rows[:9], line, *rows[9:]])


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


FORMS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("# Température\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "   x      y\n" + spelled(lambda v: f"{v:14.5f}", " \t"),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "x,y\n" + spelled(lambda v: f'"{v}"'.replace(".", ",")),
    "thousands": "x,y\n" + spelled(lambda v: f'"{v:,.5f}"'),
    "titles": "Run 5, north lab\nRate,100\n\n" + CLEAN,
    "units row": "x,y\nm,m/s\n" + BODY,
    "blank line": inserted(CLEAN, "\n") + "\n\n",
    "comment": inserted(CLEAN, "#1.5,2.5\n"),
    "header again": inserted(CLEAN, "x,y\n"),
    "names in a comment": "# made today\n#x [m], y [m s^-2]\n" + BODY,
    "delimiter at the end": CLEAN.replace("\n", ",\n"),
    "signs and long exponents": "x,y\n" + spelled(lambda v: f"{v:+.8E}".replace("E+", "E+0")),
    "fortran": "x y\n" + spelled(lambda v: f"{v:.8E}".replace("E", "D"), " "),
    "text with line breaks": CLEAN.replace("\n", ",a b\n").replace(f"{Y[9]},a b", f'{Y[9]},"a\nb"'),
    "dates with spaces": CLEAN.replace("\n", ",1 Mar 2024 12:00\n"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "gzip": gzip.compress(CLEAN.encode()),
    "two gzip members": gzip.compress(CLEAN[:99].encode()) + gzip.compress(CLEAN[99:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zstd": zstd(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "json lines": "".join(json.dumps({"x": x, "y": y}) + "\n" for x, y in zip(X, Y, strict=True)),
}


@pytest.mark.parametrize("block", [2**20, 64])
@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_as_the_clean_file(form, block, read, monkeypatch):
    monkeypatch.setattr(text_lines, "_BLOCK", block)
    assert read(FORMS[form], columns=["x", "y"]).to_pydict() == {"x": X.tolist(), "y": Y.tolist()}


@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=40), st.sampled_from(",;\t "))
def test_any_floats_come_back_exactly(tmp_path_factory, values, delimiter):
    path = tmp_path_factory.mktemp("text") / "data.txt"
    path.write_text("".join(f"{v!r}{delimiter}{-v!r}\n" for v in values))
    table = pa.Table.from_batches(list(sp.read(path)))
    assert table.to_pydict() == {"col1": values, "col2": [-v for v in values]}


@pytest.mark.parametrize("token", ["", "NaN", "N/A", "#N/A", "null", "9.9E37", "+9.91E+37", "-inf"])
def test_missing_cells(token, read):
    values = column(read(inserted(CLEAN, f"{token},7\n")), "x")
    assert np.flatnonzero(~np.isfinite(values)).tolist() == [8] and len(values) == 31


def test_whole_numbers_may_turn_into_fractions_much_later(read):
    assert column(read("n\n" + "12\n" * 1_000_000 + "0.5\n"), "n")[-2:].tolist() == [12, 0.5]


def test_an_empty_row_in_one_column_is_a_missing_sample_and_is_announced(read, caplog):
    text = "1.5\n2.5\n\n4.5\n5.5\n\n"
    assert read(text)["col1"].to_pylist() == pytest.approx(
        [1.5, 2.5, np.nan, 4.5, 5.5], nan_ok=True
    )
    assert "before line 4" in caplog.text and "empty-rows" in codes(caplog)
    assert read(text, blank_lines="skip")["col1"].to_pylist() == [1.5, 2.5, 4.5, 5.5]


@pytest.mark.parametrize("ending", ["1.5", "1.25e-", "1.25e-0", "\0\0\0"])
def test_a_last_line_cut_short_is_left_out_with_a_warning(ending, read, caplog):
    assert read("1.25e-07\n" * 9 + ending)["col1"].to_pylist() == [1.25e-7] * 9
    assert "line 10 seems cut short" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (inserted(CLEAN, "1.5,oops\n"), r"line 10, column 2 \(y\): 'oops'"),
        ("x,y\n1.5,oops\n" + BODY, "line 2, column 2"),
        ("x\nabout 1.5\n2.5\n3.5\n", "line 2, column 1"),
        ("1.5.2\n2.5\n3.5\n", "line 1, column 1"),
        ("1.5\n" * 400_000 + "1,5\n", "line 400,001, column 1"),
        (inserted(CLEAN, "1.5\n"), "line 10 has 1 cell"),
        (inserted(CLEAN, "1,2,3\n"), "line 10 has 3 cells"),
        ("1,5\n2,25\n3,5\n", "--delimiter comma or --decimal comma"),
        ("a\tb\n1,500\t2,250\n", "decimals or thousands"),
        ('{"x": 1}\n{"x": "oops"}\n', "line 2, key 'x'"),
        ('{"x": 1}\n{"x": \n{"x": 2}\n', "line 2 is not one JSON object"),
        ("", "empty"),
        ("x,y\n", "no rows of numbers"),
        (b"\x01\x00\x02\x7f" * 99, "--dtype"),
        (b"PK\x03\x04....", "spreadsheet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-30], "damaged or cut short"),
        ("t,x\n2024-03-14 10:00:00,c. 1.5\n" + "2024-03-14 10:00:01,2.5\n" * 3, "line 2, column 2"),
        ("1" * 3_000_000, "line of more than"),
        ((",".join(["1.5"] * 5000) + "\n") * 2, "5,000 columns"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_bad_or_ambiguous_text_names_the_cause(content, message, read):
    with pytest.raises(sp.InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("1,5\n2,25\n", decimal="comma").to_pydict() == {"col1": [1.5, 2.25]}
    assert read("1,5\n2,25\n", delimiter="comma").to_pydict() == {"col1": [1, 2], "col2": [5, 25]}
    assert read("фаза\n1.5\n".encode("cp1251"), encoding="cp1251").column_names == ["фаза"]
    assert read("8192\n1.5\n", skip_lines=1)["col1"].to_pylist() == [1.5]


def test_stable32_s_header_gives_kind_period_and_scaling(cli, tmp_path):
    header = "File: a b\nType: Frequency\nTau: 2.0e+00\nAddend: 1\nMultiplier: 1e-3\n# Header End\n"
    (tmp_path / "a.dat").write_text(header + "1\n-1\n" * 20)
    outcome = cli("stability", "a.dat", "--stat", "adev")
    assert outcome.table.to_pylist()[0]["tau"] == 2 and "frequency, from the header" in outcome.err
    assert outcome.table["dev"][0].as_py() == pytest.approx(2**0.5 * 1e-3)
    assert "frequency offset 1.0000e+00" in outcome.err


def test_rows_that_resemble_something_else(read):
    assert read("time,x\n0,1\n0.01,0.99\n0.02,0.98\n")["x"].to_pylist() == [1, 0.99, 0.98]
    assert read("10,000,000.037\n9,999,999.5\n").to_pydict() == {"col1": [10000000.037, 9999999.5]}
    assert read("# timestamp (seconds)\n5.1 chA\n6.1 chA\n")["col1"].to_pylist() == [5.1, 6.1]
