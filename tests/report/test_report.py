import html
import re
import shlex
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from streamproc.report.thinning import Envelope

NAME = r"<script>$\frac{x$ & 'y'"


@pytest.fixture
def recording(cli, rng):
    x = np.sin(np.arange(4000) / 200) + 0.01 * rng.standard_normal(4000)
    x[1000], x[2000:2010] = 9, np.nan
    pq.write_table(pa.table({"time": np.arange(4000) / 10, NAME: x}), "<b>.parquet")
    return "<b>.parquet"


def test_the_page_is_whole_and_safe_and_its_commands_run(cli, recording):
    cli("report", recording, "-o", "a.html")
    page = Path("a.html").read_text()
    assert page.count("<img") == 5 and "Left out" not in page
    assert "10 are missing. 1 outlier" in page
    assert "<script" not in page and "<b>" not in page and html.escape(NAME) in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for command in re.findall("<pre>(.*?)</pre>", page):
        cli(*shlex.split(html.unescape(command))[1:])


@pytest.mark.parametrize("values", [[1.5, 2.5], [3.0] * 600, [np.nan] * 600])
def test_parts_that_do_not_apply_say_so(values, cli):
    np.save("a.npy", values)
    cli("report", "a.npy", "-o", "a.html")
    assert "Left out: " in Path("a.html").read_text()


def test_many_busy_channels_stay_under_five_megabytes(cli, rng):
    np.save("a.npy", rng.standard_normal((9000, 10)) + np.sin(np.arange(9000) / 9)[:, None] * 30)
    cli("report", "a.npy", "-o", "a.html")
    assert Path("a.html").stat().st_size < 5e6 and "first 8 channels" in Path("a.html").read_text()


@pytest.mark.parametrize(
    "words",
    [
        "stability --stat mdev,mtie",
        "stability --every 20 --span 80",
        "smooth --window 21 --noise auto -o out.csv",
        "smooth --window 21 --uneven -o out.csv",
        "design",
    ],
)
def test_plots_are_drawn_with_names_as_text(words, cli, recording):
    cli(*words.split(), recording, "--plot", "a.svg")
    assert r"\frac{x" in Path("a.svg").read_text() and "<script" not in Path("a.svg").read_text()


def test_the_bounds_plot(cli):
    cli("bounds", "--snr-db", "10,20", "--plot", "a.png")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_thinning_keeps_every_extreme(rng):
    x, envelope = rng.standard_normal(1_000_000), Envelope(1)
    x[765_432] = 99
    sp.Pipeline(np.array_split(x, 13), dt=0.5).add("copy", output=envelope).run()
    seconds, low, high = envelope.curve("col1")
    assert len(seconds) <= 2048 and low.min() == x.min()
    assert seconds[high.argmax()] == pytest.approx(765_432 * 0.5, abs=seconds[1])
