"""`streamproc run`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended
from streamproc.options.reading import ReadOptions
from streamproc.options.running import RunOptions


@click.command("run")
@click.argument("config", metavar="CONFIG.toml")
@click.argument("inputs", metavar="[INPUT]...", nargs=-1)
@shared.running
@shared.declared(ReadOptions, only=("strict", "allow"))
def command(config: str, inputs: tuple[str, ...], strict: bool, allow: Any, **options: Any) -> int:
    """Run several operators in one pass.

    Any INPUT takes the place of the config's own.

    \b
    Examples:
      streamproc run config/clock.toml phase.txt
      streamproc run month.toml --checkpoint month.checkpoint
    """
    from streamproc.pipeline.config import load_config

    job = load_config(config, list(inputs)).expecting(strict, allow)
    return run_attended(job, **shared.take(options, RunOptions))
