"""`streamproc replay`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended


@click.command("replay", cls=shared.Command)
@shared.inputs
@click.option(
    "--speed", default=1.0, show_default=True, help="Times the real pace; inf does not wait."
)
@shared.writing
@shared.reading
@shared.kind
def command(speed: float, **options: Any) -> int:
    """Emit a recording again, paced by its own clock.

    \b
    Examples:
      streamproc replay clock.parquet --speed 60 | streamproc stability -
      streamproc replay imu.csv --format arrow | streamproc smooth - --window 21 --at end
    """
    from streamproc.pipeline.stages.replay import ReplayStage

    job, sink = shared.take_job(options), shared.take_sink(options)
    job.options.keeps_digits = True
    return run_attended(job.add(ReplayStage(speed), output=sink))
