"""A channel as the views see it, and the sections that several views have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import Floats, as_samples
from streamproc.io.sinks.text import format_cells
from streamproc.notice import Notices
from streamproc.operators.stability.bank import ChannelBank
from streamproc.pipeline.stages import remarks
from streamproc.pipeline.stages.base import by_channel
from streamproc.report import markup
from streamproc.report.charts import Chart
from streamproc.report.markup import Part
from streamproc.report.stage import ViewStage
from streamproc.report.traces import Trace

_MOST_DYNAMIC_TAUS = 6


@dataclass(eq=False)
class Channel:
    """`label` is its name on the page, with that of its recording if several are compared."""

    label: str
    stage: ViewStage
    place: int

    @property
    def name(self) -> str:
        return self.stage.source.names[self.place]

    @property
    def unit(self) -> str:
        return self.stage.unit_of(self.name)

    @property
    def bank(self) -> ChannelBank:
        return self.stage.banks[self.place]

    @property
    def trace(self) -> Trace:
        return self.stage.traces[self.place]

    @cached_property
    def deviations(self) -> pa.Table:
        return self.stage.table_of_channel(self.place)


@dataclass
class View:
    answer: list[str] = field(default_factory=list)
    warnings: Notices = field(default_factory=Notices)
    parts: list[Part] = field(default_factory=list)


def by_stat(table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    start = 0
    for stat, run in groupby(table["stat"].to_pylist()):
        count = len(list(run))
        yield stat, table[start : start + count]
        start += count


def columns(table: pa.Table, *names: str) -> list[Floats]:
    return [as_samples(table[name]) for name in names]


def seconds_of(channel: Channel) -> Floats:
    """The times of a track's recent samples. True stamps are NaN where there is no row."""
    trace, times = channel.trace, channel.stage.times
    if channel.stage.source.is_uneven and len(times.recent) == len(trace.recent):
        return times.recent
    return channel.stage.source.dt * np.arange(
        trace.samples - len(trace.recent), trace.samples, dtype=np.float64
    )


def with_unit(value: float, unit: str) -> str:
    return f"{value:.3g} {unit}".strip()


def cautions(channels: list[Channel]) -> Notices:
    found = Notices()
    for each in channels:
        for scatter in each.stage.scatters[each.place :][:1]:
            if warning := scatter.warning():
                found.add("not-at-rest", f"{each.label}: {warning}")
        notices = remarks.warnings_of(each.bank, each.deviations, each.stage.alpha)
        found += [notice.about(each.label) for notice in notices]
    return found


def mark_anomalies(chart: Chart, channel: Channel, seconds: Floats, values: Floats) -> None:
    """On a channel's curve against time."""
    screening, known = channel.stage.screening, np.isfinite(seconds + values)
    found = screening.findings.get(channel.name) if screening else None
    if screening and found and found.first and known.any():
        rows = [*found.first, *(row for row in found.largest.values() if row not in found.first)]
        times = np.array([row["time"] for row in rows])
        texts = [
            f"{'repaired ' if row['type'] in screening.repairs else ''}{row['type']} "
            + screening.describe(channel.name, row)
            for row in rows
        ]
        chart.marks(channel.label, times, np.interp(times, seconds[known], values[known]), texts)


def left_out(channels: list[Channel], shown: list[Channel], reason: str) -> list[Part]:
    others = [each.label for each in channels if each not in shown]
    return [markup.absent(f"{', '.join(others)} ({reason})")] if others else []


def labels_of(channels: list[Channel]) -> list[str]:
    return [each.label for each in channels]


def stability(channels: list[Channel], only_first: bool = False) -> Iterator[Part]:
    """Several channels share a plot for each statistic, and a lone one has all of a unit on one."""
    charts: dict[tuple[str, str], Chart] = {}
    for channel in channels:
        for stat, rows in list(by_stat(channel.deviations))[: 1 if only_first else None]:
            unit, is_alone = rows["unit"][0].as_py(), len(channels) == 1
            what, curves = ("deviation", []) if is_alone else (stat, labels_of(channels))
            chart = charts.setdefault((what, unit), Chart("tau [s]", what, unit, True, curves))
            _draw_statistic(chart, stat if is_alone else channel.label, channel, rows)
    yield markup.heading("Stability")
    if not charts:
        yield markup.absent("the record is too short, or too broken, for any tau")
        return
    share = f"{100 * channels[0].stage.confidence:g}%"
    yield markup.paragraph(f"Bands are {share} intervals. Dashed lines are the fitted noise model.")
    yield from map(markup.picture, charts.values())
    tables = (each.deviations for each in channels)
    yield markup.table(by_channel((each.label for each in channels), tables), "stability", True)


