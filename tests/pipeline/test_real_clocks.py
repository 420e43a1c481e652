"""Repairs, honest intervals and corrections, and that each warning's advice works."""

import re

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import streamproc as sp
from streamproc.theory.stability.dead_time import variance_bias
from tests import naive
from tests.foreign_noise import ALPHAS, power_law_phase
from tests.support import column, same_bits

N = 20_000
K = np.arange(N)
TAUS = [1, 8, 64, 512]


def devs(x, stat="oadev", **options):
    return column(sp.stability(x, stat, **{"dt": 1, "taus": TAUS} | options), "dev")


def told(table):
    return {notice.code: notice for notice in sp.notices(table)}


def troubled(x):
    bend, bad = np.std(np.diff(x, 2)), x.copy()
    bad[2000] += 300 * bend
    bad[4000:4030] += 500 * bend * np.cos(K[:30] ** 2)
    bad += 400 * bend * (K >= 7000) + 50 * bend * np.maximum(0, K - 12_000)
    bad[16_000:16_100] = bad[16_000]
    return bad


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_advice_to_repair_gives_the_clean_deviations(alpha, rng):
    x = power_law_phase(alpha, N, rng)
    plain = sp.stability(troubled(x), "oadev", dt=1, taus=TAUS)
    assert column(plain, "dev")[0] == pytest.approx(naive.deviation("oadev", troubled(x), 1)[1])
    assert told(plain)["anomalies"].cure == "--repair"
    repaired = sp.stability(troubled(x), "oadev", dt=1, taus=TAUS, repair=True)
    assert column(repaired, "dev") == pytest.approx(devs(x), rel=0.1)
    assert [notice.code for notice in sp.notices(repaired)].count("repaired") == 5
    assert "anomalies" not in told(repaired)


def test_only_the_chosen_types_are_repaired(rng, cli):
    x = power_law_phase(0, N, rng)
    x[3000] += 100
    np.save("a.npy", x + 1000 * (K >= 7000))
    done = cli("stability", "--repair", "step,jump", "a.npy", "--stat", "oadev", "--taus", 1)
    assert column(done.table, "dev") == pytest.approx(devs(x)[0], rel=1e-3)
    assert "1 spike" in done.err and "subtracted a step" in done.err
    assert "a type to repair" in cli("stability", "a.npy", "--repair=steps", status=2).err
    spectra = cli("spectrum", "--repair", "a.npy").table, sp.spectrum(x, repair=True)
    assert column(spectra[0], "psd") == pytest.approx(column(spectra[1], "psd"), rel=0.1)


@pytest.mark.parametrize("command", [("stability", "--repair"), ("anomalies",)])
def test_a_checkpoint_does_not_show(command, rng, cli, tmp_path):
    lines = [f"{value!r}\n" for value in troubled(power_law_phase(0, N, rng)).tolist()]
    for count in 4010, 7020, 16_050, N:
        (tmp_path / "a.txt").write_text("".join(lines[:count]))
        resumed = cli(*command, "a.txt", "--checkpoint", "state")
    whole = cli(*command, "a.txt")
    assert resumed.out == whole.out
    assert re.findall(".*(?:subtracted|gap of).*", resumed.err) == re.findall(
        ".*(?:subtracted|gap of).*", whole.err
    )


def test_the_command_lists_each_channel_with_units(rng, cli):
    hertz = 1e7 + 1e-3 * rng.standard_normal((2, 3000))
    hertz[0, 2000:] += 0.1
    hertz[1, 500] -= 0.2
    parquet.write_table(pa.table({"a [Hz]": hertz[0], "b [Hz]": hertz[1]}), "a.parquet")
    rows = cli("anomalies", "a.parquet", "--dt", 2, "--nominal", 1e7).table.to_pylist()
    assert [(r["channel"], r["time"], r["type"]) for r in rows] == [
        ("b [Hz]", 1000, "spike"),
        ("a [Hz]", 4000, "jump"),
    ]
    assert [row["size"] for row in rows] == pytest.approx([-2e-8, 1e-8], rel=0.05)


def test_the_page_marks_anomalies(rng, cli, tmp_path):
    np.save("a.npy", 1e-9 * troubled(power_law_phase(0, N, rng)))
    cli("report", "a.npy", "--view", "clock", "--dt", 1, "-o", "a.html")
    assert re.search(r"step of [\d.e-]+ at 7,000 s", (tmp_path / "a.html").read_text())


def test_outliers_says_what_it_leaves_and_when_it_takes_too_much(rng):
    stepped = power_law_phase(0, N, rng) + 1e4 * (K >= 7000)
    assert "1 step" in told(sp.stability(stepped, outliers=5))["anomalies"].text
    held = np.repeat(rng.standard_normal(2000), 10)
    assert "many-outliers" in told(sp.stability(held, kind="frequency", outliers=5))
    assert not {"anomalies", "wild-steps"} & set(told(sp.stability(held, kind="frequency")))


