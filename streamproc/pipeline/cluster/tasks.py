"""What the workers run. Each task opens its own files and may be run again if its worker dies."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import pyarrow as pa

from streamproc.io.grid.lanes import Counts
from streamproc.io.mask_file import is_standard
from streamproc.io.sinks.sink import FileSink, MemorySink, Sink
from streamproc.notice import Notice, muffled
from streamproc.operators.base import Snapshot
from streamproc.operators.stability.partition import Cut, Share
from streamproc.pipeline.cluster.layout import Partition, Span
from streamproc.pipeline.driver import Driver, Moment, Step
from streamproc.pipeline.stages.adaptive import AdaptiveStage
from streamproc.pipeline.stages.base import Stage
from streamproc.pipeline.stages.screening import Findings
from streamproc.pipeline.stages.smooth import SmoothStage
from streamproc.pipeline.stages.stability import StabilityStage
from streamproc.pipeline.stages.tuning import Choice

S = TypeVar("S", bound=Stage)


@dataclass(frozen=True)
class Recipe(Generic[S]):
    """What a worker needs to make a stage like the client's."""

    kind: type[S]
    options: dict[str, Any]
    channels: list[str]

    @classmethod
    def of(cls, stage: S) -> "Recipe[S]":
        names = [name for part in stage.parts for name in part.source.names]
        options = stage.parts[0].options()
        if "mask" in options and not is_standard(options["mask"]):
            options["mask"] = os.path.abspath(options["mask"])  # a worker has another folder
        return cls(type(stage.parts[0]), options, names)


@dataclass(frozen=True)
class WholeChannels:
    """Some channels from end to end."""

    operators: dict[str, Snapshot]
    rolling_tables: pa.Table
    counts: Counts
    findings: dict[str, Findings]
    has_failed: bool


@dataclass(frozen=True)
class Written:
    """What smoothing has met in one partition."""

    counts: Counts
    off_grid: list[str | None]  # by series: how its stamps were found to leave their grid
    found: dict[str, Counter[str]] = field(default_factory=dict)  # the automatic smoother's counts


@contextmanager
def _driving(
    span: Span, recipe: Recipe[S], sinks: Sequence[Sink] = ()
) -> Iterator[tuple[Driver, S]]:
    with closing(span.open()) as recording:
        stage = recipe.kind(**recipe.options)
        yield Driver(recording, [Step("stage", stage, None, recipe.channels, list(sinks))]), stage


def first_slopes(span: Span, recipe: Recipe[StabilityStage]) -> list[float]:
    """The frequency that each channel's bank subtracts, from the start of the record."""
    with _driving(span, recipe) as (driver, stage):
        networks = [bank.network for bank in stage.banks]

        def check(_: Moment) -> None:
            for network in networks:
                network.settle()
            stage.satisfied = not any(math.isnan(network.slope) for network in networks)

        driver.run(check)
        return [network.slope for network in networks]


def stability_share(
    partition: Partition, recipe: Recipe[StabilityStage], cut: Cut, slopes: list[float]
) -> tuple[list[Share], Counts, dict[str, Findings]]:
    with _driving(partition.span, recipe) as (driver, stage):
        networks = [bank.network for bank in stage.banks]
        for network, slope in zip(networks, slopes, strict=True):
            cut.seek(network, driver.recording.lanes[0].clock.tally.index, slope)
        if partition.halo_end:
            driver.run(until=partition.halo_end)
        begun = [cut.begin(network) for network in networks]
        if stage.screening:
            stage.screening.begin_part(networks[0].samples)
        driver.run(until=partition.span.until)
        driver.recording.lanes.finish_inspecting()
        list(stage.take_the_rest())
        shares = list(map(cut.share, networks, begun))
        return shares, driver.recording.lanes.counts(), _findings(stage)


def whole_channels(span: Span, recipe: Recipe[S]) -> WholeChannels:
    sink, operators = MemorySink(), dict[str, Snapshot]()
    with _driving(span, recipe, [sink]) as (driver, stage):
        with driver.writing(finish=False, report=False):
            driver.run()
            for part in stage.parts:
                for table in part.take_the_rest():
                    sink.write(table)
        for part in stage.parts:
            operators |= zip(part.operator_names, part.snapshot()["operators"], strict=True)
        counts, has_failed = driver.recording.lanes.counts(), any(p.has_failed for p in stage.parts)
        return WholeChannels(operators, sink.table, counts, _findings(stage), has_failed)


def _findings(stage: Stage) -> dict[str, Findings]:
    screenings = filter(None, (part.screening for part in stage.parts))
    return {name: found for each in screenings for name, found in each.findings.items()}


def tuned(span: Span, recipe: Recipe[SmoothStage]) -> list[Choice | None]:
    """What a smoothing stage chooses for each series; None for one that is too short."""
    with _driving(span, recipe) as (driver, stage):

        def check(_: Moment) -> None:
            driver.steps[0].stage.satisfied = all(part.settled for part in stage.parts)

        driver.run(check)
        if not all(part.settled for part in stage.parts):
            driver.finish()
        return [part.choice if part.settled else None for part in stage.parts]


def smooth_part(
    partition: Partition,
    recipe: Recipe[SmoothStage],
    choices: list[Choice | None],
    target: str,
    last: bool,
) -> Written:
    """Write one partition's rows to `target`."""
    with _driving(partition.span, recipe, [FileSink(target)]) as (driver, stage):
        for part, choice in zip(stage.parts, choices, strict=True):
            if choice is not None:
                part.begin_at(driver.recording.lanes[0].clock.tally.index, choice)
        _pass_halo(driver, partition)
        return _write_part(driver, partition, stage.parts, last)


def adaptive_part(
    partition: Partition,
    recipe: Recipe[AdaptiveStage],
    readings: list[int] | None,
    target: str,
    last: bool,
) -> Written:
    """Write one partition's rows to `target`. Before it, the channels had so many `readings`."""
    with _driving(partition.span, recipe, [FileSink(target)]) as (driver, stage):
        if readings is not None:
            stage.begin_at(driver.recording.lanes[0].clock.tally.index, readings)
        _pass_halo(driver, partition)
        before = _counts(stage, final=False)
        written = _write_part(driver, partition, stage.parts, last)
        found = {name: now - before[name] for name, now in _counts(stage, final=last).items()}
        return replace(written, found=found)


def whole_record(span: Span, recipe: Recipe[Any], target: str) -> tuple[Counts, list[Notice]]:
    """Write all the rows to `target`."""
    with _driving(span, recipe, [FileSink(target)]) as (driver, _):
        with muffled() as notices, driver.writing():
            driver.run()
        return driver.recording.lanes.counts(), list(notices)


def _counts(stage: AdaptiveStage, final: bool) -> dict[str, Counter[str]]:
    return {name: each for part in stage.parts for name, each in part.counts(final).items()}


def _pass_halo(driver: Driver, partition: Partition) -> None:
    if partition.halo_end:
        step = driver.steps[0]
        sinks, step.sinks = step.sinks, []
        driver.run(until=partition.halo_end)
        step.sinks = sinks


def _write_part(
    driver: Driver, partition: Partition, stages: Sequence[SmoothStage | AdaptiveStage], last: bool
) -> Written:
    with driver.writing(finish=last, report=False):
        driver.run(until=partition.span.until)
    driver.recording.lanes.finish_inspecting()
    return Written(driver.recording.lanes.counts(), [stage.watch.finding for stage in stages])
