"""The check on the samples themselves."""

import numpy as np
import pyarrow as pa
import pytest

import streamproc as sp

NOISE = np.random.default_rng(8).standard_normal(200_000)
COUNT = np.arange(len(NOISE))


@pytest.fixture
def warnings(caplog):
    def run(values, stage="stability", size=65_536, reading=None, **options):
        caplog.clear()
        batches = pa.table({"x": values}).to_batches(size)
        sp.Pipeline(batches, dt=1, **reading or {}).add(stage, **options).run()
        return caplog.text

    return run


def with_value(values, place, value):
    return np.where(place == COUNT[: len(values)], value, values)


@pytest.mark.parametrize("size", [100, 65_536])
@pytest.mark.parametrize(
    ("values", "row", "cure"),
    [
        ((0.0003 * NOISE + 360 * (COUNT + 0.5) / 70_000) % 360, "70,001", "--wrap 360"),
        ((1e-11 * NOISE + 1e-9 * (COUNT + 0.5)) % 1e-7, "101", "--wrap 1e-07"),
        (np.delete(COUNT + 1e-6 * NOISE, 99_999), "100,000", "--kind events"),
        (with_value(5 + 1e-3 * NOISE, 65_536, 0), "65,537", "--missing 0"),
        (with_value(NOISE, 131_071, -9999), "131,072", "--missing -9999"),
        (with_value(NOISE, 199_990, 731.3), "199,991", "--repair"),
        (with_value(NOISE, 0, 731.3), "1", "--repair"),
    ],
    ids=["degrees", "counter", "events", "zero", "nines", "spike", "first"],
)
def test_a_jump_names_its_row_and_its_cure(values, row, cure, size, warnings):
    text = warnings(values, "spectrum" if cure == "--repair" else "stability", size)
    assert f"at row {row}, is" in text and cure in text
    assert ("--wrap" in text) == ("--wrap" in cure)


def test_a_cure_ends_the_alarm(warnings):
    assert not warnings(with_value(NOISE, 500, 731.3), outliers=5)
    assert not warnings((NOISE + COUNT) % 360, reading={"wrap": 360})


def test_constant_and_coarse_channels(warnings):
    assert "x: constant" in warnings(np.full(1000, 2.5))
    assert "constant" not in warnings(np.append(np.full(100_000, 2.5), NOISE))
    assert "rounding of the values, to 0.01" in warnings(np.round(3 + 0.003 * NOISE, 2))
    assert "--kind events" in warnings(1.7e9 + COUNT + 1e-11 * NOISE)


@pytest.mark.parametrize(
    "values",
    [
        NOISE,
        NOISE.cumsum(),
        NOISE.cumsum().cumsum(),
        np.rint(3 * NOISE),
        NOISE * np.where(COUNT > 90_000, 1000, 1),
        np.abs(COUNT - 77_777.0) + 1e-6 * NOISE,
        np.sin(COUNT / 50),
        np.where(COUNT % 100 < 7, np.nan, NOISE + 1000 * COUNT),
        np.random.default_rng(1).laplace(size=200_000),
    ],
    ids=["white", "walk", "run", "counts", "louder", "corner", "sine", "gaps", "heavy tails"],
)
def test_clean_records_raise_no_alarm(values, warnings):
    text = warnings(values, stats="oadev", max_tau=64)
    assert not any(word in text for word in ("dwarf", "rounding", "constant"))


def test_smooth_checks_too_and_points_to_uneven(warnings):
    assert "--wrap 360" in warnings((NOISE / 10 + COUNT) % 360, "smooth", window=5)
    gappy = np.where(COUNT % 50 == 0, np.nan, NOISE)
    assert "--uneven" in warnings(gappy, "smooth", window=21)
    assert not warnings(gappy, "smooth", window=3)
    assert not warnings(gappy, "smooth", window=21, uneven=True)


@pytest.mark.parametrize(
    "words",
    ["gps/gps_1pps_phase_data.txt.gz", "ocxo/ocxo_frequency.txt --nominal 10e6"],
)
def test_real_clocks_raise_no_alarm(words, recordings, cli):
    path, *options = words.split()
    codes = cli("stability", recordings / path, "--dt", 1, *options).codes
    assert not codes & {"wild-steps", "anomalies", "rounding", "constant"}


@pytest.mark.parametrize(
    ("words", "tau", "deviation"),
    [
        ("ticc_loopback.txt --column 8 --kind events", 1, 8.13e-11),
        ("ptb2tai.clk", 432_000, 7.255e-15),
    ],
)
def test_real_timing_files_give_their_answers(words, tau, deviation, recordings, cli):
    path, *options = words.split()
    row = cli("stability", recordings / "timing" / path, "--stat", "oadev", *options).table
    assert (row["tau"][0].as_py(), row["dev"][0].as_py()) == pytest.approx(
        (tau, deviation), 1e-3, 0
    )


@pytest.mark.parametrize("part", [["--to", 700], ["--from", 100, "--to", 700], []])
def test_a_row_is_counted_from_the_start_whatever_part_is_taken(part, cli, rng):
    np.save("a.npy", rng.standard_normal(2000) + 1000 * (np.arange(2000) >= 500))
    assert "at row 501," in cli("stability", "a.npy", "--dt", 1, *part).err


def test_the_start_of_noise_is_no_jump(cli, rng):
    x = 1e-7 * rng.standard_normal(4000)
    x[3000:] = rng.standard_normal(1000)
    np.save("a.npy", x)
    assert "wild-steps" not in cli("stability", "a.npy", "--dt", 1).codes
