"""What containers state of their time and of invalid values, beside their own libraries."""

import datetime
import io
import os
import struct
import sys
from contextlib import closing

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import dataset, parquet

import streamproc as sp
from streamproc.io.formats.containers import tdms_values
from streamproc.io.formats.containers.ros import storage
from streamproc.io.recording import Recording
from streamproc.options.reading import ReadOptions
from tests.bags import START, Bag
from tests.io.test_containers import described, read
from tests.support import ROOT, column

DATA = ROOT / "tests" / "fixtures" / "containers"


def samples(path, **options):
    """The channels as a stage gets them."""
    with closing(Recording(path, ReadOptions(**options))) as recording:
        [signal] = recording.signals
        return pa.concat_tables(
            signal.table(block, signal.schema()) for block in recording.blocks()
        )


def random_tdms(rng):
    """Segments of several chunks and types, whose last chunk may be short, and the file cut."""
    kinds = rng.choice(["f8", "f4", "i2", "u4"], rng.integers(1, 4))
    content = b""
    for _ in range(rng.integers(1, 4)):
        size, buffer = int(rng.integers(5, 60)), io.BytesIO()

        def values(count):
            return [(1000 * rng.random(count)).astype(kind) for kind in kinds]

        with nptdms.TdmsWriter(buffer) as writer:
            named = zip("abc", values(size), strict=False)
            writer.write_segment([nptdms.ChannelObject("g", *each) for each in named])
        counts = [size] * rng.integers(3) + [rng.integers(size)] * rng.integers(2)
        more = b"".join(each.tobytes() for count in counts for each in values(count))
        segment = bytearray(buffer.getvalue())
        struct.pack_into("<Q", segment, 12, struct.unpack_from("<Q", segment, 12)[0] + len(more))
        content += segment + more
    return content[: len(content) - rng.integers(2) * rng.integers(9)]


