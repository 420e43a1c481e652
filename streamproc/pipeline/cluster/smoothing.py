"""Smoothing on a cluster. Each partition writes one file of a folder."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.files import (
    check_target,
    part_name,
    put_in_place,
    remove,
    remove_leftovers,
    scratch_beside,
)
from streamproc.messages import plural
from streamproc.notice import tell, tell_all
from streamproc.operators.smoothers.adaptive.centred.track import HALO, MOST_HOP
from streamproc.pipeline.cluster import tasks
from streamproc.pipeline.cluster.layout import Layout, Partition
from streamproc.pipeline.cluster.tasks import Recipe
from streamproc.pipeline.cluster.workers import Workers
from streamproc.pipeline.stages.adaptive import AdaptiveStage
from streamproc.pipeline.stages.adaptive.findings import tell_of_findings
from streamproc.pipeline.stages.smooth import SmoothStage
from streamproc.pipeline.stages.smoothing import Wrapper
from streamproc.theory.noise.models import as_model


def smooth_with_window(workers: Workers, stage: SmoothStage) -> None:
    first, recipe = stage.parts[0], Recipe.of(stage)
    [choices] = workers.results(tasks.tuned, [(workers.whole, recipe)])
    made = list(filter(None, choices))
    for choice in made[:8] if "auto" in (first.window, first.noise) else ():
        noises = ", ".join(as_model(model).spec(4) for model in choice.models[:8] if model)
        noises = f"; noise {noises}" if noises else ""
        tell("choice", f"chose a window of {choice.window:,} samples{noises}")
    layout = workers.layout(
        "uneven smoothing" if first.signal is None else "--outliers" if first.outliers else None
    )
    parts = [Partition(workers.whole)]
    if isinstance(layout, Layout):
        parts = layout.partitions(made[0].window)
    with _replacing_folder(workers) as folder:
        written = _write(workers, tasks.smooth_part, parts, [choices] * len(parts), folder)
        _take_over(workers, stage.parts, layout, written)
    workers.driver.report()


def smooth_automatically(workers: Workers, stage: AdaptiveStage) -> None:
    layout, written = workers.layout(stage.parts[0].obstacle_to_splitting()), []
    with _replacing_folder(workers) as folder:
        if isinstance(layout, Layout):
            written = _write(
                workers, tasks.adaptive_part, *_with_halos(workers, stage, layout), folder
            )
            if any(part.off_grid[0] for part in written) and not stage.source.dt_given:
                layout = "a record whose stamps leave their grid"
                for path in list(folder.iterdir()):
                    remove(path)
        if isinstance(layout, str):
            written = _write(
                workers, tasks.adaptive_part, [Partition(workers.whole)], [None], folder
            )
        _take_over(workers, stage.parts, layout, written)
    names = written[0].found
    tell_of_findings(
        {name: sum((part.found[name] for part in written), Counter()) for name in names}
    )
    workers.driver.report()


def smooth_whole(workers: Workers, stage: Wrapper) -> None:
    """For speeds and for objects, whose rows depend on all that came before."""
    names = [name for part in workers.step.stage.parts for name in part.source.names]
    recipe = Recipe(type(stage.inner), stage.inner.options(), names)
    tell("not-split", "speeds and --long cannot be split in time, so one worker takes the record")
    with _replacing_folder(workers) as folder:
        call = workers.whole, recipe, str(folder / part_name(0))
        [(counts, notices)] = workers.results(tasks.whole_record, [call])
    workers.recording.lanes.adopt(counts)
    tell_all(notices)


def _with_halos(
    workers: Workers, stage: AdaptiveStage, layout: Layout
) -> tuple[list[Partition], Any]:
    """The partitions, and how many readings each channel has before each of their halos.

    Windows count readings, so a halo must hold enough of them before the first row that is due.
    """
    counts, starts = layout.count_readings(workers.results, stage.channels), []
    for cut in layout.cuts[:-1]:
        first_row = layout.last_before(cut, stage.operators[0].delay + MOST_HOP)
        is_early_enough = counts[: first_row + 1] <= np.maximum(0, counts[first_row] - HALO)
        starts.append(int(np.flatnonzero(is_early_enough.all(axis=1))[-1]))
    return layout.partitions_from(starts), counts[starts].tolist()


def _write(
    workers: Workers,
    task: Callable[..., tasks.Written],
    parts: list[Partition],
    beginnings: list[Any],
    folder: Path,
) -> list[tasks.Written]:
    """Run a task on each partition, with what its stage needs in order to begin there."""
    recipe = Recipe.of(workers.step.stage)
    calls = [
        (part, recipe, beginning, str(folder / part_name(place)), part is parts[-1])
        for place, (part, beginning) in enumerate(zip(parts, beginnings, strict=True))
    ]
    return list(workers.results(task, calls))


def _take_over(
    workers: Workers,
    stages: Sequence[SmoothStage | AdaptiveStage],
    layout: Layout | str,
    written: list[tasks.Written],
) -> None:
    """Adopt the workers' counts, and say what they have found of the stamps."""
    if isinstance(layout, str):
        tell(
            "not-split", f"{layout} cannot be split in time, so the record runs whole on one worker"
        )
        workers.recording.lanes.adopt(written[0].counts)
    else:
        tell("progress", f"split in time into {plural(len(written), 'partition')}")
        workers.adopt(layout, [part.counts for part in written])
    for place, stage in enumerate(stages):
        if finding := next(filter(None, (part.off_grid[place] for part in written)), None):
            stage.leave_grid(finding)


@contextmanager
def _replacing_folder(workers: Workers) -> Iterator[Path]:
    """A folder for the parts, which takes the place of the output once all are there."""
    target = Path(os.path.realpath(str(workers.step.sinks[0].path)))
    scratch = check_target(scratch_beside(target))
    scratch.mkdir()
    try:
        yield scratch
        for part in list(scratch.glob("part-*")):
            remove_leftovers(part)  # a killed worker's unfinished file
        put_in_place(scratch, target)
    finally:
        remove(scratch)
