"""The automatic smoother, on tracks whose truth is known. The seeds are not those of the tuning."""

import pickle

import numba
import numpy as np
import pytest

import streamproc as sp
from tests import plain_smoothers
from tests.tracks import ROUGH, TUNED, UNTUNED, adapted, best_quadratic, rms, track

CENTRED, CAUSAL = {}, {"at": "end"}
both_forms = pytest.mark.parametrize("form", [CENTRED, CAUSAL], ids=["centred", "causal"])
every_delay = pytest.mark.parametrize("lag", [None, 0, 5, 100])


def covered(found, truth, output=1):
    return np.mean(np.abs(found[output] - truth) < 2 * found[3 + output])


def counts_of(x, **options):
    smoother = sp.AdaptiveSmoother(**options)
    smoother.update(x)
    return smoother.counts


@pytest.mark.parametrize("is_even", [True, False])
def test_the_centred_form_is_its_plain_statement(is_even, rng):
    steps, sigmas = np.ones((2, 230)) if is_even else rng.uniform(0.4, 1.6, (2, 230))
    t, sigmas = np.cumsum(steps), sigmas / sigmas[0]
    x = 9 * np.sin(t / 15) + 0.2 * np.sin(t * 0.8) + 0.05 * sigmas * rng.standard_normal(230)
    plain, rows = plain_smoothers.Centred(t, x, sigmas), [0, 1, 5, 31, 64, 100, 111, 222, 229]
    expected = np.transpose([plain.row(reading) for reading in rows])
    assert adapted(x, t, sigmas)[:, rows] == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("lag", [0, 3])
def test_the_causal_form_is_its_plain_statement(lag, rng):
    t = np.cumsum(np.r_[0, 1, rng.uniform(0.9, 1.1, 68)])
    x = 9 * np.sin(t / 15) + 0.1 * rng.uniform(-1, 1, 70)
    found, expected = (
        adapted(x, t, lag=lag)[[0, 1, 3, 4], -1 - lag],
        plain_smoothers.causal(t, x, lag),
    )
    # The compiled logarithms are good to 0.001, which shifts the weights a little.
    assert (np.abs(found[:2] - expected[:2]) < 0.03 * expected[2:]).all()
    assert found[2:] == pytest.approx(expected[2:], rel=0.03)


@pytest.mark.parametrize("name", TUNED + UNTUNED)
def test_it_rivals_the_best_window_and_states_its_error(name):
    x, truth = track(name, 4000, seed=2)
    found = adapted(x)
    misses = found[:3] - truth
    assert (rms(misses) / best_quadratic(x, truth) < [1.25, 1.25, 1.4]).all()
    inside = np.mean(np.abs(misses) < 2 * found[3:], axis=1)
    assert inside[1] > 0.9 and inside[0] > 0.85 and (inside[2] > 0.9 or name in ROUGH)
    assert rms(found[4]) < 1.7 * rms(misses[1])


@pytest.mark.parametrize("name", TUNED + UNTUNED)
def test_the_causal_form_beats_fixed_windows_and_states_its_error(name):
    x, truth = track(name, 4000, seed=2)
    found = adapted(x, at="end")
    assert np.array_equal(found[:, :1000], adapted(x[:1000], at="end"), equal_nan=True)
    misses = (found[:3] - truth)[:, 200:]
    fixed = [
        sp.QuadraticSmoother(w, at="end").update(x).velocity[201 - w :] for w in (11, 21, 41, 81)
    ]
    assert rms(misses[1]) < rms(fixed - truth[1, 200:]).min()
    assert np.mean(np.abs(misses) < 2 * found[3:, 200:], axis=1)[:2].min() > 0.9
    assert rms(found[4, 200:]) < 1.7 * rms(misses[1])


def test_more_lag_gives_smaller_errors_that_are_still_honest():
    x, truth = track("three sines", seed=2)
    errors = []
    for lag in 0, 1, 4, 16, 32, 128, 1024:
        found = adapted(x, lag=lag)[:, 200:-200]
        errors.append(rms(found[1] - truth[1, 200:-200]))
        assert sp.AdaptiveSmoother(lag=lag).delay == lag
        assert covered(found, truth[1, 200:-200]) > 0.9
    assert errors == sorted(errors, reverse=True) and errors[-1] < errors[0] / 5
    assert [sp.AdaptiveSmoother(lag=lag).delay for lag in (50, 10**6)] == [32, 8192]


