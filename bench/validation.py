"""The Monte Carlo tables of docs/validation.md. A folder of recordings is compared too."""

import sys
from pathlib import Path

import numpy as np

import streamproc as sp
from streamproc.operators.smoothers.adaptive import smoothed
from streamproc.theory.noise.fit import analyse_noise
from streamproc.theory.smoothing.empirical import Yardstick
from streamproc.theory.smoothing.window import Goal, best_window
from tests.foreign_noise import power_law

TYPES = {2: "white PM", 1: "flicker PM", 0: "white FM", -1: "flicker FM", -2: "random-walk FM"}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def records(bank, alpha, trials, length=4096):
    source = sp.PowerLaw(1.0, alpha).generator(alpha + 10)
    for _ in range(trials):
        bank.reset()
        bank.update(source.generate(length))
        yield bank


def truths(table, alpha):
    pairs = zip(table["stat"].to_pylist(), table["m"].to_pylist(), strict=True)
    return power_law(alpha).deviations(pairs)


def drift_bias(trials=4000):
    print("\nrms mdev with estimated drift removed, over the truth, at tau = record / 32, 16, 8, 4")
    for alpha, name in TYPES.items():
        bank = sp.Stability(taus=[128, 256, 512, 1024], remove_drift=True)
        tables = [each.result() for each in records(bank, alpha, trials)]
        rms = np.sqrt(np.mean([np.array(table["dev"]) ** 2 for table in tables], axis=0))
        row(name, *(f"{ratio:.2f}" for ratio in rms / truths(tables[0], alpha)))


def track(t, order, amplitude=1000, period=600):
    return amplitude * np.sin(t / period + order * np.pi / 2) / period**order


def smoother_coverage(trials=40):
    print(
        "\ncoverage of ±1 sigma in position, velocity and acceleration: fitted, then white formula"
    )
    model, t = sp.White(0.5) + sp.Markov(1.0, 0.9), np.arange(100_000.0)
    for kind, window in (
        (sp.QuadraticSmoother, 41),
        (sp.OptimalSmoother, 41),
        (sp.CascadedSmoother, 42),
    ):
        shares = np.zeros((2, 3))
        for seed in range(trials):
            noise = model.generator(seed).generate(len(t))
            smoother = kind(window, noise=sp.fit_noise(noise + track(t, 0)))
            time, *outputs = smoother.update(noise + track(t, 0))
            errors = np.abs([values - track(time, order) for order, values in enumerate(outputs)])
            white = noise.std() * np.linalg.norm(smoother.weights, axis=1)
            shares += [
                np.mean(errors < sigma[:, None], axis=1) for sigma in (smoother.sigma, white)
            ]
        row(kind.__name__, *(f"{share:.1%}" for share in shares.ravel() / trials))


def window_choice():
    t, worst, cases = np.arange(100_000.0), 1.0, 0
    goals = [
        Goal(name, at=at)
        for name in ("position", "velocity", "acceleration")
        for at in ("center", "end")
    ]
    for model in sp.White(1.0), sp.White(0.5) + sp.Markov(1.0, 0.9):
        for tones in [(1000, 600)], [(10, 300)], [(300, 40)], [(100, 1000), (5, 130)]:
            x = sum(track(t, 0, *tone) for tone in tones) + model.generator(1).generate(len(t))
            fitted, yardstick = analyse_noise(x).model, Yardstick(x, smoothed(x, 1.0), 1.0)
            for goal in goals:
                chosen = best_window(
                    goal, "quadratic", [(fitted, yardstick.next_derivative(fitted, goal))]
                )
                errors = {}
                for window in {chosen, *goal.windows("quadratic", 5000, 1.1)}:
                    rows = sp.QuadraticSmoother(window, at=goal.at).update(x)
                    truth = sum(track(rows.time, goal.row, *tone) for tone in tones)
                    errors[window] = np.sqrt(np.mean((getattr(rows, goal.output) - truth) ** 2))
                worst, cases = max(worst, errors[chosen] / min(errors.values())), cases + 1
    print(f"\nchosen window's error over the best window's: at most {worst:.3f} in {cases} cases")


def noise_types(folder):
    print("\nalpha against Stable32's: taus identified, equal, one apart, further")
    for name, pattern, kind in (
        ("gps", "*.gz", "phase"),
        ("phase-dat", "*.DAT", "phase"),
        ("ocxo", "ocxo*", "frequency"),
    ):
        answers = np.loadtxt(folder / name / "mdev.txt")
        pipeline = sp.Pipeline(str(folder / name / pattern), dt=1)
        table = pipeline.add("stability", taus=answers[:, 1], kind=kind).run()["stability"]
        apart = np.abs(np.array(table["alpha"]) - answers[:, 3])
        row(
            name,
            f"{np.isfinite(apart).sum()} of {len(apart)}",
            (apart == 0).sum(),
            (apart == 1).sum(),
            (apart > 1).sum(),
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        noise_types(Path(sys.argv[1]))
    drift_bias(), smoother_coverage(), window_choice()
