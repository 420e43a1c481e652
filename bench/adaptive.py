"""The automatic smoother's errors beside its peers'. The argument is the folder of recordings."""

import os
import sys
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from bench.smoother_peers import by_cubic_spline, by_kalman, by_quintic_spline
from tests.real_tracks import real_tracks
from tests.tracks import TUNED, UNTUNED, adapted, best_quadratic, rms, track

PEERS = by_cubic_spline, by_quintic_spline, by_kalman
TRACKS = {name: track(name, seed=1) for name in TUNED + UNTUNED}
STARTED = np.s_[..., 128:]


def row(name, figures):
    """The figures in pairs: velocity and acceleration."""
    pairs = (f"{a:.2f} / {b:.2f}" for a, b in np.reshape(figures, (-1, 2)))
    print(f"| {name} | {' | '.join(pairs)} |", flush=True)


def geometric_mean(rows):
    return np.exp(np.log(list(rows)).mean(axis=0))


def table(heads, figures_of):
    print(f"\n| Track | {heads} | Within twice the error | Error over true |")
    rows = {name: figures_of(*each) for name, each in TRACKS.items()}
    for name, figures in rows.items():
        row(name.capitalize(), figures)
    row("Geometric mean", geometric_mean(rows.values()))


def honesty(found, truth):
    misses, stated = found[1:3] - truth[1:], found[4:]
    return np.mean(abs(misses) < 2 * stated, axis=1), rms(stated) / rms(misses)


def centred(x, truth):
    t, best, ours = np.arange(float(len(x))), best_quadratic(x, truth)[1:], adapted(x)
    ratios = [rms(each[1:3] - truth[1:]) / best for each in (ours, *(by(t, x) for by in PEERS))]
    return np.ravel([*ratios, *honesty(ours, truth)])


def causal(x, truth):
    ours, peer = adapted(x, at="end")[STARTED], by_kalman(np.arange(float(len(x))), x, causal=True)
    ratio = rms(ours[1:3] - truth[1:][STARTED]) / rms((peer - truth)[1:][STARTED])
    return np.ravel([ratio, *honesty(ours, truth[STARTED])])


def lags():
    def errors(x, truth, lag):
        return rms((adapted(x, lag=lag)[1:3] - truth[1:])[:, 128:-1024])

    print("\n| Lag | Error over that of the default | Within twice the error |")
    for lag in 0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 1024:
        ratios = [errors(*each, lag) / errors(*each, None) for each in TRACKS.values()]
        inside = [honesty(adapted(x, lag=lag)[STARTED], v[STARTED])[0] for x, v in TRACKS.values()]
        row(lag, [geometric_mean(ratios), np.mean(inside, axis=0)])


def short_problems():
    with warnings.catch_warnings(action="ignore"):  # of solvers that are not needed here
        from pynumdiff.utils import simulate

    print("\n| Problem | Velocity error over the cubic spline's | The quintic's | Kalman's |")
    for name in [
        "sine",
        "triangle",
        "pop_dyn",
        "linear_autonomous",
        "pi_cruise_control",
        "lorenz_x",
    ]:
        ratios = []
        for seed in range(2, 7):
            made = getattr(simulate, name)(4, noise_parameters=(0, 0.1), random_seed=seed, dt=0.01)
            x, truth, t = made[0], np.ravel(made[2]), 0.01 * np.arange(len(made[0]))
            ours = rms(adapted(x, dt=0.01)[1] - truth)
            ratios.append([ours / rms(by(t, x)[1] - truth) for by in PEERS])
        print(f"| {name} | {' | '.join(f'{each:.2f}' for each in geometric_mean(ratios))} |")


def real(recordings):
    print("\n| Track | Seen | Output | Error, over the peer's, within twice: centred | causal |")
    for each in real_tracks(recordings):
        order, cells = 1 if each.output == "velocity" else 2, []
        for at in "center", "end":
            (found, stated), rows = each.estimates(at), each.scored(at)
            misses = (found - each.truth)[rows]
            others = (
                [by_kalman(each.t, each.x, True)]
                if at == "end"
                else [by(each.t, each.x) for by in PEERS]
            )
            peer = each.peers.get(at) or min(rms((one[order] - each.truth)[rows]) for one in others)
            inside = np.mean(abs(misses) < 2 * stated[rows])
            cells += f"{rms(misses):.3g}", f"{rms(misses) / peer:.2f}", f"{inside:.2f}"
        seen = "yes" if each.was_seen else "no"
        print(f"| {each.name.capitalize()} | {seen} | {each.output} | {' | '.join(cells)} |")


if __name__ == "__main__":
    table("Automatic | Cubic spline | Quintic spline | Kalman", centred)
    table("Error over a Kalman filter's", causal)
    lags()
    short_problems()
    if len(sys.argv) > 1:
        real(Path(sys.argv[1]))
