"""The `AnomalyDetector` operator."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc import archive, checks
from streamproc.arrays import Floats, as_sample, as_samples, text_to_arrow, to_arrow
from streamproc.errors import InputError
from streamproc.kernels import jit
from streamproc.operators.anomalies import octaves, state, stepping
from streamproc.operators.anomalies.state import BLOCK, LISTED, MARGIN, ROOM, SLIDE
from streamproc.operators.base import Compiled, Snapshot
from streamproc.options.anomalies import TYPES
from streamproc.options.stability import KINDS

if TYPE_CHECKING:
    import pyarrow as pa

_NOTHING = np.empty(0)
_COUNTS = "idle unlearnt run longest_run found"
_LEVELS = "squares weight share repeated stuck_size"
_ARRAYS = "corrections", "noise", "pending"
_FORGOTTEN = ROOM + SLIDE  # after so many missing samples, more of them change nothing


class AnomalyDetector(Compiled):
    """Finds spikes, bursts, steps of phase, jumps of frequency and stuck readings.

    It gives tables with a row for each: `time` in seconds from the first sample, `type`, `size`,
    and the `samples` that it lasts. A size is in the unit of the samples; but that of a jump in
    phase data is per second, and that of a step in frequency data is times seconds.

    Most anomalies are found within 128 samples. One that shows only in long averages takes up to
    6,000, and stuck readings are reported when they end.

    >>> x = np.random.default_rng(1).standard_normal(2000)
    >>> x[700:] += 50
    >>> [(row["time"], row["type"]) for row in AnomalyDetector().update(x).to_pylist()]
    [(700.0, 'step')]
    """

    _push_entry, _run_address = staticmethod(stepping.push), staticmethod(stepping.run)
    _repairs = 0  # see `state.Detector`

    def __init__(self, dt: float = 1.0, *, kind: str = "phase") -> None:
        self.dt, self.kind = checks.period(dt), checks.choice("kind", kind, KINDS)
        super().__init__(dt=self.dt, kind=self.kind)

    def push(self, x: float) -> "pa.Table":
        """Take one sample, and return the anomalies that it has shown.

        Inside `@njit` it returns whether there were any, and `result` has them.
        """
        return self._locked(self._push, as_sample(x))

    def _push(self, x: float) -> "pa.Table":
        before = self._found
        return self._found_since(before) if self._compiled_push(self, x) else _none()

    @property
    def _found(self) -> int:
        return int(self._own["found"])

    def _found_since(self, count: int) -> "pa.Table":
        return self._table(self._listed_from(count)) if count < self._found else _none()

    def update(self, chunk: Any) -> "pa.Table":
        """Take many samples, and return the anomalies that they have shown."""
        samples = as_samples(chunk)
        with self._lock:
            return self._table(self._take(samples, None))

    def skip(self, count: int) -> "pa.Table":
        """Take `count` missing samples, in a time that does not grow with it."""
        with self._lock:
            visited, passed = self._split_gap(self._gap_length(count))
            found = self._take(np.full(visited, np.nan), None)
            self._pass(passed)
            return self._table(found)

    def finish(self) -> "pa.Table":
        """The anomalies in the last samples, if no more were to come. The stream may go on."""
        with self._lock:
            return self._table(self._ended()._take(np.full(_FORGOTTEN, np.nan), None))

    def result(self) -> "pa.Table":
        """All that have been found, up to the latest 4,096, and those of `finish`."""
        import pyarrow as pa

        with self._lock:
            return pa.concat_tables([self._table(self._listed_from(0)), self.finish()])

    def _ended(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _on_bind=None)
        twin._start()
        twin._restore(self.samples, self._export())
        return twin

    def _take(self, samples: Floats, out: Floats | None) -> Floats:
        """The new rows of the list. `out` gets the samples that are released."""
        own, found = self._own, []
        start, released = self.samples, int(own["released"])
        while self.samples < start + len(samples):
            before = int(own["found"])
            rest = _NOTHING if out is None else out[own["released"] - released :]
            stepping.take()(self, samples[self.samples - start :], rest)
            if own["found"] > before:
                found.append(self._listed_from(before))
        return np.concatenate(found) if found else np.empty((0, 5))

    def _split_gap(self, count: int) -> tuple[int, int]:
        """The missing samples that must be taken one by one, and those that can then be passed."""
        passed = max(0, count - 2 * _FORGOTTEN) // SLIDE * SLIDE
        return count - passed, passed

    def _pass(self, count: int) -> None:
        for name in "samples", "admitted", "judged", "averaged", "released", "origin":
            self._own[name] += count
        self._own["idle"] += count if self._own["weight"] else 0

    def _listed_from(self, first: int) -> Floats:
        stop = int(self._own["found"])
        return np.array(self._own["listed"][np.arange(max(first, stop - LISTED), stop) % LISTED])

    def _table(self, rows: Floats) -> "pa.Table":
        if not len(rows):
            return _none()
        kinds = rows[:, 1].astype(int)
        factors = np.ones(len(TYPES))
        if self.kind == "phase":
            factors[state.JUMP] = 1 / self.dt
        else:
            factors[state.STEP] = self.dt
        return _table_of(rows[:, 0] * self.dt, kinds, rows[:, 2] * factors[kinds], rows[:, 3])

    def _start(self) -> None:
        self._scalars = jit.new_record(state.DETECTOR)
        own = self._own = self._scalars[0]
        own["frequency"], own["repairs"] = self.kind == "frequency", self._repairs
        own["work"], own["is_stale"] = stepping.work(), 1
        own["repeated"] = own["stuck_size"] = own["values"][:, :MARGIN] = np.nan
        self._bind(state.create()(self._scalars))

    def _export(self) -> Snapshot:
        own = self._own
        held = own["values"][: 1 + bool(self._repairs), : MARGIN + self.samples - own["origin"]]
        return {
            **self._export_scalars(f"judged calm_from {_COUNTS} {_LEVELS}"),
            **{name: own[name].flatten() for name in _ARRAYS},
            "values": held.flatten(),
            "listed": self._listed_from(0).flatten(),
        }

    def _restore(self, samples: int, saved: Snapshot) -> None:
        own = self._own
        self._restore_scalars(samples, saved, f"{_COUNTS} {_LEVELS}")
        admitted = own["admitted"] = samples - samples % BLOCK
        own["origin"] = max(0, -(-(samples - ROOM) // SLIDE)) * SLIDE
        earliest = max(0, admitted - state.LAG)
        judged = checks.integer("judged", saved["judged"], earliest, admitted)
        own["judged"] = judged = judged - judged % BLOCK
        own["calm_from"] = checks.integer("calm_from", saved["calm_from"], 0, admitted)
        own["averaged"] = judged - judged % octaves.tick_at.py_func(judged)
        own["released"] = state.frozen_at.py_func(admitted, state.LAG)
        for name in _ARRAYS:
            own[name] = archive.exact(saved, name, own[name].ravel()).reshape(own[name].shape)
        places, kinds, _ = own["pending"].T
        if not (((places >= 0) & (places <= admitted)).all() and np.isin(kinds, range(4)).all()):
            raise InputError("a step that is yet to be measured lies outside the record")
        held = own["values"][: 1 + bool(self._repairs), : MARGIN + samples - own["origin"]]
        held[:] = archive.exact(saved, "values", held.ravel()).reshape(held.shape)
        found = int(own["found"])
        rows = archive.exact(saved, "listed", np.empty(5 * min(found, LISTED))).reshape(-1, 5)
        if not np.isin(rows[:, 1], range(len(TYPES))).all():
            raise InputError("an anomaly is of no known type")
        own["listed"][np.arange(found - len(rows), found) % LISTED] = rows


class ChannelDetector(AnomalyDetector):
    """A detector as the pipeline uses it, which can hand on the samples without some `types`."""

    def __init__(self, dt: float, kind: str, types: tuple[str, ...] = TYPES) -> None:
        if types != TYPES:
            self._repairs = 1 << len(TYPES) | sum(1 << TYPES.index(name) for name in types)
        super().__init__(dt, kind=kind)

    def _table(self, rows: Floats) -> "pa.Table":
        """With the count of samples at which each was `found`."""
        return super()._table(rows).append_column("found", to_arrow(rows[:, 4].copy()))

    def knows_noise_at_the_end(self) -> bool:
        ended = self._ended()
        ended.skip(2 * BLOCK)
        return bool(ended._own["weight"])

    @property
    def admitted(self) -> int:
        return int(self._own["admitted"])

    @property
    def stuck_for(self) -> int:
        """The samples for which the readings have been stuck so far, or 0."""
        return 0 if np.isnan(self._own["stuck_size"]) else int(self._own["run"])

    def repair(self, samples: Floats) -> tuple["pa.Table", int, Floats]:
        """Take samples. It gives the anomalies, and the place and values of those now repaired."""
        start = int(self._own["released"])
        out = np.empty(self.samples + len(samples) - start + 1)
        found = self._table(self._take(as_samples(samples), out))
        return found, start, out[: self._own["released"] - start]

    def repair_gap(self, count: int) -> tuple["pa.Table", int, Floats]:
        """The same for missing samples. Of a long gap, only the start is handed on."""
        visited, passed = self._split_gap(count)
        repaired = self.repair(np.full(visited, np.nan))
        self._pass(passed)
        return repaired

    def repair_rest(self) -> tuple["pa.Table", int, Floats]:
        """The same for the samples that are still held, if no more were to come."""
        found, start, values = self._ended().repair(np.full(_FORGOTTEN, np.nan))
        return found, start, values[: self.samples - start]


def _table_of(times: Floats, kinds: Any, sizes: Floats, lengths: Floats) -> "pa.Table":
    import pyarrow as pa

    types = text_to_arrow([TYPES[kind] for kind in kinds])
    columns = to_arrow(times), types, to_arrow(sizes), to_arrow(lengths.astype(np.int64))
    return pa.Table.from_arrays(columns, ["time", "type", "size", "samples"])


@cache
def _none() -> "pa.Table":
    return _table_of(_NOTHING, [], _NOTHING, _NOTHING)
