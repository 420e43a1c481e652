"""A simulated recording as a source of batches."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import to_arrow
from streamproc.operators.noise import NoiseGenerator

_BATCH = 2**17


def simulated(
    generator: NoiseGenerator, samples: int, derivatives: Sequence[float]
) -> Iterator[pa.RecordBatch]:
    """A `value` column: the noise plus the polynomial with these derivatives at time 0."""
    samples = checks.integer("samples", samples)
    checks.integer("the number of signal terms", len(derivatives), 0, 20)
    terms = [
        checks.number("a signal term", d) / math.factorial(k) for k, d in enumerate(derivatives)
    ]

    def batch(start: int) -> pa.RecordBatch:
        values = generator.generate(min(_BATCH, samples - start))
        if any(terms):
            values += np.polyval(terms[::-1], np.arange(start, start + len(values)) * generator.dt)
        return pa.RecordBatch.from_arrays([to_arrow(values)], ["value"])

    return map(batch, range(0, samples, _BATCH))
