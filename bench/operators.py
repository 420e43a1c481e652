"""The operators in memory, on one thread, beside the tools that people use today."""

from functools import partial

import allantools
import numpy as np
from scipy import signal

import streamproc as sp
from bench.timing import CHUNK, COUNT, agree, best_times, compare, fed, samples, seconds, show


def limits():
    x, out = samples(), np.zeros(COUNT)
    read, copy = best_times(x.sum, lambda: np.copyto(out, x), rounds=5) / COUNT * 1e9
    show("np.sum, and a copy", f"{read:9.2f} ns  {copy:10.2f} ns")


def _stability(stat, stride, count, target, rounds=2, named="octave", **options):
    x = samples(count)

    def ours():
        return fed(sp.Stability([stat], stride=stride, **options), x).result()

    table = ours()
    table = table.filter(np.array(table["terms"]) > 1)  # AllanTools leaves out a lone term
    taus = np.array(table["tau"])
    peer = partial(getattr(allantools, stat), x, taus=taus)
    alike = np.array(table["stride"]) == (np.array(table["m"]) if stat in ("adev", "hdev") else 1)
    expected = getattr(allantools, stat)(x, taus=taus[alike])[1]
    agree(np.array(table["dev"])[alike] / expected, np.ones(alike.sum()), 1e-6)
    label = f"{stat}, {len(taus)} taus ({named}), stride {stride}"
    compare(label, ours, {f"allantools.{stat}": peer}, count, target, rounds)


def stability():
    show("", "AllanTools always uses stride 1 for mdev, tdev, oadev, ohdev and tierms")
    _stability("mdev", "auto", COUNT, 120, rounds=4)
    _stability("mdev", 1, COUNT, 24, rounds=4)
    for stat, target in (
        ("oadev", 15),
        ("ohdev", 15),
        ("tdev", None),
        ("adev", None),
        ("hdev", None),
    ):
        _stability(stat, "auto", COUNT, target)
    _stability("tierms", "auto", 2**18, None)
    _stability("mtie", "auto", 2**18, 50)


def off_path():
    count, listed = 2**23, np.unique(np.rint(np.geomspace(1, 2**21, 110)))[:100]
    _stability("mdev", "auto", count, 40, named="decade", taus="decade")
    _stability("mdev", "auto", count, 100, named="dense", taus="dense")
    _stability("mdev", "auto", count, 8, named="listed", taus=listed)
    _stability("mdev", "auto", COUNT, 28, named="outliers=6", outliers=6)
    _repaired()


def _repaired():
    x = samples()
    ours = partial(sp.stability, x, "mdev", dt=1, kind="phase", repair=True, threads=1)
    peer = partial(allantools.mdev, x, taus=np.array(ours()["tau"]))
    agree(np.array(ours()["dev"])[:3], peer()[1][:3])
    compare("mdev with repair", ours, {"allantools.mdev": peer}, COUNT, 30, 2)


def long_terms():
    _stability("totdev", "auto", COUNT, 15)
    for stat, count in ("mtotdev", 1500), ("htotdev", 1500), ("theo1", 3000), ("pdev", 20_000):
        x, peer = samples(count), getattr(allantools, stat)
        found = fed(sp.Stability(stat, stride=1), x).result()
        taus = np.array(found["m"])
        agree(np.array(found["dev"]) / peer(x, taus=taus)[1], np.ones(len(taus)))
        work = lambda stat=stat, x=x: fed(sp.Stability(stat), x).result()  # noqa: E731
        compare(
            f"{stat}, {count:,} samples",
            work,
            {"allantools": partial(peer, x, taus=taus)},
            count,
            300,
            2,
        )
    x = samples(10**7)
    for stat in "mtotdev", "htotdev", "theo1", "theoh", "pdev":
        work = lambda stat=stat: fed(sp.Stability(stat), x).result()  # noqa: E731
        peers = {"allantools.mdev": partial(allantools.mdev, x, taus="octave")}
        compare(f"{stat}, 10^7 samples", work, peers, len(x), 1 if stat == "mtotdev" else None, 2)
    agree(np.array(fed(sp.Spectrum(), x).result()["psd"])[-8:], signal.welch(x)[1][-9:-1], 0.05)
    peers = {f"welch, {n}": partial(signal.welch, x, nperseg=n) for n in (4096, 65_536)}
    compare("spectrum", lambda: fed(sp.Spectrum(), x).result(), peers, len(x), 3)


def _convolvers(x, smoother, with_savgol):
    def each(function):
        return lambda: [function(x, row[::-1], "valid") for row in smoother.weights]

    peers = {"3 x oaconvolve": each(signal.oaconvolve)}
    if smoother.window < 200:  # the direct ways fall far behind after that
        peers["3 x np.convolve"] = each(np.convolve)
    if with_savgol and smoother.window < 200:
        peers["3 x savgol_filter"] = lambda: [
            signal.savgol_filter(x, smoother.window, 2, d) for d in range(3)
        ]
    return peers


