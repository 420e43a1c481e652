"""What the smoothers' compiled engines have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamproc.arrays import Floats
from streamproc.kernels import jit


class Engine:
    """Compiled state that turns each sample into three outputs: NaN until a window is full.

    Its output depends only on the last `window` samples and on the count of all. So the recent
    samples are the whole saved state, and any part of a record can be computed from a halo.
    """

    handle: Any
    scalars: Any  # has the fields samples, window and step
    push_entry: Callable[[], Any]  # (state, x) -> three outputs
    run_entry: Any  # (state, chunk, out): rows that `step` drops may hold anything

    def seek(self, samples: int) -> None:
        """Become the state after this many missing samples."""
        raise NotImplementedError

    def recent(self) -> Floats:
        """A copy of the last `window - 1` samples."""
        raise NotImplementedError


def new_scalars(dtype: Any, window: int, step: int) -> Any:
    """An engine's record, with the common fields set."""
    scalars = np.zeros(1, dtype)
    scalars["window"], scalars["step"] = window, step
    return scalars


@jit.inline
def kept(own: Any, outputs: Any) -> Any:
    """The outputs, or NaNs if `step` drops the window that has just ended."""
    if own.step > 1 and (own.samples - own.window) % own.step:
        return np.nan, np.nan, np.nan
    return outputs