def dynamic_stability(channels: list[Channel]) -> Iterator[Part]:
    """For each channel, the rolling deviation against time at a few taus."""
    for channel in channels:
        if dynamic := channel.stage.dynamic:
            if channel is channels[0]:
                covered = (
                    f"the last {dynamic.span:g} s" if dynamic.span else "all the record so far"
                )
                yield markup.heading("Stability over time")
                yield markup.paragraph(f"Each point covers {covered}.")
            curves, stat = dynamic.curves_of(channel.place), dynamic.first_stat
            chart = time_chart(f"{stat} of {channel.label}", channel.bank.units[stat])
            chart.use_logarithmic_y()
            for tau in list(curves)[:: -(-len(curves) // _MOST_DYNAMIC_TAUS) or 1]:
                chart.curve(f"tau {tau:g} s", *curves[tau])
            yield markup.picture(chart) if curves else markup.absent("no table has fallen due yet")


def _draw_statistic(chart: Chart, name: str, channel: Channel, rows: pa.Table) -> None:
    tau, dev, low, high, model = columns(rows, "tau", "dev", "lo", "hi", "model")
    chart.band(name, tau, low, high)
    chart.guide(name, f"model of {name}", tau, model, dash="dash", width=1)
    if "limit" in rows.column_names and rows["limit"].null_count < len(rows):
        taus = np.geomspace(tau[0], tau[-1], 200)
        limits = channel.stage.limits_at(channel.name, rows["stat"][0].as_py(), taus)
        chart.guide(name, f"limit of {name}", taus, limits, dash="dot", width=3)
    chart.curve(name, tau, dev, format_cells(rows.select(["dev"]))[0])


def spectra(channels: list[Channel]) -> tuple[list[Part], list[dict[str, Any]]]:
    """The section, and the tones with the strongest first."""
    charts, labels = dict[str, Chart](), labels_of(channels)
    tables = [each.stage.spectrum.densities_of(each.place) for each in channels]
    tones = [each.stage.spectrum.tones_of(each.place) for each in channels]
    for label, table, lines in zip(labels, tables, tones, strict=True):
        if not len(table):
            continue
        unit = table["unit"][0].as_py()
        chart = charts.setdefault(unit, Chart("frequency [Hz]", "density", unit, True, labels))
        frequency, psd, low, high, model = columns(table, "frequency", "psd", "lo", "hi", "model")
        chart.band(label, frequency, low, high)
        chart.guide(label, f"model of {label}", frequency, model, dash="dash", width=1)
        chart.curve(label, frequency, psd, format_cells(table.select(["psd"]))[0])
        [found] = columns(lines, "frequency")
        peaks = np.array([psd[np.abs(np.log(frequency / f)) < 0.1].max(initial=0) for f in found])
        chart.marks(label, found, peaks, [describe_tone(row) for row in lines.to_pylist()])
    parts = [markup.heading("Spectrum"), *map(markup.picture, charts.values())]
    if not charts:
        return [*parts, markup.absent("the record is too short, or too broken, for one")], []
    listed = by_channel(labels, tones)
    parts.append(markup.table(by_channel(labels, tables), "spectrum", folded=True))
    parts.append(markup.paragraph("Its tones:" if len(listed) else "No tone stands out."))
    parts += [markup.table(listed, "tones", len(listed) > 8, ".5g")] if len(listed) else []
    return parts, sorted(listed.to_pylist(), key=lambda row: -row["above_noise"])


def describe_tone(row: dict[str, Any]) -> str:
    amplitude = with_unit(row["amplitude"], row["unit"])
    return f"a tone at {row['frequency']:.5g} Hz, of amplitude {amplitude}"


def time_chart(what: str, unit: str, groups: Sequence[str] = ()) -> Chart:
    return Chart("time from the first sample [s]", what, unit, groups=groups)
