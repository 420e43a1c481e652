import numpy as np
import pytest

import streamproc as sp

TIMES = np.arange(-16, 17)


def gaussian(t):
    return np.exp(-0.5 * (t / 4) ** 2)


def frames(delays, frame=128):
    """Pulses from their formula, not from the estimator's own interpolation."""
    return gaussian(np.arange(frame) - 16 - delays[:, None])


def complex_noise(model, count):
    return model.generator(1).generate(count) + 1j * model.generator(2).generate(count)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
@pytest.mark.parametrize("sigma", [0.003, 0.05])
def test_the_pulse_estimator_attains_the_bound(correlation, sigma, rng):
    noise, delays = sp.Markov(sigma, correlation), rng.uniform(10, 80, 6000)
    x = 2 * frames(delays).ravel() + noise.generator(1).generate(128 * len(delays))
    rows = sp.PulseEstimator(gaussian(TIMES), 128, 0.5, noise=noise).update(x)
    bound = np.diag(sp.bounds.cramer_rao(lambda p: p[0] * frames(p[1:] / 0.5)[0], [2, 20], noise))
    errors = [np.mean((rows.amplitude - 2) ** 2), np.mean((rows.delay - 0.5 * delays) ** 2)]
    assert errors == pytest.approx(bound, rel=0.1)
    stated = [np.mean(rows.amplitude_sigma**2), np.mean(rows.delay_sigma**2)]
    assert stated == pytest.approx(bound, rel=0.02)
    assert not rows.weak.any()


def test_at_low_snr_it_leaves_the_bound_as_barankin_does_and_says_so():
    noise = sp.White(np.sqrt(np.sum(gaussian(TIMES) ** 2) / 3))
    x = frames(np.full(2000, 48.0)).ravel() + noise.generator(1).generate(128 * 2000)
    rows = sp.PulseEstimator(gaussian(TIMES), 128, noise=noise).update(x)
    local = sp.bounds.cramer_rao(frames, [48.0], noise)[0, 0]
    assert np.mean((rows.delay - 48) ** 2) > 10 * local
    assert sp.bounds.barankin(frames, [48.0], noise, interval=[(0, 95)])[0, 0] > 2 * local
    assert rows.weak.all()


def test_doppler_and_phase_of_a_complex_pulse(rng):
    noise, delays = sp.Markov(0.03, 0.4), rng.uniform(10, 80, 4000)
    shifts = rng.uniform(-0.1, 0.1, len(delays))
    turns = np.exp(
        1j + 2j * np.pi * shifts[:, None] * (np.arange(128) - 16 - np.rint(delays)[:, None])
    )
    x = (frames(delays) * turns).ravel() + complex_noise(noise, 128 * len(delays))
    rows = sp.PulseEstimator(gaussian(TIMES) + 0j, 128, noise=noise, doppler=0.11).update(
        x.real, x.imag
    )
    assert np.std((rows.doppler - shifts) / rows.doppler_sigma) == pytest.approx(1, abs=0.05)
    assert np.std((rows.delay - delays) / rows.delay_sigma) == pytest.approx(1, abs=0.05)
    assert rows.phase.mean() == pytest.approx(1, abs=0.01)


def test_unknown_noise_is_measured_and_a_gap_spoils_one_frame(rng):
    x = frames(np.full(500, 40.3)).ravel() + 0.02 * rng.standard_normal(128 * 500)
    x[128 * 7 + 127] = np.nan
    rows = sp.PulseEstimator(gaussian(TIMES), 128).update(x)
    assert (
        np.flatnonzero(np.isnan(rows.delay)).tolist() == np.flatnonzero(rows.weak).tolist() == [7]
    )
    assert np.nanmean(rows.snr) == pytest.approx(np.sum(gaussian(TIMES) ** 2) / 0.02**2, rel=0.03)


@pytest.mark.parametrize("level", [0.0, -1.0])
def test_a_frame_without_a_pulse_is_flagged(level):
    estimator = sp.PulseEstimator(gaussian(TIMES), 64, noise=sp.White(1.0))
    assert estimator.update(np.full(64, level)).weak.all()


