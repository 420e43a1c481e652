"""Real worker processes, on loopback."""

import asyncio
import logging
import os
import signal
import threading
import time

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client
from pyarrow import fs

import streamproc as sp
from streamproc.options.running import RunOptions
from streamproc.pipeline.cluster.run import local_cluster
from streamproc.pipeline.job import Job
from streamproc.pipeline.run import Run
from tests.places import geodesic
from tests.support import codes, column, same_bits, wait_until

REALS = "dev", "lo", "hi", "edf", "model"
SIZES = [30_000, 7, 90_000, 1, 40, 55_000, 25_000]


@pytest.fixture(scope="module")
def client():
    sp.Stability().result(), sp.QuadraticSmoother(21).update([0.0])  # compile once, not per worker
    sp.AdaptiveSmoother().update([0.0]), sp.AdaptiveSmoother(at="end")
    with local_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        cluster.scale(2)
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """Files of uneven length, with missing values, skipped stamps and a long gap between two."""
    folder, rng, total = tmp_path_factory.mktemp("dataset"), np.random.default_rng(1), sum(SIZES)
    places = (
        np.arange(total) + 3 * (np.arange(total) > 50_000) + 70_000 * (np.arange(total) >= 120_048)
    )
    x = 1 + 1e-7 * places + 1e-11 * rng.standard_normal(total)
    x[[0, 30_003, 100_000]] = np.nan
    table = pa.table(
        {
            "time": pa.array(places * 10, pa.timestamp("ms")),
            "x": x,
            "y": rng.standard_normal(total).cumsum(),
        }
    )
    for part, (start, size) in enumerate(zip(np.cumsum([0, *SIZES]), SIZES, strict=False)):
        pq.write_table(table.slice(start, size), folder / f"{part}.parquet", row_group_size=9000)
    return folder


def assert_equal_tables(found, expected, under_drift=False):
    """Noise that is fitted under a drift that dwarfs it rests on a few digits of the sums."""
    exact = [name for name in expected.column_names if name not in REALS]
    assert found.select(exact).equals(expected.select(exact))
    for name in REALS:
        tolerance = 1e-4 if under_drift and name == "model" else 1e-10
        assert column(found, name) == pytest.approx(
            column(expected, name), rel=tolerance, abs=0, nan_ok=True
        )


@pytest.mark.parametrize("reading", [{}, {"time": "none", "dt": 1}])
@pytest.mark.parametrize(
    "options",
    [
        {"stats": ["mdev", "tdev", "adev", "hdev", "mhdev"]},
        {"kind": "frequency", "taus": "decade", "remove_drift": 1e-5},
        {"stats": ["oadev", "tierms", "mtie"], "stride": 1, "max_tau": 9},
        {"stats": ["mdev", "ohdev"], "taus": [7, 77, 300], "nominal": 1.0},
        {"stats": ["mtotdev", "pdev"]},
        {"stats": ["totdev", "htotdev", "theo1"], "taus": [6, 300], "kind": "frequency"},
    ],
)
def test_stability_split_in_time_equals_one_process(reading, options, client, dataset, caplog):
    caplog.set_level(logging.INFO, "streamproc")
    pipeline = sp.Pipeline(dataset, **reading).add("stability", **options)
    found, expected = pipeline.run(cluster=client)["stability"], pipeline.run()["stability"]
    # Read by its stamps as a frequency, x is such a drift, and a Hadamard model has only the noise.
    is_rate = "nominal" in options or (options.get("kind") == "frequency" and not reading)
    shows_noise = bool({"ohdev", "htotdev"} & set(options.get("stats", ())))
    assert_equal_tables(found, expected, under_drift=is_rate and shows_noise)
    assert "split in time into" in caplog.text


@pytest.mark.parametrize("options", [{"outliers": 5}, {"every": 500}, {"remove_drift": True}])
def test_what_cannot_be_split_runs_by_channel_and_says_so(options, client, dataset, caplog):
    pipeline = sp.Pipeline(dataset).add("stability", **options)
    assert pipeline.run(cluster=client)["stability"].equals(pipeline.run()["stability"])
    assert "not-split" in codes(caplog)


