"""What the user sees and does during a run: notes, progress, the live table, and Ctrl-C."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from streamproc.messages import log, printable

_REFRESH = 0.25  # seconds
_PATIENCE = 0.5  # a shorter run shows no progress bar


class Notes(logging.Handler):
    """Prints the package's notes on standard error."""

    _compiling = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.endswith("compiler"):
            if self._compiling:
                return
            self._compiling = True
        label = {logging.WARNING: "warning: ", logging.ERROR: "error: "}.get(record.levelno, "")
        with suppress(OSError):
            print(f"{label}{printable(record.getMessage())}", file=sys.stderr, flush=True)


class _Display:
    """A progress bar, or for a live input `view`, drawn in place on standard error's terminal."""

    def __init__(
        self, view: Callable[[], Any] | None, share: Callable[[int], float] | None
    ) -> None:
        self._view, self._share = view, share
        self._live: Any = None
        self._started, self._due, self._shown = time.monotonic(), 0.0, -1
        self._visible, self.endless = sys.stderr.isatty(), False  # before Rich wraps the stream

    def observe(self, driver: Any) -> None:
        source, now = driver.recording.source, time.monotonic()
        self.endless, rows = source.live, driver.recording.clock.tally.rows
        printing = any(sink.streams for step in driver.steps for sink in step.sinks)
        if now < self._due or rows == self._shown or not self._visible:
            return
        if (printing and sys.stdout.isatty() and not self._view) or (
            not source.live and now < self._started + _PATIENCE
        ):
            return
        self._draw(rows, self._share(rows) if self._share else source.progress(), source.live)
        self._shown, self._due = rows, now + max(_REFRESH, 10 * (time.monotonic() - now))

    def _draw(self, rows: int, share: float | None, live: bool) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        from streamproc.io.sinks.text import format_table

        elapsed, line = time.monotonic() - self._started, Table.grid(padding=(0, 2))
        if share:
            left = f"{share:.0%}  {rows:,} rows  {elapsed * (1 - share) / share:.0f} s left"
            line.add_row(ProgressBar(1.0, share, width=30), Text(left))
        else:
            line.add_row(Text(f"{rows:,} rows; Ctrl-C finishes"))
        table = [Text(format_table(self._view()), no_wrap=True)] if live and self._view else []
        if self._live is None:
            self._live = Live(
                console=Console(file=sys.stderr),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._live.start()
        self._live.update(Group(*table, line), refresh=True)

    def close(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None


@contextmanager
def _finishing_on_signals(stop: Callable[[], None], caught: list[int]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM ends the input, and the second ends the run."""

    def handle(number: int, frame: Any) -> None:
        if caught:
            raise KeyboardInterrupt
        caught.append(number)
        stop()

    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_attended(
    pipeline: Any,
    view: Callable[[], Any] | None = None,
    share: Callable[[int], float] | None = None,
    **options: Any,
) -> int:
    """Run a pipeline for a user, and return the exit status: not 0 if a file was left half read.

    `view` gives the table so far, and `share` the part that so many rows are of the whole.
    """
    from streamproc.io.streams import Stopped

    display, caught = _Display(view, share), list[int]()

    def observe(driver: Any, last: bool) -> None:
        display.observe(driver)
        if last:
            display.close()

    pipeline._observer = observe
    try:
        with _finishing_on_signals(pipeline.stop, caught):
            pipeline.run(**options)
    except Stopped:
        raise KeyboardInterrupt from None
    finally:
        display.close()
    if caught and not display.endless:
        log.warning("stopped before the end of the input; the results cover what was read")
        return 128 + caught[0]
    return 0
