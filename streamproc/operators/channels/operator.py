"""The `Channels` operator."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

from streamproc import checks
from streamproc.arrays import Floats, to_arrow
from streamproc.errors import InputError
from streamproc.operators import base
from streamproc.operators.base import Compiled, Operator, Snapshot
from streamproc.operators.channels import state
from streamproc.operators.rows import ChannelRows, Rows

MAX_CHANNELS = 65_536


class Channels(Operator):
    """`count` independent copies of a new operator, which take a block of samples in one call.

    Each channel gives the same bits as a single operator would. `channels[i]` is one of the copies;
    read anything from it, but give it samples only through the whole.

    >>> from streamproc import QuadraticSmoother
    >>> channels = Channels(QuadraticSmoother(5, at="end"), 2)
    >>> channels.update(np.outer(np.arange(6), [1, 10])).velocity.round(9).tolist()
    [[1.0, 10.0], [1.0, 10.0]]
    """

    def __init__(self, operator: Any, count: int) -> None:
        if not isinstance(operator, Compiled):
            raise InputError(
                "Channels takes a compiled operator, such as QuadraticSmoother(21) or Stability(), "
                f"not {operator!r:.60}"
            )
        if operator.samples:
            raise InputError("Channels takes a new operator, and this one has taken samples")
        self.count = checks.integer("count", count, 1, MAX_CHANNELS)
        self._template = base.to_snapshot(operator)
        self._copies: list[Any] = [base.from_snapshot(self._template) for _ in range(self.count)]
        self._scalars = np.zeros(1, state.SCALARS)
        super().__init__(operator=self._template, count=self.count)
        for copy in self._copies:
            copy._lock, copy._on_bind = self._lock, self._forget_addresses
        self._routine = self._copies[0]._run_address()
        self._gives_tables = hasattr(operator, "_due_within")

    @classmethod
    def _from_settings(cls, operator: Snapshot, count: int) -> "Channels":  # type: ignore[override]
        if operator["operator"] == cls.__name__:
            raise InputError("Channels cannot hold Channels")
        return cls(base.from_snapshot(operator), count)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, channel: int) -> Any:
        return self._copies[channel]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._copies)

    def __repr__(self) -> str:
        return f"Channels({self._copies[0]!r}, {self.count})"

    def push(self, values: Any) -> Any:
        """Take one value for each channel. This also works inside an `@njit` function.

        If the operator's `push` returns several numbers, this has a row for each of them and a
        column for each channel.
        """
        if np.ndim(values) != 1 or len(values) != self.count:
            raise InputError(f"push takes one value for each of the {self.count:,} channels")
        return self._locked(self._push, self._copies[0]._as_input(values))

    def _push(self, samples: Any) -> Any:
        if self._gives_tables:
            return self._tables_for(samples[:, None])
        self._admit(samples[:, None])
        return state.entries(self._copies[0]._numba_type_, samples.dtype == complex)[1]()(
            self, samples
        )

    def update(self, block: Any, axis: int = 0) -> Any:
        """Take an array of shape (samples, channels), or a table with a column for each channel.

        With `axis=1` the array's shape is (channels, samples). Each column of the rows that come
        back is laid out like the block. Tables come back with a `channel` column.
        """
        if axis not in (0, 1):
            raise InputError(f"axis must be 0 or 1, not {axis!r:.60}")
        return self._locked(self._update, self._by_channel(block, axis), axis)

    def _update(self, samples: Any, axis: int) -> Any:
        if self._gives_tables:
            return self._tables_for(samples)
        self._admit(samples)
        if hasattr(self._copies[0], "_found_since"):
            return self._findings_in(samples)
        before = self.samples
        rows = self._copies[0]._rows(self._run(samples), before, samples.shape[1])
        return None if rows is None else ChannelRows(rows, axis)

    def _findings_in(self, samples: Any) -> Any:
        counts = [copy._found for copy in self._copies]
        self._run(samples)
        return _with_channels(
            [c._found_since(n) for c, n in zip(self._copies, counts, strict=True)]
        )

    def _by_channel(self, block: Any, axis: int) -> Any:
        """The samples, with a row for each channel."""
        as_input = self._copies[0]._as_input
        if type(block) is not np.ndarray and hasattr(block, "__arrow_c_stream__"):
            if axis:
                raise InputError("a table has a column for each channel, so axis must be 0")
            block = np.array([as_input(column) for column in _columns_of(block)]).T
        elif type(block) is not np.ndarray:
            block = _as_array(block)
        if block.ndim != 2 or block.shape[1 - axis] != self.count:
            raise InputError(self._wrong_shape(block.shape, axis))
        rows = block if axis else block.T
        return as_input(rows.ravel()).reshape(rows.shape)

    def _wrong_shape(self, shape: tuple[int, ...], axis: int) -> str:
        wanted = f"({self.count}, samples)" if axis else f"(samples, {self.count})"
        advice = ""
        if len(shape) == 2 and shape[axis] == self.count:
            advice = f"; for a {'column' if axis else 'row'} for each channel, give axis={1 - axis}"
        return (
            f"a block of {self.count:,} channels must have the shape {wanted}, not {shape}{advice}"
        )

    def _admit(self, samples: Any) -> None:
        if self._copies[0]._looks_at_samples:
            for channel, (copy, row) in enumerate(zip(self._copies, samples, strict=True)):
                try:
                    copy._admit(row)
                except InputError as error:
                    raise InputError(f"channel {channel}: {error}") from None

    def _run(self, samples: Any) -> Floats:
        """The outputs, with the channels along the middle axis."""
        out = np.empty((self.count, *self._copies[0]._room(samples.shape[1])))
        numbers = samples.view(np.float64)
        if not state.run()(self._scalars, self._addresses, self._routine, numbers, out):
            self._check_step()
        return out.swapaxes(0, 1)

    def _check_step(self) -> None:
        for channel, copy in enumerate(self._copies):
            if copy.samples != self.samples:
                raise InputError(
                    f"channel {channel} has taken {copy.samples:,} samples, and the whole "
                    f"{self.samples:,}; give samples only to the whole, or reset() it"
                )

    def _tables_for(self, samples: Any) -> Any:
        import pyarrow as pa

        self._admit(samples)
        tables, done = [], 0
        for due in self._copies[0]._due_within(samples.shape[1]):
            self._run(np.ascontiguousarray(samples[:, done:due]))
            tables.append(self.result())
            done = due
        self._run(np.ascontiguousarray(samples[:, done:]))
        return pa.concat_tables(tables) if tables else self._no_tables

    @cached_property
    def _no_tables(self) -> Any:
        return _with_channels([self._copies[0]._tables.empty])

    def skip(self, count: int) -> None:
        """Take `count` missing samples in every channel."""
        with self._lock:
            self._check_step()
            for skip in self._of_each("skip"):
                skip(count)
            self._scalars["samples"] = self._copies[0].samples

    def result(self, *arguments: Any, **options: Any) -> Any:
        """The copies' results as one `pyarrow.Table`, with a `channel` column in front."""
        with self._lock:
            return _with_channels([each(*arguments, **options) for each in self._of_each("result")])

    def deviation(self, m: int, stat: int | str = 0) -> Floats:
        """Each channel's `deviation`, if the copies are a `Stability` or a `RollingStability`."""
        with self._lock:
            return np.array([each(m, stat) for each in self._of_each("deviation")])

    def finish(self, axis: int = 0) -> Rows:
        """The last rows, if the copies have a `finish`. `axis` is as in `update`."""
        with self._lock:
            parts = [each() for each in self._of_each("finish")]
        if not isinstance(parts[0], Rows):
            return cast(Rows, _with_channels(parts))
        columns = {
            name: np.array([getattr(part, name) for part in parts]) for name in parts[0].names
        }
        return ChannelRows(Rows(**columns), checks.integer("axis", axis, 0, 1))

    def _of_each(self, method: str) -> list[Any]:
        if not callable(getattr(self._copies[0], method, None)):
            raise InputError(f"a {type(self._copies[0]).__name__} has no {method}()")
        return [getattr(copy, method) for copy in self._copies]

    @cached_property
    def _addresses(self) -> Any:
        """A row with those of the copies' states, and one with those of their sample counts."""
        states = [state.address_of(copy) for copy in self._copies]
        return np.array([states, [copy._scalars["samples"].ctypes.data for copy in self._copies]])

    @cached_property
    def _handle(self) -> Any:
        first = self._copies[0]
        create = state.entries(first._numba_type_, False)[0]
        return create()((self._scalars, self._addresses, first))

    @property
    def _numba_type_(self) -> Any:  # type: ignore[override]
        return self._handle._type

    @property
    def _meminfo(self) -> Any:  # type: ignore[override]
        return self._handle._meminfo

    def _forget_addresses(self) -> None:
        for name in "_addresses", "_handle":
            vars(self).pop(name, None)

    def _start(self) -> None:
        for copy in self._copies:
            if copy.samples:
                copy.reset()
        self._scalars["samples"] = 0

    def _export(self) -> Snapshot:
        self._check_step()
        return {"copies": [copy._export() for copy in self._copies]}

    def _restore(self, samples: int, saved: Snapshot) -> None:
        checks.integer("the number of channels", len(saved["copies"]), self.count, self.count)
        for copy, exported in zip(self._copies, saved["copies"], strict=True):
            copy._restore(samples, exported)
        self._scalars["samples"] = samples


def _columns_of(table: Any) -> list[Any]:
    import pyarrow as pa

    try:
        return list(pa.table(table).columns)
    except (TypeError, pa.ArrowInvalid) as error:
        raise InputError(f"a block must be a table or have two dimensions: {error}") from None


def _as_array(block: Any) -> Any:
    if np.ma.isMaskedArray(block):
        return np.where(np.ma.getmaskarray(block), np.nan, block.data)
    try:
        return np.asarray(block)
    except ValueError as error:
        raise InputError(f"a block must have rows of equal length: {error}") from None


def _with_channels(tables: list[Any]) -> Any:
    import pyarrow as pa

    channels = np.repeat(np.arange(len(tables), dtype=np.int64), list(map(len, tables)))
    return pa.concat_tables(tables).add_column(0, "channel", to_arrow(channels))
