import gc
from itertools import pairwise

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import savgol_filter

import streamproc as sp
from streamproc.io.formats.reader import Piece
from tests.support import ROOT, column, same_bits

N = 3000
X = np.sin(np.arange(N) / 50) + sp.White(0.01).generator(1).generate(N)
PLACES = np.delete(np.arange(N), [3, 700, 701, *range(1500, 1540)]) + 10_000 * (
    np.arange(N - 43) > 2000
)
GAPPED = pa.table({"time": PLACES * 0.5, "x": X[: len(PLACES)], "y": X[: len(PLACES)] ** 2})


def run(data, operator, **options):
    return sp.Pipeline(data).add(operator, **options).run()[operator]


def test_smoothing_is_savgol_with_its_ends_and_their_larger_sigmas():
    table = run({"time": np.arange(N) / 10, "x": X}, "smooth", window=21, noise="white:sigma=2")
    for order, name in enumerate(["x_position", "x_velocity", "x_acceleration"]):
        assert column(table, name) == pytest.approx(savgol_filter(X, 21, 2, order, 0.1), abs=1e-10)
        impulses = savgol_filter(np.eye(21), 21, 2, order, 0.1, axis=0)
        sigmas = column(table, f"{name}_sigma")
        assert np.append(sigmas[:11], sigmas[-10:]) == pytest.approx(
            2 * np.linalg.norm(impulses, axis=1)
        )
    assert table["time"].to_pylist() == (np.arange(N) / 10).tolist()


STAGES = [
    ("smooth", {"window": 21, "noise": "white:sigma=1"}),
    ("smooth", {"window": 12, "step": 5, "method": "cascaded"}),
    ("smooth", {"window": 9, "at": 1.25}),
    ("smooth", {"window": "auto", "noise": "auto"}),
    ("smooth", {"window": 11, "uneven": True}),
    ("smooth", {"window": 8, "uneven": True, "step": 3}),
    ("stability", {"stats": ["mdev", "mtie"]}),
    ("stability", {"every": 100, "span": 300}),
    ("phase", {}),
    ("pulse", {"template": [0.2, 1.0, 0.2], "frame": 50}),
]


@pytest.mark.parametrize(("operator", "options"), STAGES)
@given(
    cuts=st.lists(st.integers(1, len(GAPPED) - 1) | st.sampled_from([3, 20, 699, 2001]), max_size=6)
)
def test_batch_sizes_never_show(operator, options, cuts):
    edges = [0, *sorted(cuts), len(GAPPED)]
    batches = (GAPPED[a:b] for a, b in pairwise(edges))
    assert same_bits(run(batches, operator, **options), run(GAPPED, operator, **options))


def test_gaps_leave_one_row_for_each_input_row():
    table = run(GAPPED, "smooth", window=5)
    assert table["time"].equals(GAPPED["time"])
    whole = [set(range(place - 2, place + 3)) <= set(PLACES) for place in PLACES[:-2]]
    assert np.isfinite(column(table, "x_position"))[:-2].tolist() == whole


@pytest.mark.parametrize("at", ["center", "end", 0.3])
@pytest.mark.parametrize("window", [9, 10])
def test_uneven_smoothing_is_direct_least_squares(window, at, rng):
    times, x = np.cumsum(rng.uniform(0.6, 1.4, 200)), rng.standard_normal(200)
    x[[0, 50, 53]] = np.nan
    noise = sp.White(0.5) + sp.Markov(1.0, 0.7)
    pipeline = sp.Pipeline({"time": times, "x": x}, dt=1.0)
    table = pipeline.add("smooth", window=window, at=at, uneven=True, noise=noise).run()["smooth"]
    ends = window % 2 and at == "center"
    assert len(table) == (200 if ends else 201 - window)
    for row, (instant, *found) in enumerate(
        np.array([column(table, n) for n in table.column_names]).T
    ):
        first = np.clip(row - ends * (window // 2), 0, 200 - window)
        use = first + np.flatnonzero(np.isfinite(x[first : first + window]))
        weights = np.linalg.pinv(np.vander(times[use] - instant, 3, increasing=True) / [1, 1, 2])
        matrix = 0.25 * np.eye(len(use)) + 0.7 ** np.abs(times[use] - times[use, None])
        assert found == pytest.approx(
            [*(weights @ x[use]), *np.sqrt(np.diag(weights @ matrix @ weights.T))]
        )


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_arrow,
        pa.Table.to_pandas,
        lambda t: duckdb.connect().from_arrow(t),
        lambda t: t.to_batches(99),
    ],
)
def test_other_libraries_tables_are_sources(convert):
    assert same_bits(run(convert(GAPPED), "stability"), run(GAPPED, "stability"))


@pytest.mark.parametrize("data", [X, pd.Series(X), pl.Series(X), np.array_split(X, 7)])
def test_a_bare_series_is_one_channel(data):
    bank = sp.Stability()
    bank.update(X)
    assert run(data, "stability").drop_columns("channel").equals(bank.result())