@pytest.mark.parametrize(("alpha", "lost"), [(2, 300), (0, 30), (0, 10_000)])
def test_interpolation_is_advised_where_harmless_and_its_bias_is_told(alpha, lost, rng):
    y = np.diff(power_law_phase(alpha, 100_001, rng))
    holed, options = y.copy(), {"kind": "frequency", "taus": [1, 4, 100], "dt": 1}
    holed[1 + rng.choice(len(y) - 2, lost, replace=False)] = np.nan
    filled = sp.stability(holed, "oadev", gaps="interpolate", **options)
    rise = column(filled, "dev")[-1] / devs(y, **options)[-1]
    skipped = sp.stability(holed, "oadev", kind="frequency")
    assert ("--gaps interpolate" in told(skipped)["taus-lost"].text) == (rise < 1.1)
    if rise > 1.02:
        said = re.search(r"about (\d+)%", told(filled)["interpolation-bias"].text)
        assert int(said[1]) / 100 == pytest.approx(rise - 1, rel=0.4)


def coverage(draw, variance, rng, count=4096):
    bank, held, widths = sp.Stability("oadev", taus=[1], kind="frequency"), [], []
    for _ in range(300):
        bank.reset()
        bank.update(draw(count))
        [row], [gaussian] = (bank.result(0.95, alpha).to_pylist() for alpha in (None, 0))
        held.append(row["lo"] <= variance**0.5 <= row["hi"])
        widths.append((row["hi"] - row["lo"]) / (gaussian["hi"] - gaussian["lo"]))
    return np.mean(held), np.mean(widths)


def test_intervals_allow_for_heavy_tails_at_little_cost(rng):
    assert coverage(lambda count: rng.standard_t(4, count), 2, rng)[0] >= 0.88
    assert coverage(rng.standard_normal, 1, rng)[1] <= 1.05


@pytest.mark.parametrize("stat", ["tdev", "oadev", "totdev", "theo1"])
def test_a_few_terms_give_a_small_edf(stat, rng):
    x = rng.standard_normal(4000)
    x[2000:2002] += 1e9
    assert column(sp.stability(x, stat, taus=[3]), "edf")[0] < 8


def test_an_unsteady_record_names_its_stretch_and_the_rest_is_steady(rng):
    x = rng.standard_normal(N) * np.where(K >= 18_000, 8, 1)
    table = sp.stability(x, ["mdev", "mtie"], dt=1, taus=[1, 4000])
    assert table["steady"].to_pylist() == [False, None, None, None]
    start = re.search(r"From ([\d,]+) to", told(table)["unsteady"].text)[1].replace(",", "")
    assert 16_500 < int(start) <= 18_000 + 1300
    assert sp.stability(x, dt=1, taus=[1], to=18_000)["steady"].to_pylist() == [True]


def test_steady_records_are_not_flagged_for_drift_or_tones(rng):
    flagged = 0
    for alpha in ALPHAS * 20:
        x = power_law_phase(alpha, 4096, rng)
        size, k = np.std(x) * 10 ** rng.uniform(-2, 2, 2), K[:4096] / 4096
        bank = sp.Stability(["oadev", "mdev"])
        bank.update(x + size[0] * k**2 + size[1] * np.sin(10 ** rng.uniform(0.5, 3.5) * k))
        flagged += False in bank.result()["steady"].to_pylist()
    assert flagged <= 1


def test_real_records_that_are_steady_and_that_are_not(recordings):
    def is_flagged(name, **options):
        return "unsteady" in told(sp.stability(recordings / name, ["oadev", "mdev"], **options))

    assert is_flagged("ocxo/ocxo_frequency.txt", nominal=1e7) and is_flagged("timing/gbt2gps.clk")
    assert not is_flagged("imu/adis16405.parquet", kind="frequency", columns=["gx", "gy"])


def test_leaving_out_a_warm_up_as_advised_gives_the_true_random_walk(rng):
    t, walk = np.arange(360_000) / 50, 2e-5
    y = rng.normal(0, 0.035, len(t)) + np.cumsum(rng.normal(0, walk / 50**0.5, len(t)))
    options = {"rate": 50, "kind": "frequency", "coefficients": True, "confidence": 0.95}
    y += 0.03 * np.exp(-t / 600)
    start = float(told(sp.stability(y, "oadev", **options))["warm-up"].cure.split()[1])
    table = sp.stability(y, "oadev", from_=start, **options)
    [row] = [row for row in table.to_pylist() if row["coefficient"] == "rate_random_walk"]
    assert row["lo"] <= walk <= row["hi"] and "warm-up" not in told(table)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("options", [{}, {"remove_drift": True}, {"gaps": "interpolate"}])
