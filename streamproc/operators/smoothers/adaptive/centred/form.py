"""The centred form as the operator sees it."""

from typing import Any

import numpy as np

from streamproc import archive, checks
from streamproc.errors import InputError
from streamproc.operators.base import Snapshot
from streamproc.operators.smoothers.adaptive.centred import rows
from streamproc.operators.smoothers.adaptive.centred.track import (
    HISTORY,
    READING_RING,
    ROW_RING,
    new_track,
)
from streamproc.operators.smoothers.adaptive.form import Form

_OF_READINGS = ("clock", "value", "weight", "run_start", "even_start")
_OF_ROWS = ("row_time", "row_clock", "row_readings")
_SET_BEFORE_USE = ("columns", "cell_sums", "stair_cells", "fit_polynomials", "finished")


class Centred(Form):
    """A state file holds the recent readings and the rows that wait. The rest follows from them."""

    routine = staticmethod(rows.take)

    def __init__(self, delay: int) -> None:
        self.record, self.delay = new_track(delay), delay
        self.hop = int(self.record["hop"][0])
        self.gap_memory = delay + 2 * self.hop

    def seek(self, readings: int) -> None:
        track = self.record
        track["readings"] = track["screened"] = track["row_readings"] = readings

    def written_spans(self) -> list[tuple[int, int, int]]:
        spans = []
        for name, (kind, offset, *_) in self.record.dtype.fields.items():
            if name in _OF_READINGS + _OF_ROWS:
                spans.append((offset // 8, 0, 1))
            elif name not in _SET_BEFORE_USE:
                spans.append((offset // 8, kind.itemsize // 8, 0))
        return spans

    def _kept(self, samples: int) -> tuple[Any, Any]:
        """The numbers of the readings and of the rows that a state file holds."""
        readings = int(self.record["readings"][0])
        first_reading, first_row = max(0, readings - HISTORY), max(0, samples - self.delay - 1)
        return np.arange(first_reading, readings), np.arange(first_row, samples)

    def export(self, samples: int) -> Snapshot:
        track, (readings, waiting) = self.record[0], self._kept(samples)
        state = {name: int(track[name]) for name in ("readings", "screened")}
        arrays = {name: track[name][readings % READING_RING] for name in _OF_READINGS}
        arrays |= {name: track[name][waiting % ROW_RING] for name in _OF_ROWS}
        return state | arrays | {"finished": track["finished"][: self.hop].flatten()}

    def restore(self, samples: int, state: Snapshot) -> None:
        track = self.record[0]
        count = track["readings"] = checks.integer("readings", state["readings"], 0, samples)
        least = max(0, count - HISTORY)
        track["screened"] = checks.integer("screened", state["screened"], least, count)
        readings, waiting = self._kept(samples)
        for name in _OF_READINGS:
            ring = track[name]
            ring[readings % READING_RING] = archive.exact(state, name, ring[: len(readings)])
            ring[READING_RING:] = ring[: len(ring) - READING_RING]
        for name in _OF_ROWS:
            ring = track[name]
            ring[waiting % ROW_RING] = archive.exact(state, name, ring[: len(waiting)])
        finished = track["finished"][: self.hop]
        finished.flat[:] = archive.exact(state, "finished", finished)
        for name, most in ("run_start", readings), ("row_readings", count):
            if (np.diff(state[name], prepend=0) < 0).any() or (state[name] > most).any():
                raise InputError(f"{name} does not fit the count of readings")