def test_stages_chain_and_feed_several_sinks(tmp_path):
    seen, pipeline = [], sp.Pipeline({"x": X}, rate=10)
    pipeline.add("smooth", window=10, step=10, output=[tmp_path / "a.parquet", seen.append])
    pipeline.add("stability", input="smooth", columns=["x_velocity"], kind="frequency")
    bank = sp.Stability(kind="frequency")
    bank.update(sp.QuadraticSmoother(10, 0.1, step=10).update(X).velocity)
    assert pipeline.run()["stability"].drop_columns("channel").equals(bank.result())
    assert pq.read_table(tmp_path / "a.parquet").equals(pa.concat_tables(seen))


def test_threads_give_the_same_bits(rng):
    pipeline = (
        sp.Pipeline(rng.standard_normal((100_000, 8)), dt=1)
        .add("stability")
        .add("smooth", window=21, step=50)
    )
    one, four = pipeline.run(threads=1), pipeline.run(threads=4)
    assert all(one[name].equals(four[name]) for name in one)


def test_a_failure_leaves_the_old_output_as_it_was(tmp_path):
    def failing(table):
        raise OSError("the display is gone")

    (tmp_path / "a.parquet").write_text("old")
    with pytest.raises(OSError, match="gone"):
        sp.Pipeline(GAPPED).add("smooth", window=5, output=[tmp_path / "a.parquet", failing]).run()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.parquet", "old")]


def run_example(cli, tmp_path, name, data):
    (tmp_path / f"{name}.toml").write_text((ROOT / "config" / f"{name}.toml").read_text())
    pq.write_table(pa.table(data), "in.parquet")
    return cli("run", f"{name}.toml", "in.parquet")


def test_the_clock_example(cli, tmp_path):
    phase = sp.PowerLaw(2e-22, 0).generator(1).generate(100_000)
    table = run_example(cli, tmp_path, "clock", {"phase": phase}).table
    assert next(r["dev"] for r in table.to_pylist() if r["stat"] == "oadev") == pytest.approx(
        1e-11, rel=0.02
    )
    assert column(pq.read_table("clock-history.parquet"), "time")[0] == 3600


def test_the_imu_example(cli, tmp_path, rng):
    data = {
        name: 0.01 * rng.standard_normal(50_000) for name in ("gx", "gy", "gz", "ax", "ay", "az")
    }
    rows = run_example(
        cli, tmp_path, "imu", data | {"time": np.arange(50_000) / 100}
    ).table.to_pylist()
    densities = [row["value"] for row in rows if row["coefficient"] == "noise_density"]
    assert densities == pytest.approx([0.001] * 6, rel=0.03)


def test_the_radar_example(cli, tmp_path, rng):
    t = np.arange(20_000) / 1000
    iq = np.exp(-4j * np.pi * (2 * t + 0.05 * t**2) / 0.03) + 0.05 * rng.standard_normal(
        (len(t), 2)
    ) @ [1, 1j]
    run_example(cli, tmp_path, "radar", {"time": t, "i": iq.real, "q": iq.imag})
    track = pq.read_table("radar-track.parquet")
    assert column(track, "range_velocity") == pytest.approx(
        2 + 0.1 * column(track, "time"), abs=2e-3
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[input]\npaht = "a"\n[[stage]]', "did you mean 'path'"),
        ('[[stage]]\noperator = "smoth"', "stage 1: operator cannot be 'smoth'"),
        ('[[stage]]\noperator = "smooth"\nwindw = 5', "no option 'windw' (did you mean 'window'?)"),
        ('[[stage]]\noperator = "pulse"', "needs the option 'template'"),
        ('[[stage]]\noperator = "smooth"\nwindow = [5]', "window"),
        ('[[stage]]\noperator = "copy"\ninput = "later"', "no earlier stage"),
        ('[[stage]]\noperator = "copy"\noutput = "in.csv"', "an input"),
        ('[[stage]]\noperator = "copy"\n[[stage]]\noperator = "stability"', "prints already"),
        ("[[stages]]", "did you mean 'stage'"),
        ("version = 2", "upgrade"),
        ("[input", "not valid TOML"),
    ],
)
def test_a_config_is_validated(text, message, cli, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    (tmp_path / "in.csv").write_text("1.5\n" * 50)
    assert message in cli("run", "a.toml", "in.csv", status=2).err


def test_a_producer_may_fill_its_buffer_again(rng):
    x, buffer = rng.standard_normal((200_000, 2)), np.empty((40_000, 2), order="F")

    def refilled():
        for part in np.split(x, 5):
            buffer[:] = part
            yield buffer

    assert run(refilled(), "stability").equals(run(x, "stability"))


@pytest.mark.parametrize("stage", ["stability", "smooth", "copy"])
def test_rows_are_let_go_of_without_the_garbage_collector(stage):
    """The command line seldom runs it, so a cycle would hold the whole record."""
    times = np.arange(30_000.0).reshape(30, -1)
    batches = [{"time": t, "x": np.sin(t), "site": ["a"] * len(t)} for t in times]
    gc.collect()
    gc.disable()
    try:
        sp.Pipeline(batches).add(stage, output=len).run()
        # isinstance would raise on a dead weak proxy, which other tests' libraries leave behind.
        assert sum(issubclass(type(each), Piece) for each in gc.get_objects()) < 10
    finally:
        gc.enable()