def _smoother(label, smoother, target):
    x = samples()
    peers = _convolvers(x, smoother, isinstance(smoother, sp.QuadraticSmoother))
    for ours, row in zip(list(smoother.update(x[:CHUNK]))[1:], smoother.weights, strict=True):
        agree(ours, np.convolve(x[:CHUNK], row[::-1], "valid"))
    compare(f"{label}, window {smoother.window}", lambda: fed(smoother, x), peers, COUNT, target)


def smoothers():
    markov = sp.Markov(1.0, 0.9)
    for window in 21, 101, 1001:
        _smoother("quadratic", sp.QuadraticSmoother(window), 15)
    x = samples()
    for window in 101, 10_001, 100_001:
        ours, peer = sp.OptimalSmoother(window, noise=markov), sp.QuadraticSmoother(window)
        peers = {"QuadraticSmoother": partial(fed, peer, x)}
        compare(f"optimal, Markov noise, window {window}", partial(fed, ours, x), peers, COUNT, 0.5)
    for window in 21, 101, 1001, 10_001:
        _smoother(
            "optimal, summed noise", sp.OptimalSmoother(window, noise=markov + sp.White(1)), 3
        )
    for degree, window in (4, 101), (4, 1001), (4, 10_001), (6, 1001), (6, 10_001):
        _smoother(f"degree {degree}", sp.OptimalSmoother(window, degree=degree), 8)
    _smoother("cascaded", sp.CascadedSmoother(1002), None)


def _correlate_loop(frames, template, sigma):
    """The pulse estimator's work in SciPy: the peak, its vertex, the amplitude and the bounds."""
    energy, slope, rows = template @ template, np.sum(np.gradient(template) ** 2), []
    for frame in frames:
        output = signal.correlate(frame, template, "valid")
        k = min(max(int(output.argmax()), 1), len(output) - 2)
        a, b, c = output[k - 1 : k + 2]
        shift = 0.5 * (a - c) / (a - 2 * b + c)
        amplitude = (b - 0.25 * (a - c) * shift) / energy
        rows.append(
            (
                k + shift,
                amplitude,
                sigma / (amplitude * np.sqrt(slope)),
                amplitude**2 * energy / sigma**2,
            )
        )
    return np.array(rows)


def others():
    noise, rng = sp.MarkovNoise(1.0, 0.9, seed=1), np.random.default_rng(1)

    def filtered():
        return signal.lfilter([np.sqrt(1 - 0.81)], [1, -0.9], rng.standard_normal(COUNT))

    agree(noise.generate(COUNT).std(), filtered().std(), 0.01)
    chunks = range(COUNT // CHUNK)
    compare(
        "Markov noise",
        lambda: [noise.generate(CHUNK).size for _ in chunks],
        {"normal + lfilter": filtered},
        COUNT,
        8,
    )

    values = samples(50_000).tolist()
    bank, peer = (
        sp.Stability(["tdev"], max_tau=2048),
        allantools.realtime.tdev_realtime([2**k for k in range(12)], 1.0),
    )

    def pushing(take):
        return lambda: [take(value) for value in values]

    pushing(bank.push)(), pushing(peer.add_phase)()
    agree(np.array(bank.result()["dev"])[:3], np.array(peer.dev)[:3], 1e-3)
    compare(
        "Stability.push, 12 octaves",
        pushing(bank.push),
        {"tdev_realtime": pushing(peer.add_phase)},
        len(values),
        50,
    )

    for width, frame in (4, 256), (8, 1024), (64, 16_384):
        template = np.exp(-0.5 * (np.arange(-4 * width, 4 * width + 1) / width) ** 2)
        frames = 0.01 * samples(2**22).reshape(-1, frame)
        frames[:, 100 : 100 + len(template)] += template
        estimator, loop = (
            sp.PulseEstimator(template, frame, noise=sp.White(0.01)),
            partial(_correlate_loop, frames, template, 0.01),
        )
        agree(estimator.update(frames.ravel()).delay, loop()[:, 0], 1e-3)
        label = f"pulse of {len(template)} in frames of {frame}"
        compare(
            label, partial(fed, estimator, frames.ravel()), {"correlate loop": loop}, frames.size, 3
        )


def results():
    """The time that a table takes, with its noise model, after 2³² samples: 31 octaves."""
    for label, model in {
        "white noise": sp.Markov(1.0, 0.0),
        "a Markov part": sp.Markov(1.0, 0.99),
    }.items():
        source, banks = model.generator(1), [sp.Stability(stat) for stat in ("mdev", "oadev")]
        for _ in range(2**12):
            chunk = source.generate(2**20)
            for bank in banks:
                bank.update(chunk)
        for bank in banks:
            times = [seconds(lambda b=bank: (b.push(0.0), b.result())) for _ in range(5)]
            text = f"{1e3 * times[0]:9.1f} ms at first, then {1e3 * min(times):.1f}"
            show(f"result() of {bank.stats[0]}, {label}", text)
