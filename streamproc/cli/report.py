"""`streamproc report`."""

import os
from typing import TYPE_CHECKING, Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import attend
from streamproc.errors import InputError
from streamproc.messages import listing
from streamproc.notice import Listener, tell
from streamproc.options.declare import flags
from streamproc.options.reading import ReadOptions
from streamproc.options.stability import StabilityOptions, TableOptions
from streamproc.options.viewing import ViewOptions

if TYPE_CHECKING:
    from streamproc.report.views.compose import Subject

_MOST_COMPARED = 8


@click.command("report", cls=shared.Command)
@shared.inputs
@click.option("-o", "--output", required=True, metavar="FILE.html", help="The page to write.")
@click.option("--compare", is_flag=True, help="Take each input as a recording of its own.")
@shared.declared(ViewOptions)
@shared.declared(StabilityOptions, only=("kind", "nominal", "outliers"))
@shared.declared(TableOptions, only=("unit", "mask"))
@shared.repairing
@shared.reading
def command(
    inputs: tuple[str, ...], output: str, compare: bool, kind: str | None, **options: Any
) -> int:
    """The answer for a clock, an inertial sensor or a track, on one page.

    \b
    Examples:
      streamproc report clock.txt --dt 1 --mask prtc-a -o report.html
      streamproc report imu.csv --unit deg/s,g -o imu.html
      streamproc report before.txt after.txt --compare -o change.html
    """
    from streamproc.files import replacing
    from streamproc.io.rows.inputs import expand
    from streamproc.io.sinks.sink import check_outputs
    from streamproc.io.sources.origins import can_reread
    from streamproc.report.page import document
    from streamproc.report.views.compose import compose

    groups = [[name] for name in inputs] if compare else [list(inputs)]
    if len(groups) > _MOST_COMPARED:
        raise InputError(f"at most {_MOST_COMPARED} recordings can be compared")
    files = [expand(group, options["keep_order"]) for group in groups]
    if not all(map(can_reread, files)):
        raise InputError(
            "a report opens its input twice, so it needs a file. watch takes a pipe or an "
            "instrument, and its --record makes a file of the latter"
        )
    check_outputs([output], [*(name for own in files for name in own), options["mask"] or ""])
    reading = shared.take(options, ReadOptions) | ({"kind": kind} if kind == "events" else {})
    names = _names(groups)
    subjects = [
        _analysed(name, group, own, reading, options | {"kind": kind})
        for name, group, own in zip(names, groups, files, strict=True)
    ]
    page = document(listing(names, 3), compose(subjects, is_final=True))
    with replacing(output, durable=False) as file:
        file.write(page)
    tell("progress", f"wrote {output}")
    if os.path.splitext(output)[1].lower() not in ("", ".html", ".htm"):
        tell("output-trouble", f"{output} is HTML, whatever its name says; a browser can print it")
    return 3 if any(part.has_failed for each in subjects for part in each.stage.parts) else 0


def _names(groups: list[list[str]]) -> list[str]:
    """Without their folders, unless those tell them apart."""
    from streamproc.io.sources.paths import display

    whole = [list(map(display, group)) for group in groups]
    short = [listing([os.path.basename(name.rstrip("/")) for name in own], 3) for own in whole]
    return short if len(set(short)) == len(short) else [own[0] for own in whole]


def _analysed(
    name: str, given: list[str], files: list[str], reading: dict[str, Any], options: dict[str, Any]
) -> "Subject":
    """A look at the first rows, and then one pass."""
    from streamproc.io.sinks.sink import NullSink
    from streamproc.io.sources.paths import display
    from streamproc.pipeline.job import Job
    from streamproc.pipeline.run import Run
    from streamproc.report.stage import MOST_SHOWN, FirstRows, ReportStage
    from streamproc.report.views.compose import Subject

    first, stage = (
        FirstRows(),
        ReportStage(("oadev", "mdev"), **options),
    )
    with Listener(is_aloud=False).listening():
        Run(Job(files, **reading).add(first, output=NullSink())).execute()
    stage.first_values = first.parts[0].values
    channels = [each for part in first.parts for each in part.source.names]
    job = Job(files, **reading).add(stage, columns=channels[:MOST_SHOWN], output=NullSink())
    run = Run(job)
    if attend(run) not in (0, 3):
        raise KeyboardInterrupt
    words = [*map(display, given), *_flags(reading)]
    return Subject(name, stage, list(run.listener.notices), words, len(channels))


def _flags(reading: dict[str, Any]) -> list[str]:
    words = []
    for declared, flag in flags(ReadOptions):
        value, name = reading.get(declared.name), flag.name or declared.name.replace("_", "-")
        if value is not None and value != declared.default:
            for each in value if flag.repeatable else [value]:
                words.append(f"--{name}" if each is True else f"--{name}={each}")
    return words
