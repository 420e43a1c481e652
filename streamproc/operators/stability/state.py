"""The compiled state of `Stability`."""

from typing import Any

from numba import typed, types

from streamproc.kernels import jit
from streamproc.operators.stability.rings import NODE

STAGE = 256  # pushed samples wait here, so that the graph runs on many at once
PREVIEW = 32  # samples that must be there before the first is judged as an outlier

# What a state file holds of the scalars. `slope` is the frequency that is subtracted throughout.
# `advance`, `feed` and `intake` are the addresses of routines, and `upcoming` of the next input.
COUNTERS = "missing anchor_index gap interpolated dropped age streak collected"
LEVELS = "slope anchor last previous accepted trend tolerance"
SCALARS = jit.record_type(
    f"samples staged frequency strict longest_gap advance feed intake upcoming {COUNTERS}",
    f"nominal threshold {LEVELS}",
)


class StabilityState(jit.StateType):
    pass


_ARRAYS = {"scalars": jit.records(SCALARS), "nodes": jit.records(NODE)} | dict.fromkeys(
    ("sums", "stage", "steps", "spare", "arena"), jit.REALS
)
STATE = jit.define_state(StabilityState, **_ARRAYS, rings=types.ListType(jit.REALS))


@jit.entry(types.Tuple(tuple(_ARRAYS.values())))
def create(arrays: Any) -> Any:
    """Small rings lie in the arena; `rings` owns those that have outgrown it."""
    rings = typed.List.empty_list(jit.REALS)
    for _ in range(len(arrays[1])):
        rings.append(arrays[-1])
    return jit.assemble(STATE, arrays + (rings,))  # noqa: RUF005
