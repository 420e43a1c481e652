"""`streamproc demo`."""

import os

import click

from streamproc.cli import report, simulate, stability
from streamproc.errors import InputError
from streamproc.notice import tell
from streamproc.shell import command_line

# White phase, white frequency and random-walk frequency noise, as in a good rubidium clock.
_NOISE = "white:sigma=2e-11+powerlaw:h=2e-23,alpha=0+powerlaw:h=1e-30,alpha=-2"


@click.command("demo")
@click.option("--folder", default="streamproc-demo", show_default=True, help="Where its files go.")
def command(folder: str) -> int:
    """Simulate a clock, and analyse it.

    It prints each command that it runs, and ends with a table and a report page.

    \b
    Example:
      streamproc demo --folder trial
    """
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    clock, page = (
        os.path.join(folder, name) for name in ("demo-clock.parquet", "demo-report.html")
    )
    for module, *words in (
        (simulate, "--noise", _NOISE, "--samples", "1e6", "--seed", "1", "-o", clock),
        (report, clock, "--kind", "phase", "-o", page),
        (stability, clock, "--stat", "mdev", "--format", "table"),
    ):
        tell("progress", f"$ streamproc {module.command.name} {command_line(words)}")
        with module.command.make_context(module.command.name, words) as context:
            if status := module.command.invoke(context):
                return int(status)
    tell("progress", f"open {page} in a browser for the whole analysis")
    return 0
