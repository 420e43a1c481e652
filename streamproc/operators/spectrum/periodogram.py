"""The periodogram of one segment's second differences. NumPy's FFT cannot run in compiled code.

Lane l of the vectors holds samples l, l + 8, l + 16 and so on. All eight lanes are transformed at
once, and each frequency of the segment is then a weighted sum over the lanes.
"""

import math
from typing import Annotated, Any

import numpy as np

from streamproc.arrays import Floats, Integers
from streamproc.kernels import jit
from streamproc.kernels.vector import (
    LANES,
    address,
    deinterleave,
    fma,
    load,
    pointer,
    shifted,
    splat,
    store,
)
from streamproc.theory.spectrum.bands import SEGMENT, hann

BINS = SEGMENT // 2 + 1
PADDED_BINS = BINS + -BINS % LANES
_LENGTH = SEGMENT // LANES  # of a lane's transform


class Transform(jit.Record):
    """The constants, and room to work. Complex numbers have a real and an imaginary row."""

    window: Annotated[Floats, SEGMENT]
    order: Annotated[Integers, _LENGTH]  # each index with its bits reversed
    turns: Annotated[Floats, 2, _LENGTH // 2]
    weights: Annotated[Floats, 2, LANES, PADDED_BINS]
    packed: Annotated[Floats, 2, SEGMENT]
    lanes: Annotated[Floats, 2, LANES, _LENGTH]
    rows: Annotated[Integers, LANES]  # the addresses of eight rows of `lanes`


TRANSFORM = jit.dtype_of(Transform)


def new_transform() -> Any:
    transform, bits = jit.new_record(TRANSFORM), _LENGTH.bit_length() - 1
    turns = np.exp(-2j * np.pi * np.arange(_LENGTH // 2) / _LENGTH)
    weights = np.exp(-2j * np.pi * np.outer(range(LANES), range(PADDED_BINS)) / SEGMENT)
    transform["turns"], transform["weights"] = (
        (turns.real, turns.imag),
        (weights.real, weights.imag),
    )
    transform["window"] = hann(SEGMENT)
    transform["order"] = [int(f"{i:0{bits}b}"[::-1], 2) for i in range(_LENGTH)]
    return transform


@jit.inline
def _transform_lanes(transform: Transform, real: Any, imaginary: Any) -> None:
    """Cooley and Tukey's butterflies, on input in bit-reversed order."""
    half = 1
    while half < _LENGTH:
        for k in range(half):
            step = k * (_LENGTH // 2 // half)
            cosine, sine = transform.turns[0, step], transform.turns[1, step]
            for i in range(LANES * k, SEGMENT, 2 * LANES * half):
                j = i + LANES * half
                a, b, c, d = load(real, i), load(imaginary, i), load(real, j), load(imaginary, j)
                c, d = fma(c, cosine, d * -sine), fma(d, cosine, c * sine)
                store(real, i, a + c)
                store(imaginary, i, b + d)
                store(real, j, a - c)
                store(imaginary, j, b - d)
        half *= 2


@jit.kernel
@jit.borrowing
def add_periodogram(transform: Transform, values: Any, sums: Any) -> bool:
    """Add that of the segment at `values`, and say so, unless it has a gap."""
    jit.stay_apart()
    real, imaginary = pointer(transform.packed[0]), pointer(transform.packed[1])
    for i in range(0, SEGMENT, LANES):
        a, b, c = load(values, i), load(values, i + 1), load(values, i + 2)
        bends = ((c - b) - (b - a)) * load(pointer(transform.window), i)
        store(real, LANES * transform.order[i // LANES], bends)
        store(imaginary, i, splat(0.0))
    _transform_lanes(transform, real, imaginary)
    for lane in range(LANES):
        if math.isnan(real[lane]):
            return False
    lanes, weights = pointer(transform.lanes), pointer(transform.weights)
    for part in range(2):
        for lane in range(LANES):
            transform.rows[lane] = address(shifted(lanes, part * SEGMENT + lane * _LENGTH))
        for k in range(0, _LENGTH, LANES):
            deinterleave(transform.rows, k, real, part * SEGMENT + LANES * k)
    for k in range(0, PADDED_BINS, LANES):
        x, y = splat(0.0), splat(0.0)
        for lane in range(LANES):
            place, weight = lane * _LENGTH + k % _LENGTH, lane * PADDED_BINS + k
            a, b = load(lanes, place), load(lanes, SEGMENT + place)
            c, d = load(weights, weight), load(weights, LANES * PADDED_BINS + weight)
            x, y = x + (a * c - b * d), y + fma(a, d, b * c)
        store(sums, k, load(sums, k) + fma(x, x, y * y))
    return True
