"""What the operator needs of either form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamproc.kernels import jit
from streamproc.operators.base import Snapshot
from streamproc.operators.smoothers.adaptive.intake import HEAD


class Form:
    """A compiled method, with its state in one record that begins with a `Head`."""

    record: Any
    delay: int
    routine: Callable[[], int]
    gap_memory: int  # after so many missing samples, only the last so many more make a difference

    def ended(self) -> Any:
        """The `Head` of a copy of the state, in which the stream has ended."""
        copy = jit.new_record(self.record.dtype)
        copy.view(np.uint8)[:] = self.record.view(np.uint8)
        head = head_of(copy)
        head["end"] = head["samples"]
        return head

    def written_spans(self) -> list[tuple[int, int, int]]:
        """What a short track changes: the first word, and so many, and so many more a sample."""
        raise NotImplementedError

    def seek(self, readings: int) -> None:
        """Make a new state go on as if so many readings had come long ago."""

    def export(self, samples: int) -> Snapshot:
        raise NotImplementedError

    def restore(self, samples: int, state: Snapshot) -> None:
        raise NotImplementedError


def head_of(record: Any) -> Any:
    """The record's `Head`, as an array of one that shares its memory."""
    return record.view(np.uint8)[: HEAD.itemsize].view(HEAD)
