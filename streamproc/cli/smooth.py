"""`streamproc smooth`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended
from streamproc.options.running import RunOptions
from streamproc.options.smoothing import SmoothOptions

_PLOTTED = 3  # channels


@click.command("smooth", cls=shared.Command)
@shared.inputs
@shared.declared(SmoothOptions)
@click.option("--uneven", is_flag=True, help="Fit on the true stamps, and around missing samples.")
@shared.writing
@shared.plotting
@shared.reading
@shared.kind
@shared.follow
@shared.running
def command(plot: str | None, uneven: bool, **options: Any) -> int:
    """Position, velocity and acceleration, with errors.

    Without --window it chooses everything from the data, and gives each output's whole error. With
    one, --noise adds sigmas, which cover noise and not the error of too long a window.

    \b
    Examples:
      streamproc smooth track.csv -o track.parquet --plot track.png
      streamproc smooth track.csv --lag 32 --column x --accuracy sigma
      streamproc smooth track.csv --window 21 -o track.parquet
      streamproc smooth ride.gpx -o ride.csv
      streamproc smooth particles.csv --by particle --rate 25 --vector x,y --long
      streamproc smooth range.npy --rate 100 --window 101 --at end --method optimal \\
          --noise markov:sigma=0.3,correlation=0.9
    """
    from streamproc.pipeline.stages.adaptive import AdaptiveStage
    from streamproc.pipeline.stages.smooth import SmoothStage
    from streamproc.pipeline.stages.uneven import UnevenStage
    from streamproc.report.thinning import Envelope

    job, sink = shared.take_job(options, plot), shared.take_sink(options)
    running = shared.take(options, RunOptions)
    if plot and "cluster" in running:
        raise click.UsageError(
            "--plot needs the samples here, and --cluster leaves them on the workers"
        )
    if plot and options["long"]:
        raise click.UsageError("--plot draws channels side by side; leave out --long")
    stage: AdaptiveStage | SmoothStage
    if options["window"] is None:
        stage = AdaptiveStage(**options, uneven=uneven)
    else:
        stage = (UnevenStage if uneven else SmoothStage)(**options)
    data, smoothed = Envelope(_PLOTTED), Envelope(9 * _PLOTTED)
    job.add(stage, name="smooth", output=[sink, smoothed] if plot else sink)
    if plot:
        job.add("copy", output=data)
    status = run_attended(job, **running)
    if plot:
        from streamproc.report import canvas, plots

        units = {name: unit for part in stage.parts for name, unit in part.units.items()}
        canvas.save(plots.estimates(data, smoothed, data.names, units), plot)
    return status
