"""HDF5, MATLAB, .npz, TDMS, ULog and workbooks, and what holds for every container."""

import datetime
import gzip
import os
import pickle
import shutil
import subprocess
import zipfile

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import pyulog
from scipy import io

import streamproc as sp
from tests.bags import Bag
from tests.support import COMMAND, column


def read(path, **options):
    return pa.Table.from_batches(sp.read(path, **options))


def described(cli, *words):
    rows = cli("info", *words, "--format", "csv").table.to_pylist()
    return {row["channel"]: (row["unit"] or "", row["dt"]) for row in rows}


def write_tdms(path, x, segments=1, **properties):
    with nptdms.TdmsWriter(path) as writer:
        for part in np.array_split(x, segments):
            channels = [
                nptdms.ChannelObject("run", name, part * factor, properties)
                for name, factor in (("x", 1), ("y", 2))
            ]
            writer.write_segment(channels)


def write_hdf5(path, x):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=x, chunks=(min(len(x), 777),), compression="gzip")


def write_workbook(path, x):
    pd.DataFrame({"x": x}).to_excel(path, index=False)


def write_bag(path, x):
    with Bag(path.parent, "ros1", path.stem) as bag:
        bag.write_imu(np.repeat(x[:, None], 6, axis=1), 100)


WRITERS = {
    "a.h5": write_hdf5,
    "a.mat": lambda path, x: io.savemat(path, {"x": x}, do_compression=True),
    "old.mat": lambda path, x: io.savemat(path, {"x": x}, format="4"),
    "a.npz": lambda path, x: np.savez_compressed(path, x=x),
    "a.tdms": lambda path, x: write_tdms(path, x, 7),
    "a.xlsx": write_workbook,
    "a.ods": write_workbook,
    "a.bag": write_bag,
}


def first_channel(table):
    return table["x" if "x" in table.column_names else "angular_velocity.x"].to_numpy()


@pytest.mark.parametrize("name", WRITERS)
def test_a_container_is_told_by_its_content(name, tmp_path, rng, cli):
    x, path = rng.standard_normal(300).round(9), tmp_path / name
    WRITERS[name](path, x)
    assert np.array_equal(first_channel(read(path)), x)
    assert np.array_equal(first_channel(read(tmp_path)), x)
    assert "unused-option" in cli("stability", name, "--follow").codes
    if name != "old.mat":  # which has no mark
        (tmp_path / "plain").write_bytes(gzip.compress(path.read_bytes()))
        assert np.array_equal(first_channel(read(tmp_path / "plain")), x)


def test_a_container_can_come_from_a_pipe(tmp_path, rng, cli):
    write_hdf5(tmp_path / "a.h5", rng.standard_normal(300))
    data = (tmp_path / "a.h5").read_bytes()
    piped = subprocess.run([*COMMAND, "stability", "-"], input=data, capture_output=True)
    assert piped.stdout.decode() == cli("stability", "a.h5").out


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_container_gets_a_plain_message(name, tmp_path, rng):
    path = tmp_path / name
    WRITERS[name](path, rng.standard_normal(300))
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(sp.InputError, match=r"damaged|cut short") as caught:
        read(path)
    assert str(caught.value).isprintable() and "\\x" not in str(caught.value)


@pytest.mark.parametrize("name", ["a.h5", "a.npz", "a.tdms", "a.bag"])
def test_a_checkpointed_run_resumes_within_a_container(name, tmp_path, rng, caplog):
    path, x = tmp_path / name, rng.standard_normal(60_000 if name == "a.bag" else 400_000)
    WRITERS[name](path, x)
    parts = []

    def pipeline(stops):
        def take(table):
            parts.append(table)
            if stops:
                made.stop()

        made = sp.Pipeline(path).add("smooth", window=5, output=take)
        return made.add("stability")

    expected = pipeline(False).run()["stability"]
    pipeline(True).run(checkpoint=tmp_path / "state", checkpoint_every=0)
    caplog.set_level("INFO", "streamproc")
    assert pipeline(False).run(checkpoint=tmp_path / "state")["stability"] == expected
    assert "resuming" in caplog.text


