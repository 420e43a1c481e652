"""What every stage provides."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import MISSING, fields, is_dataclass
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pyarrow as pa

from streamproc import checks
from streamproc.arrays import text_to_arrow
from streamproc.errors import InputError
from streamproc.io.blocks import Block, Signal
from streamproc.operators.base import Snapshot, restore, to_snapshot
from streamproc.pipeline.threads import Threads

if TYPE_CHECKING:
    from streamproc.pipeline.stages.screening import Screening

Output = Iterator[Block | pa.Table]


class Stage:
    """A subclass is a dataclass whose fields are its options.

    After `start` it has a `schema`, and a `signal` if it gives blocks that can feed another stage.

    Two duties are easily forgotten, so a stage is taken to neglect them until it says otherwise:

    - Blocks need not be adjacent; what lies between two is missing samples. A stage that sees to
      that sets `skips_gaps`. Any other gets each gap as blocks of NaN, however long it is.
    - A checkpoint needs all its state in `snapshot`. A stage whose snapshot is complete sets
      `stored_name`, which must then never change. Any other is refused a checkpoint.
    """

    source: Signal
    schema: pa.Schema
    signal: Signal | None = None
    operators: Sequence[Any] = ()
    skips_gaps = False
    stored_name: str | None = None
    settled = True  # whether `snapshot` would hold everything
    satisfied = False  # whether it wants no more input
    summarises = False  # whether its output is one table of the whole input
    lists_channels = False  # whether its table has a `channel` column, and not columns for each
    takes_origins = False  # whether it sees to `Signal.origins` itself
    takes_accuracy = False  # whether it uses a receiver's stated accuracy unasked
    takes_labels = True  # whether copies of it can run side by side on several series
    inspects = False  # whether the user should hear if its input looks wrong
    has_failed = False  # whether a result is beyond a limit that it was given
    needs_all_channels = False  # whether they cannot be shared out among workers
    spike_advice: str | None = ""  # what to do about spikes; None if it sees to them itself
    screening: "Screening | None" = None  # if it looks for anomalies
    copies: Sequence["Stage"] = ()  # those that do its work, if it has been given several series
    threads = Threads(1)
    overview: Callable[[], Iterable[Block]] = staticmethod(tuple)  # its input again, if possible
    stopping: Callable[[], bool] = staticmethod(lambda: False)  # is the input cut short?

    @property
    def parts(self) -> Sequence[Self]:
        """The stage of each series."""
        return cast(Sequence[Self], self.copies) or [self]

    @property
    def companion(self) -> Any:
        """The column that tells it about the channels, and is none itself."""
        return getattr(self, "accuracy", None)

    @property
    def needs_grid(self) -> bool:
        """Whether it matters how the stamps fit the grid."""
        return True

    @property
    def signals(self) -> list[Signal]:
        return [self.signal] if self.signal else []

    @property
    def operator_names(self) -> list[str]:
        """A name for each operator, which does not depend on the other channels."""
        return self.source.names

    @property
    def tables_due_until(self) -> float | None:
        """If it gives tables at regular times, the `time` up to which it has given them."""
        return None

    def slow_routines(self) -> list[Any]:
        """Those that it is sure to need, and that a first run may compile on another core."""
        return []

    def for_source(self, source: Signal) -> "Stage":
        """The stage to start on this signal: itself, or one that wraps it."""
        if source.mixture:
            raise InputError("beside a stage with --long, no other can take the same input")
        return self

    def start(self, source: Signal) -> None:
        raise NotImplementedError

    def announce(self) -> None:
        """Say what it assumes."""

    def process(self, block: Block) -> Output:
        raise NotImplementedError

    def table_of(self, block: Block) -> pa.Table | None:
        """One of its blocks, for the sinks."""
        assert self.signal is not None
        return self.signal.table(block, self.schema)

    def finish(self) -> Output:
        """The rows that only the end of the stream brings."""
        return iter(())

    def take_the_rest(self) -> Output:
        """Process the samples that it has held back for repair. `finish` does that first."""
        return iter(())

    def overdue(self) -> Output:
        """Rows that it holds back, and that should wait no longer for a live input."""
        return iter(())

    def summary_so_far(self) -> pa.Table | None:
        """What the output would be if the input ended now, for a stage that `summarises`."""
        return None

    def samples_taken(self) -> int | None:
        """The samples that its operators have counted, if they are the places of the grid."""
        self.threads.settle()
        counts = [operator.samples for operator in self.operators]
        return min(counts) if counts and self.settled else None

    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        own: Any = self
        given = {field: getattr(self, field.name) for field in fields(own)}
        return {
            field.name: value
            for field, value in given.items()
            if field.default is MISSING
            or np.ravel(value).tolist() != np.ravel(field.default).tolist()
        }

    def with_options(self, options: dict[str, Any]) -> Self:
        """This stage, once these options are set on it."""
        stage: Any = self
        known = [field.name for field in fields(stage)] if is_dataclass(stage) else []
        checks.keys(type(self).__name__, options, known)
        vars(self).update(options)
        return self

    def snapshot(self) -> Snapshot:
        self.threads.settle()
        state = {"operators": list(map(to_snapshot, self.operators)), "has_failed": self.has_failed}
        return state | ({"screening": self.screening.snapshot()} if self.screening else {})

    def restore(self, state: Snapshot) -> None:
        """Take over a `snapshot`. The stage has started, and has taken nothing."""
        for operator, snapshot in zip(self.operators, state["operators"], strict=True):
            restore(operator, snapshot)
        self.has_failed = bool(state.get("has_failed"))
        if self.screening:
            self.screening.restore(state.get("screening"))


def skip_to(operator: Any, index: int) -> None:
    """Give an operator the missing samples that lie before a place on the grid."""
    if index > operator.samples:
        operator.skip(index - operator.samples)


def by_channel(names: Iterable[str], tables: Iterable[pa.Table]) -> pa.Table:
    """The tables as one, with a `channel` column in front."""
    return pa.concat_tables(
        table.add_column(0, "channel", text_to_arrow([name] * len(table)))
        for name, table in zip(names, tables, strict=True)
    )