@pytest.mark.parametrize("seed", range(60))
def test_random_tdms_files_equal_what_nptdms_reads(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(tdms_values, "_BLOCK", 16)
    (path := tmp_path / "a.tdms").write_bytes(random_tdms(np.random.default_rng(seed)))
    for channel in nptdms.TdmsFile.read(path)["g"].channels():
        ours = column(read(path, topic=f"g/{channel.name}"), channel.name)
        assert np.array_equal(ours[: len(channel)], channel[:])
        assert np.isnan(ours[len(channel) :]).all()


def test_start_times_that_do_not_fit_draw_a_warning(cli, rng):
    def write(name, **starts):
        with nptdms.TdmsWriter(name) as writer:
            for channel, start in starts.items():
                stated = {"wf_increment": 0.5, "wf_start_time": np.datetime64(start, "s")}
                writer.write_segment([nptdms.ChannelObject("g", channel, rng.random(100), stated)])

    write("1.tdms", a=1000, b=1000)
    write("2.tdms", a=1050, b=1050)
    write("3.tdms", a=1100, b=1103)
    write("4.tdms", a=2000, b=2000)
    assert "start-times" not in cli("info", "1.tdms", "2.tdms").codes
    assert "'b' starts 3 s after 'a'" in cli("info", "3.tdms").err
    assert "starts 900 s after the end" in cli("info", "2.tdms", "4.tdms").err


def test_hdf5_stamps_behind_links_and_periods_that_disagree(cli, rng):
    with h5py.File("a.h5", "w") as file:
        file["clock/ticks"] = np.arange(50) / 4
        file["hard/time_s"], file["soft/time_s"] = (
            file["clock/ticks"],
            h5py.SoftLink("/clock/ticks"),
        )
        for group in "hard", "soft", "rates":
            file[f"{group}/x"] = rng.random(50)
        file["rates"].attrs.update(rate=9600, sampling_frequency=4)
    for group in "hard", "soft", "rates":
        assert described(cli, "a.h5", "--topic", group) == {"x": ("", 0.25)}
    assert "period-contradicted" in cli("info", "a.h5", "--topic", "rates").codes


def test_hdf5_that_is_still_being_written(cli, tmp_path, rng):
    with h5py.File("a.h5", "w", libver="latest") as file:
        x = file.create_dataset("x", (0,), "f8", maxshape=(None,), chunks=(10,))
        file.swmr_mode = True
        x.resize((500,))
        x[:] = values = rng.random(500)
        x.flush()
        if sys.platform == "win32":
            pytest.skip("Windows locks the file")
        (tmp_path / "b.h5").write_bytes((tmp_path / "a.h5").read_bytes())
    assert np.array_equal(read("b.h5")["x"], values)


@pytest.mark.parametrize(
    ("name", "missing", "least"),
    [("i8", 4, 16100), ("vr", 10, 16.1), ("mv", 2, 16.1), ("uns", 0, 300)],
)
def test_the_marks_of_netcdf_as_its_own_library_reads_them(name, missing, least):
    x = column(read(DATA / f"{name}.nc"), "x")
    assert (np.isnan(x).sum(), np.nanmin(x)) == pytest.approx((missing, least), rel=1e-3)


def test_samples_run_along_the_dimension_of_time(cli):
    assert len(read(DATA / "wide.nc", topic="wind")) == 100
    assert set(described(cli, DATA / "wide.nc", "--topic", "wind").values()) <= {
        ("", 10),
        ("m/s", 10),
    }


def test_times_past_midnight_and_formulas_that_never_ran(cli):
    book = openpyxl.Workbook()
    book.active.append(["time", "x"])
    for k in range(200):
        book.active.append([(23 + k / 2) / 24, k % 7 + 0.5])
        book.active.cell(k + 2, 1).number_format = "h:mm:ss"
    book.save("a.xlsx")
    [row] = cli("info", "a.xlsx", "--format", "csv").table.to_pylist()
    assert (row["dt"], row["samples"], row["missing"]) == (1800, 200, 0)
    assert np.isnan(column(read(DATA / "form.xlsx"), "y")).all()


def test_parquet_parts_of_different_resolutions(cli, rng):
    seconds = 17 * 10**8 + np.arange(200)
    for name, part, unit in ("1", seconds[:100] * 10**3, "ms"), ("2", seconds[100:] * 10**9, "ns"):
        stamps = pa.array(part + (unit == "ns") * 5, pa.timestamp(unit))
        parquet.write_table(pa.table({"time": stamps, "x": rng.random(100)}), f"{name}.parquet")
    done = cli("smooth", "1.parquet", "2.parquet", "--window", 5)
    assert len(done.table) == 200 and "stamps-rounded" in done.codes and "gaps" not in done.codes
    events = cli("info", "1.parquet", "2.parquet", "--kind", "events", "--column", "time")
    assert "gaps" not in events.codes


def test_periods_of_pandas_and_any_key_of_hive(cli, rng):
    index = pd.period_range(datetime.date(2024, 1, 1), periods=50, freq="5min")
    pd.DataFrame({"x": rng.random(50)}, index).to_parquet("a.parquet")
    assert described(cli, "a.parquet") == {"x": ("", 300)}
    table = pa.table({"x": rng.random(100), "unit no.": ["a", "b"] * 50})
    dataset.write_dataset(
        table, "h", format="parquet", partitioning=["unit no."], partitioning_flavor="hive"
    )
    assert list(described(cli, "h", "--dt", 1)) == ["a", "b"]


@pytest.mark.skipif(sys.platform != "linux", reason="only there can a name be any bytes")
def test_parquet_whose_name_is_not_utf8(cli):
    parquet.write_table(pa.table({"x": [1.0, 2.0]}), "a.parquet")
    os.rename("a.parquet", name := os.fsdecode(b"M\xfcller.parquet"))
    assert len(read(name)) == 2


def test_a_flight_log_with_two_subscriptions_and_invalid_positions(tmp_path):
    def message(kind, content):
        return len(content).to_bytes(2, "little") + kind + content

    fields = (
        b"vehicle_local_position:uint64_t timestamp;float x;float z;bool xy_valid;bool z_valid;"
    )
    content = b"ULog\1\x12\x35\1" + bytes(8) + message(b"F", fields)
    for number, rows in enumerate([range(30), range(30, 50)]):
        content += message(b"A", struct.pack("<BH", 0, number) + b"vehicle_local_position")
        for k in rows:
            content += message(
                b"D", struct.pack("<HQff??", number, 4000 * k + 1, k, k, k > 4, k != 40)
            )
    (tmp_path / "a.ulg").write_bytes(content)
    table, k = samples(tmp_path / "a.ulg"), np.arange(50.0)
    assert np.array_equal(column(table, "x"), np.where(k > 4, k, np.nan), equal_nan=True)
    assert np.array_equal(column(table, "z"), np.where(k != 40, k, np.nan), equal_nan=True)


def point(bag, k):
    place = bag.make("geometry_msgs/msg/Point", x=float(k), y=0.0, z=0.0)
    return bag.make(
        "geometry_msgs/msg/PointStamped", header=bag.header(START + k * 10**7), point=place
    )


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_messages_come_in_the_order_of_time(kind, tmp_path, rng, monkeypatch, cli):
    monkeypatch.setattr(storage, "BATCH_BYTES", 20_000)
    with Bag(tmp_path, kind) as bag:
        for k in np.argsort(np.arange(3000) + rng.uniform(0, 20, 3000)).tolist():
            bag.write("/p", START + k * 10**7, point(bag, k))
    (tmp_path / "notes.txt").write_text("ambient 21.5\nambient 21.7\n")
    assert np.array_equal(read(tmp_path)["point.x"], np.arange(3000))


@pytest.mark.parametrize("kind", ["ros1", "mcap"])
def test_each_transform_goes_to_its_own_frame(kind, tmp_path, rng):
    def transform(k, frame):
        moved = bag.make(
            "geometry_msgs/msg/Transform",
            translation=bag.make("geometry_msgs/msg/Vector3", x=k * len(frame), y=0, z=0),
            rotation=bag.make("geometry_msgs/msg/Quaternion", x=0, y=0, z=0, w=1),
        )
        header = bag.header(START + k * 10**8)
        return bag.make(
            "geometry_msgs/msg/TransformStamped",
            header=header,
            child_frame_id=frame,
            transform=moved,
        )

    types = {"tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms"}
    with Bag(tmp_path, kind, types=types if kind == "ros1" else None) as bag:
        for k in range(100):
            frames = rng.permutation(["a", "bb", "ccc"][k % 2 :]).tolist() if k != 50 else []
            transforms = [transform(k, frame) for frame in frames]
            bag.write("/tf", START + k * 10**8, bag.make(*types, transforms=transforms))
    table = sp.smooth(bag.path, 5, columns="transforms[0].transform.translation.x")
    for frame in "a", "bb", "ccc":
        assert np.nanmedian(column(table, f"{frame}_velocity")) == pytest.approx(10 * len(frame))


def test_what_standard_messages_mark_as_invalid_is_missing(tmp_path, cli):
    with Bag(tmp_path, "mcap") as bag:
        for k in range(40):
            header, stamp = bag.header(START + k * 10**8), START + k * 10**8
            status = bag.make("sensor_msgs/msg/NavSatStatus", status=-(k % 10 == 3), service=1)
            place = {"latitude": 50.0, "longitude": 8.0, "altitude": 0.0}
            rest = {"position_covariance": np.zeros(9), "position_covariance_type": 0}
            fix = bag.make(
                "sensor_msgs/msg/NavSatFix", header=header, status=status, **place, **rest
            )
            limits = {"min_range": 2.0, "max_range": 30.0, "variance": 0.0}
            sonar = {"radiation_type": 0, "field_of_view": 0.1, "range": float(k), **limits}
            bag.write("/fix", stamp, fix)
            bag.write("/sonar", stamp, bag.make("sensor_msgs/msg/Range", header=header, **sonar))
    assert np.isnan(column(samples(bag.path, topic="/fix"), "latitude")).sum() == 4
    ranges = column(samples(bag.path, topic="/sonar"), "range")
    assert np.array_equal(ranges[~np.isnan(ranges)], np.arange(2, 31))
    assert "marked-invalid" in cli("info", bag.path, "--topic", "/sonar").codes
