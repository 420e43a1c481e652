"""Timing two pieces of work fairly, and printing the result."""

import time

import numpy as np

COUNT, CHUNK = 2**24, 2**16


def samples(count=COUNT):
    return np.random.default_rng(0).standard_normal(count)


def fed(operator, x, size=CHUNK):
    for start in range(0, len(x), size):
        operator.update(x[start : start + size])
    return operator


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_times(*works, rounds=3):
    """Each work's least time. They take turns, so that a busy spell falls on all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def agree(ours, theirs, tolerance=1e-8):
    """No time is reported for a wrong answer."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def compare(label, ours, peers, count, target=None, rounds=3):
    """Print our time a sample, the fastest peer's, and the ratio."""
    own, *others = best_times(ours, *peers.values(), rounds=rounds) / count * 1e9
    peer, theirs = min(zip(peers, others, strict=True), key=lambda pair: pair[1])
    verdict = (
        "" if target is None else f"target {target:g}x" + " MISSED" * bool(theirs / own < target)
    )
    show(label, f"{own:9.2f} ns  {theirs:10.2f} ns {peer:<22} {theirs / own:7.2f}x  {verdict}")


def show(label, text):
    print(f"  {label:<44}{text}", flush=True)
