"""ROS 1 bags, ROS 2 databases and MCAP, beside what their own libraries write and read."""

import shutil
import sqlite3
import sys

import numpy as np
import pyarrow as pa
import pytest
from mcap.writer import CompressionType, Writer

import streamproc as sp
from tests.bags import IMU, KINDS, START, Bag, as_rosbags_reads
from tests.support import codes, column

AXES = [f"{part}.{axis}" for part in ("angular_velocity", "linear_acceleration") for axis in "xyz"]
TYPES = {
    "lab/msg/Part": "string label\nuint8 flag\nfloat64[] values\n",
    "lab/msg/Mixed": (
        "bool on\nstring note\nint16 small\nfloat64 wide\nuint8[3] three\nlab/Part[] parts\n"
        "float32[] open\nstring[] words\nstd_msgs/Empty nothing\nlab/Part[2] pair\n"
        "builtin_interfaces/Duration wait\nuint64 count\n"
    ),
}


def read(path, **options):
    return pa.Table.from_batches(sp.read(path, **options))


def rows_of(table):
    """With times as nanoseconds, and without the elements that a message lacks."""
    plain = [c.cast(pa.int64()) if pa.types.is_temporal(c.type) else c for c in table.columns]
    rows = pa.table(plain, table.column_names).to_pylist()
    return [{name: value for name, value in row.items() if value is not None} for row in rows]


def axes_of(table):
    return np.column_stack([table[name].to_numpy() for name in AXES])


def imu_bag(folder, kind, values, **options):
    with Bag(folder, kind, **options) as bag:
        bag.write_imu(values, 100)
    return bag.path


