"""Speed and heading, of places on the Earth and of vectors."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

import streamproc as sp
from tests.places import WGS84, geodesic
from tests.support import column, same_bits

FORMS = [
    {},
    {"at": "end"},
    {"lag": 16},
    {"window": 21},
    {"window": 20},
    {"window": 21, "at": "end"},
    {"window": 21, "at": 0.5},
    {"window": 21, "uneven": True},
    {"window": 21, "degree": 3, "step": 3},
    {"window": 21, "noise": "white:sigma=1.8e-5"},
    {"window": "auto"},
]
each_form = pytest.mark.parametrize("form", FORMS, ids=str)


def apart(a, b):
    return (a - b + 180) % 360 - 180


@pytest.mark.parametrize("form", [{}, {"at": "end"}, {"window": 9}], ids=str)
@pytest.mark.parametrize(
    ("start", "speed", "dt"),
    [
        ((50, 179.9, 80), 250, 1),
        ((89.99, 10, 5), 3, 1),
        ((-10, 20, 33), 250, 100),
        ((-89.9, 0, 179.5), 50, 1),
    ],
    ids=["antimeridian", "north pole", "around the world", "south pole"],
)
def test_a_geodesic_has_the_speed_and_heading_of_pyproj(start, speed, dt, form):
    times = dt * np.arange(1800.0)
    lat, lon, _ = geodesic(*start, speed, times)
    table = sp.smooth({"time_s": times, "lat": lat, "lon": lon}, **form)[10:]
    lat, lon, heading = geodesic(*start, speed, column(table, "time"))
    assert column(table, "speed") == pytest.approx(speed, rel=1e-6)
    assert np.abs(apart(column(table, "heading"), heading)).max() < 1e-4
    east = speed * np.sin(np.radians(heading))
    assert column(table, "east_velocity") == pytest.approx(east, abs=1e-5 * speed)
    if start[0] == 50:
        assert np.abs(column(table, "lon_position") - lon).max() < 1e-5


@each_form
def test_the_errors_cover_a_noisy_circle(form, rng):
    t, ones = np.arange(3000.0), np.ones(3000)
    east, north = 300 * np.array([np.sin(t / 60), np.cos(t / 60)]) + rng.normal(0, 2, (2, 3000))
    bearing = np.degrees(np.arctan2(east, north))
    lon, lat, _ = WGS84.fwd(5 * ones, 60 * ones, bearing, np.hypot(east, north))
    feet = 900 + 2 * t + rng.normal(0, 9, 3000)
    table = sp.smooth({"time_s": t, "Latitude": lat, "Longitude": lon, "alt [ft]": feet}, **form)[
        30:
    ]
    angle = column(table, "time") / 60
    truth = {"speed": 5, "east_velocity": 5 * np.cos(angle), "north_velocity": -5 * np.sin(angle)}
    truth |= {"heading": 90 + np.degrees(angle)}
    truth |= {} if "noise" in form else {"up_velocity": 2 * 0.3048}
    for name, true in truth.items():
        misses = apart(column(table, name), true) / column(table, f"{name}_error")
        assert np.mean(np.abs(misses) < 2) > 0.85, name
        # A chosen window states one error for the whole record, which allows for its worst part.
        assert np.std(misses) > 0.15 or form.get("window") == "auto", name


@pytest.mark.parametrize("form", [{}, {"at": "end"}, {"window": 11}], ids=str)
def test_at_rest_the_speed_is_within_its_error_and_the_heading_is_unknown(form):
    misses, headings = [], []
    for seed in range(20):
        lat, lon, _ = geodesic(45, 5, 0, 0, np.arange(400.0), noise=3, seed=seed)
        table = sp.smooth({"lat": lat, "lon": lon}, dt=1, **form)[20:]
        misses += list(column(table, "speed") / column(table, "speed_error"))
        headings += list(column(table, "heading_error"))
    assert np.mean(np.array(misses) < 2) > 0.93 and np.quantile(headings, 0.1) > 60


def test_a_held_fix_is_no_surer_than_its_digits():
    table = sp.smooth({"lat": np.full(200, 45.12345), "lon": np.full(200, 5.54321)}, dt=1)
    assert column(table, "speed").max() == 0 and column(table, "speed_error").min() > 1e-5
    assert column(table, "heading_error").min() > 100


@each_form
def test_cuts_and_checkpoints_do_not_show(form, tmp_path, rng):
    times = np.delete(np.arange(3000.0), [700, 701, *range(1500, 1600)])
    lat, lon, _ = geodesic(70, 179.8, 88, 20, times, noise=2)
    lat[rng.random(len(lat)) < 0.003] = np.nan
    data = pa.table({"time_s": times, "lat": lat, "lon": lon, "hdop": rng.uniform(1, 2, len(lat))})
    whole = sp.smooth(data, dt=1, **form)
    assert same_bits(whole, sp.smooth(iter(data.to_batches(97)), dt=1, **form))
    for rows in 1000, 1501, len(data):
        pyarrow.csv.write_csv(data[:rows], tmp_path / "a.csv")
        resumed = sp.smooth(tmp_path / "a.csv", dt=1, checkpoint=tmp_path / "state", **form)
    assert same_bits(whole, resumed)


def test_a_stated_accuracy_is_used_unasked(rng):
    times, hdop = np.arange(2000.0), np.where(rng.random(2000) < 0.3, 20.0, 1.0)
    lat, lon, _ = geodesic(45, 5, 30, 10, times + 5 * np.sin(times / 30), noise=hdop)
    data, true = (
        {"time_s": times, "lat": lat, "lon": lon, "hdop": hdop},
        10 + 5 / 3 * np.cos(times / 30),
    )
    forms = {}, {"columns": ["lat", "lon"]}, {"accuracy": "hdop"}, {"place": "lat,lon"}
    *weighed, plain = (np.std(column(sp.smooth(data, **form), "speed") - true) for form in forms)
    assert weighed == pytest.approx([weighed[0]] * 3) and weighed[0] < 0.5 * plain


def test_what_is_no_degree_is_refused_and_the_cures_work():
    lat, lon, _ = geodesic(48, 11, 30, 10, np.arange(100.0))
    data = {"gps_lat": np.rint(lat * 1e7), "gps_lon": np.rint(lon * 1e7)}
    with pytest.raises(sp.InputError, match="'gps_lat' holds 480000000"):
        sp.smooth(data)
    assert column(sp.smooth(data, scale=1e-7), "speed") == pytest.approx(10, abs=0.01)
    assert "speed" not in sp.smooth(data, place="none").column_names
    assert "speed" not in sp.smooth({"lat_acc": lat, "long_acc": lon}).column_names


@pytest.mark.parametrize(
    "form", [{}, {"window": 31}, {"window": 31, "noise": "white:sigma=0.1"}], ids=str
)
def test_a_vector_adds_its_speed_after_the_other_columns(form, rng):
    axes = np.array([[1], [2], [-2]]) * np.arange(2000) + rng.normal(0, 0.1, (3, 2000))
    data = dict(zip("xyz", axes, strict=True))
    table = sp.smooth(data, vector="x,y,z", **form)
    assert table.column_names == [*sp.smooth(data, **form).column_names, "speed", "speed_error"]
    assert np.mean(np.abs(column(table, "speed") - 3) < 2 * column(table, "speed_error")) > 0.85
    assert np.median(column(table, "speed_error")) < 0.01


@pytest.mark.parametrize(
    ("vector", "message"), [("x", "2 to 3"), ("x,x", "twice"), ("x,q", "'q'"), ("x,y", "one unit")]
)
def test_a_wrong_vector_is_refused(vector, message):
    with pytest.raises(sp.InputError, match=message):
        sp.smooth({"x [m]": np.arange(50.0), "y [ft]": np.ones(50)}, vector=vector)


def test_the_page_of_a_place_opens_with_distance_duration_and_speed(cli, rng, tmp_path):
    times = np.append(0, np.sort(np.append(rng.uniform(0, 1000, 300), 1000)))
    lat, lon, _ = geodesic(50, 179.9, 80, 25, times)
    pyarrow.csv.write_csv(pa.table({"time_s": times, "lat": lat, "lon": lon}), "a.csv")
    cli("report", "a.csv", "-o", "a.html")
    page = (tmp_path / "a.html").read_text()
    assert "It covers 25 km in 16 min 40 s. Its greatest speed is 25 ±" in page
    assert "north of the start" in page and "lat: position" not in page


def test_the_page_shows_a_quaternion_apart(cli, tmp_path):
    t = np.arange(500) / 10
    parts = {"qx": 0.6 * np.sin(t / 8), "qy": 0.8 * np.sin(t / 8), "qz": 0 * t, "qw": np.cos(t / 8)}
    pyarrow.csv.write_csv(pa.table({"time_s": t, "x [m]": 3 * t, "y [m]": 4 * t} | parts), "a.csv")
    cli("report", "a.csv", "-o", "a.html")
    page = (tmp_path / "a.html").read_text()
    assert page.count("greatest speed is 5 ±") == 1 == page.count("greatest speed")
    assert "turns at up to 14.3 deg/s" in page and "qx: position" not in page


def test_coordinates_in_other_forms_are_not_misread_in_silence(tmp_path):
    lat, lon, _ = geodesic(48.3, 11.2, 30, 10, np.arange(100.0))
    with pytest.raises(sp.InputError, match="degrees and minutes") as refusal:
        sp.smooth({"lat": 4800 + lat % 1 * 60, "lon": 1100 + lon % 1 * 60})
    assert "--scale" not in str(refusal.value)
    scaled = sp.smooth({"lat": lat * 1e7, "lon": lon * 1e7, "alt": np.arange(100.0)}, scale=1e-7)
    assert "up_velocity" not in scaled.column_names and "speed" in scaled.column_names
    for sides, doubts in ("N,E", 0), ("S,E", 1), ("S,W", 2):
        rows = "".join(f"{a},{b},{sides}\n" for a, b in zip(lat, lon, strict=True))
        (tmp_path / "a.csv").write_text(f"lat,lon,ns,ew\n{rows}")
        found = [notice.code for notice in sp.notices(sp.smooth(tmp_path / "a.csv", dt=1))]
        assert found.count("columns-doubtful") == doubts
