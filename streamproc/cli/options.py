"""The options that commands share, and the job that they describe."""

from collections.abc import Callable, Collection
from dataclasses import MISSING, Field, fields
from functools import reduce
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from streamproc.cli.headings import write_options
from streamproc.notice import warn_unused
from streamproc.options.anomalies import TYPES, RepairOptions
from streamproc.options.declare import Flag, flags, number_or_word
from streamproc.options.reading import FileOptions, ReadOptions
from streamproc.options.running import RunOptions

if TYPE_CHECKING:
    from streamproc.io.sinks.sink import FileSink
    from streamproc.pipeline.job import Job

Decorator = Callable[[Any], Any]


# Options whose value may be left out: what that means, and how to tell a value from an input.
_OPTIONAL_VALUES: dict[str, tuple[str, Callable[[str], bool]]] = {
    "--remove-drift": ("auto", lambda word: not isinstance(number_or_word(word), str)),
    "--repair": ("all", lambda word: word.partition(",")[0] in TYPES),
}


class Command(click.Command):
    """A command that reads a recording. Its help has headings, and some values may be left out."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_options(self.get_params(ctx), ctx, formatter)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined, rest = [], list(args)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            if word in _OPTIONAL_VALUES:
                default, is_value = _OPTIONAL_VALUES[word]
                has_value = rest and (rest[0] == default or is_value(rest[0]))
                word += f"={rest.pop(0) if has_value else default}"
            joined.append(word)
        return super().parse_args(ctx, joined + rest)


def _all(*decorators: Decorator) -> Decorator:
    return lambda function: reduce(
        lambda inner, outer: outer(inner), reversed(decorators), function
    )


def _click_option(declared: Field[Any], flag: Flag) -> Decorator:
    settings: dict[str, Any] = {"help": flag.help, "metavar": flag.metavar}
    if flag.reads is bool:
        settings["is_flag"] = True
    else:
        reads = click.Choice(flag.reads) if isinstance(flag.reads, tuple) else flag.reads
        settings |= {"type": reads, "multiple": flag.repeatable, "show_default": flag.shows_default}
        if declared.default is MISSING:
            settings["required"] = True
        elif declared.default and not flag.repeatable:
            settings["default"] = declared.default
    name = flag.name or declared.name.replace("_", "-")
    return click.option(f"--{name}", declared.name, **settings)


def declared(owner: type, only: Collection[str] = (), without: Collection[str] = ()) -> Decorator:
    """The flags of a class in `streamproc.options`."""
    chosen = [(each, flag) for each, flag in flags(owner) if each.name in only or not only]
    return _all(*(_click_option(each, flag) for each, flag in chosen if each.name not in without))


inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
period = declared(ReadOptions, only=("dt", "rate"))
reading = _all(
    declared(ReadOptions, without=["kind", *(each.name for each in fields(FileOptions))]),
    declared(FileOptions, without=["follow"]),
)
kind = declared(ReadOptions, only=["kind"])  # for a command that has none of its own
follow = declared(FileOptions, only=["follow"])
repairing = declared(RepairOptions)
running = declared(RunOptions)
writing = _all(
    click.option(
        "-o",
        "--output",
        default="-",
        metavar="FILE",
        help="The file to write; its extension gives the format. Default: standard output.",
    ),
    click.option(
        "--format",
        type=click.Choice(["table", "csv", "json", "jsonl", "arrow", "parquet"]),
        help="The output's format. Default: a table on a terminal, otherwise CSV.",
    ),
)
plotting = click.option("--plot", metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")


def warn_if_given(names: Collection[str], circumstance: str) -> None:
    """Warn of each of these options that stands on the command line, as it has no effect."""
    context = click.get_current_context()
    for parameter in context.command.params:
        name = parameter.name or ""
        if name in names and context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            warn_unused(parameter.opts[-1].removeprefix("--"), circumstance)


def take(options: dict[str, Any], owner: type) -> dict[str, Any]:
    """Remove the options of a class, and return those of them that have a value."""
    taken = {each.name: options.pop(each.name, None) for each in fields(owner)}
    return {name: value for name, value in taken.items() if value is not None and value != ()}


def take_sink(options: dict[str, Any]) -> "FileSink":
    from streamproc.io.sinks.sink import FileSink

    return FileSink(options.pop("output"), options.pop("format"))


def take_job(options: dict[str, Any], plot: str | None = None) -> "Job":
    """A job on the inputs, which knows that a `plot` will be written too."""
    from streamproc.pipeline.job import Job

    job = Job(options.pop("inputs"), **take(options, ReadOptions))
    if plot is not None:
        from streamproc.report.canvas import check_plot_file

        check_plot_file(plot)
        job.other_outputs.append(plot)
    return job


def sample_period(options: dict[str, Any]) -> float:
    """The period of a command that reads no recording; 1 s unless it is given."""
    return ReadOptions(dt=options.pop("dt"), rate=options.pop("rate")).dt or 1.0


def check_files(sink: "FileSink", plot: str | None, inputs: list[str]) -> None:
    """The checks of a pipeline, for a command that writes one table without one."""
    from streamproc.io.sinks.sink import check_outputs
    from streamproc.report.canvas import check_plot_file

    if plot is not None:
        check_plot_file(plot)
    check_outputs([path for path in (sink.path, plot) if path], inputs)