def mixed(bag, rng):
    def word():
        return "".join(rng.choice(list("abµ"), rng.integers(9)))

    def part():
        values = rng.random(rng.integers(3))
        return bag.make("lab/msg/Part", label=word(), flag=int(rng.integers(256)), values=values)

    return bag.make(
        "lab/msg/Mixed",
        on=bool(rng.integers(2)),
        note=word(),
        small=int(rng.integers(-999, 999)),
        wide=rng.random(),
        three=rng.integers(256, size=3).astype(np.uint8),
        parts=[part() for _ in range(rng.integers(4))],
        open=rng.random(rng.integers(4)).astype(np.float32),
        words=[word() for _ in range(rng.integers(3))],
        nothing=bag.make("std_msgs/msg/Empty"),
        pair=[part(), part()],
        wait=bag.make("builtin_interfaces/msg/Duration", sec=int(rng.integers(-5, 5)), nanosec=7),
        count=2**63 + int(rng.integers(99)),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_messages_of_any_layout_equal_those_of_rosbags(kind, tmp_path, rng):
    with Bag(tmp_path, kind, types=TYPES) as bag:
        for n in range(200):
            order = {} if bag.is_ros1 else {"little_endian": n % 3 > 0}
            bag.write("/mixed", START + n, mixed(bag, rng), **order)
            bag.write("/imu", START + n, bag.imu(START + n, rng.random(6), "x" * (n % 11)))
    for topic in "/mixed", "/imu":
        assert rows_of(read(bag.path, topic=topic)) == as_rosbags_reads(bag.path, topic)
    some = ["parts[2].values[1]", "small", "pair[1].label"]
    assert read(bag.path, topic="mixed", columns=some) == read(bag.path, topic="mixed").select(some)


@pytest.mark.parametrize("name", ["tilt_laser.bag", "rosbag2_test_0.db3"])
def test_every_topic_of_a_real_bag_equals_that_of_rosbags(name, recordings, cli):
    path = recordings / "containers" / name
    topics = cli("info", path, "--format", "csv").table.to_pylist()
    assert len(topics) >= 3
    for topic in topics:
        found, expected = read(path, topic=topic["topic"]), as_rosbags_reads(path, topic["topic"])
        assert topic["rows"] == len(expected)
        np.testing.assert_equal(rows_of(found), expected)


def test_kalibr_s_file_comes_from_a_bag_with_no_other_option(cli, tmp_path, rng):
    rate, density, walk = 50, np.repeat([2e-4, 3e-3], 3), np.repeat([5e-5, 9e-4], 3)
    white, steps = rng.standard_normal((2, 150_000, 6))
    values = white * density * rate**0.5 + steps.cumsum(axis=0) * walk / rate**0.5 + 9.8
    with Bag(tmp_path, "ros1", "imu") as bag:
        bag.write_imu(values, rate, topic="/sensors/imu")
    said = cli("stability", "imu.bag", "--kalibr", "imu.yaml").err
    assert "the sensor's own 'header.stamp'" in said and "warning" not in said
    lines = (tmp_path / "imu.yaml").read_text().splitlines()
    found = dict(line.split()[:2] for line in lines if line and line[0] != "#")
    assert found["rostopic:"] == "/sensors/imu" and float(found["update_rate:"]) == rate
    for sensor, axis in ("gyroscope", 0), ("accelerometer", 3):
        assert float(found[f"{sensor}_noise_density:"]) == pytest.approx(density[axis], rel=0.02)
        assert float(found[f"{sensor}_random_walk:"]) == pytest.approx(walk[axis], rel=0.15)


def test_an_imu_topic_brings_its_channels_units_and_kind(cli, tmp_path, rng):
    values = rng.standard_normal((500, 6))
    table = cli("stability", imu_bag(tmp_path, "mcap", values), "--taus", 0.01).table
    assert table["channel"].to_pylist() == AXES
    assert table["unit"].to_pylist() == ["rad/s"] * 3 + ["m/s^2"] * 3
    assert column(table, "dev") == pytest.approx(np.mean(np.diff(values.T) ** 2 / 2, axis=1) ** 0.5)


def test_stamps_that_do_not_rise_give_way_to_the_time_of_logging(cli, tmp_path, rng):
    with Bag(tmp_path, "ros1") as bag:
        for n in range(50):
            bag.write("/imu", START + n * 10**8, bag.imu(0, rng.random(6)))
            bag.write("/slow", START + n * 10**8, bag.imu(START + n * 10**7, rng.random(6)))
    out, err, _ = cli("info", bag.path, "--topic", "/imu")
    assert "warning: the time is 'log_time'" in err and "0.1 s" in out
    assert "runs 10 times as fast" in cli("info", bag.path, "--topic", "/slow").err


def test_two_sensors_on_one_topic_are_not_joined(cli, tmp_path, rng):
    with Bag(tmp_path, "sqlite3") as bag:
        for n in range(200):
            bag.write("/imu", START + n, bag.imu(START + n * 10**7, rng.random(6), "ab"[n % 2]))
    table = cli("info", bag.path, "--column", AXES[0], "--format", "csv").table
    assert table["channel"].to_pylist() == ["a", "b"]


def test_several_topics_are_listed(cli, tmp_path, rng):
    with Bag(tmp_path, "ros1") as bag:
        bag.write_imu(rng.random((101, 6)), 100)
        bag.write("/note\x1b", START, bag.make("std_msgs/msg/String", data="text"))
    assert len(read(bag.path)) == 101  # the other holds no numbers
    with Bag(tmp_path, "ros1", "two") as bag:
        bag.write_imu(rng.random((101, 6)), 100, topic="/left")
        bag.write_imu(rng.random((21, 6)), 20, topic="/right")
    assert "--topic: /left, /right" in cli("stability", bag.path, status=2).err
    assert "/left, /right" in cli("smooth", bag.path, "--topic", "/lft", status=2).err
    assert "/right: 21 rows, 20 Hz, sensor_msgs/Imu" in cli("info", bag.path).out


@pytest.mark.parametrize("kind", ["ros1 lz4", "sqlite3", "mcap file"])
def test_the_parts_of_a_split_bag_are_one_stream(kind, tmp_path, rng):
    values, folder = rng.random((1200, 6)), tmp_path / "split"
    folder.mkdir()
    for part in range(12):
        with Bag(tmp_path, kind, f"run_{part}") as bag:
            bag.write_imu(values[100 * part : 100 * part + 100], 100, 100 * part)
        for file in [bag.path] if bag.is_ros1 else bag.path.iterdir():
            shutil.copy(file, folder)
    assert np.array_equal(axes_of(read(folder)), values)


@pytest.mark.parametrize(
    "kind", ["ros1", "ros1 bz2", "ros1 lz4", "sqlite3", "mcap", "mcap storage"]
)
def test_a_bag_that_is_cut_gives_what_it_holds(kind, tmp_path, rng, caplog):
    values = rng.random((12_000, 6))
    path = imu_bag(tmp_path, kind, values)
    path = path if path.is_file() else next(p for p in path.iterdir() if p.suffix != ".yaml")
    whole = path.read_bytes()
    for share in 0.9, 0.6:
        path.write_bytes(whole[: int(share * len(whole))])
        found = axes_of(read(path))
        assert len(found) > (share - 0.25) * len(values)
        assert np.array_equal(found, values[: len(found)]) and "cut short" in caplog.text


def test_a_ros_1_recorder_that_died_within_a_chunk(tmp_path, rng, caplog):
    values = rng.random((300, 6))
    path = imu_bag(tmp_path, "ros1", values)
    data = bytearray(path.read_bytes())
    index, chunk = data.index(b"index_pos=") + 10, data.index(b"compression=none") - 16
    start = chunk + 8 + int.from_bytes(data[chunk : chunk + 4], "little")
    end = start + int.from_bytes(data[start - 4 : start], "little")
    size = data.index(b"size=", chunk) + 5
    data[index : index + 8], data[start - 4 : start], data[size : size + 4] = map(bytes, (8, 4, 4))
    path.write_bytes(data[: end - 10])
    assert np.array_equal(axes_of(read(path)), values[:-1]) and "file-damaged" in codes(caplog)


def test_messages_in_a_database_s_journal_are_read_and_its_files_left_alone(tmp_path, rng):
    values, crashed = rng.random((50, 6)), tmp_path / "crashed"
    path = imu_bag(tmp_path, "sqlite3", values) / "bag.db3"
    database = sqlite3.connect(path, isolation_level=None)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("INSERT INTO messages SELECT id + 50, topic_id, timestamp, data FROM messages")
    shutil.copytree(path.parent, crashed)
    database.close()
    before = {each.name: each.read_bytes() for each in crashed.iterdir()}
    assert np.array_equal(axes_of(read(crashed)), np.repeat(values, 2, axis=0))
    assert {each.name: each.read_bytes() for each in crashed.iterdir()} == before


@pytest.mark.parametrize(
    "options",
    [
        {"use_chunking": False},
        {"compression": CompressionType.LZ4, "chunk_size": 3000},
        {"repeat_channels": False, "repeat_schemas": False, "use_statistics": False},
    ],
)
@pytest.mark.parametrize("kind", ["ros1", "mcap"])
def test_mcap_as_its_own_library_writes_it(options, kind, tmp_path, rng, cli):
    bag, values = Bag(tmp_path, kind), rng.random((100, 6))
    definition = bag.store.generate_msgdef(IMU, ros_version=1 if bag.is_ros1 else 2)[0].encode()
    with open(tmp_path / "x.mcap", "wb") as file:
        writer = Writer(file, **options)
        writer.start()
        schema = writer.register_schema(IMU, "ros1msg" if bag.is_ros1 else "ros2msg", definition)
        imu = writer.register_channel("/imu", "ros1" if bag.is_ros1 else "cdr", schema)
        other = writer.register_channel("/other", "protobuf", 0)
        for n, row in enumerate(values):
            writer.add_message(imu, n, bytes(bag.serialized(bag.imu(START + n, row))), n)
            writer.add_message(other, n, b"\x08\x01", n)
            writer.add_metadata("note", {"a": "b"})
        writer.finish()
    assert np.array_equal(axes_of(read(tmp_path / "x.mcap")), values)
    assert "'protobuf'" in cli("info", "x.mcap", "--topic", "other", status=2).err


def test_a_message_that_does_not_fit_its_definition_is_an_error(tmp_path, rng):
    with Bag(tmp_path, "sqlite3") as bag:
        bag.write_imu(rng.random((5000, 6)), 100)
        bag.write_raw("/imu", IMU, 2 * START, b"\0\1\0\0" + bytes(40))
        bag.write_raw("/wrong", "std_msgs/msg/Float32", START, b"\0\1\0\0" + bytes(40))
    with pytest.raises(sp.InputError, match="message 5,001 of /imu does not fit"):
        read(bag.path, topic="/imu")
    with pytest.raises(sp.InputError, match="do not fit the definition of std_msgs/msg/Float32"):
        read(bag.path, topic="/wrong")


def test_an_array_that_grows_later_is_announced(tmp_path, caplog):
    with Bag(tmp_path, "mcap", types={"lab/msg/Open": "float64[] x\n"}) as bag:
        for n in range(5000):
            bag.write("/x", START + n, bag.make("lab/msg/Open", x=np.ones(1 + (n > 4500))))
    assert read(bag.path).column_names == ["x[0]", "log_time"]
    assert "x later gains elements" in caplog.text


@pytest.mark.parametrize("kind", ["ros1", "ros1 lz4", "sqlite3", "mcap", "mcap storage"])
def test_damage_anywhere_gives_rows_or_a_plain_message(kind, tmp_path, rng):
    path = imu_bag(tmp_path, kind, rng.random((30, 6)))
    path = path if path.is_file() else next(p for p in path.iterdir() if p.suffix != ".yaml")
    whole, refused = path.read_bytes(), 0
    used = np.flatnonzero(~np.isin(np.frombuffer(whole, np.uint8), [0, 32]))
    for place in rng.choice(used, 60):
        path.write_bytes(whole[:place] + rng.bytes(6) + whole[place + 6 :])
        try:
            assert sum(map(len, sp.read(path))) <= 30
        except sp.InputError as error:
            refused += 1
            assert "\\x" not in str(error)
    assert refused


def test_without_the_library_the_message_says_what_to_install(tmp_path, rng, monkeypatch):
    path = imu_bag(tmp_path, "ros1", rng.random((3, 6)))
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(sp.InputError, match=r"ROS 1 bag.*rosbags.*\[formats\]"):
        read(path)