@every_delay
def test_a_parabola_is_exact_at_any_offset_and_on_any_stamps(lag, rng):
    for t in np.arange(300) * 0.25, np.cumsum(rng.exponential(0.25, 300)):
        found = adapted(4e7 + 7000 * t - 3 * t * t, t, lag=lag)[:, 0 if lag is None else 8 :]
        assert found[1] == pytest.approx(7000 - 6 * t[-len(found[1]) :], abs=1e-4)
        assert found[2] == pytest.approx(-6, abs=1e-2)


@every_delay
def test_units_change_nothing_but_the_scale(lag, rng):
    t, sigmas = np.cumsum(rng.uniform(0.5, 1.5, 700)), rng.uniform(0.5, 2, 700)
    x = 20 * np.sin(t / 30) + sigmas * rng.standard_normal(700)
    scaled = adapted(x * 2.0**-30, t * 2.0**-20, sigmas * 1000, lag=lag)
    scaled *= 2.0 ** np.tile([30, 10, -10], 2)[:, None]
    np.testing.assert_allclose(scaled, adapted(x, t, sigmas, lag=lag), rtol=1e-4, atol=1e-6)


@every_delay
@pytest.mark.parametrize("has_times", [False, True])
def test_chunks_and_copies_never_show(lag, has_times, rng):
    count = 30_000 if lag is None else 3000
    x = track("spikes", count)[0] + 40 * (np.arange(count) // 1100)
    x[rng.random(count) < 0.02], x[400:430] = np.nan, np.nan
    given = [x, np.cumsum(rng.uniform(0.9, 1.1, count)), rng.uniform(1, 2, count)][
        : 1 + 2 * has_times
    ]
    smoother, parts = sp.AdaptiveSmoother(lag=lag), []
    for chunk in np.split(np.array(given), np.sort(rng.integers(0, count, 30)), axis=1):
        parts.append(list(smoother.update(*chunk)))
        assert sum(len(part[0]) for part in parts) == max(0, smoother.samples - smoother.delay)
        smoother.finish()
        smoother = pickle.loads(pickle.dumps(smoother))
    found = np.hstack([*parts, list(smoother.finish())])
    assert found[1:].tobytes() == adapted(*given, lag=lag).tobytes()
    assert np.array_equal(found[0], given[1] if has_times else np.arange(count))


@numba.njit
def pushed(smoother, x, t, sigmas):
    rows = np.empty((len(x), 6))
    for i in range(len(x)):
        rows[i] = smoother.push(x[i], t[i], sigmas[i]) + smoother.errors
    return rows.T


@pytest.mark.parametrize("lag", [0, 5, 100])
def test_push_takes_times_and_sigmas_and_gives_errors(lag, rng):
    x, (steps, sigmas) = track("Lorenz", 400)[0], rng.uniform(0.5, 1.5, (2, 400))
    t, smoother = np.cumsum(steps), sp.AdaptiveSmoother(lag=lag)
    compiled = pushed(sp.AdaptiveSmoother(lag=lag), x, t, sigmas)
    plain = [smoother.push(*each) + smoother.errors for each in zip(x, t, sigmas, strict=True)]
    np.testing.assert_array_equal(compiled, np.transpose(plain))
    np.testing.assert_array_equal(compiled[:, lag:], adapted(x, t, sigmas, lag=lag)[:, : 400 - lag])
    assert np.isnan(compiled[:, :lag]).all()
    with pytest.raises(sp.InputError, match="later than"):
        pushed(smoother, x, t, sigmas)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"times": [5.0, 6.0]}, "3 samples, but 2 times"),
        ({"times": [5.0, 7.0, 6.0]}, r"times\[2\]"),
        ({"times": [4.0, 5.0, 6.0]}, r"times\[0\]"),
        ({"times": [5.0, np.nan, 7.0]}, r"times\[1\]"),
        ({"times": ["5", "6", "7"]}, "times must be real"),
        ({"sigmas": [1.0, 0.0, 1.0]}, r"sigmas\[1\]"),
    ],
)
def test_bad_times_and_sigmas_are_refused_and_change_nothing(given, message):
    smoother = sp.AdaptiveSmoother(at="end")
    smoother.push(1.0, 4.0)
    with pytest.raises(sp.InputError, match=message):
        smoother.update([1.0, 2.0, 3.0], **given)
    for arguments in (4.0,), (np.nan,), (np.inf,), ("5",), (5.0, -1.0):
        with pytest.raises(sp.InputError):
            smoother.push(1.0, *arguments)
    assert smoother.samples == 1
    for options in {"lag": -1}, {"lag": 2.5}, {"lag": 4, "at": "end"}:
        with pytest.raises(sp.InputError, match="lag"):
            sp.AdaptiveSmoother(**options)


