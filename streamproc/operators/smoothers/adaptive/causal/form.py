"""The causal form as the operator sees it."""

from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.operators.base import Snapshot
from streamproc.operators.smoothers.adaptive.causal import rows
from streamproc.operators.smoothers.adaptive.causal.bank import (
    LEARNED,
    MOST_SUSPECTS,
    PAST,
    PAST_ROWS,
    new_bank,
)
from streamproc.operators.smoothers.adaptive.form import Form


class Causal(Form):
    """Its filters depend on all the past, so a state file holds them as they are."""

    routine = staticmethod(rows.take)

    def __init__(self, delay: int) -> None:
        self.record, self.delay, self.gap_memory = new_bank(delay), delay, PAST

    def _learned(self) -> dict[str, Any]:
        past = self.record["past"][0, : (self.delay + 1) * PAST_ROWS if self.delay else 0]
        return {name: self.record[name] for name in LEARNED} | {"past": past}

    def written_spans(self) -> list[tuple[int, int, int]]:
        return [(0, self.record.dtype.fields["past"][1] // 8 + self._learned()["past"].size, 0)]

    def export(self, samples: int) -> Snapshot:
        return {
            name: int(values[0]) if values.dtype == np.int64 else values.flatten()
            for name, values in self._learned().items()
        }

    def restore(self, samples: int, state: Snapshot) -> None:
        for name, values in self._learned().items():
            if values.dtype == np.int64:
                most = MOST_SUSPECTS - 1 if name == "suspect_count" else samples
                values[0] = checks.integer(name, state[name], 0, most)
            else:
                values.flat[:] = archive.exact(state, name, values)
