"""The options of a run, which do not change its results."""

from dataclasses import dataclass
from typing import Any

from streamproc.files import PathLike
from streamproc.options.declare import option


@dataclass(frozen=True)
class RunOptions:
    threads: int | None = option(None, "Threads for channels. Default: a core each.", "N", int)
    checkpoint: PathLike | None = option(None, "Save progress here, and resume from it.", "FILE")
    checkpoint_every: float = option(
        3.0, "How often progress is saved.", "SECONDS", float, shows_default=True
    )
    cluster: Any = option(None, "Run on a Dask cluster.", "ADDRESS|local")  # or a Dask client
