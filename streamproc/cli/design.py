"""`streamproc design`."""

from dataclasses import fields
from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended
from streamproc.options.smoothing import SmoothOptions


@click.command("design", cls=shared.Command)
@click.argument("inputs", metavar="[INPUT]...", nargs=-1)
@shared.declared(SmoothOptions, only=("degree", "at", "noise", "optimize"))
@click.option(
    "--next-derivative",
    type=float,
    metavar="SIZE",
    help="The rms of the lowest derivative that biases the output. Default: from INPUT.",
)
@click.option(
    "--max-window",
    type=click.IntRange(1, 32_768),
    metavar="N",
    help="Default: 10001, or a quarter of the record.",
)
@shared.writing
@shared.plotting
@shared.reading
@shared.kind
def command(
    noise: str | None,
    next_derivative: float | None,
    max_window: int | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Compare smoothers and windows by their errors, and recommend one.

    Give a recording, or --noise and --next-derivative. At degree 2 that derivative is the third,
    but the fourth for position and acceleration at the centre.

    \b
    Examples:
      streamproc design track.csv --column range --optimize velocity --plot design.png
      streamproc design --noise markov:sigma=1,correlation=0.9 --next-derivative 0.5 --rate 100
    """
    from streamproc.io.sinks.sink import NullSink
    from streamproc.options.reading import ReadOptions
    from streamproc.pipeline.stages.passing import SampleStage
    from streamproc.pipeline.stages.tuning import Sample
    from streamproc.report import canvas, plots
    from streamproc.report.studies.design import budget_table, design_channel
    from streamproc.theory.smoothing.window import Goal

    if options["degree"] == "auto":
        raise click.UsageError(
            "design compares windows at one degree, so --degree must be a number"
        )
    sink = shared.take_sink(options)
    samples: list[Sample | None] = [None]
    if options["inputs"]:
        job, stage = shared.take_job(options, plot), SampleStage()
        job.other_outputs += [sink.path] if sink.path else []
        if run_attended(job.add(stage, output=NullSink())):
            raise KeyboardInterrupt
        samples = [part.sample for part in stage.parts]
    elif noise in (None, "auto") or next_derivative is None:
        raise click.UsageError("give a recording, or both --noise and --next-derivative")
    else:
        shared.check_files(sink, plot, [])
        reading = {field.name for field in fields(ReadOptions)} - {"dt", "rate"}
        shared.warn_if_given(reading, "without a recording")
    designs = {}
    for sample in samples:
        dt = sample.signal.dt if sample else shared.sample_period(options)
        goal = Goal(options["optimize"], options["degree"], options["at"], dt)
        for place, name in enumerate(sample.signal.names if sample else ["model"]):
            designs[name] = design_channel(goal, sample, place, noise, next_derivative, max_window)
    sink.write_whole(budget_table(designs))
    if plot:
        canvas.save(plots.budgets(designs, goal.output), plot)