def test_compensation_equals_subtracting_the_reported_dependence(kind, options, rng):
    heat = 23 + np.sin(K / 300) + 0.3 * np.sin(K / 41) + 1e-3 * rng.standard_normal(N)
    clean = 1e-11 * rng.standard_normal(N)
    heat[5000], options = np.nan, options | {"kind": kind, "dt": 1, "taus": TAUS}
    data = {"x": clean + 2e-10 * np.nan_to_num(heat), "T [degC]": heat}
    table = sp.stability(data, ["mdev", "totdev"], compensate="T", **options)
    value, error = map(
        float, re.search(r"is (\S+) ± (\S+)", told(table)["compensated"].text).groups()
    )
    assert abs(value - 2e-10) < 4 * error < 2e-11 and set(table["channel"].to_pylist()) == {"x"}
    direct = sp.stability(data["x"] - value * heat, ["mdev", "totdev"], **options)
    assert column(table, "dev") == pytest.approx(column(direct, "dev"), rel=0.02)
    assert column(table, "terms") == pytest.approx(column(direct, "terms"))


def test_a_noisy_thermometer_does_not_shrink_the_coefficient(rng):
    heat = np.sin(K / 500)
    data = {"y": rng.standard_normal(N) + 5 * heat, "T": heat + 0.3 * rng.standard_normal(N)}
    found = told(sp.stability(data, kind="frequency", compensate="T"))
    assert float(re.search(r"is (\S+) ±", found["compensated"].text)[1]) == pytest.approx(
        5, rel=0.05
    )
    assert "compensation-noise" in found
    with pytest.raises(sp.InputError, match="--span"):
        sp.stability(data, compensate="T", span=100)


@pytest.mark.parametrize("alpha", [2, 0, -1, -2])
@pytest.mark.parametrize("stat", ["oadev", "mdev", "ohdev"])
def test_gated_readings_are_corrected_to_those_with_no_dead_time(alpha, stat, rng):
    x, options = (
        power_law_phase(alpha, 2**21, rng),
        {"kind": "frequency", "taus": [1, 2, 16], "dt": 1},
    )
    gated, whole = (x[8::32] - x[:-8:32]) / 8, np.diff(x[::32]) / 32
    corrected = devs(gated, stat, gate=0.25, alpha=alpha, **options)
    assert corrected == pytest.approx(devs(whole, stat, **options), rel=0.04)


def test_the_bias_is_barnes_s_b2_and_needs_alpha():
    for mu, r in (1, 2), (1, 8), (0.5, 4), (-1, 4):
        f = 2 * r ** (mu + 2) - (r + 1) ** (mu + 2) - (r - 1) ** (mu + 2)
        b2 = (1 + f / 2) / (2 * (1 - 2**mu))
        assert variance_bias("adev", 1, 1 / r, -mu - 1) == pytest.approx(b2 * r**-mu)
    with pytest.raises(sp.InputError, match="--alpha"):
        sp.stability(np.ones(99), kind="frequency", gate=0.5)


@pytest.mark.parametrize("gap", [1, 50, 10_000])
def test_a_step_behind_a_gap_fails_a_mask(gap, rng, cli):
    places = np.delete(np.arange(60_000), slice(30_000, 30_000 + gap))
    x = 1e-10 * rng.standard_normal(len(places)) + 1e-6 * (places >= 30_000)
    parquet.write_table(pa.table({"time_s": places, "x": x}), "a.parquet")
    rows = cli("stability", "a.parquet", "--mask", "prtc-a", status=3).table.to_pylist()
    for row in (row for row in rows if row["stat"] == "mtie"):
        assert (row["dev"] > 1e-6) == (row["m"] > gap)
    as_rate = cli("stability", "a.parquet", "--mask", "prtc-a", "--kind", "frequency", status=None)
    assert "not judged across its gaps" in as_rate.err


def test_a_mask_is_judged_at_its_corners_and_a_coarse_log_is_told(cli):
    x = np.sin(2 * np.pi * K / 230)
    np.save("a.npy", x * 2.9e-9 / naive.deviation("tdev", x, 64)[1])
    rows = cli("stability", "a.npy", "--dt", 1, "--mask", "prtc-a", status=3).table.to_pylist()
    assert [(row["stat"], row["tau"]) for row in rows if row["passes"] is False] == [("tdev", 100)]
    assert "100 s apart" in cli("stability", "a.npy", "--dt", 100, "--mask", "prtc-a").err


def test_a_failed_verdict_outlasts_a_checkpoint(rng, cli):
    np.save("a.npy", 1e-10 * rng.standard_normal(4000) * np.where(K[:4000] // 500 == 2, 1e3, 1))
    words = "stability", "a.npy", "--span", 500, "--mask", "prtc-a", "--checkpoint", "state"
    assert same_bits(cli(*words, status=3).table, cli(*words, status=3).table)
