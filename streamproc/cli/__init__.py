"""The command line. At import these modules load nothing but Click, so that help is instant."""

import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from streamproc import __version__
from streamproc.cli.console import Notes, echo, ending_signals
from streamproc.errors import InputError
from streamproc.kernels import ahead
from streamproc.messages import log
from streamproc.notice import Listener

_COMMANDS = """
    anomalies bounds demo design estimate info replay report run simulate smooth spectrum stability
    watch
"""


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="streamproc")
def commands() -> None:
    """Smoothing and frequency stability with error bars, for sample streams of any length.

    \b
    Examples:
      streamproc demo
      streamproc stability clock.txt --dt 1 --stat mdev,oadev
      streamproc smooth track.csv --window 21 -o track.parquet
      streamproc report clock.txt -o report.html
    """


for _name in _COMMANDS.split():
    commands.add_command(import_module(f"streamproc.cli.{_name}").command)


def execute(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 2 for a user's mistake, 3 for a failed mask, 4 for --strict, and 1 for another failure.
    """
    notes, level = Notes(), log.level
    log.addHandler(notes)
    log.setLevel(logging.INFO)
    try:
        words = list(sys.argv[1:] if arguments is None else arguments)
        with Listener().listening() as heard, commands.make_context("streamproc", words) as context:
            status = commands.invoke(context)
        echo("")
        if not status and heard.strict_failure:
            log.error(heard.strict_failure)
            return 4
        return int(status or 0)
    except click.exceptions.Exit as leaving:
        return leaving.exit_code
    except click.ClickException as error:
        error.show()
        return 2
    except BrokenPipeError:
        return 0
    except KeyboardInterrupt:
        log.error("interrupted")
        return 130
    except Exception as error:
        if os.environ.get("STREAMPROC_TRACEBACK"):
            raise
        log.error(_explain(error))
        return 2 if isinstance(error, InputError) else 1
    finally:
        log.removeHandler(notes)
        log.setLevel(level)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; full overlap and mtie need --max-tau on a long record"
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}"
    return f"{type(error).__name__}: {error} (STREAMPROC_TRACEBACK=1 shows where)"


def _write_any_text(stream: Any) -> None:
    """Redirected text is UTF-8, as the tables are, where Windows would choose a code page."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def main() -> None:
    """The console script."""
    # Most of a short run would go on collecting garbage among the imports, and on unloading them.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # it reuses the writer's pages
    ahead.is_allowed = True
    for number in ending_signals():
        signal.signal(number, signal.default_int_handler)
    for stream in sys.stdout, sys.stderr:
        _write_any_text(stream)
    status = execute()
    ahead.stop_helpers()
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError):
            stream.flush()
    if "distributed" in sys.modules:  # its processes have clean-ups of their own to run
        sys.exit(status)
    os._exit(status)
