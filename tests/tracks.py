"""Noisy tracks whose position, velocity and acceleration are known, in units of samples."""

import numpy as np
from scipy import signal
from scipy.integrate import solve_ivp

import streamproc as sp


def _sines(t, *parts):
    return sum(
        np.array(
            [
                a * (2 * np.pi / p) ** k * np.sin(2 * np.pi * t / p + a + k * np.pi / 2)
                for k in range(3)
            ]
        )
        for a, p in parts
    )


def _of_acceleration(acceleration):
    velocity = np.cumsum(acceleration) - acceleration / 2
    return np.array([np.cumsum(velocity) - velocity / 2, velocity, acceleration])


def _of_function(function, t):
    before, here, after = (function(t + step) for step in (-0.05, 0, 0.05))
    return np.array([here, (after - before) / 0.1, (after - 2 * here + before) / 0.0025])


def _manoeuvres(t, rng, length=300, size=0.004):
    levels = size * rng.standard_normal(len(t))
    return _of_acceleration(levels[np.cumsum(rng.random(len(t)) < 1 / length)])


def _lorenz(t, step=0.004):
    def flow(_, s):
        return np.array([10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]])

    states = solve_ivp(flow, (0, t[-1] * step), [-8, 7, 27], "DOP853", t * step, rtol=1e-9).y
    rates = flow(0, states)
    return np.array([states[0], rates[0] * step, 10 * (rates[1] - rates[0]) * step**2])


def _late_start(t):
    def position(s):
        since = np.maximum(0, s - 0.6 * t[-1])
        return 30 * np.sin(since / 25) * (1 - np.exp(-((since / 150) ** 3)))

    return _of_function(position, t)


def _markov(rng, count, correlation):
    return signal.lfilter(
        [(1 - correlation**2) ** 0.5], [1, -correlation], rng.standard_normal(count)
    )


def track(name, count=6000, seed=0):
    """The samples, and the truth."""
    rng, t = np.random.default_rng(seed), np.arange(float(count))
    white, sines = rng.standard_normal(count), _sines(t, (50, 900), (10, 310), (3, 130))
    spikes = np.where(
        rng.random(count) < 0.005, rng.choice([-1, 1], count) * (20 + 30 * white**2), 0
    )
    truth, noise = {
        "three sines": lambda: (sines, white),
        "manoeuvres": lambda: (_manoeuvres(t, rng), white),
        "a chirp": lambda: (
            _of_function(lambda s: 20 * np.sin(s / 200 + s * s / count / 20), t),
            white,
        ),
        "Lorenz": lambda: (_lorenz(t), 0.2 * white),
        "a late start": lambda: (_late_start(t), white),
        "noise in bursts": lambda: (sines, white * np.where(t % 1500 > 1100, 3, 0.3)),
        "spikes": lambda: (sines, white + spikes),
        "correlated noise": lambda: (sines * 5, 0.3 * white + _markov(rng, count, 0.8)),
        # These four had no part in the tuning.
        "a ringing decay": lambda: (
            _of_function(lambda s: 200 * np.exp(-3 * s / count) * np.sin(s / 12), t),
            white,
        ),
        "a random jerk": lambda: (_of_acceleration(0.01 * _markov(rng, count, 0.995)), white),
        "a slow orbit": lambda: (_sines(t, (4000, 2500)), rng.standard_t(3, count)),
        "rounded readings": lambda: (sines, np.rint(sines[0] + 0.2 * white) - sines[0]),
    }[name]()
    return truth[0] + noise, truth


TUNED = ["three sines", "manoeuvres", "a chirp", "Lorenz", "a late start", "noise in bursts"]
TUNED += ["spikes", "correlated noise"]
ROUGH = ["manoeuvres", "a random jerk"]  # much of their acceleration is too quick to be seen
UNTUNED = ["a ringing decay", "a random jerk", "a slow orbit", "rounded readings"]


def rms(values, axis=-1):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def best_quadratic(x, truth):
    """The least rms error of each output over all windows, by SciPy's filter."""
    windows = sorted({int(5 * 1.12**k) | 1 for k in range(48)})
    errors = [[rms(signal.savgol_filter(x, w, 2, k) - truth[k]) for k in range(3)] for w in windows]
    return np.min(errors, axis=0)


def adapted(x, times=None, sigmas=None, **options):
    """The adaptive smoother's three outputs and three errors."""
    smoother = sp.AdaptiveSmoother(**options)
    return np.hstack([list(smoother.update(x, times, sigmas)), list(smoother.finish())])[1:]
