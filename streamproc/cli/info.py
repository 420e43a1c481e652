"""`streamproc info`."""

from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import run_attended


@click.command("info")
@shared.inputs
@shared.writing
@shared.reading
def command(**options: Any) -> int:
    """Show how a recording is understood.

    It reads the whole input, and so finds any bad cell. With -o or --format it gives a table with
    a row for each channel.

    \b
    Examples:
      streamproc info imu.csv
      streamproc info 'logs/*.txt.gz' --dt 1 --format json
    """
    from streamproc.io.sinks.sink import MemorySink
    from streamproc.io.sinks.text import format_table
    from streamproc.messages import printable
    from streamproc.pipeline.stages.passing import DescribeStage

    for_people = options["output"] == "-" and options["format"] in (None, "table")
    pipeline, sink = shared.take_pipeline(options), shared.take_sink(options)
    described = MemorySink()
    status = run_attended(pipeline.add(DescribeStage(), output=described if for_people else sink))
    if for_people:
        for label, text in pipeline._recording.describe().items():
            click.echo(f"{label + ':':<15}{printable(text)}")
        click.echo(f"\n{format_table(described.table.drop_columns('dt'))}", nl=False)
    return status
