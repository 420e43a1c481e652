import allantools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamproc as sp
from streamproc.theory.stability.statistics import STATISTICS
from tests import naive
from tests.foreign_noise import power_law
from tests.operators.catalogue import ALL_STATS
from tests.support import column, nist_frequencies

NIST = {
    "adev": [2.922319e-01, 9.965736e-02, 3.897804e-02],
    "oadev": [2.922319e-01, 9.159953e-02, 3.241343e-02],
    "mdev": [2.922319e-01, 6.172376e-02, 2.170921e-02],
    "tdev": [1.687202e-01, 3.563623e-01, 1.253382e00],
    "hdev": [2.943883e-01, 1.052754e-01, 3.910860e-02],
    "ohdev": [2.943883e-01, 9.581083e-02, 3.237638e-02],
}

PLAIN = [name for name, statistic in STATISTICS.items() if not statistic.form]


def fed(x, *arguments, **options):
    bank = sp.Stability(*arguments, **options)
    bank.update(x)
    return bank


@pytest.mark.parametrize("stat", NIST)
def test_the_nist_set(stat):
    table = fed(nist_frequencies(), [stat], taus=[1, 10, 100], stride=1, kind="frequency").result()
    assert column(table, "dev") == pytest.approx(NIST[stat], rel=1e-6)


@pytest.mark.parametrize("stat", ALL_STATS)
def test_allantools_agrees(stat, rng):
    x = rng.standard_normal(3000).cumsum()
    table = fed(x, [stat], 0.5, taus=[0.5, 1.5, 8, 50], stride=1).result()
    expected = getattr(allantools, stat)(x, rate=2.0, taus=column(table, "tau"))[1]
    assert column(table, "dev") == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("m", [1, 3, 16, 100])
def test_mhdev_is_the_ohdev_of_averaged_phase(m, rng):
    """AllanTools has no mhdev, so it is given phase that is already averaged."""
    x = rng.standard_normal(3000).cumsum()
    averaged = np.convolve(x, np.ones(m) / m, "valid")
    expected = allantools.ohdev(averaged, rate=2.0, taus=[m / 2])[1][0]
    (row,) = fed(x, ["mhdev"], 0.5, taus=[m / 2], stride=1).result().to_pylist()
    assert row["terms"] == len(x) - 4 * m + 1
    assert row["dev"] == pytest.approx(expected, rel=1e-10)


@given(
    count=st.integers(8, 12_000),
    kind=st.sampled_from(["phase", "frequency"]),
    stride=st.sampled_from(["auto", 1, 3, 10]),
    taus=st.sampled_from(["octave", "decade"])
    | st.lists(st.integers(1, 700), min_size=1, max_size=5),
    holes=st.lists(st.tuples(st.integers(0, 12_000), st.sampled_from([1, 4, 900])), max_size=3),
)
def test_every_statistic_is_its_definition(count, kind, stride, taus, holes):
    x = np.random.default_rng(count).standard_normal(count).cumsum() + 5
    for start, length in holes:
        x[start : start + length] = np.nan
    rows = fed(x, PLAIN, taus=taus, stride=stride, kind=kind).result().to_pylist()
    for row in rows:
        if row["stat"] != "mtie" or row["m"] <= 256:
            expected = naive.deviation(row["stat"], x, row["m"], row["stride"], kind=kind)
            assert (row["terms"], row["dev"]) == pytest.approx(expected, rel=1e-10)
    if not isinstance(taus, str):
        due = {m for m in taus if naive.deviation("tierms", x, m, kind=kind)[0]}
        assert stride not in ("auto", 1) or {r["m"] for r in rows if r["stat"] == "tierms"} == due


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("stride", ["auto", 1])
def test_long_rings_grow_and_wrap(kind, stride, rng):
    x = rng.standard_normal(1_200_000)
    x[1_150_000] = np.nan
    taus, stats = [20_011, 131_072, 196_608], ["mdev", "ohdev", "mhdev"]
    for row in fed(x, stats, taus=taus, stride=stride, kind=kind).result().to_pylist():
        expected = naive.deviation(row["stat"], x, row["m"], row["stride"], kind=kind)
        # Each term sums up to 196,608 samples that nearly cancel, which costs eight digits.
        assert (row["terms"], row["dev"]) == pytest.approx(expected, rel=1e-8)


def test_grids_strides_and_columns():
    table = fed(np.arange(1000.0) ** 3, ["mdev", "adev", "mtie"], 2.0, taus="decade").result()
    assert (
        " ".join(table.column_names)
        == "stat m tau stride terms dev lo hi edf alpha unit model steady"
    )
    rows = table.to_pylist()
    mdev = [(row["m"], row["stride"]) for row in rows if row["stat"] == "mdev"]
    assert mdev == [(1, 1), (2, 1), (4, 1), (10, 2), (20, 5), (40, 10), (100, 25), (200, 50)]
    assert all(row["stride"] == row["m"] == row["tau"] / 2 for row in rows if row["stat"] == "adev")
    assert {rows[-1][key] for key in ("lo", "hi", "edf", "alpha")} == {None}
    assert column(fed(np.ones(1000), max_tau=10).result(), "m").tolist() == [1, 2, 4, 8]
    assert [len(fed(np.ones(n), taus=[10]).result()) for n in (29, 30)] == [0, 1]


