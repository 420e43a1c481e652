"""The public `Pipeline`: several operators over one recording in one pass."""

import threading
from typing import Any

import pyarrow as pa

from streamproc.files import PathLike
from streamproc.options.running import RunOptions
from streamproc.pipeline.job import Job
from streamproc.pipeline.run import Run
from streamproc.pipeline.stages.base import Stage


class Pipeline:
    """Stages, chained or side by side, over the channels of one recording.

    `inputs` is what `read` takes, an array, anything with `__arrow_c_stream__`, or an iterable of
    batches. It takes the options of `read`, and these, which mean what the commands' flags do:

    - Channels and rows: `columns`, `by`, `where`, `from_`, `to`, `place`, `kind`
    - Time: `dt` or `rate`, `time`, `time_unit`, `date_order`, `drop_unordered`
    - Values: `missing`, `wrap`, `scale`, `si`, `carrier`, `reference`
    - Instruments: `query`, `record`
    - Doubts: `strict`, `allow`

    >>> import numpy as np
    >>> pipeline = Pipeline({"x": np.arange(100.0) ** 2}, dt=1.0).add("smooth", window=5)
    >>> round(pipeline.run()["smooth"]["x_acceleration"][50].as_py(), 9)
    2.0
    """

    def __init__(self, inputs: Any, **options: Any) -> None:
        self._job, self._stop = Job(inputs, **options), threading.Event()

    def add(
        self,
        operator: str | Stage,
        *,
        name: str | None = None,
        input: str | None = None,
        columns: Any = None,
        output: Any = None,
        **options: Any,
    ) -> "Pipeline":
        """Add a stage: "stability", "smooth", "spectrum", "anomalies", "phase", "pulse" or "copy".

        `input` names an earlier stage to read instead of the recording, and `columns` picks among
        its channels. `output` is a path, "-", a function that takes each table, or a list of them.
        """
        self._job.add(operator, name=name, input=input, columns=columns, output=output, **options)
        return self

    def stop(self) -> None:
        """End the input here and finish the outputs. Any thread or signal handler may call it."""
        self._stop.set()

    def run(
        self,
        *,
        threads: int | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = RunOptions.checkpoint_every,
        cluster: Any = None,
        strict: bool = False,
        allow: Any = None,
    ) -> dict[str, pa.Table]:
        """Run to the end, and return, by name, the tables of last stages that have no output.

        `checkpoint` is a file to resume from and to save to every so many seconds. `cluster` is a
        `distributed.Client`, a scheduler's address, or "local". With `strict`, a warning or an
        assumption raises `InputError` once the outputs are written, unless its code is in `allow`.
        """
        options = RunOptions(threads, checkpoint, checkpoint_every, cluster)
        run = Run(self._job.expecting(strict, allow), options, self._stop)
        try:
            tables = run.execute()
        finally:
            self._stop.clear()
        run.listener.raise_if_strict_fails()
        return tables
