"""Gaussian numbers: xoshiro256++ (Blackman and Vigna) under the ziggurat of Marsaglia and Tsang.

The generator's state is a tuple of four uint64, passed in and out so that it stays in registers.
"""

import math
from typing import Any

import numpy as np
from numba import int64, uint64

from streamproc.kernels.jit import inline

_LAYERS = 1024
_TAIL = 4.038849846109504  # where the tail starts, for 1,024 layers of equal area


def _layer_edges() -> Any:
    density = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * density + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / density, _TAIL]
    while len(edges) < _LAYERS:
        density += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(density)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)
_SCALES = _EDGES * 2.0**-53


def seed_words(seed: int) -> Any:
    """The four state words for a seed. Neighbouring seeds give unrelated streams."""
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


@inline
def _rotate(word: Any, bits: int) -> Any:
    return (word << uint64(bits)) | (word >> uint64(64 - bits))


@inline
def next_word(words: Any) -> Any:
    """64 random bits and the next state."""
    a, b, c, d = words
    result = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    return result, (a ^ d, b ^ c, c ^ (b << uint64(17)), _rotate(d, 45))


@inline
def _uniform(words: Any) -> Any:
    word, words = next_word(words)
    return (int64(word >> uint64(11)) + 1) * 2.0**-53, words


@inline
def _candidate(words: Any) -> Any:
    word, words = next_word(words)
    layer = word & uint64(_LAYERS - 1)
    return (int64(word) >> 10) * _SCALES[layer], layer, words


@inline
def _inside_core(x: float, layer: Any) -> bool:
    return abs(x) < _EDGES[layer + uint64(1)]


@inline
def quick_normal(words: Any) -> Any:
    """Whether `normal` takes its quick path, as it nearly always does, and if so its results."""
    x, layer, words = _candidate(words)
    return _inside_core(x, layer), x, words


@inline
def normal(words: Any) -> Any:
    """A standard normal number and the next state."""
    x, layer, words = _candidate(words)
    while not _inside_core(x, layer):
        u, words = _uniform(words)
        if layer == 0:
            while True:
                v, words = _uniform(words)
                excess = -math.log(u) / _TAIL
                if excess * excess < -2 * math.log(v):
                    return math.copysign(_TAIL + excess, x), words
                u, words = _uniform(words)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + uint64(1)]
        if low + u * (high - low) < math.exp(-0.5 * x * x):
            break
        x, layer, words = _candidate(words)
    return x, words
