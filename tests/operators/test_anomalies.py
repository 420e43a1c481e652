"""The detector finds what was put into Gaussian records, and nothing else."""

import numpy as np
import pytest

import streamproc as sp
from tests import naive
from tests.foreign_noise import ALPHAS, power_law_phase

N = 20_000
K = np.arange(N)
every_noise = pytest.mark.parametrize("alpha", ALPHAS)
every_kind = pytest.mark.parametrize("kind", ["phase", "frequency"])


def as_kind(phase, kind):
    return phase if kind == "phase" else np.diff(phase, prepend=0)


def found(x, kind="phase", dt=1.0):
    detector = sp.AnomalyDetector(dt, kind=kind)
    detector.update(x)
    return detector.result().to_pylist()


def test_gaussian_records_have_none(rng):
    assert sum(len(found(power_law_phase(a, N, rng))) for a in ALPHAS for _ in range(100)) <= 5


@every_noise
@every_kind
def test_steps_of_ten_sigmas_to_within_a_sample(alpha, kind, rng):
    hits, name = 0, "step" if kind == "phase" else "spike"
    for place in rng.integers(200, 3900, 100):
        x = power_law_phase(alpha, 4000, rng)
        rows = found(as_kind(x + 10 * np.std(np.diff(x)) * (K[:4000] >= place), kind), kind)
        hits += any(row["type"] == name and abs(row["time"] - place) <= 1 for row in rows)
    assert hits >= 99


@every_noise
@pytest.mark.parametrize("m", [1, 16, 200])
def test_jumps_that_stand_clear_at_some_tau(alpha, m, rng):
    hits = 0
    for place in rng.integers(6000, 16_000, 20):
        x = power_law_phase(alpha, N, rng)
        size = 10 * np.sqrt(2) * naive.deviation("oadev", x, m)[1]
        rows = found(x + size * np.maximum(0, K - place + 1), dt=0.5)
        near = [row for row in rows if abs(2 * row["time"] - place) <= m and row["type"] == "jump"]
        hits += any(abs(row["size"] * 0.5 / size - 1) < 0.4 for row in near)
    assert hits >= 19


@pytest.mark.parametrize("alpha", [2, 0])
def test_each_type_with_its_time_size_and_length(alpha, rng):
    x = power_law_phase(alpha, N, rng)
    x[0] += 900
    x[1000] -= 60
    x[3000:3030] += 1000 * rng.choice([-1, 1], 30)
    x[5000:] += 100
    x[7000:7500] = x[7000]
    x[11_000:11_100], x[13_000] = np.nan, np.nan
    x[11_100:] += 5000
    x[13_001:] -= 200
    x[15_000:] += 80 * (K[15_000:] - 14_999)
    x[-1] += 300
    expected = [
        (0, "spike", 900, 1),
        (1000, "spike", -60, 1),
        (3000, "burst", None, 30),
        (5000, "step", 100, 1),
        (7000, "stuck", None, 500),
        (11_100, "step", 5000, 1),
        (13_001, "step", -200, 1),
        (15_000, "jump", 80, 1),
        (N - 1, "spike", 300, 1),
    ]
    for row, (time, name, size, samples) in zip(found(x), expected, strict=True):
        assert (row["time"], row["type"], row["samples"]) == (time, name, samples)
        assert size is None or row["size"] == pytest.approx(size, rel=0.1)


HARMLESS = {
    "held": lambda x, s: np.repeat(x[: N // 10], 10),
    "held unevenly": lambda x, s: x[(K / 3.3).astype(int)],
    "interpolated": lambda x, s: np.interp(K / 4, K, x),
    "rounded": lambda x, s: np.round(x / s / 3),
    "rounded on a ramp": lambda x, s: np.round(x / s / 10 + 0.00213 * K),
    "a tone": lambda x, s: x + 20 * s * np.sin(K / 40),
    "drift": lambda x, s: x + 1e-4 * s * K**2,
    "gaps": lambda x, s: np.where(K % 997 < 50, np.nan, x),
    "louder": lambda x, s: np.cumsum(np.diff(x, prepend=0) * np.where(K < 9000, 1, 8)),
}


@every_kind
@pytest.mark.parametrize("name", HARMLESS)
def test_what_is_no_anomaly(name, kind, rng):
    for alpha in (2, 0) if name != "louder" else (0,):
        x = as_kind(power_law_phase(alpha, N, rng), kind)
        if name == "louder" and kind == "frequency":
            assert not found(x * np.where(K < 9000, 1, 8), kind)
        else:
            assert not found(HARMLESS[name](x, np.std(np.diff(x))), kind)


def test_the_delay_is_bounded_and_a_long_gap_is_passed(rng):
    x, detector = rng.standard_normal(3000), sp.AnomalyDetector()
    x[1000] = 50
    assert 1000 < next(k for k, value in enumerate(x) if len(detector.push(value))) < 1128
    detector.skip(2**40)
    [row] = detector.update(x).to_pylist()
    assert row["time"] == detector.samples - 2000


def test_cuts_and_copies_do_not_show_in_a_long_troubled_record(rng, tmp_path):
    x = power_law_phase(0, 80_000, rng)
    for place in rng.integers(0, len(x), 60):
        x[place:] += rng.choice([0, 30]) + rng.choice([0, 0.7]) * np.arange(len(x) - place)
        x[place : place + rng.choice([0, 1, 40])] *= rng.choice([1.5, np.nan])
    detector = sp.AnomalyDetector()
    for chunk in np.split(x, np.sort(rng.integers(0, len(x), 40))):
        detector.update(chunk)
        detector.save(tmp_path / "state")
        detector = sp.load(tmp_path / "state")
    assert detector.result().to_pylist() == found(x) and len(found(x)) > 40


def test_more_anomalies_than_the_list_holds_all_come_from_update(rng):
    x = rng.standard_normal(600_000)
    x[500::100] += 100
    assert len(sp.AnomalyDetector().update(x)) == pytest.approx(len(x[500::100]), abs=2)