def test_the_groups_of_hdf5_are_topics(tmp_path, rng, cli):
    gyro, sound = rng.random((200, 3)), rng.random((2, 500))
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=1024) as file:
        file.attrs["sample_rate"] = 50
        file["imu/gyro"], file["imu/valid"] = gyro.astype(">f8"), np.ones(200, bool)
        file["imu/gyro"].attrs["units"] = "deg/s"
        file["imu/calibration"], file["imu/frames"] = np.eye(3), np.zeros((200, 4, 4))
        file["audio/sound"] = sound
        file["audio/sound"].attrs.update(dt="2 ms", unit=["V", "Pa"])
        file["log/t"], file["log/fast"], file["log/slow"] = np.arange(90) / 4, gyro[:90], gyro[:30]
    assert "audio, imu, log/fast, log/slow" in cli("smooth", "a.h5", status=2).err
    assert described(cli, "a.h5", "--topic", "imu") == {
        f"gyro[{axis}]": ("deg/s", 0.02) for axis in range(3)
    }
    assert np.array_equal(read("a.h5", topic="/imu/gyro")["gyro[1]"], gyro[:, 1])
    assert np.array_equal(read("a.h5", topic="audio")["sound[1]"], sound[1])
    assert described(cli, "a.h5", "--topic", "audio")["sound[1]"] == ("Pa", 0.002)
    assert "contradict 'sample_rate = 50'" in cli("info", "a.h5", "--topic", "log/fast").err
    assert "log/slow (30 rows)" in cli("info", "a.h5", "--topic", "log", status=2).err


@pytest.mark.parametrize(
    ("content", "dt"),
    [
        ({"sample_rate": 2.0, "sample_rate_units": "kHz"}, 0.0005),
        ({"dt": 10, "time_unit": "ms"}, 0.01),
        ({"Ts_us": 250}, 0.00025),
        ({"t": np.arange(50.0) * 10, "t_unit": "ms", "unit": "V"}, 0.01),
        ({"x_time": np.arange(50) / 8, "gps": np.ones(20), "gps_time": np.arange(20.0)}, 0.125),
        ({"rise_time": np.cos(np.arange(50.0)) + 2, "fs": 4}, 0.25),
    ],
)
def test_the_period_of_arrays_in_its_own_unit(content, dt, tmp_path, rng, cli):
    np.savez(tmp_path / "a.npz", x=rng.random(50), **content)
    assert described(cli, "a.npz", "--topic", "x")["x"][1] == dt


def test_stamps_in_an_outer_group_and_values_that_were_never_written(tmp_path, rng, cli):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time"] = np.arange(50) / 4
        file.create_dataset("imu/x", (50,), "f4", fillvalue=9.96921e36)[:45] = rng.random(45)
    [row] = cli("info", "a.h5", "--format", "csv").table.to_pylist()
    assert (row["channel"], row["dt"], row["missing"]) == ("x", 0.25, 5)


@pytest.mark.parametrize(
    "options", [{}, {"format": "table"}, {"format": "t", "data_columns": True}]
)
def test_a_frame_of_pandas_keeps_its_names_and_stamps(options, tmp_path, rng, cli):
    index = pd.date_range("2024-01-01", periods=99, freq="10ms")
    frame = pd.DataFrame({"gx": rng.random(99), "gy": rng.random(99), "n": np.arange(99)}, index)
    frame.to_hdf(tmp_path / "a.h5", key="run", **options)
    assert described(cli, "a.h5") == dict.fromkeys(frame.columns, ("", 0.01))
    assert np.array_equal(read("a.h5")["gy"], frame["gy"])


