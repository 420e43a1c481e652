"""One window for a whole record, and the errors that come with it."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import streamproc as sp
from streamproc.theory.smoothing.sampling import thinnings
from streamproc.theory.smoothing.window import Goal
from tests.support import codes, column, same_bits
from tests.tracks import TUNED, best_quadratic, rms, track


def smoothed(x, **options):
    return sp.Pipeline({"x": x}, dt=1).add("smooth", **options).run()["smooth"]


@pytest.mark.parametrize("name", TUNED)
def test_the_window_is_nearly_the_best_and_its_error_is_stated(name):
    x, truth = track(name, 4000, seed=2)
    table = smoothed(x, window="auto", noise="auto", optimize="velocity", outliers=5)
    misses = column(table, "x_velocity") - truth[1]
    assert rms(misses) < 1.25 * best_quadratic(x, truth)[1]
    assert 0.7 < rms(column(table, "x_velocity_error")) / rms(misses) < 1.7


def test_a_long_rest_does_not_decide_for_the_motion_after(rng, caplog):
    caplog.set_level("INFO")
    t = np.arange(300_000.0)
    smoothed(
        50 * np.sin(np.maximum(0, t - 135_000) / 30) + rng.standard_normal(len(t)), window="auto"
    )
    assert (
        21 <= int(re.search(r"chose a window of ([\d,]+)", caplog.text)[1].replace(",", "")) <= 61
    )


def test_real_tracks_get_a_window_that_smooths(recordings, cli):
    words = "--noise", "auto", "--window", "auto", "--optimize", "velocity"
    car = recordings / "tracks" / "car_gnss.csv"
    found = column(cli("smooth", car, "--column", "north", *words).table, "north_velocity")
    assert rms(found - np.loadtxt(car, delimiter=",", skiprows=1)[:, 2]) < 0.22
    rover = cli("smooth", recordings / "tracks" / "rover_gps.txt", "--column", 2, *words).table
    assert np.abs(column(rover, "col2_velocity")).max() < 1.5


@pytest.mark.parametrize(("window", "warns"), [(41, False), (301, True)])
def test_a_window_that_is_too_long_is_a_warning(window, warns, caplog):
    smoothed(track("three sines")[0], window=window)
    assert ("window-too-long" in codes(caplog)) == warns


def test_sparser_samples_cost_little_once_neighbours_are_alike(cli):
    white, alike = (thinnings(Goal("velocity"), sp.Markov(1, a), 401) for a in (0, 0.98))
    assert [each.noise / white[0].noise for each in white[:4]] == pytest.approx(
        np.sqrt([1, 2, 3, 4]), 0.02
    )
    sparse = sp.QuadraticSmoother(101, 4.0, noise=sp.Markov(1, 0.98**4))
    assert alike[3] == (4, pytest.approx(sparse.sigma[1])) and alike[3].noise < alike[0].noise
    words = "design", "--next-derivative", 1e-7, "--optimize", "velocity", "--noise"
    assert "every sample counts" in cli(*words, "white:sigma=1").err
    assert "a sampling interval of" in cli(*words, "markov:sigma=1,correlation=0.98").err


def test_a_higher_degree_is_chosen_where_it_pays(caplog):
    caplog.set_level("INFO")
    x, truth = track("a chirp")
    plain, free = (smoothed(x, window="auto", degree=d, optimize="velocity") for d in (2, "auto"))
    errors = [rms(column(table, "x_velocity") - truth[1]) for table in (plain, free)]
    assert errors[1] < 0.8 * errors[0] and re.search("and degree [46]", caplog.text)


def test_spikes_are_mended_alike_in_any_batches_and_across_a_checkpoint(cli):
    x, truth = track("spikes", 1500)
    table = pa.table({"time": np.r_[:700, 703:1503] / 2, "x": x})
    whole, batched = (
        sp.Pipeline(source).add("smooth", window=21, outliers=5).run()["smooth"]
        for source in (table, table.to_batches(13))
    )
    assert (
        same_bits(whole, batched) and np.nanmax(np.abs(column(whole, "x_position") - truth[0])) < 2
    )
    lines = ["time,x\n", *(f"{row['time']},{row['x']}\n" for row in table.to_pylist())]
    words = "smooth", "a.csv", "--window", 21, "--outliers", 5
    for count in 710, 1501:
        Path("a.csv").write_text("".join(lines[:count]))
        resumed = cli(*words, "--checkpoint", "saved")
    assert resumed.out == cli(*words).out