def test_phase_and_smoother_give_manasse_s_velocity_and_acceleration_errors():
    wavelength, dt, n, snr = 0.03, 1e-3, 101, 100.0
    t = np.arange(n * 8000) * dt
    truth = 5 + 2 * t + 0.01 * t**2  # in the end it turns by more than π a sample
    iq = np.exp(-4j * np.pi * truth / wavelength) + complex_noise(sp.White(snr**-0.5), len(t))
    rows = sp.CarrierPhase(dt=dt, wavelength=wavelength).update(iq)
    track = sp.QuadraticSmoother(n, dt, step=n).update(rows.range)
    scale, span = wavelength / np.sqrt(n * snr), n * dt
    velocity_error = np.sqrt(np.mean((track.velocity - 2 - 0.02 * track.time) ** 2))
    assert velocity_error == pytest.approx(0.276 * scale / span, rel=0.05)  # eq. 44
    assert np.std(track.acceleration) == pytest.approx(2.14 * scale / span**2, rel=0.05)  # eq. 45
    assert np.std(rows.range - truth) == pytest.approx(rows.range_sigma[99:].mean(), rel=0.02)
    assert not rows.slip.any()


def test_every_cycle_slip_is_flagged():
    iq = np.exp(0.2j * np.arange(50_000)) + complex_noise(sp.White(0.4), 50_000)
    rows = sp.CarrierPhase(0.4).update(iq)
    turns = np.rint((rows.phase - 0.2 * np.arange(50_000)) / (2 * np.pi))
    slips = 1 + np.flatnonzero(np.diff(turns))
    assert len(slips) > 3 and rows.slip[slips].all()
    after_gap = sp.CarrierPhase(0.01).update(np.where(np.arange(99) // 30 == 1, np.nan, 1 + 0j))
    assert np.flatnonzero(after_gap.slip).tolist() == [60]


def test_a_rolling_fit_follows_a_frequency_far_from_its_guess(rng, tmp_path):
    def tone(params):
        return params[0] * np.sin(params[1] * np.arange(100))

    truth = np.linspace(0.2, 0.5, 60)
    x = np.concatenate([tone([2, w]) for w in truth]) + 0.1 * rng.standard_normal(6000)
    x[3000:3100] = np.nan
    fitter = sp.RollingFit(tone, 100, [1, 0.2], sp.White(0.1), names=["a", "w"])
    rows = fitter.update(x)
    assert np.flatnonzero(~rows.converged).tolist() == [30]
    assert np.nanstd((rows.w - truth) / rows.w_sigma) == pytest.approx(1, abs=0.25)
    fitter.save(tmp_path / "state")
    with pytest.raises(sp.InputError, match="model="):
        sp.load(tmp_path / "state")


@pytest.mark.parametrize("carrier", [0.8, 1.5, 2.0, 2.5])
def test_the_right_lobe_of_a_carrier_is_found(carrier):
    def wave(t):
        return np.exp(-0.5 * ((t - 40) / 10) ** 2) * np.cos(carrier * (t - 40))

    delays = 40 + np.arange(20) / 20
    estimator = sp.PulseEstimator(wave(np.arange(81)), 200, noise=sp.White(0.02))
    assert estimator.update(wave(np.arange(200) - delays[:, None]).ravel()).delay == pytest.approx(
        delays, abs=1e-3
    )


def test_a_chirp_stays_on_its_ridge_and_what_lies_outside_the_search_is_flagged():
    def chirp(t):
        return np.exp(-(((t - 32) / 26) ** 8) + 1j * np.pi * 0.8 / 64 * (t - 32) ** 2)

    noise, t = sp.White(0.02), np.arange(200)
    estimator = sp.PulseEstimator(chirp(np.arange(65)), 200, noise=noise, doppler=0.05)
    rows = estimator.update(np.tile(chirp(t - 40.5), 1000) + complex_noise(noise, 200_000))
    assert np.abs((rows.delay - 40.5) / rows.delay_sigma).max() < 4.5 and not rows.weak.any()
    outside = sp.PulseEstimator(gaussian(TIMES), 128, noise=noise).update(
        frames(np.array([-3.0]))[0]
    )
    assert outside.weak.all()


def test_the_rate_of_turning_survives_a_fade_and_an_early_gap():
    n = np.arange(8000)
    iq = ((n < 500) | (n > 5500)) * np.exp(2j * n) + complex_noise(sp.White(0.02), len(n))
    iq[1] = np.nan
    assert np.diff(sp.CarrierPhase(0.02).update(iq).phase)[-1000:].mean() == pytest.approx(
        2, abs=0.01
    )
