"""The ways into a detector, and the order of its work."""

import math
from typing import Any

import numpy as np
from numba import types

from streamproc.kernels import jit
from streamproc.kernels.vector import LANES, POINTER, finite, load, pointer, shifted, store
from streamproc.operators.anomalies import bends, octaves, stuck, sudden
from streamproc.operators.anomalies.state import (
    BLOCK,
    KEPT,
    LAG,
    LISTED,
    LONGEST_BURST,
    MARGIN,
    RECORD,
    ROOM,
    SLIDE,
    STATE,
    Detector,
    DetectorState,
    clean,
    copies,
    copy_of,
    frozen_at,
)

_RELEARN = 16 * BLOCK  # samples with no bend that counts, after which the noise may have fallen
_FARTHEST_BACK = 64 * BLOCK  # from which the usual bend is learnt


@jit.inline
def _admit(own: Detector) -> None:
    """Check a new block for stuck readings, and take off the steps and jumps so far."""
    first, x = own.admitted, clean(own)
    if own.repairs:
        second = copy_of(own, 1)
        for k in range(first, first + BLOCK):
            second[k] = x[k]
    if stuck.has_repeats(own, first):
        stuck.follow(own, first)
    else:
        own.repeated, own.run = x[first + BLOCK - 1], 1
    for which in range(copies(own)):
        x, correction = copy_of(own, which), shifted(pointer(own.corrections), 3 * which)
        offset, slope, since = correction[0], correction[1], first - correction[2]
        for i in range(BLOCK if offset or slope else 0):
            x[first + i] -= offset + slope * (since + i)
    own.admitted += BLOCK


@jit.kernel
def _learn_noise(own: Detector, count: float) -> None:
    """Try whenever enough new bends have come. A record's first samples are often wild."""
    jit.stay_apart()
    own.unlearnt += int(count)
    if own.judged == 0:
        if not bends.learn(own, np.int64(BLOCK // 2), own.admitted):
            bends.learn(own, np.int64(0), own.admitted)
    elif own.unlearnt >= bends.FEWEST:
        own.unlearnt = 0
        bends.learn(own, max(own.origin, own.judged - _FARTHEST_BACK), own.admitted)


@jit.inline
def _judge_block(own: Detector) -> bool:
    """False if it needs more samples first."""
    first = own.judged
    largest, total, count = bends.of_block(own, first)
    if not own.weight:
        _learn_noise(own, count)
    elif own.idle >= _RELEARN and total > 0:
        own.idle = 0
        bends.learn(own, first - _RELEARN, first)
    if not own.weight:
        return True
    if largest * own.weight > sudden.DOUBT**2 * own.squares or math.isnan(total):
        if not sudden.examine(own, first):
            return False
        least = bends.NOTHING * bends.usual(own)
        total, count = bends.sum_of_squares(own, first, first + BLOCK, least, np.inf)
    bends.remember(own, total, count)
    return True


@jit.inline
def _copy(source: Any, target: Any, count: int) -> None:
    """From the front, so the target may overlap the source if it starts a vector or more before."""
    whole = count - count % LANES
    for i in range(0, whole, LANES):
        store(target, i, finite(load(source, i)))
    for i in range(whole, count):
        target[i] = finite(source[i])


@jit.inline
def _release(own: Detector, out: Any, room: int, first: int) -> None:
    """Hand on the samples that are final. `out` starts at the place `first`."""
    stop = frozen_at(own.admitted, LAG)  # the same for all channels
    if room:
        source = shifted(copy_of(own, copies(own) - 1), own.released)
        _copy(source, shifted(out, own.released - first), stop - own.released)
    own.released = stop


@jit.routine(RECORD, POINTER, types.int64, POINTER, types.int64)
@jit.borrowing
def work(own: Detector, samples: Any, count: int, out: Any, room: int) -> None:
    """Take samples, and write the repaired ones to `out` if it has `room`.

    If it `pauses`, it stops early rather than lose an anomaly from the list.
    """
    start, first, most = own.samples, own.released, own.found + LISTED - 2 * LONGEST_BURST
    while own.samples < start + count and not (own.pauses and own.found > most):
        if own.samples == own.origin + ROOM:
            _release(own, out, room, first)
            for which in range(copies(own)):
                target = shifted(copy_of(own, which), own.origin - MARGIN)
                _copy(shifted(target, SLIDE), target, np.int64(MARGIN + KEPT))
            own.origin += SLIDE
        run = min(start + count, own.admitted + BLOCK) - own.samples
        _copy(shifted(samples, own.samples - start), shifted(clean(own), own.samples), run)
        own.samples += run
        if own.samples < own.admitted + BLOCK:
            break
        _admit(own)
        while own.judged + 2 * BLOCK <= own.admitted and _judge_block(own):
            own.judged += BLOCK
            if own.judged == own.averaged + octaves.tick_at(own.averaged):
                octaves.advance(own)
    _release(own, out, room, first)


@jit.inline
def _push(state: Any, x: float) -> bool:
    own = state.scalars[0]
    found, latest = own.found, pointer(own.pushed)
    latest[0] = x
    jit.call(own.work, (own, latest, 1, latest, 0))
    return bool(own.found > found)


jit.expose(DetectorState, "push", _push)


@jit.entry(STATE, types.float64, nogil=False)
def push(state: Any, x: float) -> bool:
    return bool(_push(state, x))


@jit.entry(STATE, jit.SAMPLES, jit.REALS)
def take(state: Any, chunk: Any, out: Any) -> None:
    """It may stop early, for the anomalies to be collected."""
    own = state.scalars[0]
    own.pauses = 1
    jit.call(own.work, (own, pointer(chunk), len(chunk), pointer(out), len(out)))
    own.pauses = 0


@jit.routine(STATE, jit.SAMPLES, jit.ROWS)
def run(state: Any, chunk: Any, out: Any) -> None:
    """The form that `Channels` calls."""
    own = state.scalars[0]
    jit.call(own.work, (own, pointer(chunk), len(chunk), pointer(chunk), 0))
