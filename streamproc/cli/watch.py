"""`streamproc watch`."""

import sys
import threading
import time
from contextlib import closing, suppress
from typing import Any

import click

from streamproc.cli import options as shared
from streamproc.cli.console import attend
from streamproc.notice import tell
from streamproc.options.running import RunOptions
from streamproc.options.stability import StabilityOptions, TableOptions
from streamproc.options.viewing import ViewOptions


@click.command("watch", cls=shared.Command)
@shared.inputs
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8750, show_default=True, help="0 takes any."
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@shared.declared(ViewOptions)
@shared.declared(StabilityOptions, without=["remove_drift"])
@shared.declared(TableOptions, only=("confidence", "alpha", "every", "span", "unit", "mask"))
@shared.repairing
@shared.writing
@shared.reading
@shared.declared(RunOptions, without=["cluster"])
def command(port: int, no_browser: bool, kind: str | None, **options: Any) -> int:
    """Follow a log or a pipe, and show it live in a browser.

    The page is served on 127.0.0.1 alone. The outputs are those of `stability --follow`.

    \b
    Examples:
      streamproc watch clock.log --dt 1 -o table.csv --checkpoint clock.checkpoint
      streamproc replay imu.csv | streamproc watch - --stat oadev
    """
    import webbrowser

    from streamproc.io.sources.origins import origin_of
    from streamproc.io.sources.paths import display
    from streamproc.pipeline.run import Run
    from streamproc.report.live import Publisher
    from streamproc.report.page import document
    from streamproc.report.server import Server
    from streamproc.report.stage import ViewStage
    from streamproc.report.views.compose import Subject

    last = options["inputs"][-1]
    options["follow"] = origin_of(last).can_reread
    job, sink = shared.take_job(options), shared.take_sink(options)
    running = RunOptions(**shared.take(options, RunOptions))
    options["stats"] = ",".join(options["stats"]) or None
    stage = ViewStage(kind=kind, **shared.take(options, ViewStage))
    run = Run(job.add(stage, output=sink), running)
    with closing(Server(port, document(display(last), [], live=True))) as server:
        tell("progress", f"watch it at {server.address}")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        publisher = Publisher(server, Subject(display(last), stage, []))
        try:
            status = attend(
                run, None if stage.every or stage.span else stage.table, observer=publisher
            )
        except Exception as error:
            publisher.fail(error)
            raise
        publisher.publish(run, ended=True)
        if not stage.parts[0].source.live:
            tell(
                "progress",
                "this input cannot grow; streamproc report makes a page of it that stays",
            )
        with suppress(KeyboardInterrupt):
            if sys.stderr.isatty() and not run.was_stopped:
                tell("progress", "the input has ended; the page stays until Ctrl-C")
                while True:
                    time.sleep(1)
    return status
