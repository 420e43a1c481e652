"""Finding the time column and the period, and placing rows on the grid."""

import logging
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from tests.support import codes, column, same_bits

N = 60
VALUES = np.sin(np.arange(N) ** 2.0).round(6)
KEPT = [i for i in range(N) if i not in (20, 21, 22)]

CLOCKS = {
    "seconds": ("time", lambda i: f"{i / 4}"),
    "unix seconds": ("timestamp", lambda i: f"{1700000000 + i / 4:.2f}"),
    "unix seconds to nanoseconds": (
        "t",
        lambda i: f"{Decimal('1700000000.123456789') + Decimal(i) / 4}",
    ),
    "unix milliseconds": ("time", lambda i: 1700000000000 + 250 * i),
    "unix nanoseconds": ("timestamp", lambda i: 1700000000123456789 + 250_000_000 * i),
    "unit in the name": ("time_ms", lambda i: 250 * i),
    "unit in brackets": ("Time [us]", lambda i: 250_000 * i),
    "mjd": ("MJD", lambda i: f"{60000 + Decimal(i) / 345600:.13f}"),
    "mjd by its look": ("time", lambda i: f"{60000.5 + i / 345600:.10f}"),
    "iso": ("when", lambda i: f"2024-02-29T12:00:{i / 4:05.2f}"),
    "iso with a zone": ("when", lambda i: f"2024-02-29 12:00:{i / 4:05.2f}+01:00"),
    "date and time apart": ("date,time", lambda i: f"2024-02-29,12:00:{i / 4:05.2f}"),
}


def write(tmp_path, name, stamps, file="a.csv"):
    rows = "".join(f"{stamp},{VALUES[i]}\n" for i, stamp in stamps)
    (tmp_path / file).write_text(f"{name},x\n{rows}")
    return tmp_path / file


def table_of(source, **options):
    return sp.Pipeline(source, **options).add("stability", stats="oadev").run()["stability"]


@pytest.mark.parametrize("clock", CLOCKS)
def test_each_clock_gives_the_period_and_the_gap(clock, tmp_path):
    name, stamp = CLOCKS[clock]
    path = write(tmp_path, name, [(i, stamp(i)) for i in KEPT])
    holed = np.where(np.isin(np.arange(N), KEPT), VALUES, np.nan)
    assert same_bits(table_of(path), table_of({"x": holed}, dt=0.25))


@pytest.mark.parametrize(
    "clock", ["unix seconds to nanoseconds", "unix nanoseconds", "unix seconds"]
)
def test_smoothing_keeps_every_digit_of_the_stamps(clock, cli, tmp_path):
    name, stamp = CLOCKS[clock]
    out = cli("smooth", write(tmp_path, name, [(i, stamp(i)) for i in KEPT]), "--window", 5).out
    assert [Decimal(row.split(",")[0]) for row in out.split()[1:]] == [
        Decimal(stamp(i)) for i in KEPT
    ]


@pytest.mark.parametrize(("window", "kind", "first"), [(5, "s", 0), (4, "ns", 1_500_000_000)])
def test_timestamps_keep_their_type_unless_a_finer_one_is_needed(window, kind, first):
    data = {"at": pa.array(range(N), pa.timestamp("s", "Europe/Oslo")), "x": VALUES}
    times = sp.Pipeline(data).add("smooth", window=window).run()["smooth"]["time"]
    assert times.type == pa.timestamp(kind, "Europe/Oslo") and times[0].value == first


