"""The client's view of the workers: handing out tasks, and cutting the record for them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

from streamproc.io.checks.inspection import Inspected
from streamproc.io.grid.lanes import Counts
from streamproc.io.ledger import Ledger
from streamproc.pipeline.cluster.layout import Layout, Span, group_starts
from streamproc.pipeline.driver import Driver

T = TypeVar("T")
_POLL = 0.005  # seconds between looks at a task that is running


class Workers:
    """Those that run a driver's one stage.

    With several series its stage is a `PerLabel`, so all that it does goes through `parts`.
    """

    def __init__(self, client: Any, driver: Driver, whole: Span) -> None:
        self._client, self.whole, self.recording = client, whole, driver.recording
        self.driver, self.step = driver, driver.steps[0]
        self.slots = sum(client.nthreads().values()) or 1

    def results(self, function: Callable[..., T], calls: list[Any]) -> Iterator[T]:
        """The results in order, each let go of once it is used."""
        futures = [self._client.submit(function, *call, pure=False) for call in calls][::-1]
        try:
            while futures:
                while not futures[-1].done():
                    if self.step.stage.parts[0].stopping():
                        raise KeyboardInterrupt
                    time.sleep(_POLL)
                yield futures.pop().result()  # a time limit here would also cancel the transfer
        finally:
            if futures:
                self._client.cancel(futures)

    def layout(self, hindrance: str | None) -> Layout | str:
        """The partitions, or what prevents them."""
        whole, recording = self.whole, self.recording
        if hindrance := hindrance or self._reading_hindrance():
            return hindrance
        calls = [([whole.paths[0], path], whole.options) for path in whole.paths]
        groups = list(self.results(group_starts, calls))
        if None in groups:
            return "input other than Parquet"
        layout = Layout(whole, groups, self.slots)
        if recording.interpretation.stamps and not layout.place_stamps(self.results, recording):
            return "a record with late, repeated or wild stamps"
        return layout

    def _reading_hindrance(self) -> str | None:
        whole, options = self.recording.interpretation, self.whole.options
        if whole.label or whole.watched or whole.quaternions:
            return "a record with labels or quaternions"
        if whole.lanes[0].takes_turns:
            return "a record whose channels take turns"
        if options.drop_unordered or (options.bad_rows != "error" and whole.stamps):
            return "dropping unordered rows"
        if options.carries_state or options.reference is not None:
            return "reading with --where, --from, --to, --wrap, --reference or --kind events"
        return None

    def adopt(self, layout: Layout, parts: list[Counts]) -> None:
        """Take over what the partitions have counted and found."""
        [last] = parts[-1].lanes
        inspected = reduce(Inspected.joined, (counts.lanes[0].inspected for counts in parts))
        self.recording.lanes.adopt(Counts([replace(last, inspected=inspected)]))
        Ledger(layout.rows, self.recording.lanes.left_out(), self.recording.rows).check()
