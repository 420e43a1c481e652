"""A whole command in one call."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from streamproc.options.reading import ReadOptions
from streamproc.options.running import RunOptions

if TYPE_CHECKING:
    import pyarrow as pa

_SINGULARS = {"stat": "stats", "column": "columns", "from": "from_"}  # as the commands have them


def stability(data: Any, stats: Any = None, **options: Any) -> "pa.Table":
    """The table of `streamproc stability`, for what `Pipeline` takes, with the command's options.

    >>> stability([0.0, 1.0, 0.0, 1.0, 0.0], "adev", dt=1)["dev"].to_pylist()
    [1.4142135623730951]
    """
    return _run("stability", data, options if stats is None else options | {"stats": stats})


def smooth(data: Any, window: Any = None, **options: Any) -> "pa.Table":
    """The table of `streamproc smooth`. Without a window it chooses everything from the data."""
    return _run("smooth", data, options if window is None else options | {"window": window})


def spectrum(data: Any, **options: Any) -> "pa.Table":
    """The table of `streamproc spectrum`. Its option --as is `as_` here."""
    return _run("spectrum", data, options)


def anomalies(data: Any, **options: Any) -> "pa.Table":
    """The table of `streamproc anomalies`: a row for each spike, burst, step, jump or stuck run."""
    return _run("anomalies", data, options)


def decisions(data: Any, **options: Any) -> dict[str, Any]:
    """How an input is understood, as `streamproc info --decisions` prints it.

    It has the `decisions`, the `notices`, and the `options` that would leave nothing to guess.

    >>> found = decisions({"time_ms": [0, 10, 20, 30], "x": [0.1, 0.4, 0.2, 0.3]})
    >>> found["options"][:6]
    ['--time', 'time_ms', '--column', 'x', '--by', 'none']
    """
    from streamproc.io.sinks.sink import NullSink
    from streamproc.pipeline.description import Description
    from streamproc.pipeline.job import Job

    named = {_SINGULARS.get(name, name): value for name, value in options.items()}
    run = Description(Job(_as_input(data), **named), NullSink(), decides_kind=True)
    run.execute()
    run.listener.raise_if_strict_fails()
    return run.decisions()


def plot(table: Any) -> Any:
    """A Matplotlib figure of a table of deviations, densities or smoothed values."""
    from streamproc.report.tables import figure_of

    return figure_of(table)


def _as_input(data: Any) -> Any:
    """A list of numbers is one channel, and not so many batches."""
    import numpy as np

    is_list = isinstance(data, list | tuple) and len(data)
    return (
        np.array(data, np.float64)
        if is_list and isinstance(data[0], int | float | np.number)
        else data
    )


def _run(operator: str, data: Any, given: dict[str, Any]) -> "pa.Table":
    from streamproc.io.sinks.sink import MemorySink
    from streamproc.pipeline.pipeline import Pipeline

    options = {_SINGULARS.get(name, name): value for name, value in given.items()}

    def taken(owner: type, but: str = "") -> dict[str, Any]:
        names = [each.name for each in fields(owner) if each.name != but]
        return {name: options.pop(name) for name in names if name in options}

    reading, running = taken(ReadOptions, "" if operator == "smooth" else "kind"), taken(RunOptions)
    kept, output = MemorySink(), options.pop("output", None)
    outputs = [kept, *(output if isinstance(output, list) else [output] if output else [])]
    Pipeline(_as_input(data), **reading).add(operator, output=outputs, **options).run(**running)
    return kept.table