def test_guesses_and_contradictions_are_said_and_ambiguity_is_asked_about(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    table_of(write(tmp_path, "time", [(i, 1700000000000 + 250 * i) for i in KEPT]), dt=0.25)
    assert "period-contradicted" not in codes(caplog)
    table_of(tmp_path / "a.csv")
    assert "taken as ms (a guess" in caplog.text
    assert table_of(tmp_path / "a.csv", dt=0.5)["tau"][0].as_py() == 0.5
    assert "period-contradicted" in codes(caplog)
    path = write(tmp_path, "time", [(i, 5000 * i) for i in KEPT])
    with pytest.raises(sp.InputError, match="--time-unit"):
        table_of(path)
    assert table_of(path, time_unit="us")["tau"][0].as_py() == 0.005


def test_an_unnamed_first_column_is_the_time_if_it_rises_evenly(tmp_path):
    for first, channels in (np.arange(N) / 10, {"col2"}), (VALUES, {"col1", "col2"}):
        np.savetxt(tmp_path / "a.txt", np.column_stack([first, VALUES]))
        assert set(table_of(tmp_path / "a.txt")["channel"].to_pylist()) == channels


def test_jitter_is_tolerated_and_reported(rng, caplog):
    caplog.set_level(logging.INFO)
    times = 0.01 * np.arange(20_000) + rng.uniform(-0.002, 0.002, 20_000)
    x = rng.standard_normal(20_000)
    assert same_bits(table_of({"time": times, "x": x}), table_of({"x": x}, dt=0.01))
    assert "jitter" in caplog.text


def test_a_gap_of_years_is_only_a_count(caplog):
    times = np.append(np.arange(N), 10**12 + np.arange(N))
    data = {"time": pa.array(times, pa.timestamp("ms")), "x": np.tile(VALUES, 2)}
    tables = sp.Pipeline(data).add("stability").add("smooth", window=5).run()
    assert tables["stability"]["terms"][0].as_py() == 2 * (N - 2)
    assert "taus-lost" in codes(caplog)
    position = column(tables["smooth"], "x_position")
    assert np.flatnonzero(np.isnan(position)).tolist() == [N - 2, N - 1, N, N + 1]


@pytest.mark.parametrize(("stamps", "fault"), [([29], "repeats"), (range(5, 15), "goes backward")])
def test_unordered_stamps_name_their_line_and_can_be_dropped(stamps, fault, tmp_path):
    rows = [(i, i) for i in range(N)]
    path = write(tmp_path, "time", [*rows[:30], *((0, stamp) for stamp in stamps), *rows[30:]])
    with pytest.raises(sp.InputError, match=f"line 32: the time stamp {fault}.*--drop-unordered"):
        table_of(path)
    assert same_bits(table_of(path, drop_unordered=True), table_of({"x": VALUES}, dt=1))


def test_a_bad_date_names_its_line(tmp_path):
    stamps = [(i, "soon" if i == 40 else CLOCKS["iso"][1](i)) for i in range(N)]
    with pytest.raises(sp.InputError, match="line 42, column 'when'"):
        table_of(write(tmp_path, "when", stamps))


def test_continuity_across_files_is_checked(tmp_path):
    for name, times in ("p1.parquet", range(30)), ("p2.parquet", range(25, 55)):
        pq.write_table(pa.table({"time": list(times), "x": VALUES[:30]}), tmp_path / name)
    with pytest.raises(sp.InputError, match=r"p2\.parquet, row 1: the time stamp goes backward"):
        table_of(tmp_path)


@pytest.mark.parametrize(
    ("name", "stamp", "dt"),
    [
        ("MJD", lambda k: f"{60000 + k / 86400:.5f}", 1.0),
        ("time", lambda k: f"{60000 + k / 86400:.5f}", 1.0),
        ("time", lambda k: f"{k / 800:.3f}", 1 / 800),
        ("time_ms", lambda k: int(k / 0.6), 1 / 600),
        ("time", lambda k: k * 32 // 25 / 64, 0.02),
        ("time", lambda k: k // 4 * 0.04 + k % 4 * 2e-5, 0.01),
        ("time", lambda k: f"00:{k // 600:02}:{k % 600 / 10:04.1f}", 0.1),
        ("Time (hr)", lambda k: k / 4, 900),
    ],
)
def test_coarse_bursty_and_unusual_stamps_invent_no_gaps(name, stamp, dt, tmp_path, rng):
    x = rng.standard_normal(6000).tolist()
    (tmp_path / "a.csv").write_text(
        f"{name},x\n" + "".join(f"{stamp(k)},{v}\n" for k, v in enumerate(x))
    )
    assert same_bits(table_of(tmp_path / "a.csv"), table_of({"x": x}, dt=dt))


@pytest.mark.parametrize("lost", [0.02, 0.1, 0.3, 0.6])
def test_samples_lost_at_random_are_gaps(lost, rng):
    x = np.where(rng.random(3000) < lost, np.nan, rng.standard_normal(3000))
    x[[0, -1]] = 0
    kept = np.flatnonzero(np.isfinite(x))
    assert same_bits(table_of({"time": kept / 10, "x": x[kept]}), table_of({"x": x}, dt=0.1))


def test_packed_clocks_and_unknown_units_are_refused():
    packed = [120000 + k // 60 * 100 + k % 60 for k in range(600)]
    with pytest.raises(sp.InputError, match="hhmmss"):
        table_of({"time": packed, "x": np.ones(600)})
    with pytest.raises(sp.InputError, match=r"'0\.1 ms'"):
        table_of({"time [0.1 ms]": np.arange(600), "x": np.ones(600)})


def test_a_steady_motion_is_no_clock_when_the_period_says_so(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.column_stack([4e7 + 70 * np.arange(N) + VALUES, VALUES]))
    assert set(table_of(tmp_path / "a.txt", dt=0.01)["channel"].to_pylist()) == {"col1", "col2"}


@pytest.mark.parametrize(
    ("first", "said"), [(51909.5, "period 86400 s"), (51909.3, "could be MJD")]
)
def test_daily_stamps_of_which_a_few_are_a_digit_off(first, said, cli):
    days = first + np.arange(3000) - 1e-5 * (np.arange(3000) > 2000)
    np.savetxt("a.clk", np.c_[days, np.sin(np.arange(3000))], "%.5f")
    assert said in cli("info", "a.clk").err
