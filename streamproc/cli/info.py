"""`streamproc info`."""

import json
from typing import TYPE_CHECKING, Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import attend, echo

if TYPE_CHECKING:
    from streamproc.io.sinks.sink import FileSink
    from streamproc.pipeline.job import Job


@click.command("info", cls=shared.Command)
@shared.inputs
@click.option("--decisions", is_flag=True, help="Print what was decided, and why, as JSON.")
@shared.writing
@shared.reading
@shared.kind
def command(decisions: bool, **options: Any) -> int:
    """Show how a recording is understood.

    It reads the whole input, and goes on past bad rows and troubled stamps, which it counts. With
    -o or --format it gives a table with a row for each channel. Of a file with several topics it
    lists those, unless --topic names one.

    \b
    Examples:
      streamproc info imu.csv
      streamproc info imu.csv --decisions
      streamproc info flight.bag --topic /imu
      streamproc info 'logs/*.txt.gz' --dt 1 --format json
    """
    from streamproc.io.account import describe
    from streamproc.io.formats.containers.base import SeveralTopics
    from streamproc.io.sinks.sink import MemorySink
    from streamproc.io.sinks.text import format_table
    from streamproc.io.sources.origins import can_reread
    from streamproc.messages import printable
    from streamproc.pipeline.description import Description

    for_people = options["output"] == "-" and options["format"] in (None, "table")
    if decisions and options["output"] == "-" and options["format"] not in (None, "json"):
        raise click.UsageError("--decisions prints JSON; give -o FILE for the table of channels")
    prints, described = options["output"] == "-", MemorySink()
    job, sink = shared.take_job(options), shared.take_sink(options)
    run = Description(job, described if for_people or (decisions and prints) else sink, decisions)
    try:
        status = attend(run)
    except SeveralTopics:
        if decisions or not can_reread(list(job.inputs)):
            raise
        _list_topics(job, None if for_people else sink)
        return 0
    if decisions:
        echo(json.dumps(run.decisions(), indent=2) + "\n")
    elif for_people:
        for label, text in describe(run.recording).items():
            echo(f"{label + ':':<15}{printable(text)}\n")
        echo(f"\n{format_table(described.table.drop_columns('dt'))}")
    return status


def _list_topics(job: "Job", sink: "FileSink | None") -> None:
    from textwrap import fill

    from streamproc.io.formats.containers.listing import describe_fields, topic_table, topics_of
    from streamproc.io.rows.inputs import expand
    from streamproc.messages import plural, printable

    topics = topics_of(expand(job.inputs, job.options.keep_order), job.options)
    if sink is not None:
        sink.write_whole(topic_table(topics))
        return
    for topic in topics:
        facts = [plural(topic.rows, "row"), topic.rate and f"{topic.rate:.4g} Hz", topic.type]
        echo(printable(f"{topic.name}: {', '.join(map(str, filter(None, facts)))}") + "\n")
        fields = printable(describe_fields(topic))
        echo(fill(fields, 100, initial_indent="    ", subsequent_indent="    ", max_lines=8) + "\n")
    echo("\n--topic NAME chooses one.\n")