@pytest.mark.parametrize("stride", ["auto", 1])
def test_faint_noise_on_an_offset_and_a_ramp(stride, rng):
    x = 1 + 1e-7 * np.arange(4_000_000) + 1e-12 * rng.standard_normal(4_000_000)
    for row in fed(x, stride=stride).result().to_pylist()[::3]:
        expected = naive.deviation("mdev", x, row["m"], row["stride"])[1]
        assert row["dev"] == pytest.approx(expected, rel=1e-6, abs=0)
        single = sp.MvarAccumulator(row["m"], row["stride"])
        single.update(x)
        assert single.deviation == pytest.approx(expected, rel=1e-6, abs=0)


def test_counter_readings_in_hertz(rng):
    hertz = 10e6 + 0.125 + 1e-5 * rng.standard_normal(2_000_000)
    fractional = (hertz.astype(np.longdouble) - 10_000_000.125) / 10_000_000
    bank = fed(hertz, ["mdev", "oadev"], kind="frequency", nominal=10e6)
    for row in bank.result().to_pylist()[::4]:
        expected = naive.deviation(
            row["stat"], fractional, row["m"], row["stride"], kind="frequency"
        )
        assert row["dev"] == pytest.approx(expected[1], rel=1e-6, abs=0)
    assert bank.frequency_offset == pytest.approx(1.25e-8, rel=1e-6)


@given(m=st.integers(1, 60), pick=st.integers(0, 99), hole=st.integers(0, 999))
def test_the_accumulator_at_any_stride(m, pick, hole):
    strides = [stride for stride in range(1, m + 1) if m % stride == 0]
    x = np.random.default_rng(m).standard_normal(1000)
    x[hole] = np.inf
    mvar = sp.MvarAccumulator(m, strides[pick % len(strides)], 0.5)
    mvar.update(x)
    assert (mvar.terms, mvar.deviation) == pytest.approx(
        naive.deviation("mdev", x, m, mvar.stride, 0.5)
    )


def test_the_accumulator_keeps_twelve_values_of_w():
    mvar = sp.MvarAccumulator(2**30)
    assert mvar.stride == 2**28 and len(mvar._history) == 12 and np.isnan(mvar.variance)
    with pytest.raises(sp.InputError, match="nearest smaller stride that does is 4"):
        sp.MvarAccumulator(32, 5)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_gap_of_years_takes_no_room_and_counters_pass_32_bits(kind, rng):
    first, second = rng.standard_normal((2, 4096))
    bank = fed(first, ["mdev", "oadev", "mtie"], kind=kind)
    bank.skip(2**40 - 4096)
    bank.update(second)
    assert bank.counts["missing"] == 2**40 - 4096
    assert bank._network._nodes["ring"]["capacity"].sum() < 2**24
    assert bank.result()["edf"].drop_null().to_numpy().min() >= 1
    row = bank.result().to_pylist()[3]
    assert row["terms"] == 2 * STATISTICS["mdev"].term_count(4096 + (kind == "frequency"), 8, 2)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("options", [{}, {"stride": 1}, {"taus": [3, 21, 100, 7000, 30_000]}])
def test_long_gaps_give_the_bits_of_so_many_missing_samples(kind, options, rng):
    stats = PLAIN if options else list(STATISTICS)  # the others are slow at full overlap
    skipping, visiting = (sp.Stability(stats, kind=kind, **options) for _ in range(2))
    for _ in range(12):
        x, gap = rng.standard_normal(rng.choice([1, 50, 9000])), rng.integers(4097, 40_000)
        skipping.update(x), skipping.skip(gap)
        visiting.update(np.append(x, np.full(gap, np.nan)))
    assert skipping.result().equals(visiting.result())


def test_interpolation_fills_only_short_inner_gaps(rng):
    x = rng.standard_normal(2000)
    x[:2] = x[300:303] = x[900:904] = x[-1] = np.nan
    filled = x.copy()
    filled[300:303] = np.interp([300, 301, 302], [299, 303], x[[299, 303]])
    bank = fed(x, gaps="interpolate", max_gap=3)
    assert bank.counts == {"missing": 10, "dropped": 0, "interpolated": 3}
    assert column(bank.result(), "dev") == pytest.approx(column(fed(filled).result(), "dev"))


def test_gaps_can_be_an_error_that_takes_nothing():
    bank = fed(np.ones(5), gaps="error")
    for take in (lambda: bank.update([1.0, None]), lambda: bank.push(np.nan), lambda: bank.skip(1)):
        with pytest.raises(sp.InputError, match="missing"):
            take()
    assert bank.samples == 5


