"""Stamps that are late, repeated, wild or rolled over, and dates in many spellings."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamproc as sp
from tests.support import codes, column

N = 300
X = np.random.default_rng(5).standard_normal(N).round(6)


def grid(source, **options):
    """The deviations, which tell whether each sample is in its place."""
    table = sp.Pipeline(source, **options).add("stability", stats="oadev").run()["stability"]
    return table.select(["tau", "terms", "dev"]).to_pydict()


def stamped(seconds, values=X, size=N):
    return pa.table({"time": np.array(seconds, float), "x": values}).to_batches(size)


def changed(**stamps):
    seconds = np.arange(N, dtype=float)
    for key, value in stamps.items():
        seconds[int(key[1:])] = value
    return seconds


def without(*places):
    return {"x": np.where(np.isin(np.arange(N), places), np.nan, X)}


@pytest.mark.parametrize(
    "seconds",
    [
        changed(_50=50.8),
        changed(_50=49),
        changed(_50=51),
        changed(_50=53.7, _51=53.8, _52=53.9, _53=53.95),
        changed(_50=51, _51=50),
    ],
    ids=["late", "repeated", "repeated early", "stalled", "swapped"],
)
def test_rows_are_kept_when_their_count_shows_no_loss(seconds, caplog):
    assert grid(stamped(seconds)) == grid({"x": X})
    assert "late-stamps" in codes(caplog)


@pytest.mark.parametrize("stamp", [0, 1e9, -1e9, np.nan])
@pytest.mark.parametrize("drops", [False, True])
def test_a_lone_wild_stamp_costs_one_sample(stamp, drops, caplog):
    assert grid(stamped(changed(_150=stamp)), drop_unordered=drops) == grid(without(150))
    assert "left out 1 row" in caplog.text


def test_true_duplicates_are_left_out(caplog):
    rows = np.sort(np.append(np.arange(N), [7, 7, 200]))
    assert grid(stamped(rows, X[rows])) == grid({"x": X})
    assert "left out 3 rows that repeated" in caplog.text


@given(st.integers(1, 40), st.sets(st.integers(1, 28), max_size=8), st.randoms())
def test_any_mix_of_troubles_in_any_batches(size, places, random):
    seconds, rows, lost = np.arange(N, dtype=float), list(range(N)), []
    for place in (10 * each for each in sorted(places)):
        trouble = random.choice(["late", "wild", "lost", "twice"])
        seconds[place] += {"late": 0.9, "wild": 1e6}.get(trouble, 0)
        lost += [place] * (trouble in ("wild", "lost"))
        rows = sorted([*rows, place]) if trouble == "twice" else rows
        rows = [row for row in rows if row != place or trouble != "lost"]
    found, expected = grid(stamped(seconds[rows], X[rows], size)), grid(without(*lost))
    assert found["terms"] == expected["terms"] and found["dev"] == pytest.approx(expected["dev"])


def test_a_restart_is_refused_or_goes_on_but_never_loses_the_rest(cli, tmp_path):
    seconds = np.append(np.arange(200), np.arange(100))
    with pytest.raises(sp.InputError, match=r"goes backward.*--drop-unordered"):
        grid(stamped(seconds))
    kept = sp.Pipeline(stamped(seconds), drop_unordered=True).add("copy").run()["copy"]
    assert column(kept, "x").tolist() == X.tolist()
    np.savetxt("a.csv", np.c_[seconds, X], delimiter=",", header="time,x", comments="")
    assert "start again 1 time" in cli("info", "a.csv").out


@pytest.mark.parametrize("bits", [16, 32])
def test_a_counter_rolls_over(bits):
    ticks = (2**bits - 10_000 + 250 * np.arange(N)) % 2**bits
    assert grid({"time_ms": ticks, "x": X}) == grid({"x": X}, dt=0.25)


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%d %B %Y %H:%M:%S",
        "%b %d %Y %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y/%m/%d %H:%M:%S",
        "%Y-%m-%d %H:%M:%S +0100",
        "%H:%M:%S",
    ],
)
def test_dates_across_midnight(form, tmp_path):
    start = datetime(2024, 3, 4, 23, 30)
    rows = (f"{start + timedelta(seconds=20 * i):{form}},{X[i]}\n" for i in range(N) if i != 91)
    (tmp_path / "a.csv").write_text("".join(["time,x\n", *rows]))
    assert grid(tmp_path / "a.csv") == grid(without(91), dt=20)


def test_dates_that_fit_two_orders_are_refused(tmp_path):
    rows = (f"0{day}/01/2024,{X[day]}\n" for day in (1, 2, 4, 5, 7, 8, 9))
    (tmp_path / "a.csv").write_text("".join(["date,x\n", *rows]))
    table = sp.Pipeline(tmp_path / "a.csv", date_order="dmy").add("copy").run()["copy"]
    assert table["time"][1].as_py() == datetime(2024, 1, 2)
    (tmp_path / "a.csv").write_text("date,x\n01/02/2024,1.5\n02/02/2024,2.5\n02/03/2024,1.0\n")
    with pytest.raises(sp.InputError, match="--date-order"):
        grid(tmp_path / "a.csv")


@pytest.mark.parametrize("unit", ["10ms", "25us", "3s", "2m", "h", "D"])
def test_numpy_times_keep_their_multiples(unit):
    table = np.zeros(N, [("time", f"M8[{unit}]"), ("x", "f8")])
    table["time"], table["x"] = np.arange(N), X
    dt = np.timedelta64(1, unit) / np.timedelta64(1, "s")
    assert grid(table)["tau"][0] == pytest.approx(dt)


@pytest.mark.parametrize(
    ("header", "stamp", "dt"),
    [
        ("time", lambda i: f"{2460000.5 + i / 24:.6f}", 3600),
        ("time", lambda i: f"{739320 + i / 1440:.8f}", 60),
        ("millis", lambda i: round(1200 + 21.3 * i), 0.0213),
        ("iTOW", lambda i: (604_790_000 + 200 * i) % 604_800_000, 0.2),
        ("", lambda i: f"0 days 00:00:{i / 10:09.6f}", 0.1),
        ("Date,Time", lambda i: f"09.03.2024,23.{i // 6:02}.{i % 6}0", 10),
        ("x-axis,1\nsecond", lambda i: f"{i / 1000 - 0.1:.6E}", 0.001),
    ],
)
def test_more_clocks(header, stamp, dt, tmp_path):
    rows = "".join(f"{stamp(i)},{X[i]}\n" for i in range(N))
    (tmp_path / "a.csv").write_text(f"{header},volt\n{rows}")
    found = grid(tmp_path / "a.csv")
    assert found["tau"][0] == pytest.approx(dt) and found["terms"] == grid({"x": X})["terms"]


@pytest.mark.parametrize(
    ("above", "stamp", "message"),
    [
        ("time,x", lambda i: f"{i // 60:02}:{i % 60:02},", "minutes and seconds"),
        ("time,x", lambda i: f"12:00:{i // 25:02}:{i % 25:02},", "frames"),
        ("time,x", lambda i: f"{120040 + i / 5 + 40 * (i >= 100):.2f},", "hhmmss"),
        ("time,x", lambda i: f"{2020 + i / 365.25:.4f},", "years"),
        ("time,x", lambda i: f"{N - i},", "run backward"),
        ("# ADC sample rate: 125 MHz\n# Decimation: 1024\nx", lambda i: "", "Decimation"),
    ],
)
def test_a_doubtful_clock_is_a_warning_or_an_error(above, stamp, message, cli):
    Path("a.csv").write_text("".join([f"{above}\n", *(f"{stamp(i)}{X[i]}\n" for i in range(N))]))
    assert re.search(f"(warning|error): .*{message}", cli("stability", "a.csv", status=None).err)
