"""The automatic smoother as a stage and a command: its stamps, options and messages."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import streamproc as sp
from tests.real_tracks import real_tracks
from tests.support import column, same_bits
from tests.tracks import adapted, rms, track


def write(**columns):
    rows = np.transpose(list(columns.values()))
    np.savetxt("a.csv", rows, delimiter=",", header=",".join(columns), comments="", fmt="%.15g")


def changing(at, factor, count=300):
    return np.r_[np.arange(at), at + factor * np.arange(count)]


def test_real_tracks(recordings, cli):
    car = recordings / "tracks" / "car_gnss.csv"
    speed = np.loadtxt(car, delimiter=",", skiprows=1)[:, 2]
    assert rms(column(cli("smooth", car).table, "north_velocity") - speed) < 0.17
    rover = cli("smooth", recordings / "tracks" / "rover_gps.txt").table
    assert np.quantile(np.hypot(*(column(rover, f"col{k}_velocity") for k in (2, 3))), 0.99) < 0.7


@pytest.mark.parametrize(("at", "most"), [("center", 1.3), ("end", 1.5)])
def test_it_is_near_the_peers_on_the_scored_tracks(at, most, recordings):
    for real in real_tracks(recordings):
        if real.peers:
            found, stated = real.estimates(at)
            misses = (found - real.truth)[real.scored(at)]
            assert rms(misses) < most * real.peers[at], real.name
            assert np.mean(np.abs(misses) < 2 * stated[real.scored(at)]) > 0.7, real.name


def test_the_stage_keeps_the_rows_and_stamps_of_its_input():
    places = np.r_[:9000, 9003:9500, 10**7 : 10**7 + 300]
    x = track("a chirp", len(places))[0]
    table = pa.table({"time": places / 4, "x": x})
    whole, batched, thinned = (
        sp.Pipeline(source).add("smooth", **options).run()["smooth"]
        for source, options in ((table, {}), (table.to_batches(777), {}), (table, {"step": 5}))
    )
    assert same_bits(whole, batched) and np.array_equal(column(whole, "time"), places / 4)
    assert same_bits(thinned, whole.filter(places % 5 == 0))
    nearer = np.where(places < 10**7, places, places - 10**7 + 2**16)  # the gap is still long
    on_grid = np.full(nearer[-1] + 1, np.nan)
    on_grid[nearer] = x
    expected = adapted(on_grid, dt=0.25)[1][nearer]
    assert column(whole, "x_velocity") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("at", [200, 9000])
@pytest.mark.parametrize("factor", [0.7, 0.98, 1.3, 15, 15.4])
def test_stamps_that_leave_the_grid_are_used_as_they_are(at, factor, cli, rng):
    t = changing(at, factor)
    write(time_s=t, x=10 * t + 0.01 * rng.standard_normal(len(t)))
    for words in [], ["--at", "end"]:
        done = cli("smooth", "a.csv", *words)
        assert np.abs(column(done.table, "x_velocity")[20:] - 10).max() < 0.1
        assert column(done.table, "time") == pytest.approx(t, rel=1e-14)
        assert ("true-stamps" in done.codes) == (factor != 15) and "warning" not in done.err
    for words in ["--window", "11"], ["--dt", "1"]:
        warnings = cli("smooth", "a.csv", *words).err.partition("warning:")[2]
        assert "--uneven" in warnings or "contradicts" in warnings or factor == 15
        advised = cli("smooth", "a.csv", *words, "--uneven").table
        assert np.abs(column(advised, "x_velocity") - 10).max() < 0.1


def test_the_values_tell_a_late_logger_from_uneven_sampling(cli, rng):
    even = np.arange(2000.0)
    stamps = even + rng.uniform(-0.15, 0.15, 2000)
    for sampled in even, stamps:
        write(time_s=stamps, x=10 * sampled + 0.01 * rng.standard_normal(2000))
        done = cli("smooth", "a.csv")
        assert ("true-stamps" in done.codes) == (sampled is stamps)
        assert rms(column(done.table, "x_velocity") - 10) < 0.02
        assert rms(column(done.table, "x_position") - 10 * sampled) < 0.01


@pytest.mark.parametrize("options", [{}, {"lag": 3}, {"lag": 200, "step": 3}])
def test_batches_never_show_where_the_stamps_leave_the_grid(options, rng):
    t = np.r_[:5000, 5004:6000, 6000 + np.cumsum(rng.exponential(1, 3000)), 1e6 + np.arange(50)]
    table = pa.table({"time": t, "x": np.sin(t / 50) + 0.01 * rng.standard_normal(len(t))})
    whole = sp.smooth(table, **options)
    assert "step" in options or np.array_equal(column(whole, "time"), t)
    for size in 4100, 5996, 5997:
        assert same_bits(sp.smooth(table.to_batches(size), **options), whole)


def test_repeated_stamps_can_be_used_too(rng):
    t = np.arange(500.0)
    t[100:103] = 100
    found = sp.smooth({"time": t, "x": 3 * t + 0.01 * rng.standard_normal(500)}, uneven=True)
    assert len(found) == 500 and np.abs(column(found, "x_velocity") - 3).max() < 0.01


def test_it_tells_of_sparse_readings_and_of_what_it_left_out(cli, rng):
    k = np.arange(3000)
    x = k / 5 + 0.01 * rng.standard_normal(3000)
    troubled = x + 9 * (k // 3 == 200) + 5 * (k >= 2000)
    write(
        time_s=k / 50, fix=np.where(k % 50, np.nan, x), x=troubled, none=np.where(k < 3, x, np.nan)
    )
    done = cli("smooth", "a.csv")
    assert np.abs(column(done.table, "fix_velocity")[:2951] - 10).max() < 0.1
    assert "fix: the readings are sparse" in done.err and "warning: none: too few" in done.err
    assert "x: left out 3 wild readings; found 1 jump" in done.err


def test_a_column_of_accuracies_is_used_and_is_no_channel(cli, rng):
    t, sigmas = np.arange(900.0), rng.choice([0.1, 3], 900)
    x = np.sin(t / 40) + sigmas * rng.standard_normal(900)
    write(time_s=t, hdop=sigmas, x=x)
    for words in [], ["--column", "x"], ["--column", "x", "--accuracy", "2"]:
        table = cli("smooth", "a.csv", "--accuracy", "hdop", *words).table
        assert len(table.column_names) == 7
        assert column(table, "x_velocity") == pytest.approx(adapted(x, None, sigmas)[1], abs=1e-9)
    pipeline = sp.Pipeline("a.csv").add("copy").add("smooth", accuracy="hdop", lag=0)
    tables = pipeline.add("smooth", name="chained", input="copy", columns="x").run()
    assert tables["smooth"].column_names == tables["chained"].column_names

    sigmas[500] = 0
    write(time_s=t, hdop=sigmas, x=x)
    assert "--where 'hdop>0'" in cli("smooth", "a.csv", "--accuracy", "hdop", status=2).err
    advised = cli("smooth", "a.csv", "--accuracy", "hdop", "--where", "hdop>0").table
    assert rms(column(advised, "x_velocity") - np.cos(column(advised, "time") / 40) / 40) < 0.003
    assert "nope" in cli("smooth", "a.csv", "--accuracy", "nope", status=2).err
    for words in ["--accuracy", "hdop"], ["--lag", "3"]:
        assert "leave out --window" in cli("smooth", "a.csv", "--window", 5, *words, status=2).err


@pytest.mark.parametrize(
    "words", [[], ["--at", "end"], ["--lag", "9"], ["--uneven", "--lag", "70"]]
)
def test_the_command_resumes_and_plots(words, cli):
    t = changing(4200, 0.7) / 2
    pairs = zip(t, track("Lorenz", len(t))[0], strict=True)
    lines = ["time,x\n", *(f"{time:.2f},{x:.5f}\n" for time, x in pairs)]
    for count in 4150, 4201, 4203, 4300, len(lines):
        Path("a.csv").write_text("".join(lines[:count]))
        resumed = cli("smooth", "a.csv", *words, "--checkpoint", "saved")
    assert "resuming" in resumed.err
    assert resumed.out == cli("smooth", "a.csv", *words, "--plot", "a.png").out
    assert resumed.table.column_names[-1] == "x_acceleration_error"