@both_forms
@pytest.mark.parametrize("factor", [0.7, 0.01, 15, 1000])
def test_the_rate_of_the_stamps_may_change(form, factor, rng):
    t = np.r_[np.arange(200), 200 + factor * np.arange(200)]
    found = adapted(10 * t + 0.01 * rng.standard_normal(400), t, **form)[:, 20:]
    assert np.isfinite(found).all() and covered(found, 10) > 0.8
    assert np.quantile(np.abs(found[1] - 10), 0.98) < 0.1


@both_forms
def test_stated_accuracies_make_poor_readings_count_for_less(form, rng):
    truth = track("three sines")[1]
    sigmas = np.where(rng.random(6000) < 0.4, 10, 0.5)
    x = truth[0] + sigmas * rng.standard_normal(6000)
    told, untold = (adapted(x, None, given, **form)[:, 200:] for given in (sigmas, None))
    assert rms(told[1] - truth[1, 200:]) < 0.5 * rms(untold[1] - truth[1, 200:])
    assert covered(told, truth[1, 200:]) > 0.9


@both_forms
@pytest.mark.parametrize("every", [7, 50, 400])
def test_sparse_readings_give_every_row(form, every, rng):
    t = np.arange(150 * every + 1) / every
    x, velocity = np.full(len(t), np.nan), np.cos(t / 12)
    x[::every] = 12 * np.sin(t[::every] / 12) + 0.02 * rng.standard_normal(151)
    found = adapted(x, dt=1 / every, **form)[:, 20 * every :]
    assert rms(found[1] - velocity[20 * every :]) < (0.05 if form else 0.01)
    assert covered(found, velocity[20 * every :]) > 0.85


def test_short_gaps_are_bridged_and_long_ones_get_ends(rng):
    x, truth = track("three sines")
    x[1:-1][rng.random(len(x) - 2) < 0.1], x[2990:3100] = np.nan, np.nan
    found = adapted(x)
    assert np.isnan(found[1, 2990:3100]).all() and np.isnan(found[1]).sum() < 115
    assert found[4, 3105] > 2 * np.median(found[4, 3300:3600])
    assert (
        np.sqrt(np.nanmean((found[1] - truth[1]) ** 2)) < best_quadratic(*track("three sines"))[1]
    )


@pytest.mark.parametrize("gap", [20, 100, 10**4, 10**12])
def test_the_causal_form_recovers_from_a_gap(gap, rng):
    t = np.r_[:500, 500 + gap : 800 + gap].astype(float)
    found = adapted(50 * np.sin(t / 100) + rng.standard_normal(800), t, at="end")[:, 505:]
    velocity = 0.5 * np.cos(t[505:] / 100)
    assert covered(found, velocity) > 0.85 and rms((found[1] - velocity)[60:]) < 0.1


@pytest.mark.parametrize(("period", "noise"), [(4, 0.02), (5.5, 0), (9, 0.3), (14, 0.3)])
def test_fast_motion_is_not_taken_for_noise(period, noise, rng):
    rate, k = 2 * np.pi / period, np.arange(1000)
    x, velocity = (
        0.05 * k + np.sin(rate * k) + noise * rng.standard_normal(1000),
        0.05 + rate * np.cos(rate * k),
    )
    for found in adapted(x), adapted(x, at="end"):
        assert rms((found[1] - velocity)[200:-20]) < 0.5 * rms(velocity)
        assert covered(found[:, 200:], velocity[200:]) > 0.8


@both_forms
@pytest.mark.parametrize(("count", "hold"), [(1, 150), (0.0879, 60), (7.62, 400)])
def test_a_slow_encoder_moves_steadily_and_is_no_better_than_its_count(form, count, hold):
    position = count * (np.arange(8000) / hold + 0.4)
    x = count * np.floor(position / count)
    found = adapted(x, **form)[:, 1500:-1500]
    assert covered(found, count / hold) > 0.8 and found[3].min() > 0.05 * count
    assert form or rms(found[1] * hold / count - 1) < 0.1
    assert counts_of(x, **form)["wild"] == 0


@both_forms
def test_a_constant_is_known_only_to_its_last_digit(form):
    found = adapted(np.full(500, 21.37), **form)[:, 10:]
    assert (found[:3].T == [21.37, 0, 0]).all() and found[3].min() > 0.002 and found[4].min() > 1e-7


