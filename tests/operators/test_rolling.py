"""Rolling tables and `deviation`, held against a new `Stability` for each span."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamproc as sp
from streamproc.theory.stability.statistics import STATISTICS
from tests.foreign_noise import CASES
from tests.support import column, same_bits

PLAIN = ["mdev", "tdev", "adev", "oadev", "hdev", "ohdev", "mhdev"]


def afresh(x, **options):
    bank = sp.Stability(**options)
    bank.update(x)
    return bank.result()


def assert_same_deviations(found, expected):
    exact = ["stat", "m", "tau", "stride", "terms", "unit"]
    assert found.select(exact).equals(expected.select(exact))
    np.testing.assert_allclose(column(found, "dev"), column(expected, "dev"), rtol=1e-9)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    span=st.sampled_from([4, 37, 1000, 4099]),
    every=st.sampled_from([77, 640, 5000]),
    kind=st.sampled_from(["phase", "frequency"]),
    options=st.sampled_from(
        [
            {"stats": [*PLAIN, "tierms"]},
            {"stats": PLAIN, "taus": "decade", "remove_drift": True},
            {
                "stats": ["mdev", "oadev"],
                "taus": [1, 3, 14, 301],
                "stride": 1,
                "remove_drift": 1e-3,
            },
            {"stats": ["mtie", "tdev"], "outliers": 3, "gaps": "interpolate"},
        ]
    ),
)
def test_each_table_has_the_deviations_of_its_span(seed, span, every, kind, options):
    rng, options = np.random.default_rng(seed), options | {"kind": kind}
    x = 100 + rng.standard_normal(11_000).cumsum()
    x[rng.integers(0, len(x), seed % 3 * 4)] = np.nan
    rolling = sp.RollingStability(every, span, **options)
    for stop in np.sort(rng.integers(1, len(x), 4)):
        tables = rolling.update(x[rolling.samples : stop])
        assert_same_deviations(rolling.result(), afresh(x[max(0, stop - span) : stop], **options))
        if len(tables):
            due = int(tables["time"][-1].as_py())
            last = tables.filter(column(tables, "time") == due)
            assert_same_deviations(last, afresh(x[max(0, due - span) : due], **options))


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_wild_stretch_leaves_no_trace(kind, rng):
    x = 1e-12 * rng.standard_normal(9000)
    wild = x.copy()
    wild[3000:3500] = 1e200 * rng.standard_normal(500)
    calm, shaken = (sp.RollingStability(100, 2000, stats=PLAIN, kind=kind) for _ in "ab")
    calm.update(x[:5499]), shaken.update(wild[:5499])
    assert same_bits(calm.update(x[5499:]), shaken.update(x[5499:]))


def test_noise_survives_a_large_offset_and_drift(rng):
    noise, n = np.rint(rng.standard_normal(300_000) * 4) * 2.0**-40, np.arange(300_000.0)
    for kind, trend in ("phase", 1 + n * 2.0**-20), ("frequency", 1000.0):
        rolling = sp.RollingStability(10_000, 100_000, stats=["mdev", "oadev"], kind=kind)
        rolling.update(noise[:250_000] + (trend + 0 * n)[:250_000])
        expected = afresh(noise[150_000:250_000], stats=["mdev", "oadev"], kind=kind)
        assert_same_deviations(rolling.result(), expected)


def test_forms_and_long_spans_take_the_span_afresh(rng):
    x = rng.standard_normal(150_000)
    rolling = sp.RollingStability(700, 1000, stats=["totdev", "theo1"])
    shared = ["stat", "m", "terms", "dev", "alpha", "model"]
    assert same_bits(
        rolling.update(x[:2100]).select(shared)[-len(rolling.result()) :],
        afresh(x[1100:2100], stats=["totdev", "theo1"]).select(shared),
    )
    rolling = sp.RollingStability(70_000, 70_000)
    rolling.update(x)
    assert_same_deviations(rolling.result(), afresh(x[-70_000:]))
    assert rolling.deviation(64) == pytest.approx(column(rolling.result(), "dev")[6], rel=1e-12)


@pytest.mark.parametrize(
    "name", ["All five", "Drift", "A tone", "10% gaps in phase", "10% gaps in a rate"]
)
@pytest.mark.parametrize("alpha", [None, -0.5])
def test_the_intervals_are_near_those_of_the_full_fit(name, alpha, rng):
    case, ratios = CASES[name], []
    for _ in range(9):
        x, options = case.record(rng, 4096), {"stats": ["mdev", "oadev"], "kind": case.kind}
        bank, rolling = sp.Stability(**options), sp.RollingStability(4096, alpha=alpha, **options)
        bank.update(x)
        found, expected = rolling.update(x), bank.result(alpha=alpha)
        ends = sp.confidence.interval(column(found, "dev"), column(found, "edf"))
        np.testing.assert_allclose([column(found, "lo"), column(found, "hi")], ends, rtol=1e-6)
        if (len(found) == len(expected) and not ratios) or len(found) == len(ratios[0][0]):
            ratios.append([column(found, key) / column(expected, key) for key in ("edf", "model")])
    assert np.median(ratios, axis=0) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("name", ["Gauss–Markov bias", "Filtered phase", "A tone"])
def test_the_intervals_cover(name, rng):
    case = CASES[name]
    rolling = sp.RollingStability(2048, 2048, confidence=0.95, kind=case.kind)
    tables = rolling.update(case.record(rng, 300 * 2048))
    lo, hi = (column(tables, key).reshape(300, -1) for key in ("lo", "hi"))
    truth = case.deviations([("mdev", 2**k) for k in range(lo.shape[1])])
    assert np.mean((lo < truth) & (truth < hi), axis=0).min() > 0.88


@numba.njit
def watch(operator, x, m, stat):
    seen = np.empty(len(x))
    for i in range(len(x)):
        operator.push(x[i])
        seen[i] = operator.deviation(m, stat) if stat else operator.deviation(m)
    return seen


@pytest.mark.parametrize("span", [None, 150])
@pytest.mark.parametrize("stats", [["mdev", "oadev"], ["mtie", "pdev"]])
def test_a_compiled_loop_reads_the_deviation_at_every_sample(span, stats, rng):
    x = rng.standard_normal(400)
    for place, stat in enumerate(stats):
        operator = sp.RollingStability(99, span, stats=stats) if span else sp.Stability(stats)
        seen, first = watch(operator, x, 4, place), STATISTICS[stat].span(4) - 1
        assert np.isnan(seen[:first]).all() and np.isfinite(seen[first:]).all()
        for stop in 20, 151, 400:
            expected = afresh(x[max(0, stop - (span or stop)) : stop], stats=stat, taus=[4])
            assert seen[stop - 1] == pytest.approx(column(expected, "dev")[0], rel=1e-12)
    with pytest.raises(sp.InputError, match="factor of one of the taus"):
        watch(operator, x, 5, 0)


@pytest.mark.parametrize(
    "options",
    [
        {"stats": list(STATISTICS), "dt": 0.5},
        {"stats": ["tierms", "mtie", "mdev"], "nominal": 0.1, "dt": 3},
        {
            "stats": ["mdev", "oadev", "theo1", "mtotdev"],
            "remove_drift": True,
            "correct_bias": True,
        },
    ],
)
def test_deviation_is_that_of_the_table(options, rng):
    x = rng.standard_normal(1500) + 1e-4 * np.arange(1500) ** 2
    for operator in sp.Stability(**options), sp.RollingStability(900, 900, **options):
        assert math.isnan(operator.deviation(2, len(options["stats"]) - 1))
        operator.update(x)
        for row in operator.result().to_pylist():
            found = operator.deviation(row["m"], options["stats"].index(row["stat"]))
            np.testing.assert_equal(found, operator.deviation(row["m"], row["stat"]))
            assert found == pytest.approx(row["dev"] or math.nan, rel=1e-9, nan_ok=True)
        for m, stat in (3, 0), (4, 99), (4, "no"), ([1], 0), (0, 0):
            with pytest.raises(sp.InputError):
                operator.deviation(m, stat)


def test_a_span_follows_a_change_of_noise(rng):
    x = rng.standard_normal(5000) * np.where(np.arange(5000) < 3000, 1, 10)
    tables = sp.RollingStability(500, 1000, dt=0.5).update(x)
    last, expected = tables.filter(column(tables, "time") == 2500), afresh(x[3000:], dt=0.5)
    assert_same_deviations(last, expected)
    assert last.schema.remove(0) == expected.drop_columns("steady").schema
    first_tau = column(tables, "dev")[column(tables, "m") == 1]
    assert first_tau[-1] / first_tau[0] == pytest.approx(10, rel=0.1)
