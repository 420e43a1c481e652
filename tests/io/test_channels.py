"""From columns to channels: labels, conditions, events, wraps, units and digits."""

import logging
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from tests.support import codes, column, same_bits

N = 200
A, B = np.random.default_rng(3).standard_normal((2, N)).round(6)
T = np.arange(N) / 4


def copied(source, **options):
    return sp.Pipeline(source, **options).add("copy").run()["copy"]


def deviations(source, nominal=None, **options):
    pipeline = sp.Pipeline(source, **options).add("stability", stats="oadev", nominal=nominal)
    return pipeline.run()["stability"]


def first_deviation(phase, dt=1.0):
    return np.sqrt(np.nanmean(np.diff(phase, 2) ** 2) / 2) / dt


def interleaved(late=0.0):
    return {
        "time": np.column_stack([T, T + late]).ravel(),
        "sensor": ["a", "b"] * N,
        "x": np.column_stack([A, B]).ravel(),
    }


def text(tmp_path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    (tmp_path / "a.csv").write_text("\n".join([header, *rows, ""]))
    return tmp_path / "a.csv"


def test_interleaved_labels_become_channels():
    apart = {"time": T, "a": A, "b": B}
    assert same_bits(deviations(interleaved()), deviations(apart))
    assert same_bits(copied(interleaved()), copied(apart))
    assert same_bits(copied(interleaved(), columns="b"), copied(apart, columns="b"))
    assert copied(interleaved() | {"y": np.zeros(2 * N)}).column_names[1:3] == ["a.x", "a.y"]


def test_each_label_keeps_its_own_stamps():
    table = sp.Pipeline(interleaved(late=0.1)).add("smooth", window=5).run()["smooth"]
    alone = sp.Pipeline({"time": T + 0.1, "b": B}).add("smooth", window=5).run()["smooth"]
    assert np.array_equal(column(table, "time"), interleaved(late=0.1)["time"])
    assert np.array_equal(column(table, "b_velocity")[1::2], column(alone, "b_velocity"))
    assert np.isnan(column(table, "b_velocity")[::2]).all()


def test_labelled_stages_chain_and_batches_do_not_matter():
    def run(source):
        pipeline = sp.Pipeline(source).add("smooth", window=5)
        return pipeline.add("stability", input="smooth", columns="b_position").run()["stability"]

    batches = pa.table(interleaved()).to_batches(7)
    expected = run({"time": T, "a": A, "b": B})
    assert column(run(batches), "dev") == pytest.approx(column(expected, "dev"), rel=1e-12)


def test_labels_in_runs_are_joined_only_with_a_warning(caplog):
    data = {"time": T, "mode": ["rest"] * 100 + ["move"] * 100, "x": A}
    assert len(copied(data)) == N and "--by mode" in caplog.text
    caplog.clear()
    assert len(copied(data, by="none")) == N and "labels-joined" not in codes(caplog)
    assert set(deviations(data, by="mode")["channel"].to_pylist()) == {"rest", "move"}


def test_a_label_too_short_for_the_stage_is_a_warning(caplog):
    data = {"time": T, "sensor": ["a"] * (N - 2) + ["b"] * 2, "x": A}
    table = sp.Pipeline(data, by="sensor").add("smooth", window=5).run()["smooth"]
    assert len(table) == N - 2 and "b: the record has 2 samples" in caplog.text


def test_hive_partitions_are_channels_and_random_names_follow_their_stamps(tmp_path):
    for sensor, values in ("a", A), ("b", B):
        (tmp_path / f"sensor={sensor}").mkdir()
        for name, rows in ("f3a9c01d", slice(120)), ("0b77e2c4", slice(120, None)):
            path = tmp_path / f"sensor={sensor}" / f"{name}.parquet"
            pq.write_table(pa.table({"time": T[rows], "x": values[rows]}), path)
    assert same_bits(copied(tmp_path), copied({"time": T, "a": A, "b": B}))
    assert column(copied(tmp_path / "sensor=b"), "x").tolist() == B.tolist()


@pytest.mark.parametrize("stamps", [{"time": np.arange(N)}, {}])
@pytest.mark.parametrize("condition", ["flag=1", "flag!=0", "flag > 0.5", "word=ok"])
def test_rows_that_fail_a_condition_are_missing_samples(condition, stamps):
    good = np.arange(N) % 17 != 5
    data = stamps | {"x": A, "flag": good * 1, "word": np.where(good, "ok", "bad").tolist()}
    table = deviations(data, columns="x", where=condition, by="none")
    assert table["dev"][0].as_py() == pytest.approx(first_deviation(np.where(good, A, np.nan)))


@pytest.mark.parametrize(
    ("condition", "message"),
    [("x", "COLUMN=VALUE"), ("z=1", "no column 'z'"), ("x=__import__('os')", "cannot be compared")],
)
def test_a_bad_condition_is_refused(condition, message):
    with pytest.raises(sp.InputError, match=message):
        copied({"x": A}, where=condition)


@pytest.mark.parametrize("data", [{"time": 1000 + T, "x": A}, {"x": A}])
def test_a_part_counts_from_the_first_sample(data):
    assert column(copied(data, dt=0.25, from_=5, to=10), "x").tolist() == A[20:40].tolist()
    part = deviations(data, dt=0.25, **{"from": 5})
    assert same_bits(part, deviations({"x": A[20:]}, dt=0.25))


def test_a_part_beyond_the_record_is_refused():
    with pytest.raises(sp.InputError, match="--from"):
        copied({"x": A}, from_=1e6)


def test_events_keep_every_digit_and_a_missed_one_is_a_gap(tmp_path):
    picoseconds = np.rint(50 * A)
    stamps = [1_700_000_000 + k + Decimal(ps).scaleb(-12) for k, ps in enumerate(picoseconds)]
    picoseconds[77] = np.nan
    table = deviations(text(tmp_path, "stamp", stamps[:77] + stamps[78:]), kind="events")
    assert table["dev"][0].as_py() == pytest.approx(first_deviation(picoseconds) * 1e-12, rel=1e-9)


def test_a_reference_is_subtracted_also_across_labels():
    for data in {"time": T, "a": A, "b": B}, pa.table(interleaved()).to_batches(33):
        table = copied(data, reference="b")
        assert table.column_names == ["time", "a"] and np.allclose(column(table, "a"), A - B)


@pytest.mark.parametrize(("wrap", "period"), [(360, 360), ("2pi", 2 * np.pi), ("2^16", 65536)])
def test_wraps_are_undone_across_batches_and_gaps(wrap, period):
    truth = period * (0.07 * np.arange(N) + 0.01 * A + 0.1)
    truth[[13, 14, 90]] = np.nan
    table = copied(pa.table({"x": truth % period}).to_batches(9), wrap=wrap)
    assert np.allclose(column(table, "x"), truth, equal_nan=True)


def test_marks_scales_and_units(tmp_path):
    assert np.isnan(column(copied({"x": [1.0, -999, 3]}, missing=-999, scale=2), "x")[1])
    path = text(tmp_path, "x [ns],rate [deg/s],phase [deg]", A, A, A)
    table = copied(path, si=True, scale=2)
    assert np.allclose(column(table, "x"), 2e-9 * A, atol=0)
    assert np.allclose(column(table, "rate"), 2 * np.radians(A))
    assert table.schema.field("rate").metadata[b"unit"] == b"rad/s"
    assert np.allclose(
        column(copied(path, columns="phase", carrier=1e7), "phase"), A / 36e8, atol=0
    )
    with pytest.raises(sp.InputError, match="--carrier is for cycles"):
        copied(path, carrier=1e7)


@pytest.mark.parametrize("storage", ["text", "decimal", "int64"])
def test_digits_beyond_float64_reach_the_deviation(storage, tmp_path):
    counts = np.rint(30 * A).astype(int).tolist()
    scale = 0 if storage == "int64" else 4
    nominal = Decimal(4292280042298730123).scaleb(-scale)
    readings = [nominal + Decimal(count).scaleb(-scale) for count in counts]
    source = text(tmp_path, "f", readings) if storage == "text" else {"f": readings}
    source = {"f": list(map(int, readings))} if storage == "int64" else source
    pipeline = sp.Pipeline(source).add("stability", stats="oadev,tierms", taus=[1], nominal=nominal)
    y = np.array(counts) / 4292280042298730123
    expected = np.sqrt(np.mean(np.diff(y) ** 2) / 2), np.sqrt(np.mean(y**2))
    assert column(pipeline.run()["stability"], "dev") == pytest.approx(expected, rel=1e-9, abs=0)
    smoothed = sp.Pipeline(source).add("smooth", window=3).run()["smooth"]
    assert column(smoothed, "f_position") == pytest.approx(list(map(float, readings)), rel=1e-15)
    assert column(smoothed, "f_velocity")[1] == pytest.approx(
        (counts[2] - counts[0]) / 2 / 10**scale
    )


def test_a_quaternion_keeps_its_sign(caplog):
    caplog.set_level(logging.INFO)
    angle = np.arange(N) / 30
    truth = np.array([np.cos(angle), np.sin(angle), 0 * angle, 0 * angle])
    stored = dict(zip(("qw", "qx", "qy", "qz"), truth * np.sign(truth[0]), strict=True))
    table = copied(pa.table(stored).to_batches(11), columns="qx")
    assert np.allclose(column(table, "qx"), truth[1]) and "changes its sign 2 times" in caplog.text


@pytest.mark.parametrize(
    "words",
    [
        "smooth --window 5",
        "stability --every 10",
        "stability --wrap 5 --where x<2",
        "smooth --window 5 --from 3 --to 45",
        "stability --kind events --column time --by sensor",
    ],
)
def test_a_checkpoint_holds_labels_wraps_and_parts(words, cli, tmp_path):
    whole = text(tmp_path, "time,sensor,x", *interleaved(late=0.1).values()).read_bytes()
    for size in len(whole) // 3, len(whole) // 2 + 5, len(whole):
        Path("a.csv").write_bytes(whole[: whole.index(b"\n", size - 1) + 1])
        resumed = cli(*words.split(), "a.csv", "--checkpoint", "saved")
        fresh = cli(*words.split(), "a.csv")
        assert resumed.out == fresh.out
    assert "resuming" in resumed.err


def test_every_command_takes_labels_or_says_that_it_does_not(cli, tmp_path):
    path = text(tmp_path, "time,sensor,x", *interleaved().values())
    assert cli("info", path, "--format", "csv").table["channel"].to_pylist() == ["a", "b"]
    assert set(cli("design", path).table["channel"].to_pylist()) == {"a", "b"}
    cli("report", path, "-o", "a.html")
    assert '"name":"b"' in Path("a.html").read_text(encoding="utf-8")
    cli("smooth", path, "--window", 5, "--plot", "a.png")
    assert "one series at a time" in cli("replay", path, status=2).err
    refusal = cli("stability", path, "--reference", "a", "--checkpoint", "saved", status=2)
    assert "does not work with a --reference" in refusal.err
