"""The client's side of a run on Dask."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa

from streamproc.arrays import to_arrow
from streamproc.errors import InputError, LostRows
from streamproc.files import (
    holds_only_parts,
)
from streamproc.io.formats.marks import Mark
from streamproc.io.sinks.sink import check_outputs
from streamproc.io.sources.origins import can_reread, origin_of
from streamproc.machine import usable_cores
from streamproc.messages import plural
from streamproc.notice import tell
from streamproc.operators.base import restore
from streamproc.operators.stability.partition import Cut, obstacle
from streamproc.options.reading import ReadOptions
from streamproc.pipeline.cluster import tasks
from streamproc.pipeline.cluster.layout import Span
from streamproc.pipeline.cluster.smoothing import (
    smooth_automatically,
    smooth_whole,
    smooth_with_window,
)
from streamproc.pipeline.cluster.tasks import Recipe
from streamproc.pipeline.cluster.workers import Workers
from streamproc.pipeline.driver import Driver, Step
from streamproc.pipeline.stages.adaptive import AdaptiveStage
from streamproc.pipeline.stages.base import Stage
from streamproc.pipeline.stages.in_time_order import in_time_order
from streamproc.pipeline.stages.smooth import SmoothStage
from streamproc.pipeline.stages.smoothing import Wrapper
from streamproc.pipeline.stages.spectrum import SpectrumStage
from streamproc.pipeline.stages.stability import StabilityStage

_SMOOTHERS = SmoothStage, AdaptiveStage


def check_job(files: list[str], options: ReadOptions, steps: list[Step]) -> list[Any]:
    """Refuse what a cluster cannot run, and return the single files that will be written."""
    if options.follow or not can_reread(files):
        raise InputError("a cluster needs finished files as input, which every worker can open")
    kinds = *_SMOOTHERS, StabilityStage, SpectrumStage
    if len(steps) > 1 or not isinstance(steps[0].stage, kinds):
        raise InputError("a cluster runs one stage: stability, spectrum or smooth")
    sinks = steps[0].sinks
    if not isinstance(steps[0].stage, _SMOOTHERS):
        return [sink.path for sink in sinks if sink.path]
    if len(sinks) != 1 or not sinks[0].path or getattr(sinks[0], "format", "") != "parquet":
        raise InputError(
            "on a cluster, smooth writes a folder of Parquet files; give -o NAME.parquet"
        )
    folder = Path(sinks[0].path)
    if not folder.is_dir():
        return [folder]
    if not holds_only_parts(folder):
        raise InputError(f"cannot replace the folder {folder}: it holds other files than parts")
    check_outputs(list(folder.iterdir()), files)
    return []


@contextmanager
def _connected(cluster: Any) -> Iterator[Any]:
    if not isinstance(cluster, str):
        if not hasattr(cluster, "submit"):
            raise InputError("cluster must be a distributed.Client, an address or 'local'")
        yield cluster
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a cluster needs Dask: install the cluster extra, or pip install 'dask[distributed]'"
        ) from None
    if cluster != "local":
        try:
            client = Client(cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {cluster}: {error}") from None
        with client:
            yield client
        return
    with local_cluster() as local, Client(local, set_as_default=False) as client:
        yield client


def local_cluster() -> Any:
    """A worker process for each core, all on loopback."""
    import dask
    from distributed import LocalCluster

    # Dask's own setting hands each freed batch back to the system, to be faulted in again.
    keeping = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**25}
    dask.config.set({f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in keeping.items()})
    return LocalCluster(
        n_workers=usable_cores(),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # With no dashboard the scheduler still serves its health over HTTP, by default to anyone.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


def run_on_cluster(driver: Driver, cluster: Any) -> None:
    """Run a started driver's one stage on the workers, and write its outputs."""
    recording, step = driver.recording, driver.steps[0]
    recording.close()
    paths = [
        os.path.abspath(path) if origin_of(path).is_path else path
        for path in recording.source.paths
    ]
    stage = step.stage.parts[0]
    with _connected(cluster) as client:
        workers = Workers(
            client, driver, Span(paths, recording.options, recording.position(Mark(0)))
        )
        if isinstance(stage, Wrapper):
            smooth_whole(workers, stage)
            return
        if isinstance(stage, SmoothStage):
            smooth_with_window(workers, cast(SmoothStage, step.stage))
            return
        if isinstance(stage, AdaptiveStage):
            smooth_automatically(workers, cast(AdaptiveStage, step.stage))
            return
        with driver.writing():
            if isinstance(stage, SpectrumStage):
                _by_channel(workers, step.stage, "a spectrum")
            else:
                _stability(workers, cast(StabilityStage, step.stage))


def _stability(workers: Workers, stage: StabilityStage) -> None:
    first, recipe = stage.parts[0], Recipe.of(stage)
    networks = [bank.network for bank in first.banks]
    hindrance = "a rolling estimate" if first.rolling else obstacle(networks[0])
    if first.repair or first.compensate is not None:
        hindrance = "--repair or --compensate"
    layout = workers.layout(hindrance)
    if isinstance(layout, str):
        return _by_channel(workers, stage, layout)
    longest = max(2**22, 2 * layout.total // (len(layout.cuts) - 1))
    cut = Cut.choose(networks[0].plan, layout.total, longest)
    if cut is None:
        return _by_channel(
            workers, stage, "full overlap, MTIE or Theo1 at such long taus (see --max-tau)"
        )
    [slopes] = workers.results(tasks.first_slopes, [(workers.whole, recipe)])
    calls = [(partition, recipe, cut, slopes) for partition in layout.partitions(cut.halo)]
    tell("progress", f"split in time into {plural(len(calls), 'partition')}")
    counted = []
    for shares, counts, findings in workers.results(tasks.stability_share, calls):
        counted.append(counts)
        if first.screening:
            first.screening.adopt(findings)
        for network, share, slope in zip(networks, shares, slopes, strict=True):
            cut.merge(network, share, slope)
    workers.adopt(layout, counted)
    if networks[0].samples != layout.total:
        raise LostRows(f"the workers took {networks[0].samples:,} of {layout.total:,} samples")


def _by_channel(workers: Workers, stage: Stage, reason: str) -> None:
    tell("not-split", f"{reason} cannot be split in time, so each channel runs whole on one worker")
    recipe = Recipe.of(stage)
    count = 1 if stage.parts[0].needs_all_channels else min(workers.slots, len(recipe.channels))
    calls = [
        (workers.whole, replace(recipe, channels=recipe.channels[i::count])) for i in range(count)
    ]
    groups = list(workers.results(tasks.whole_channels, calls))
    operators = {name: each for group in groups for name, each in group.operators.items()}
    for part in stage.parts:
        for name, operator in zip(part.operator_names, part.operators, strict=True):
            restore(operator, operators[name])
        part.has_failed = any(group.has_failed for group in groups)
        if part.screening:
            for group in groups:
                part.screening.adopt(group.findings)
    workers.recording.lanes.adopt(groups[0].counts)
    tables = pa.concat_tables(group.rolling_tables for group in groups)
    places = {name: place for place, name in enumerate(recipe.channels)}
    order = np.argsort(
        [places.get(name, 0) for name in tables["channel"].to_pylist()], kind="stable"
    )
    tables = tables.take(to_arrow(order))
    for sink in workers.step.sinks if len(tables) else ():
        sink.write(in_time_order(tables))