def test_tdms_that_pauses_or_changes_its_rate_says_so(tmp_path, rng, cli):
    start = np.datetime64("2024-01-01T00:00:00", "us")
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        for seconds, step in (0, 0.01), (1, 0.01), (60, 0.01), (61, 0.001):
            stated = {"wf_increment": step, "wf_start_time": start + np.timedelta64(seconds, "s")}
            writer.write_segment([nptdms.ChannelObject("run", "x", rng.random(100), stated)])
    said = cli("info", "a.tdms").err
    assert "pauses for 58 s after 200 rows" in said and "0.01 to 0.001 after 300 rows" in said


def test_compound_types_with_labels_and_packed_values(tmp_path, rng, cli):
    kinds = [("time", "f8"), ("probe", "S4"), ("pos", [("x", "f4"), ("v", "i2", 2)])]
    records = np.zeros(40, kinds)
    records["time"], records["probe"] = np.arange(40) // 2, [b"a", b"b"] * 20
    records["pos"]["x"] = rng.random(40)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["one/table"], file["two/level"] = records, np.array([10, -99, 30] * 9, "i2")
        file["two/level"].attrs.update(scale_factor=0.5, add_offset=100, _FillValue=-99)
    table = read("a.h5", topic="one")
    assert table.column_names == ["time", "probe", "pos.x", "pos.v[0]", "pos.v[1]"]
    assert np.array_equal(table["pos.x"], records["pos"]["x"])
    assert list(described(cli, "a.h5", "--topic", "one", "--column", "pos.x")) == ["a", "b"]
    np.testing.assert_equal(column(read("a.h5", topic="two"), "level")[:3], [105, np.nan, 115])


def test_links_to_other_files_are_not_followed(tmp_path, rng, caplog):
    x, other = rng.random(50), str(tmp_path / "other.h5")
    write_hdf5(other, x)
    x.tofile(tmp_path / "raw")
    layout = h5py.VirtualLayout((50,), "f8")
    layout[:] = h5py.VirtualSource(other, "x", (50,))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["own"], file["link"] = x, h5py.ExternalLink(other, "x")
        file["soft"] = h5py.SoftLink("/link")
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("stored", (50,), "f8", external=[(str(tmp_path / "raw"), 0, 400)])
    assert read(tmp_path / "a.h5").column_names == ["own"]
    assert "not followed: link, stored, virtual" in caplog.text
    with pytest.raises(sp.InputError, match="not followed"):
        read(tmp_path / "a.h5", topic="virtual")


def test_matlab_s_variables_in_both_formats(tmp_path, rng, cli):
    acc = rng.random((80, 3))
    io.savemat(tmp_path / "old.mat", {"Fs": 200.0, "run": {"acc": acc, "units": "g"}})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["Fs"], file["run/acc"], file["run/units"] = [[200.0]], acc.T, np.uint16([[ord("g")]])
        file["#refs#/a"] = np.ones((1, 999))
        for name, kind in ("Fs", "double"), ("run/acc", "double"), ("run/units", "char"):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open(tmp_path / "new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name in "old.mat", "new.mat":
        assert np.array_equal(np.column_stack(read(name).columns), acc)
        assert described(cli, name) == {f"acc[{axis}]": ("g", 0.005) for axis in range(3)}


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_nothing_is_unpickled(tmp_path, rng, cli):
    np.savez(tmp_path / "a.npz", x=rng.random(20), trap=np.array([Trap()] * 20), rate=4)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Trap()))
    assert described(cli, "a.npz") == {"x": ("", 0.25)}
    assert "'trap' is a pickle" in cli("info", "a.npz", "--topic", "trap", status=2).err
    assert "pickle" in cli("info", "a.pkl", status=2).err
    assert not (tmp_path / "sprung").exists()