def test_a_spectrum_and_a_hat_on_a_cluster(client, dataset, tmp_path, rng):
    assert sp.spectrum(dataset, cluster=client) == sp.spectrum(dataset)
    path, three = tmp_path / "hat.parquet", rng.standard_normal((3, 60_000))
    pq.write_table(pa.table(list(three), ["ab", "bc", "ca"]), path, row_group_size=9000)
    for options in {}, {"remove_drift": True}:
        found, expected = (
            sp.stability(path, hat=True, cluster=c, **options) for c in (client, None)
        )
        assert column(found, "hi") == pytest.approx(column(expected, "hi"), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"window": 1001},
        {"window": 40_000, "step": 17},
        {"window": "auto", "noise": "auto"},
        {"window": 5, "uneven": True},
        {},
        {"lag": 100, "step": 3},
        {"at": "end"},
    ],
)
def test_smoothing_gives_the_same_bits(options, client, dataset, tmp_path):
    for _ in range(1 + (options.get("window") == 1001)):  # a second run replaces the first's folder
        sp.Pipeline(dataset).add("smooth", output=tmp_path / "out.parquet", **options).run(
            cluster=client
        )
    expected = sp.Pipeline(dataset).add("smooth", **options).run()["smooth"]
    found = pq.read_table(tmp_path / "out.parquet")
    assert found["time"].equals(expected["time"]) and os.listdir(tmp_path) == ["out.parquet"]
    for name in expected.column_names[1:]:
        assert np.array_equal(found[name].to_numpy(), expected[name].to_numpy(), equal_nan=True)


@pytest.mark.parametrize("last_step", [1, 0.9])
def test_the_automatic_smoother_is_split_only_on_a_grid(last_step, client, tmp_path, caplog, rng):
    t = np.r_[:50_000, 50_000 + last_step * np.arange(10_000)]
    x = np.sin(t / 300) + 0.01 * rng.standard_normal(len(t)) + (rng.random(len(t)) < 0.002)
    sparse = np.where(rng.random(len(t)) < 0.2, x, np.nan)
    table = pa.table({"time": t, "x": x + 3 * (t > 31_000), "sparse": sparse})
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=1000)
    caplog.set_level(logging.INFO, "streamproc")
    expected = sp.smooth(tmp_path / "in.parquet")
    findings = [text for text in caplog.messages if "wild" in text or "sparse" in text]
    caplog.clear()
    pipeline = sp.Pipeline(tmp_path / "in.parquet").add("smooth", output=tmp_path / "out.parquet")
    pipeline.run(cluster=client)
    assert same_bits(pq.read_table(tmp_path / "out.parquet"), expected)
    assert ("split in time into 8" in caplog.text) == (last_step == 1)
    assert len(findings) > 2 and set(findings) <= set(caplog.messages)


def test_a_worker_killed_in_mid_run_changes_nothing(client, tmp_path, rng):
    data = pa.table({"x": rng.standard_normal(6_000_000)})
    pq.write_table(data, tmp_path / "in.parquet", row_group_size=100_000)
    pipeline = sp.Pipeline(tmp_path / "in.parquet", dt=1).add(
        "stability", taus=range(101, 161), stride=1
    )
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        def busy():
            return [
                w
                for w, keys in client.processing().items()
                if any("stability_share" in k for k in keys)
            ]

        wait_until(lambda: killed.extend(busy()[:1]) or killed)
        os.kill(pids[killed[0]], signal.SIGKILL)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    found = pipeline.run(cluster=client)["stability"]
    killer.join()
    assert killed
    assert_equal_tables(found, pipeline.run()["stability"])


def test_a_result_that_is_slow_to_arrive_is_fetched_once(client, dataset, monkeypatch):
    fetches, gather = [], Client._gather_remote

    async def slowly(self, *arguments):
        fetches.append(time.monotonic())
        await asyncio.sleep(0.7 if len(fetches) < 5 else 0)
        return await gather(self, *arguments)

    monkeypatch.setattr(Client, "_gather_remote", slowly)
    sp.Pipeline(dataset, columns=["y"]).add("stability", remove_drift=True).run(cluster=client)
    assert len(fetches) == 1


def test_the_local_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_overlapping_files_are_refused(client, tmp_path):
    for part in range(2):
        table = pa.table({"time": np.arange(9000) + 8000 * part, "x": np.ones(9000)})
        pq.write_table(table, tmp_path / f"{part}.parquet")
    with pytest.raises(sp.InputError, match=r"1\.parquet, row 1: the time stamp goes backward"):
        sp.Pipeline(tmp_path).add("stability").run(cluster=client)


def test_the_command_starts_its_own_workers(cli, dataset):
    assert_equal_tables(
        cli("stability", dataset, "--cluster", "local").table, cli("stability", dataset).table
    )


def test_s3_through_a_mock_on_loopback(client, dataset, monkeypatch):
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    client.run(lambda: os.environ.update(AWS_EC2_METADATA_DISABLED="true"))
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        port = server.get_host_and_port()[1]
        uri = f"s3://key:hush@bucket/data?region=us-east-1&scheme=http&endpoint_override=127.0.0.1:{port}"
        store, path = fs.FileSystem.from_uri(uri + "&allow_bucket_creation=true")
        store.create_dir(path)
        fs.copy_files(str(dataset), path, destination_filesystem=store)
        remote, local = (sp.Pipeline(place).add("stability") for place in (uri, dataset))
        assert same_bits(remote.run()["stability"], local.run()["stability"])
        assert_equal_tables(remote.run(cluster=client)["stability"], local.run()["stability"])
        with pytest.raises(sp.InputError, match="no such file") as error:
            sp.read(uri.replace("/data", "/absent"))
        assert "hush" not in str(error.value)
    finally:
        server.stop()


