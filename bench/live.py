"""Rolling estimates, blocks of channels and single samples, as an acquisition loop meets them."""

import gc
import time
from functools import partial

import allantools
import numba
import numpy as np
from scipy import signal

import streamproc as sp
from bench.timing import agree, best_times, compare, fed, samples, show


def rolling():
    every, tables = 1000, 100
    for span, target in (10_000, 8), (100_000, 40):
        x = samples(span + every * tables)
        operator = fed(sp.RollingStability(every, span), x)
        found = operator.result()
        peer = partial(allantools.mdev, taus=np.array(found["tau"]))
        agree(np.array(found["dev"])[:3], peer(x[-span:])[1][:3])  # those at stride 1

        def by_allantools(x=x, span=span, peer=peer):
            return [peer(x[start : start + span]) for start in range(0, every * tables, every)]

        for size in every, every * tables:
            ours, label = (
                partial(fed, operator, x[span:], size),
                f"span {span:,}, chunks of {size:,}",
            )
            compare(f"a table: {label}", ours, {"AllanTools": by_allantools}, tables, target, 5)


def channels():
    blocks = samples(1000 * 16 * 64).reshape(1000, 16, 64)
    smoother = sp.QuadraticSmoother(21, at="end")
    operator, states = sp.Channels(smoother, 64), np.zeros((3, 20, 64))

    def ours():
        for block in blocks:
            rows = operator.update(block)
            found = rows.position, rows.velocity, rows.acceleration
        return found

    def by_lfilter():
        found = [None] * 3
        for block in blocks:
            for k, weights in enumerate(smoother.weights):
                found[k], states[k] = signal.lfilter(weights[::-1], 1, block, axis=0, zi=states[k])
        return found

    agree(ours(), by_lfilter())
    compare("a block of 16 samples by 64 channels", ours, {"lfilter": by_lfilter}, 1000, 3, 5)


@numba.njit
def _push_all(operator, values):
    for value in values:
        operator.push(value)


def _timed_pushes(operator, values):
    clock, times = time.perf_counter_ns, []
    for value in values:
        started = clock()
        operator.push(value)
        times.append(clock() - started)
    return times


def latency():
    """Each push counts with its least time in three runs, which leaves out the machine's pauses."""
    x = samples(300_000)
    gc.disable()
    for label, operator in {
        "QuadraticSmoother(21)": sp.QuadraticSmoother(21),
        "QuadraticSmoother(1001)": sp.QuadraticSmoother(1001),
        "AdaptiveSmoother(at='end')": sp.AdaptiveSmoother(at="end"),
        "AdaptiveSmoother()": sp.AdaptiveSmoother(),
        "Stability()": sp.Stability(),
        "MvarAccumulator(32)": sp.MvarAccumulator(32),
        "RollingStability(1000, 10_000)": sp.RollingStability(1000, 10_000),
        "RollingStability(1000, 100_000)": sp.RollingStability(1000, 100_000),
        "Spectrum()": sp.Spectrum(),
    }.items():
        runs = []
        for _ in range(3):
            operator.reset()
            runs.append(_timed_pushes(operator, x.tolist()))
        times = np.min(runs, axis=0)
        compiled = best_times(partial(_push_all, operator, x))[0] / len(x) * 1e9
        figures = f"mean {times.mean():.0f}, median {np.median(times):.0f}, worst {times.max():,}"
        show(label, f"ns from Python: {figures}; in @njit: mean {compiled:.1f}")
    gc.enable()