def test_what_must_be_loaded_whole_has_a_limit(tmp_path, cli):
    for name, mark in ("big.mat", b"MATLAB 5.0 MAT-file"), ("big.ulg", b"ULog\x01\x12\x35"):
        with open(tmp_path / name, "wb") as file:
            file.write(mark)
            file.truncate(2**30 + 2**20)
        assert "the limit is 1,024 MiB" in cli("info", name, status=2).err
        (tmp_path / name).unlink()
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "wide.xlsx")
    assert "reaches to XFD1048576" in cli("info", "wide.xlsx", status=2).err


def test_tdms_gives_its_period_units_and_scaling(tmp_path, rng, cli):
    x, scale = rng.random(4000), "NI_Scale[0]_"
    scaling = {f"{scale}Linear_Slope": 3.0, f"{scale}Linear_Y_Intercept": 1.0}
    scaling |= {"NI_Number_Of_Scales": 1, f"{scale}Scale_Type": "Linear"}
    write_tdms(tmp_path / "a.tdms", x, 20, wf_increment=0.001, unit_string="V", **scaling)
    assert described(cli, "a.tdms") == {"x": ("V", 0.001), "y": ("V", 0.001)}
    assert column(read("a.tdms"), "x") == pytest.approx(3 * x + 1)
    os.truncate("a.tdms", os.path.getsize("a.tdms") - 80)
    said = cli("info", "a.tdms").err
    assert "cut short" in said and "'y' lacks its last 10 values" in said and "nptdms" not in said
    write_tdms(tmp_path / "b.tdms", x, **scaling | {f"{scale}Scale_Type": "Unheard of"})
    assert "cannot be scaled" in cli("info", "b.tdms", status=2).err


@pytest.mark.parametrize("lost", [0, 8_003])
def test_long_and_short_chunks_of_tdms_equal_those_of_nptdms(lost, tmp_path, rng):
    scaling = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scaling |= {"NI_Scale[0]_Linear_Slope": 0.5, "NI_Scale[0]_Linear_Y_Intercept": 2.0}
    with nptdms.TdmsWriter(path := tmp_path / "a.tdms") as writer:
        for rows in 50, 300_000, 140_000, 7, 200_000:
            x = nptdms.ChannelObject("run", "x", rng.integers(999, size=rows, dtype="i2"), scaling)
            writer.write_segment([x, nptdms.ChannelObject("run", "y", rng.random(rows))])
    os.truncate(path, path.stat().st_size - lost)
    for channel in nptdms.TdmsFile.read(path)["run"].channels():
        assert np.array_equal(read(path)[channel.name][: len(channel)], channel[:])


@pytest.mark.parametrize("name", ["a.xlsx", "a.ods"])
def test_a_sheet_is_read_by_the_rules_of_text(name, tmp_path, rng, cli):
    start, x = datetime.datetime(2024, 5, 1, 23, 59, 50), rng.random(30).round(6)
    rows = [[start + datetime.timedelta(seconds=2 * n), x[n]] for n in range(30)]
    sheets = {
        "Notes": [["Measured on Tuesday"]],
        "Run 1": [["Bench 3", None], ["When", "Offset [ns]"], *rows],
        "Run 2": [["x"], *([value] for value in x), ["broken"], [1.5]],
    }
    with pd.ExcelWriter(tmp_path / name) as writer:
        for sheet, cells in sheets.items():
            options = {"header": False, "index": False, "startrow": 2, "startcol": 1}
            pd.DataFrame(cells).to_excel(writer, sheet_name=sheet, **options)
    assert "--topic: Run 1, Run 2" in cli("stability", name, status=2).err
    assert described(cli, name, "--topic", "run 1") == {"Offset": ("ns", 2)}
    assert np.array_equal(read(name, topic="Run 1")["Offset"], x)
    assert "line 34" in cli("stability", name, "--topic", "Run 2", status=2).err


