"""One noise model for a record: its intervals, its coefficients and its twin."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import linalg, signal

import streamproc as sp
from streamproc.theory.noise.components import components
from streamproc.theory.stability.mixture import Mixture, Terms
from tests.foreign_noise import CASES, WHITE_FM, Case, Source, filtered
from tests.support import codes, column


def bank_of(case, rng, count=8192, stats=("mdev", "oadev"), **options):
    bank = sp.Stability(stats, kind=case.kind, **options)
    bank.update(case.record(rng, count))
    return bank


def by_name(table):
    return {row["coefficient"]: row for row in table.to_pylist()}


@pytest.mark.parametrize(("m", "stride"), [(1, 1), (8, 2), (300, 1)])
def test_the_edf_of_a_mixture_is_that_of_the_quadratic_form(m, stride):
    model, count = sp.White(1.0) + sp.Markov(2.0, 0.97) + sp.LowPass(3.0, 0.05, 3), 1400
    firsts = np.arange(0, count - 2 * m, stride)
    differences = sum(w * np.eye(count)[firsts + k * m] for k, w in enumerate((1, -2, 1)))
    terms = differences @ linalg.toeplitz(model.autocovariance(count)) @ differences.T
    mixture = Mixture(tuple(components(model, 1.0)))
    found = mixture.expect(Terms("oadev", m, stride, len(firsts), len(firsts), np.inf, 3))
    assert found.mean_square == pytest.approx(terms[0, 0], rel=1e-6)
    assert found.edf == pytest.approx(np.trace(terms) ** 2 / (terms**2).sum(), rel=5e-3)


@pytest.mark.parametrize("name", CASES)
def test_intervals_cover_on_noise_that_is_not_ours(name, rng):
    """Over all rows together; `bench.intervals` has the trials for each row alone."""
    case, rows = CASES[name], []
    for _ in range(30):
        rows += bank_of(case, rng, 4096).result().to_pylist()
    keys = sorted({(row["stat"], row["m"]) for row in rows})
    truths = dict(zip(keys, case.deviations(keys), strict=True))
    dev, edf, truth = np.array([(r["dev"], r["edf"], truths[r["stat"], r["m"]]) for r in rows]).T
    for level, least, most in (0.683, 0.58, 0.8), (0.95, 0.9, 0.995):
        lo, hi = sp.confidence.interval(dev, edf, level)
        assert least < np.mean((lo < truth) & (truth < hi)) < most


def test_a_mixture_without_flicker_is_not_labelled_flicker(rng):
    case = Case((Source(10), WHITE_FM, Source(0.002, 2)))
    alphas = column(bank_of(case, rng, 2**18, "mdev").result(), "alpha")
    assert set(alphas) == {2, 0, -2} and (np.diff(alphas) <= 0).all()


def test_a_wild_first_sample_does_not_turn_the_long_taus(rng):
    phase = WHITE_FM.phase(rng, 2**16)
    phase[0] += 300
    bank = sp.Stability("mdev")
    bank.update(phase)
    assert (column(bank.result(), "alpha")[4:-1] == 0).all()


def test_a_misfit_is_told_and_gets_the_least_edf(rng, caplog):
    n = np.arange(2**17)
    tones = sum(
        a * np.sin(n / p + p)
        for a, p in zip(10 ** np.linspace(1, 4, 9), 2.3 ** np.arange(9), strict=True)
    )
    bank = sp.Stability("oadev")
    bank.update(tones + 0.01 * rng.standard_normal(len(n)))
    rows = bank.result().to_pylist()
    m = int(re.search(r"does not fit at tau = (\d+)", caplog.text)[1])
    edf = next(row["edf"] for row in rows if row["m"] == m)
    assert edf == pytest.approx(sp.confidence.conservative_edf("oadev", len(n), m, 1))
    with pytest.warns(UserWarning, match="does not fit"):
        bank.noise()


@pytest.mark.parametrize(
    "name", ["All five", "Gauss–Markov bias", "Filtered rate", "Filtered phase", "A tone", "Drift"]
)
@pytest.mark.parametrize("dt", [1.0, 0.01])
def test_a_twin_reproduces_the_curve(name, dt, rng):
    bank = bank_of(CASES[name], rng, 2**16, "oadev", dt=dt, max_tau=256 * dt)
    twin = sp.Stability("oadev", dt=dt, kind=bank.kind, max_tau=256 * dt)
    twin.update(sp.NoiseGenerator(str(bank.noise()), seed=1, dt=dt).generate(2**17))
    for key in "dev", "model":
        assert column(twin.result(), "dev") == pytest.approx(column(bank.result(), key), rel=0.15)


def test_a_generator_with_filters_and_tones_resumes(tmp_path):
    model = sp.Rate(sp.PowerLaw(1, -1)) + sp.Integral(sp.LowPass(1, 0.1, 3)) + sp.Tone(1, 9.5)
    whole, first = model.generator(3).generate(50), model.generator(3)
    first.generate(20), first.save(tmp_path / "state")
    assert sp.load(tmp_path / "state").generate(30).tolist() == whole[20:].tolist()


def test_low_pass_noise_has_its_stated_spectrum():
    f, density = signal.welch(sp.LowPass(2.0, 0.1, 3).generator(1).generate(2**19), nperseg=128)
    expected = 8 / (1 + (np.sin(np.pi * f) / np.sin(np.pi * 0.1)) ** 6)
    assert density[2:-1] == pytest.approx(expected[2:-1], rel=0.08)


@pytest.mark.parametrize(("order", "cutoff"), [(1, 0.1), (2, 0.1), (4, 0.1), (2, 0.25), (6, 0.2)])
def test_the_noise_density_is_that_before_the_filter(order, cutoff, rng):
    case = Case((filtered(1, 1, order, cutoff), Source(0.002, 2)), "frequency")
    found = by_name(bank_of(case, rng, 2**18, "oadev").coefficients())
    assert found["noise_density"]["value"] == pytest.approx(1, rel=0.05)
    assert found["rate_random_walk"]["value"] == pytest.approx(0.002, rel=0.25)


def test_the_intervals_of_coefficients_cover(rng):
    case = Case((WHITE_FM, Source(0.01, 2)), "frequency")
    truths, hits = {"noise_density": 1, "rate_random_walk": 0.01, "bias_instability": 0}, []
    for _ in range(60):
        found = by_name(bank_of(case, rng, stats="oadev").coefficients(confidence=0.95))
        hits.append([found[name]["lo"] <= x <= found[name]["hi"] for name, x in truths.items()])
    assert np.mean(hits, axis=0).min() > 0.85


def test_an_unresolved_level_is_zero_with_a_limit_and_units_are_converted(rng):
    found = by_name(bank_of(CASES["Quantised rate"], rng, dt=0.01).coefficients("deg/s"))
    walk, density = found["rate_random_walk"], found["noise_density"]
    assert walk["value"] == walk["lo"] == 0 < walk["hi"] and found["allan_minimum"]["lo"] == 0
    assert density["customary"] == pytest.approx(60 * density["value"])
    assert density["customary_unit"] == "deg/sqrt(h)"


def test_a_real_imu(recordings):
    table = pq.read_table(recordings / "imu" / "adis16405.parquet")
    for name in table.column_names:
        bank = sp.Stability("oadev", dt=0.01, kind="frequency")
        bank.update(table[name])
        found, rows = by_name(bank.coefficients()), bank.result()
        tau, dev, model = (column(rows, key) for key in ("tau", "dev", "model"))
        assert found["noise_density"]["value"] == pytest.approx(
            np.median((dev * tau**0.5)[2:5]), 0.1
        )
        assert model[:14] == pytest.approx(dev[:14], rel=0.1)
        if name == "gy":
            least = found["allan_minimum"]["value"], found["allan_minimum_tau"]["value"]
            assert least == pytest.approx((0.0084, 82), rel=0.01)


def test_kalibr(cli, rng):
    walking = Case((Source(0.5, 1), Source(0.01, 2)), "frequency")
    channels = {f"g{axis}": walking.record(rng, 50_000) for axis in "xyz"}
    channels |= {f"a{axis}": 0.01 * rng.standard_normal(50_000) for axis in "xyz"}
    pq.write_table(pa.table(channels), "imu.parquet")
    words = "stability", "imu.parquet", "--kalibr", "imu.yaml"
    assert "give --rate" in cli(*words, status=2).err
    assert "unit of gx" in cli(*words, "--rate", 100, status=2).err
    assert "unit of ax" in cli(*words, "--rate", 100, "--unit", "deg/s", status=2).err
    assert "phase" not in cli(*words, "--rate", 100, "--unit", "deg/s,g", "--plot", "imu.png").err
    lines = dict(re.findall(r"(?m)^(\w+): (.*)", Path("imu.yaml").read_text()))
    assert float(lines["gyroscope_noise_density"]) == pytest.approx(np.radians(0.05), rel=0.03)
    assert float(lines["gyroscope_random_walk"]) == pytest.approx(np.radians(0.1), rel=0.15)
    assert float(lines["accelerometer_noise_density"]) == pytest.approx(0.00980665, rel=0.03)
    limit, remark = lines["accelerometer_random_walk"].split("#")
    assert float(limit) > 0 and "upper limit" in remark and float(lines["update_rate"]) == 100


@pytest.mark.parametrize("length", [1, 8])
def test_interpolated_gaps_are_a_warning_with_its_size(length, rng, caplog):
    rates = rng.standard_normal(2**18)
    banks = [sp.Stability("oadev", taus=[256], kind="frequency", gaps="interpolate") for _ in "ab"]
    banks[0].update(rates)
    banks[1].update(np.where(np.repeat(rng.random(2**18 // length) < 0.1, length), np.nan, rates))
    whole, filled = (bank.result()["dev"][0].as_py() for bank in banks)
    stated = int(re.search(r"by about (\d+)%", caplog.text)[1])
    assert stated == pytest.approx(100 * (filled / whole - 1), abs=3)


@pytest.mark.parametrize("kind", [sp.QuadraticSmoother, sp.OptimalSmoother])
@pytest.mark.parametrize(("alpha", "unbounded"), [(1, 1), (0, 1), (-2, 2)])
def test_smoothers_take_power_laws(kind, alpha, unbounded, rng):
    sigma = (3.0 / (2 * (2 * np.pi) ** alpha * 0.1 ** (alpha - 1))) ** 0.5
    smoother = kind(21, 0.1, noise=sp.PowerLaw(3.0, alpha) + sp.White(0.2))
    noise = Source(sigma, 1 - alpha / 2).phase(rng, 200_000) + 0.2 * rng.standard_normal(200_000)
    spreads = [np.std(values) for values in list(smoother.update(noise))[1:]]
    assert np.isinf(smoother.sigma[:unbounded]).all()
    assert smoother.sigma[unbounded:] == pytest.approx(spreads[unbounded:], rel=0.03)
    assert smoother.sigma[2] <= sp.QuadraticSmoother(21, 0.1, noise=smoother.noise).sigma[2]


def test_the_commands_say_when_a_variance_is_unbounded(cli):
    noise = "--noise", "powerlaw:h=1,alpha=0+white:sigma=1"
    cli("simulate", *noise, "--samples", 500, "-o", "a.csv")
    outcome = cli("smooth", "a.csv", "--window", 11, *noise, "--format", "jsonl")
    assert "unbounded-variance" in outcome.codes and "Infinity" not in outcome.out
    design = "design", *noise, "--next-derivative", 0.01
    assert "position is unbounded" in cli(*design, status=2).err
    assert len(cli(*design, "--optimize", "velocity").table)
    assert (
        "only white and Markov"
        in cli("smooth", "a.csv", "--window", 11, "--uneven", *noise, status=2).err
    )


@pytest.mark.parametrize(("correlation", "warns"), [(0.0, False), (0.9, True)])
def test_carrier_phase_warns_of_noise_that_is_not_white(correlation, warns, rng, caplog):
    noise = signal.lfilter([0.02], [1, -correlation], rng.standard_normal((2, 2000)))
    sp.CarrierPhase().update(np.exp(0.1j * np.arange(2000)) + noise[0] + 1j * noise[1])
    assert ("noise-not-white" in codes(caplog)) == warns


def test_pulses_just_under_the_threshold_are_weak(rng):
    pulse = np.exp(-0.5 * (np.arange(-12, 13) / 3) ** 2)
    estimator = sp.PulseEstimator(pulse, frame=128, noise=sp.White(1))
    frames = rng.standard_normal((1000, 128))
    frames[:, 40:65] += pulse * np.sqrt(0.9 * estimator.threshold / (pulse @ pulse))
    assert estimator.update(frames.ravel()).weak.mean() > 0.98
