"""`streamproc spectrum`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended
from streamproc.options.running import RunOptions
from streamproc.options.spectrum import SpectrumOptions


@click.command("spectrum", cls=shared.Command)
@shared.inputs
@shared.declared(SpectrumOptions)
@shared.repairing
@shared.writing
@shared.plotting
@shared.reading
@shared.follow
@shared.running
def command(plot: str | None, kind: str | None, **options: Any) -> int:
    """Power spectral density with intervals, and tones.

    \b
    Examples:
      streamproc spectrum phase.txt --dt 1 --plot spectrum.png
      streamproc spectrum phase.txt --dt 1 --as L --nominal 10e6
      streamproc spectrum imu.csv --column gx --tones
    """
    from streamproc.pipeline.stages.spectrum import SpectrumStage

    job, sink = shared.take_job(options, plot), shared.take_sink(options)
    running = shared.take(options, RunOptions)
    stage = SpectrumStage(kind=kind, **shared.take(options, SpectrumStage))
    status = run_attended(job.add(stage, output=sink), stage.tone_table, **running)
    if plot:
        from streamproc.report import canvas, curves

        canvas.save(curves.spectra(stage.table(), stage.confidence, stage.tone_table()), plot)
    return status