def test_every_message_of_a_real_flight_log_equals_that_of_pyulog(recordings, cli, tmp_path):
    path = recordings / "containers" / "sample_log_small.ulg"
    messages, topics = pyulog.ULog(str(path)).data_list, cli("info", path, "--format", "csv").table
    for message, topic in zip(messages, topics["topic"].to_pylist(), strict=True):
        table = read(path, topic=topic)
        for name in (name for name in message.data if "_padding" not in name):
            np.testing.assert_equal(table[name].to_numpy(), message.data[name])
    assert "can also name sensor_gyro/1" in cli("info", path, "--topic", "sensor_gyro").err
    assert described(cli, path, "--topic", "sensor_combined")["gyro_rad[1]"][0] == "rad/s"


def write_ulog(path, x):
    """By PX4's specification, as pyulog can only write what it has read."""

    def message(kind, content):
        return len(content).to_bytes(2, "little") + kind + content

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [message(b"F", b"sensor_gyro:uint64_t timestamp;float x;uint8_t[4] _padding0;")]
    parts += [message(b"A", bytes([n, n, 0]) + b"sensor_gyro") for n in (0, 1)]
    for n, value in enumerate(x):
        row = np.array((n % 2, 1000 + n // 2 * 4000, value), "<u2,<u8,<f4")
        parts.append(message(b"D", row.tobytes()))
    path.write_bytes(b"".join(parts))


def test_a_flight_log_by_instance_and_cut_short(tmp_path, rng, cli):
    x = rng.random(200).astype(np.float32)
    write_ulog(tmp_path / "a.ulg", x)
    for topic in "sensor_gyro/1", "sensor_gyro_1", "sensor_gyro[1]":
        assert np.array_equal(read("a.ulg", topic=topic)["x"], x[1::2])
    assert described(cli, "a.ulg", "--topic", "sensor_gyro/0") == {"x": ("rad/s", 0.004)}
    assert "cut short" not in cli("info", "a.ulg").err
    os.truncate("a.ulg", os.path.getsize("a.ulg") - 5)
    assert "cut short" in cli("info", "a.ulg", "--topic", "sensor_gyro/1").err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("broad_14.hdf5", ["--column", "opt_pos[0]"]),
        ("markers.xlsx", ["--column", "boite:gauche_ext.X"]),
        ("raw1.tdms", ["--column", "Second Chan"]),
        ("rosbag2_test_0.db3", ["--topic", "/pose", "--column", "pose.position.x"]),
        ("sample_log_small.ulg", ["--topic", "sensor_combined", "--column", "gyro_rad[1]"]),
        ("tilt_laser.bag", ["--topic", "/imu_data", "--column", "angular_velocity.z"]),
    ],
)
def test_a_channel_of_each_real_file_is_smoothed(name, words, recordings, cli):
    path = recordings / "containers" / name
    topic = words[1] if len(words) > 2 else None
    raw = column(read(path, topic=topic, columns=words[-1:]), words[-1])
    smoothed = column(cli("smooth", path, *words).table, f"{words[-1]}_position")
    assert len(smoothed) == len(raw) and np.nanmedian(abs(smoothed - raw)) < np.nanstd(raw)


def test_parts_with_different_topics_are_not_joined(tmp_path, rng):
    for part in "12":
        with h5py.File(tmp_path / f"{part}.h5", "w") as file:
            file[f"sensor{part}/x"] = rng.random(20)
    with pytest.raises(sp.InputError, match="gives topic as sensor2"):
        read(tmp_path)


def test_any_other_binary_file_is_named_so_with_none_of_its_bytes(tmp_path, rng, cli):
    noise = rng.bytes(30_000)
    (tmp_path / "cloud.ply").write_bytes(b"comment made by a scanner\n" * 200 + noise)
    (tmp_path / "paper.pdf").write_bytes(b"%PDF-1.7\n" + noise)
    (tmp_path / "noise").write_bytes(noise)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("noise", noise)
    shutil.make_archive("all", "tar", tmp_path, "noise")
    for name in "cloud.ply", "paper.pdf", "noise", "all.zip", "all.tar":
        said = cli("stability", name, status=2).err
        assert ("binary" in said or "zip archive" in said) and said.isascii() and len(said) < 120
