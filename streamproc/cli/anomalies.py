"""`streamproc anomalies`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended
from streamproc.options.anomalies import AnomalyOptions
from streamproc.options.running import RunOptions


@click.command("anomalies", cls=shared.Command)
@shared.inputs
@shared.declared(AnomalyOptions)
@shared.writing
@shared.reading
@shared.follow
@shared.declared(RunOptions, without=["cluster"])
def command(kind: str | None, **options: Any) -> int:
    """List spikes, bursts, phase steps, frequency jumps and stuck readings.

    \b
    Examples:
      streamproc anomalies phase.txt --dt 1
      streamproc anomalies imu.csv --kind frequency
      streamproc anomalies clock.log --follow
    """
    from streamproc.pipeline.stages.anomalies import AnomalyStage

    job, sink = shared.take_job(options), shared.take_sink(options)
    running = shared.take(options, RunOptions)
    stage = AnomalyStage(kind=kind, **shared.take(options, AnomalyStage))
    return run_attended(job.add(stage, output=sink), None, **running)