def _troubled(kind):
    rng, seconds = np.random.default_rng(2), np.arange(6000.0)
    table = {"time": seconds, "x": rng.standard_normal(6000), "y": rng.standard_normal(6000)}
    if kind == "labels":
        table |= {"time": seconds // 2, "sensor": ["a", "b"] * 3000}
    seconds[4500] += {"late": 0.9, "repeated": -1, "wild": 1e7}.get(kind, 0)
    seconds[-1] += 1e7 * (kind == "wild end")
    return pa.table(table)


@pytest.mark.parametrize(
    ("kind", "options", "is_split"),
    [
        *((kind, {}, False) for kind in ("labels", "late", "repeated", "wild", "wild end")),
        ("plain", {"wrap": 3, "from_": 10}, False),
        ("plain", {"reference": "y"}, False),
        ("plain", {"scale": 3, "missing": 0}, True),
    ],
)
def test_the_options_of_reading_give_the_same(kind, options, is_split, client, tmp_path, caplog):
    pq.write_table(_troubled(kind), tmp_path / "a.parquet", row_group_size=500)
    for stage, own in ("stability", {}), ("smooth", {"window": 5}):
        alone = sp.Pipeline(tmp_path / "a.parquet", **options).add(stage, **own).run()[stage]
        spread = sp.Pipeline(tmp_path / "a.parquet", **options)
        spread.add(stage, output=tmp_path / f"{stage}.parquet", **own).run(cluster=client)
        table = pq.read_table(tmp_path / f"{stage}.parquet")
        for name in set(alone.column_names) - {"channel", "stat", "unit"}:
            assert column(table, name) == pytest.approx(column(alone, name), nan_ok=True)
    assert ("not-split" not in codes(caplog)) == is_split


def test_partitions_tell_what_looks_wrong(client, tmp_path, caplog):
    values = np.random.default_rng(2).standard_normal(60_000)
    values[45_000] = 731.3
    table = pa.table({"x": values, "y": np.ones(60_000)})
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=5000)
    sp.Pipeline(tmp_path / "a.parquet").add("stability").run(cluster=client)
    assert "at 45,000 s" in caplog.text and "y: constant" in caplog.text


def test_a_mask_by_a_relative_path_and_its_verdict(client, tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mask.csv").write_text("stat,tau,limit\ntdev,1,9\ntdev,100,9\n")
    np.save("a.npy", rng.standard_normal(4000) * np.where(np.arange(4000) // 500 == 2, 100, 1))
    run = Run(
        Job("a.npy", dt=1).add("stability", span=500, mask="mask.csv"), RunOptions(cluster=client)
    )
    run.execute()
    assert run.has_failed


@pytest.mark.parametrize("options", [{"repair": True}, {"compensate": "heat"}, {}])
def test_repairs_compensation_and_steadiness_are_as_in_one_process(options, client, tmp_path, rng):
    heat = np.sin(np.arange(90_000) / 999)
    x = rng.standard_normal(len(heat)) * np.where(heat > 0.9, 3, 1) + 50 * heat
    x[60_000:] += 1000
    for part, rows in enumerate(np.split(np.arange(len(x)), 3)):
        pq.write_table(pa.table({"x": x[rows], "heat": heat[rows]}), tmp_path / f"{part}.parquet")
    own, shared = (
        sp.stability(tmp_path, columns="x", **options, cluster=c) for c in (None, client)
    )
    assert shared["steady"] == own["steady"] and False in own["steady"].to_pylist()
    for name in "dev", "edf":
        assert column(shared, name) == pytest.approx(column(own, name), rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"window": 5}, {"long": True}])
def test_speeds_and_objects_run_whole(options, client, tmp_path, caplog):
    lat, lon, _ = geodesic(50, 8, 30, 10, np.arange(400.0), noise=1)
    data = pa.table({"time_s": np.arange(400) // 2, "id": ["a", "b"] * 200, "lat": lat, "lon": lon})
    pq.write_table(data, tmp_path / "a.parquet")
    job = sp.Pipeline(tmp_path / "a.parquet").add(
        "smooth", output=tmp_path / "b.parquet", **options
    )
    job.run(cluster=client)
    assert "not-split" in codes(caplog)
    assert same_bits(pq.read_table(tmp_path / "b.parquet"), sp.smooth(data, **options))
