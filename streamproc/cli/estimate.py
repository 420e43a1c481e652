"""`streamproc estimate`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended


@click.group("estimate")
def command() -> None:
    """Carrier phase, or a pulse's amplitude and delay.

    \b
    Examples:
      streamproc estimate phase iq.csv --wavelength 0.03 -o range.parquet
      streamproc estimate pulse echoes.npy --template pulse.txt --frame 1024 --rate 1e6
    """


def _run(operator: str, options: dict[str, Any]) -> int:
    job, sink = shared.take_job(options), shared.take_sink(options)
    return run_attended(job.add(operator, output=sink, **options))


@command.command(cls=shared.Command)
@shared.inputs
@click.option("--sigma", type=float, help="The noise in each of I and Q. Default: measured.")
@click.option(
    "--wavelength", type=float, metavar="LENGTH", help="Adds the two-way range, in its unit."
)
@shared.writing
@shared.reading
@shared.follow
def phase(**options: Any) -> int:
    """Amplitude and unwrapped phase from two columns, I and Q.

    \b
    Example:
      streamproc estimate phase iq.csv --wavelength 0.03 \\
          | streamproc smooth - --column range --window 101
    """
    return _run("phase", options)


@command.command(cls=shared.Command)
@shared.inputs
@click.option(
    "--template", required=True, metavar="FILE", help="The pulse at the input's sample rate."
)
@click.option(
    "--frame", type=int, required=True, metavar="N", help="The samples that hold one pulse."
)
@click.option("--noise", metavar="SPEC", help="White or one Markov part. Default: white, measured.")
@click.option(
    "--doppler", type=float, metavar="HZ", help="The largest shift to look for, in I/Q input."
)
@shared.writing
@shared.reading
@shared.follow
def pulse(**options: Any) -> int:
    """A known pulse in each frame of one column, or of I and Q.

    \b
    Example:
      streamproc estimate pulse echoes.npy --template pulse.txt --frame 1024 --rate 1e6
    """
    return _run("pulse", options)
