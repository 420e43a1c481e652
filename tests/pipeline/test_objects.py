"""Many objects in one input: --long, frames, ids, and labels that come late."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest

import streamproc as sp
from streamproc.pipeline.stages.objects import stage
from tests.places import geodesic
from tests.support import codes, column, same_bits

FORMS = [
    {},
    {"at": "end"},
    {"lag": 8},
    {"window": 7},
    {"window": 7, "at": "end"},
    {"window": 6},
    {"window": 9, "degree": 3},
]
each_form = pytest.mark.parametrize("form", FORMS, ids=str)


def particles(rng, lengths, lost=0.03):
    """As a tracker writes them, by frame."""
    ids = np.repeat(np.arange(len(lengths)), lengths)
    frames = np.concatenate([rng.integers(0, 500) + np.arange(length) for length in lengths])
    x, y = (1 + ids) * frames / 100 + rng.normal(0, 0.1, (2, len(ids)))
    table = pa.table({"frame": frames, "particle": ids, "x": x, "y": y})
    return table.filter(rng.random(len(ids)) >= lost).sort_by("frame")


def of(table, number):
    return table.filter(pc.equal(table["particle"], number))


@pytest.fixture
def small_rounds(monkeypatch):
    for name, rows in {
        "_ROUND": 256,
        "ABSENCE": 512,
        "LONGEST_SHORT_TRACK": 300,
        "_WORTH_A_CALL": 50,
    }.items():
        monkeypatch.setattr(stage, name, rows)


@each_form
def test_each_object_has_the_rows_that_it_would_have_alone(form, rng, small_rounds):
    data = particles(rng, [30, 900, 200, 40, 700, 25, 60])
    table = sp.smooth(data, long=True, rate=4, vector="x,y", **form)
    assert table.column_names[:3] == ["time", "particle", "x_position"]
    for number in range(7):
        own = of(data, number)
        alone = {"time_s": column(own, "frame") / 4, "x": own["x"], "y": own["y"]}
        uneven = {} if "degree" in form else {"uneven": True}
        expected = sp.smooth(alone, rate=4, vector="x,y", **uneven, **form)
        for name in expected.column_names:
            found = column(of(table, number), name)
            assert found == pytest.approx(column(expected, name), rel=1e-9, nan_ok=True), name


@each_form
def test_cuts_checkpoints_and_a_live_input_give_the_same_rows(form, rng, small_rounds, tmp_path):
    data = particles(rng, [30, 900, 200, 40, 700, 25, 60])
    options = {"long": True, "dt": 1, "vector": "x,y"} | form
    for rows in 700, 1300, len(data):
        pyarrow.csv.write_csv(data[:rows], tmp_path / "a.csv")
        resumed = sp.smooth(tmp_path / "a.csv", checkpoint=tmp_path / "state", **options)
    assert same_bits(resumed, sp.smooth(tmp_path / "a.csv", **options))
    whole = sp.smooth(data, **options)
    assert same_bits(whole, sp.smooth(iter(data.to_batches(33)), **options))
    with pytest.MonkeyPatch.context() as patch:
        process = stage.ObjectsStage.process
        patch.setattr(stage.ObjectsStage, "process", lambda s, b: [*process(s, b), *s.overdue()])
        live = sp.smooth(iter(data.to_batches(33)), **options)
    order = [("particle", "ascending"), ("time", "ascending")]
    assert same_bits(whole.sort_by(order), live.sort_by(order))


def test_places_of_many_aircraft(rng):
    parts = []
    for k in range(30):
        times = np.cumsum(rng.uniform(1, 9, 80))
        lat, lon, _ = geodesic(60 + k, 179, 12 * k, 200 + k, times)
        parts.append(pa.table({"time_s": times, "icao24": [f"a{k}"] * 80, "lat": lat, "lon": lon}))
    table = sp.smooth(pa.concat_tables(parts).sort_by("time_s"), long=True)
    true = [200 + int(name[1:]) for name in table["icao24"].to_pylist()]
    assert len(table) == 2400 and column(table, "speed") == pytest.approx(true, rel=1e-6)


def test_short_and_unordered_tracks_are_told_of(rng, caplog):
    data = particles(rng, [3, 50, 2], lost=0)
    assert len(sp.smooth(data, long=True)) == 55 and "in 2 objects" in caplog.text
    assert "period-assumed" in codes(caplog)
    doubled = pa.concat_tables([data, of(data, 1)[5:8]])
    with pytest.raises(sp.InputError, match="particle 1 repeats or goes backward"):
        sp.smooth(doubled, long=True)
    assert same_bits(sp.smooth(doubled, long=True, drop_unordered=True), sp.smooth(data, long=True))


@pytest.mark.parametrize("order", ["frame", "particle"])
def test_an_id_draws_a_warning_and_its_cure_takes_frames_as_the_clock(order, rng, caplog):
    data = particles(rng, [5000, 300, 200], lost=0.1).sort_by(order)
    sp.smooth(data, dt=0.5)
    assert "labels-joined" in codes(caplog) and "--by particle" in caplog.text
    velocities = column(sp.smooth(data, dt=0.5, by="particle"), "2.x_velocity")
    assert np.nanmedian(velocities) == pytest.approx(0.06, rel=0.02)


def late_lines(rng):
    rows = (
        (i, k)
        for i in range(6000)
        for k in "abc"
        if k == "a" or (i >= 3000 and (k == "b" or i % 2))
    )
    return ["time,id,x\n", *(f"{i / 2},{k},{rng.normal():.4f}\n" for i, k in rows)]


@pytest.mark.parametrize(
    "words", ["stability", "stability --every 500", "spectrum", "smooth --long"]
)
def test_a_late_label_gets_its_channel(words, rng, tmp_path, cli):
    lines, words = late_lines(rng), [*words.split(), "a.csv", "--by", "id"]
    for count in 500, 3010, 4000, len(lines):
        (tmp_path / "a.csv").write_text("".join(lines[:count]))
        resumed = cli(*words, "--checkpoint", "state").out
    assert sorted(resumed.splitlines()) == sorted(cli(*words).out.splitlines())


@pytest.mark.parametrize("kind", ["phase", "events"])
def test_a_late_label_in_a_stream(kind, rng, caplog):
    ids = ["a"] * 5000 + ["a", "b"] * 500
    x = np.append(np.arange(5000), 5000 + np.arange(1000) // 2) + 1e-3 * rng.standard_normal(6000)
    data = pa.table({"id": ids, "x": x})
    streamed = sp.stability(iter(data.to_batches(5)), by="id", dt=1, kind=kind)
    assert same_bits(streamed, sp.stability(data, by="id", dt=1, kind=kind))
    sp.smooth(iter(data.to_batches(5)), by="id", dt=1)
    assert "label-late" in codes(caplog)


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize(("name", "time"), [("FrameNo", None), ("frame", None), ("f", "f")])
def test_frames_of_any_name_are_counted_at_the_given_rate(name, time, every, rng):
    frames, ids = every * np.repeat(np.arange(60), 2), np.tile([1, 2], 60)
    kept = rng.random(120) > 0.05
    data = {
        name: frames[kept],
        "particle": ids[kept],
        "x": (frames + rng.normal(0, 0.01, 120))[kept],
    }
    options = {"by": "particle", "time": time, "rate": 25, "long": True}
    if time and every > 1:  # such stamps could be seconds
        with pytest.raises(sp.InputError, match=r"step by 2 s, and not by the given 0\.04 s"):
            sp.smooth(data, **options)
    else:
        assert column(sp.smooth(data, **options), "x_velocity") == pytest.approx(25, abs=0.5)
