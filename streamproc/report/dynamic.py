"""The rolling tables of `watch`, and as much of them as its page shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc import archive, checks
from streamproc.arrays import Floats, as_samples
from streamproc.operators.base import Snapshot
from streamproc.pipeline.stages.base import Output
from streamproc.pipeline.stages.stability import StabilityStage

_MOST_TIMES = 512
_MOST_ROWS = _MOST_TIMES * 1024


@dataclass(eq=False)
class DynamicStage(StabilityStage):
    """It keeps the first statistic of its first channels, from ever fewer of its tables."""

    _screens = False  # the other stage does

    def start_as(self, view: StabilityStage, shown: int) -> None:
        """Start on the input of another stage, read as that reads it."""
        self.threads, self.stopping = view.threads, view.stopping
        self._start_stability(view.source, view._kind, view._nominal)
        self._checked = True  # the other stage says what there is to say of the input
        self._places = {name: place for place, name in enumerate(view.source.names[:shown])}
        self._kept, self._spacing = np.empty((0, 4)), 1  # each row: channel, time, tau, deviation

    def _given_out(self, table: pa.Table) -> pa.Table:
        places = [self._places.get(name, -1) for name in table["channel"].to_pylist()]
        rows = np.column_stack([places, *(as_samples(table[n]) for n in ("time", "tau", "dev"))])
        is_first = np.array([stat == self._stats[0] for stat in table["stat"].to_pylist()], bool)
        self._kept = self._thinned(np.concatenate([self._kept, rows[is_first & (rows[:, 0] >= 0)]]))
        return super()._given_out(table)

    def _thinned(self, rows: Floats) -> Floats:
        numbers = np.ceil(rows[:, 1] / (self._every * self.source.dt) - 1e-6)
        while (
            numbers.max(initial=0) > _MOST_TIMES * self._spacing
            or np.count_nonzero(numbers % self._spacing == 0) > _MOST_ROWS
        ):
            self._spacing *= 2
        return rows[numbers % self._spacing == 0]

    def curves_of(self, place: int) -> dict[float, tuple[Floats, Floats]]:
        """For each tau, the times and the deviations of one channel."""
        _, times, taus, deviations = self._kept[self._kept[:, 0] == place].T
        return {tau: (times[taus == tau], deviations[taus == tau]) for tau in np.unique(taus)}

    @property
    def first_stat(self) -> str:
        return self._stats[0]

    def last_table(self) -> Output:
        """The table at the end of the input, unless one fell due just there."""
        if self.operators[0].samples % self._every:
            yield self._given_out(self.table())

    def snapshot(self) -> Snapshot:
        return super().snapshot() | {"kept": self._kept.flatten(), "spacing": self._spacing}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._kept = archive.array(state, "kept", np.float64, 4 * _MOST_ROWS).reshape(-1, 4)
        self._spacing = checks.integer("spacing", state["spacing"])