@both_forms
def test_held_readings_are_no_jumps(form, rng):
    k = np.arange(4000)
    x = np.repeat(300 * np.sin(k[::10] / 400) + rng.standard_normal(400), 10)
    found = adapted(x, **form)[:, 500:]
    assert rms(found[1] - 0.75 * np.cos(k[500:] / 400)) < (0.25 if form else 0.05)


WILD = {
    "a spike": (np.s_[150:151], 5),
    "a burst": (np.s_[150:157], -50),
    "a ragged burst": (np.s_[150:155], [40, -70, 25, 90, -30]),
    "a huge one": (np.s_[150:152], 1e30),
    "the first rows": (np.s_[:2], 50),
    "the last row": (np.s_[-1:], 50),
    "a jump": (np.s_[150:], 20),
}


@every_delay
@pytest.mark.parametrize("kind", WILD)
def test_wild_readings_and_jumps_are_not_motion(kind, lag, rng):
    x, (where, size) = np.arange(300) + 0.1 * rng.standard_normal(300), WILD[kind]
    x[where] += size
    is_centred = lag in (None, 100)
    found = adapted(x, lag=lag)
    assert np.abs(found[1, 0 if is_centred else 60 :] - 1).max() < 0.3
    if is_centred:
        expected = (0, 1) if kind == "a jump" else (len(x[where]), 0)
        assert tuple(counts_of(x, lag=lag).values()) == (300, *expected)
        assert (
            np.abs(
                found[0] - np.arange(300) - 20 * (kind == "a jump") * (np.arange(300) >= 150)
            ).max()
            < 0.3
        )


@every_delay
def test_a_long_stretch_of_a_fill_value_leaves_no_trace(lag, rng):
    x = np.arange(700) + 0.1 * rng.standard_normal(700)
    x[200:240] = 9.97e36
    found = adapted(x, lag=lag)[:, 400:]
    assert np.abs(found[1] - 1).max() < 0.1 and found[4].max() < 0.1


@pytest.mark.parametrize("noise", [0, 0.001, 0.03])
def test_corners_and_quick_moves_are_motion(noise, rng):
    k = np.arange(200.0)
    for truth in np.abs(k - 90), 50 * np.tanh((k - 90) / 2), 30 * np.exp(-(((k - 90) / 3) ** 2)):
        x = truth + noise * rng.standard_normal(200)
        assert np.abs(adapted(x)[0] - truth).max() < 0.4
        assert counts_of(x) == {"readings": 200, "wild": 0, "jumps": 0}


@pytest.mark.parametrize("seed", range(5))
def test_the_causal_form_follows_a_sudden_start(seed):
    k = np.arange(600)
    x = 8 * np.maximum(0, k - 500) + np.random.default_rng(seed).standard_normal(600)
    found = adapted(x, at="end")
    assert np.abs(found[1, 520:] / 8 - 1).max() < 0.1 and covered(found[:, 502:], 8) > 0.8


@every_delay
def test_any_values_leave_it_working(lag, rng):
    """Afterwards a plain ramp must be right again."""
    wild = rng.standard_normal(3000) * 10.0 ** rng.integers(-300, 300, 3000)
    wild[rng.random(3000) < 0.2], wild[1000:1200] = np.nan, 0
    x = np.r_[wild, np.arange(12_000) + rng.standard_normal(12_000)]
    t = np.r_[np.cumsum(10.0 ** rng.uniform(-9, 2, 3000)), 1e6 + np.arange(12_000)]
    found = adapted(x, t, lag=lag)[:, -2000:]
    assert rms(found[1] - 1) < min(0.05, 3 * rms(found[4]))


@pytest.mark.parametrize("at", ["center", "end"])
def test_a_released_state_of_a_long_stream_gives_every_row_that_was_due(at):
    from streamproc.operators.base import from_snapshot

    x, truth = track("three sines", 30_000)
    header = {"operator": "AdaptiveSmoother", "settings": {"dt": 1.0, "at": at}, "samples": 21_000}
    first = 8192 if at == "center" else 21_000 - 8 - 2048  # what release 0.2 kept
    smoother = from_snapshot(header | {"recent": x[first:21_000]}, 1)
    found = np.hstack([list(smoother.update(x[21_000:])), list(smoother.finish())])
    due = np.arange(21_000 - (8192 if at == "center" else 0), 30_000)
    assert np.array_equal(found[0], due)
    assert rms(found[2] - truth[1, due]) < 1.05 * rms(adapted(x, at=at)[1, due] - truth[1, due])
