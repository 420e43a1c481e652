"""`streamproc stability`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import echo, run_attended
from streamproc.options.running import RunOptions
from streamproc.options.stability import StabilityOptions, TableOptions


@click.command("stability", cls=shared.Command)
@shared.inputs
@shared.declared(StabilityOptions)
@shared.declared(TableOptions)
@shared.repairing
@shared.writing
@shared.plotting
@shared.reading
@shared.follow
@shared.running
def command(plot: str | None, coefficients: bool, kind: str | None, **options: Any) -> int:
    """Allan-family deviations with confidence intervals.

    \b
    Examples:
      streamproc stability phase.txt --dt 1 --stat mdev,oadev --plot phase.png
      streamproc stability counter.txt --dt 1 --kind frequency --nominal 10e6
      streamproc stability imu.csv --column gx --kind frequency --stat oadev --coefficients
      streamproc stability imu.csv --stat oadev --unit deg/s,g --kalibr imu.yaml
      streamproc stability phase.txt --dt 1 --mask prtc-a
      streamproc stability clock.log --follow --every 60 --span 3600
    """
    from streamproc.io.sinks.sink import FileSink, NullSink
    from streamproc.pipeline.stages.stability import StabilityStage
    from streamproc.report.thinning import History

    job, sink = shared.take_job(options, plot), shared.take_sink(options)
    running = shared.take(options, RunOptions)
    options["stats"] = ",".join(options["stats"]).split(",") if options["stats"] else None
    stage = StabilityStage(kind=kind, **shared.take(options, StabilityStage))
    stage.prints_coefficients = coefficients
    # Standard output carries one table, unless it is for people.
    sinks = [NullSink() if coefficients and sink.streams and sink.format != "table" else sink]
    history = History()
    job.add(stage, output=[*sinks, history] if plot and stage.rolling else sinks)
    status = run_attended(job, None if stage.rolling else stage.table, **running)
    if coefficients:
        echo("\n" if sinks[0].streams else "")
        FileSink(format=sink.format if sink.streams else None).write_whole(
            stage.coefficient_table()
        )
    if plot:
        from streamproc.report import canvas, curves

        if stage.rolling:
            figure = curves.stability_map(history.table)
        else:
            mask = stage.limits_at if stage.mask else None
            figure = curves.stability_curves(
                stage.table(), stage.confidence, stage.model_parts(), mask
            )
        canvas.save(figure, plot)
    return status