@pytest.mark.parametrize("alpha", [2, 0])
def test_outliers_are_dropped_and_counted(alpha):
    x = sp.PowerLaw(1.0, alpha).generator(1).generate(20_000) + 0.3 * np.arange(20_000)
    places, spiked = [0, 77, 5000, 5001, 19_999], x.copy()
    spiked[places] += 200
    x[places] = np.nan
    bank = fed(spiked, outliers=7)
    assert bank.counts == {"missing": 0, "dropped": 5, "interpolated": 0}
    assert bank.result().equals(fed(x).result())


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_drift_is_reported_and_removed(kind):
    t, rate, stats = 0.5 * np.arange(60_000), 3e-9, ["mdev", "oadev", "adev", "ohdev", "mhdev"]
    noise = sp.PowerLaw(1e-22, 0).generator(5, 0.5).generate(len(t))
    signal = 1e-6 * t + rate * t**2 / 2
    if kind == "frequency":
        noise, signal = np.diff(noise) / 0.5, np.diff(signal) / 0.5
    options = {"dt": 0.5, "kind": kind, "max_tau": 256}
    clean = column(fed(noise, stats, **options).result(), "dev")
    for removal, tolerance in (rate, 1e-4), (True, 0.02):
        bank = fed(noise + signal, stats, remove_drift=removal, **options)
        assert column(bank.result(), "dev") == pytest.approx(clean, rel=tolerance, abs=0)
    assert bank.drift == pytest.approx(rate, rel=1e-6)
    assert bank.frequency_offset == pytest.approx(1e-6 + rate * t[-1] / 2, rel=1e-6)
    assert set(bank.result()["alpha"].to_pylist()[:5]) == {0}


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
def test_noise_types_are_identified_or_left_open(alpha):
    rows = fed(sp.PowerLaw(1.0, alpha).generator(3).generate(2**16)).result().to_pylist()
    assert {row["alpha"] for row in rows} == {alpha}
    last = fed(sp.PowerLaw(1.0, alpha).generator(3).generate(30)).result().to_pylist()[-1]
    assert last["alpha"] is None
    assert last["edf"] == sp.confidence.conservative_edf("mdev", 30, last["m"], last["stride"])


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
def test_intervals_cover_the_truth(alpha):
    source, trials = sp.PowerLaw(1.0, alpha).generator(11), 400
    bank = sp.Stability(["mdev", "oadev", "hdev", "mhdev"], taus=[2, 16])
    covered = {0.683: 0, 0.95: 0}
    truths = power_law(alpha).deviations((stat, m) for stat in bank.stats for m in (2, 16))
    for _ in range(trials):
        bank.reset()
        bank.update(source.generate(1024))
        for level in covered:
            rows = bank.result(level, alpha).to_pylist()
            covered[level] += np.array(
                [r["lo"] < t < r["hi"] for r, t in zip(rows, truths, strict=True)]
            )
    for level, hits in covered.items():
        assert np.abs(hits / trials - level).max() < 3.5 * np.sqrt(level * (1 - level) / trials)


def test_gyro_coefficients_are_recovered():
    density, instability, walk = 2e-3, 8e-4, 4e-5
    levels = {0: 2 * density**2, -1: instability**2 / np.pi, -2: walk**2 / (2 * np.pi**2)}
    model = sp.PowerLaw(levels[0], 0) + sp.PowerLaw(levels[-1], -1) + sp.PowerLaw(levels[-2], -2)
    rate = np.diff(model.generator(2, 0.1).generate(4_000_000)) / 0.1
    rows = fed(rate, ["oadev"], 0.1, kind="frequency").coefficients("deg/s").to_pylist()
    found = {row["coefficient"]: (row["value"], row["unit"]) for row in rows}
    assert found["noise_density"] == (pytest.approx(density, rel=0.01), "(deg/s)/sqrt(Hz)")
    assert found["bias_instability"] == (pytest.approx(instability, rel=0.05), "(deg/s)")
    assert found["rate_random_walk"][0] == pytest.approx(walk, rel=0.15)
    assert found["h2"][0] == found["h1"][0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stats": ["mdevv"]}, "did you mean 'mdev'"),
        ({"taus": [0.1]}, "sample periods"),
        ({"taus": []}, "at least 1"),
        ({"stride": 0}, "stride"),
        ({"kind": "phase", "nominal": 10e6}, "frequency"),
        ({"max_gap": 3}, "interpolate"),
        ({"stats": ["mtie"], "remove_drift": True}, "mtie"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(sp.InputError, match=message):
        sp.Stability(**options)


def test_what_cannot_be_known_is_null_and_not_zero(rng):
    x = 1e-9 * rng.standard_normal(3072)
    assert fed(x, taus=[1024], remove_drift=True).result()["dev"].to_pylist() == [None]
    assert fed([1.0, -1.0] * 500).result()["dev"][1].as_py() == 0  # a true zero stays
    x[:2] = 9.91e37, np.nan
    assert set(fed(x).result()["dev"].to_pylist()) == {None}
    assert fed(x, outliers=6).result()["dev"][0].as_py() == pytest.approx(1.73e-9, rel=0.05)
    single = sp.MvarAccumulator(4)
    single.update(x)
    assert single.deviation == pytest.approx(naive.deviation("mdev", x[2:], 4)[1], rel=1e-12, abs=0)
