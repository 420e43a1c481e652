"""What the user sees and does during a run: notes, progress, the live table, and Ctrl-C."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from streamproc.files import is_closed_pipe
from streamproc.messages import printable
from streamproc.notice import listeners, tell
from streamproc.options.running import RunOptions

if TYPE_CHECKING:
    import pyarrow as pa

    from streamproc.pipeline.job import Job
    from streamproc.pipeline.run import Observer, Run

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
        notice = getattr(record, "notice", None)
        code = f" [{notice.code}]" if notice and notice.is_warning else ""
        with suppress(OSError):
            print(f"{label}{printable(record.getMessage())}{code}", file=sys.stderr, flush=True)


def echo(text: str) -> None:
    """Write and flush standard output."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        if is_closed_pipe(error):
            raise BrokenPipeError from None
        raise


class _Display:
    """A progress bar, or for a live input `view`, drawn in place on standard error's terminal."""

    def __init__(
        self,
        view: Callable[[], "pa.Table"] | None,
        share: Callable[[int], float] | None,
        other: "Observer | None",
    ) -> None:
        self._view, self._share, self._other = view, share, other
        self._live: Any = None
        self._started, self._due, self._shown = time.monotonic(), 0.0, -1
        self._visible = sys.stderr.isatty()  # before Rich wraps the stream

    def progress(self, run: "Run") -> None:
        if self._other:
            self._other.progress(run)
        source, rows, printing, now = run.recording.source, run.rows, run.prints, time.monotonic()
        if now < self._due or rows == self._shown or not self._visible:
            return
        if (printing and sys.stdout.isatty() and not self._view) or (
            not source.live and now < self._started + _PATIENCE
        ):
            return
        try:
            self._draw(rows, self._share(rows) if self._share else source.progress(), source.live)
        except OSError:  # the terminal has gone, and the outputs must still be finished
            self._visible = False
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

    def input_over(self, run: "Run") -> None:
        if self._other:
            self._other.input_over(run)
        live, self._live = self._live, None
        if live is not None:
            with suppress(OSError):
                live.stop()


def ending_signals() -> list[int]:
    """The signals that ask a run to end, less those that it was started to ignore, as by nohup."""
    names = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    return [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]


@contextmanager
def _finishing_on_signals(stop: Callable[[], None], caught: list[int]) -> Iterator[None]:
    """The first signal ends the input, and the second ends the run."""

    def handle(number: int, frame: Any) -> None:
        if not caught:
            caught.append(number)
            stop()
        elif number != getattr(signal, "SIGHUP", None):  # a closing terminal sends that twice
            raise KeyboardInterrupt

    numbers = ending_signals() if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def attend(
    run: "Run",
    view: Callable[[], "pa.Table"] | None = None,
    share: Callable[[int], float] | None = None,
    observer: "Observer | None" = None,
) -> int:
    """Execute a run for a user, and return the exit status: 3 if a row fails its mask.

    A file that is left half read gives that of the signal.

    `view` gives the table so far, and `share` the part that so many rows are of the whole.
    """
    from streamproc.io.sources.streams import Stopped

    for listener in listeners():  # what the command says after the run is judged alike
        listener.expect(run.listener.is_strict, run.listener.allowed)
    caught: list[int] = []
    try:
        with _finishing_on_signals(run.stop, caught):
            run.execute(_Display(view, share, observer))
    except Stopped:
        raise KeyboardInterrupt from None
    if caught and run.half_read:
        tell("stopped", "stopped before the end of the input; the results cover what was read")
        return 128 + caught[0]
    return 3 if run.has_failed else 0


def run_attended(
    job: "Job",
    view: Callable[[], "pa.Table"] | None = None,
    share: Callable[[int], float] | None = None,
    **options: Any,
) -> int:
    """`attend` a new run of a job, with these `RunOptions`."""
    from streamproc.pipeline.run import Run

    return attend(Run(job, RunOptions(**options)), view, share)
