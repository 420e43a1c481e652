import json
import os
import re
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

import streamproc as sp
from streamproc.cli import commands
from tests import naive
from tests.support import column

NOISE = "white:sigma=0.5+markov:sigma=1,correlation=0.9"


@pytest.fixture
def track(cli):
    cli(
        "simulate",
        "--noise",
        NOISE,
        "--samples",
        "2e4",
        "--seed",
        1,
        "--rate",
        10,
        "--signal",
        "5,2,0.1",
        "-o",
        "track.csv",
    )
    return "track.csv"


@pytest.mark.parametrize("name", ["stability", "smooth", "spectrum", "watch", "report", "info"])
def test_help_lists_each_option_once_under_short_headings_with_the_common_ones_first(cli, name):
    sections = re.split(r"(?m)^\w.*:$", cli(name, "--help").out)[1:]
    listed = [re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", section) for section in sections]
    declared = [each.opts[-1] for each in commands.commands[name].params if each.name != "inputs"]
    assert sorted(flag for group in listed for flag in group) == sorted([*declared, "--help"])
    assert max(map(len, listed)) <= 13 and {"--dt", "--output"} <= set(listed[0])


def test_help_is_light_and_every_command_has_an_example(cli):
    code = (
        "from streamproc.cli import execute; import sys; execute(['--help']); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "click" in loaded and not {"numba", "pyarrow", "numpy"} & set(loaded)
    assert all(
        f"streamproc {name}" in cli(name, "--help").out.partition("Example")[2]
        for name in commands.commands
    )


def test_simulate_writes_the_generator_s_noise_on_the_polynomial(cli, track):
    t, value = np.loadtxt(track, delimiter=",", skiprows=1).T
    expected = sp.NoiseGenerator(NOISE, 1).generate(20_000) + 5 + 2 * t + 0.05 * t**2
    assert t[3] == 0.3 and value == pytest.approx(expected)


def test_simulate_gives_each_name_noise_of_its_own(cli):
    words = "simulate", "--samples", 5000, "--seed", 1
    table = cli(*words, "--name", "a", "--name", "b").table
    assert table["a"] == cli(*words).table["value"]
    assert abs(np.corrcoef(table["a"], table["b"])[0, 1]) < 0.05
    assert "different" in cli(*words, "--name", "a", "--name", "a", status=2).err


def test_demo_ends_with_a_table_and_a_page(cli, tmp_path):
    assert cli("demo").out.split()[:3] == ["channel", "stat", "m"]
    page = (tmp_path / "streamproc-demo" / "demo-report.html").read_text()
    assert "Read as a clock" in page and "its floor is" in page and 'class="warning"' not in page


def test_a_run_says_what_it_assumed(cli, track, tmp_path):
    err = cli("stability", track).err
    assert (
        "sample period 0.1 s, from the stamps" in err
        and "kind: phase, assumed" in err
        and "0 missing" in err
    )
    (tmp_path / "hz.txt").write_text("10000000.12\n10000000.13\n" * 9)
    err = cli("stability", "hz.txt").err
    assert "sample period 1 s is assumed" in err and "--nominal" in err


def test_info(cli, track):
    assert "20,000" in cli("info", track).out
    [row] = json.loads(cli("info", track, "--format", "json").out)
    assert (row["channel"], row["dt"], row["samples"], row["missing"]) == ("value", 0.1, 20_000, 0)


def test_stability_flags_reach_the_operator(cli, track):
    words = "--stat oadev,tdev --taus decade --max-tau 20 --stride 1"
    words += " --confidence 0.95 --alpha -0.5 --remove-drift"
    bank = sp.Stability(
        ["oadev", "tdev"], 0.1, taus="decade", max_tau=20, stride=1, remove_drift=True
    )
    bank.update(np.loadtxt(track, delimiter=",", skiprows=1)[:, 1])
    found = cli("stability", track, *words.split()).table.drop_columns("channel")
    assert found.to_pylist() == bank.result(0.95, -0.5).to_pylist()


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_mhdev_with_a_gap_a_drift_a_plot_and_coefficients(kind, cli):
    x = sp.PowerLaw(2.0, 0).generator(1).generate(20_000)
    drifting = x + 0.01 * np.arange(len(x)) ** 2
    if kind == "frequency":
        x, drifting = np.diff(x), np.diff(drifting)
    x[700:703] = drifting[700:703] = np.nan
    np.save("x.npy", drifting)
    words = f"--dt 1 --kind {kind} --stat mhdev --remove-drift --coefficients --plot a.png"
    outcome = cli("stability", "x.npy", *words.split(), "-o", "a.parquet")
    rows = pq.read_table("a.parquet").to_pylist()
    assert [row["m"] for row in rows] == [2**k for k in range(13)]
    for row in rows:
        expected = naive.deviation("mhdev", x, row["m"], row["stride"], kind=kind)
        assert (row["terms"], row["dev"]) == pytest.approx(expected, rel=1e-8)
    levels = {row["coefficient"]: row["value"] for row in outcome.table.to_pylist()}
    assert levels["h0"] == pytest.approx(2.0, rel=0.05)
    assert "--remove-drift has no effect on mhdev" in outcome.err and os.path.getsize("a.png")


def test_coefficients_print_while_the_table_goes_to_its_file(cli, track):
    outcome = cli(
        "stability",
        track,
        "--kind",
        "frequency",
        "--coefficients",
        "--unit",
        "g",
        "-o",
        "a.parquet",
    )
    assert (
        "g/sqrt(Hz)" in outcome.table["unit"].to_pylist()
        and "dev" in pq.read_table("a.parquet").column_names
    )


def test_design_recommends_the_least_error_and_rates_each_method(cli):
    rows = cli(
        "design",
        "--noise",
        "markov:sigma=1,correlation=0.9",
        "--next-derivative",
        1e-5,
        "--optimize",
        "velocity",
    ).table.to_pylist()
    [best] = [row for row in rows if row["recommended"]]
    assert best["total"] <= 1.02 * min(row["total"] for row in rows)
    row = next(row for row in rows if row["method"] == "quadratic" and row["window"] > 20)
    t, noise = np.arange(row["window"]) - row["window"] // 2, sp.Markov(1, 0.9)
    bound = sp.bounds.cramer_rao(lambda p: p[0] + p[1] * t + p[2] * t**2, [0, 0, 0], noise)[1, 1]
    assert row["efficiency"] == pytest.approx(bound / row["noise"] ** 2)
    assert row["dynamic"] == pytest.approx(1e-5 * (3 * row["window"] ** 2 - 7) / 120)


def test_bounds_and_the_estimator_part_at_low_snr(cli):
    low, high = cli("bounds", "--snr-db", "5,30", "--trials", 3000).table.to_pylist()
    assert high["monte_carlo"] ** 2 == pytest.approx(high["cramer_rao"] ** 2, rel=0.1)
    assert high["cramer_rao"] == pytest.approx(4 * np.sqrt(2 / 1000), rel=1e-3)
    assert low["monte_carlo"] > low["barankin"] > 2 * low["cramer_rao"] and low["weak"] == 1


def test_estimate_on_files(cli):
    np.save("iq.npy", np.exp(0.5j * np.arange(100)))
    table = cli("estimate", "phase", "iq.npy", "--dt", 1, "--sigma", 0.01).table
    assert column(table, "phase") == pytest.approx(0.5 * np.arange(100))
    np.savetxt("pulse.txt", np.exp(-0.5 * (np.arange(-15, 16) / 3) ** 2))
    np.save("echo.npy", np.exp(-0.5 * ((np.arange(300) % 100 - 55.4) / 3) ** 2))
    table = cli(
        "estimate", "pulse", "echo.npy", "--template", "pulse.txt", "--frame", 100, "--rate", 10
    ).table
    assert column(table, "delay") == pytest.approx([4.04] * 3) and table["time"].to_pylist() == [
        0,
        10,
        20,
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stability absent.csv", "absent.csv: no such file"),
        ("stability track.csv --column valeu", "did you mean 'value'"),
        ("stability track.csv --taus 1e6", "too short"),
        ("stability track.csv --dt 1 --rate 1", "not both"),
        ("stability track.csv --confidence 95", "between 0 and 1"),
        ("stability track.csv -o track.csv", "an input"),
        ("stability track.csv -o link.csv", "an input"),
        ("stability track.csv -o absent/a.csv", "folder does not exist"),
        ("stability track.csv -o a.xlsx", "give --format"),
        ("stability track.csv --plot a.gif", ".png"),
        ("smooth track.csv --window 2 -o a.csv", "nearest valid window is 3"),
        ("smooth track.csv --window 30001 -o a.csv", "too few for a window"),
        ("smooth track.csv --window 20 --method cascaded", "nearest valid window is 18"),
        ("smooth track.csv --window 9 --noise markov:sigma=1,correlation=1.2", "unstable"),
        ("smooth track.csv --at 0.5", "--window"),
        ("design --noise white:sigma=1", "--next-derivative"),
        ("estimate phase track.csv", "I and Q"),
        ("simulate --samples 0", "at least 1"),
        ("report track.csv -o track.csv", "an input"),
    ],
)
def test_a_mistake_exits_2_with_a_message_and_writes_nothing(words, message, cli, track):
    os.link(track, "link.csv") if sys.platform == "win32" else os.symlink(track, "link.csv")
    outcome = cli(*words.split(), status=2)
    assert message in outcome.err and not outcome.out
    assert sorted(os.listdir()) == ["link.csv", track]


def test_without_matplotlib_the_message_says_what_to_install(cli, track, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "plot extra" in cli("stability", track, "--plot", "a.png", status=2).err
    assert "wrote a.html" in cli("report", track, "-o", "a.html").err
