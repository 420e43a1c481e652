"""`streamproc simulate`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended
from streamproc.notice import tell
from streamproc.options.declare import number_or_word, numbers


@click.command("simulate")
@click.option(
    "--noise",
    default="white:sigma=1",
    metavar="SPEC",
    show_default=True,
    help="white:sigma=S, markov:sigma=S,correlation=C or powerlaw:h=H,alpha=A, joined by +.",
)
@click.option(
    "--samples", type=number_or_word, required=True, metavar="N", help="How many, such as 1e6."
)
@click.option("--seed", type=int, help="Default: a new one, which is printed.")
@click.option(
    "--signal",
    default="0",
    metavar="X,V,A,...",
    help="A polynomial, as its value and derivatives at time 0.",
)
@click.option(
    "--name",
    "names",
    multiple=True,
    metavar="NAME",
    help="A channel with noise of its own; repeatable. Default: one named value.",
)
@shared.period
@shared.writing
def command(
    noise: str, samples: Any, seed: int | None, signal: str, names: tuple[str, ...], **options: Any
) -> int:
    """Write a recording of noise on a polynomial.

    \b
    Examples:
      streamproc simulate --noise powerlaw:h=2e-22,alpha=0 --samples 1e6 --seed 1 -o clock.parquet
      streamproc simulate --noise markov:sigma=1,correlation=0.9 --signal 4e7,7000,-9.8 \\
          --rate 100 --samples 6000 -o track.csv
    """
    from streamproc.operators.noise import NoiseGenerator
    from streamproc.pipeline.job import Job
    from streamproc.pipeline.simulation import simulated

    sink, generator = (
        shared.take_sink(options),
        NoiseGenerator(noise, seed, shared.sample_period(options)),
    )
    batches = simulated(generator, samples, numbers("--signal", signal), names or ["value"])
    tell("progress", f"{generator.model}, seed {generator.seed}, sample period {generator.dt:g} s")
    job = Job(batches, dt=generator.dt, time="none").add("copy", output=sink)
    return run_attended(job, share=lambda rows: rows / samples)
