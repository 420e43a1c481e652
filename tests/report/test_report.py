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


def text_of(path):
    body = re.search(r"(?s)<main>(.*)</main>", Path(path).read_text())[1]
    return html.unescape(re.sub(r"<[^>]*>", " ", body))


def number_after(words, text):
    return float(re.search(rf"{words} ?([-+.e\d]+\d)", text)[1])


@pytest.mark.parametrize("view", ["clock", "inertial", "track"])
def test_the_page_is_whole_and_safe_and_its_commands_run(view, cli, recording):
    cli("report", recording, "--view", view, "-o", "a.html")
    page = Path("a.html").read_text()
    assert "10 are missing" in page and "Left out" not in page
    assert ("a few steps dwarf" if view == "track" else "--repair takes them out") in page
    assert page.count("<script") == 3 and "<b>" not in page and html.escape(NAME) in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for command in re.findall("<pre>(.*?)</pre>", page):
        assert any(cli(*shlex.split(html.unescape(command))[1:]))


@pytest.mark.parametrize("view", ["clock", "inertial", "track"])
@pytest.mark.parametrize("values", [[1.5, 2.5], [3.0] * 600, [np.nan] * 600])
def test_a_record_with_nothing_to_show_still_gets_a_page(values, view, cli):
    np.save("a.npy", values)
    cli("report", "a.npy", "--view", view, "-o", "a.html")
    assert re.search("Left out: |constant throughout", text_of("a.html"))


def test_a_track_shows_only_places_and_takes_a_map_s_origin_off(cli, rng):
    t = np.arange(2000) / 10
    east = 625_490 + 8 * np.sin(t / 9) + 0.05 * rng.standard_normal(len(t))
    np.savetxt("a.csv", np.c_[t, east, t], delimiter=",", header="t,east [m],speed [m/s]")
    cli("report", "a.csv", "-o", "a.html")
    assert "Left out: speed" in text_of("a.html") and "625,490" in Path("a.html").read_text()
    assert number_after("greatest speed is", text_of("a.html")) == pytest.approx(8 / 9, rel=0.1)


def test_the_page_has_the_warnings_of_stability(cli, rng):
    x = 1e-9 * rng.standard_normal(5000)
    x[::100] = np.nan
    pq.write_table(pa.table({"a": x, "b": x * np.nan, "temperature": x + 20}), "a.parquet")
    cli("report", "a.parquet", "--dt", 1, "-o", "a.html")
    for text in "gaps have removed mdev", "b: all its samples", "assumed to be phase", "out: temp":
        assert text in text_of("a.html")


def test_a_sensor_that_moves_gets_a_warning_and_one_at_rest_none(cli, rng):
    x = rng.standard_normal(20_000)
    x[15_000:] += 30 * np.sin(np.arange(5000) / 20)
    pq.write_table(pa.table({"gx": x}), "a.parquet")
    cli("report", "a.parquet", "--dt", 1, "-o", "a.html")
    assert "not seem to be at rest" in text_of("a.html")
    words = "stability", "a.parquet", "--dt", 1, "--kind", "frequency", "--coefficients"
    assert (
        "not-at-rest" in cli(*words).codes
        and "not-at-rest" not in cli(*words, "--to", 15_000).codes
    )


def test_options_that_a_track_cannot_use(cli, recording):
    words = "report", recording, "--view", "track", "-o", "a.html"
    assert "for a clock" in cli(*words, "--mask", "prc", status=2).err
    assert "unused-option" in cli(*words, "--outliers", 5).codes and "dwarf" in text_of("a.html")


def test_many_busy_channels_stay_under_five_megabytes(cli, rng):
    np.save("a.npy", rng.standard_normal((9000, 14)) + np.sin(np.arange(9000) / 9)[:, None] * 30)
    cli("report", "a.npy", "-o", "a.html")
    assert Path("a.html").stat().st_size < 5e6 and "first 12 channels" in text_of("a.html")


@pytest.mark.parametrize(
    ("header", "level", "step", "sums", "reading"),
    [
        ("", 0, 1e-9, 1, "a clock (a guess"),
        ("", 10e6, 1e-3, 0, "readings in Hz about 10000000"),
        ("", 500_123.4, 0.01, 1, "a track (a guess"),  # an easting
        ("", 5_412_345.6, 0.001, 2, "a track (a guess"),
        ("x [ns]", 0, 5, 1, "a clock (by its unit"),
        ("x [mm]", 0, 1e-6, 0, "a track (by its unit"),
        ("gyro_z", 0, 0.1, 0, "an inertial sensor"),
    ],
)
def test_the_reading_fits_the_recording(header, level, step, sums, reading, cli, rng):
    values = step * rng.standard_normal(500)
    for _ in range(sums):
        values = values.cumsum()
    np.savetxt("a.txt", level + values, header=header)
    cli("report", "a.txt", "-o", "a.html")
    assert reading in text_of("a.html") and "To change that, give --view" in text_of("a.html")


def test_the_answer_for_two_clocks(cli, rng):
    t = np.arange(50_000.0)
    for name, level in ("before.txt", 4e-11), ("after.txt", 1e-11):
        x = level * rng.standard_normal(len(t)).cumsum() + 3e-9 * t + 1e-10 / 86_400 * t**2 / 2
        np.savetxt(name, x + 10 * level * np.sin(t / 40 * 2 * np.pi) * (name == "before.txt"))
    cli("report", "before.txt", "after.txt", "--compare", "--dt", 1, "-o", "a.html")
    text = text_of("a.html")
    after = text[text.index("after.txt: The oadev") :]
    assert number_after("oadev is", after) == pytest.approx(1e-11, 0.02, 0)
    assert number_after("offset", after) == pytest.approx(3.029e-9, 0.01, 0)
    assert number_after("Drift", after) == pytest.approx(1e-10, 0.02, 0)
    assert number_after("before.txt has a tone at", text) == pytest.approx(0.025, 1e-3)
    cli("report", "after.txt", "--dt", 1, "--mask", "prc", "-o", "a.html", status=3)
    assert "mtie fails prc" in text_of("a.html") and "tdev passes prc" in text_of("a.html")


def test_the_answer_for_a_gyro_is_in_customary_units(cli, rng):
    np.savetxt("a.txt", 0.1 * rng.standard_normal((20_000, 2)), header="gx gy")
    cli("report", "a.txt", "--rate", 100, "--unit", "deg/s", "-o", "a.html")
    assert number_after("gy: noise density", text_of("a.html")) == pytest.approx(0.6, rel=0.03)
    assert "deg/sqrt(h)" in text_of("a.html")


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("gps/gps_1pps_phase_data.txt.gz", "a clock"),
        ("ocxo/ocxo_frequency.txt", "readings in Hz about 10000000"),
        ("imu/adis16405.parquet", "an inertial sensor"),
        ("phase-dat/PHASE.DAT", "a clock"),
        ("timing/gbt2gps.clk", "86400 s apart"),
        ("tracks/car_gnss.csv", "a track"),
        ("tracks/rover_gps.txt", "a track"),
    ],
)
def test_real_recordings_are_read_as_what_they_are(name, reading, recordings, cli):
    cli("report", recordings / name, "-o", "a.html")
    assert reading in text_of("a.html")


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
