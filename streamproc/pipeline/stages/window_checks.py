"""Signs that a fixed window does not suit a record: too much dynamic error, or too many gaps."""

from collections.abc import Iterator

import numpy as np

from streamproc.arrays import Floats
from streamproc.io.blocks import Block
from streamproc.notice import Notice
from streamproc.theory.smoothing.empirical import dynamic_residual

_WATCHED = 4  # channels
_MANY_BLANKS = 0.1  # the share of their rows that gaps may blank
_CHECKED = 2**15  # the first samples, whose residuals may show that a window is too long


class WindowChecks:
    def __init__(self, names: list[str], step: int) -> None:
        self._step, self._openings = step, dict.fromkeys(names[:_WATCHED], np.empty(0))
        self._written = self._blanked = 0  # cells, and those that only a neighbour's gap emptied

    def keep_opening(self, block: Block) -> None:
        for (name, kept), values in zip(self._openings.items(), block.values, strict=False):
            if room := _CHECKED - len(kept):
                self._openings[name] = np.append(kept, values[:room])

    def count_blanks(self, taken: Block, given: Block, positions: list[Floats]) -> None:
        """From a block of input, and the block and the positions that came of it."""
        for position, values in zip(positions[:_WATCHED], taken.values, strict=False):
            self._written += given.row_count
            if np.isnan(position.sum()):
                blank = np.isnan(position if given.rows is None else position[given.rows])
                missing = ~np.isfinite(values if taken.rows is None else values[taken.rows])
                self._blanked += int(blank.sum() - missing.sum() // self._step)

    def warnings(self, window: int, degree: int) -> Iterator[Notice]:
        for name, values in self._openings.items():
            if error := dynamic_residual(values, window, degree):
                yield Notice(
                    "window-too-long",
                    f"{name}: the residuals show a dynamic error of about {error:.2g} in position, "
                    "well above the noise; shorten the window, or leave --window out",
                )
        if self._blanked > _MANY_BLANKS * self._written:
            yield Notice(
                "much-missing",
                f"gaps leave {self._blanked / self._written:.0%} of the rows without estimates, as "
                "a window must be whole; --uneven fits around missing samples",
                cure="--uneven",
            )
