"""A clock: how stable it is, how it runs off, and what disturbs it."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from streamproc import units
from streamproc.arrays import Floats
from streamproc.report import markup
from streamproc.report.charts import Chart
from streamproc.report.markup import Part
from streamproc.report.views import common
from streamproc.report.views.common import Channel, View, with_unit

_OF_THE_ROOM = re.compile(r"(?i)temp|humid|pressure|volt")


def view(given: list[Channel]) -> View:
    channels = [each for each in given if _is_of_a_clock(each)] or given
    found, (spectra, tones) = View(warnings=common.cautions(channels)), common.spectra(channels)
    for channel in channels:
        owner = f"{channel.label}: " if len(channels) > 1 else ""
        found.answer += [owner + line for line in _answer(channel)]
        for verdict in channel.stage.verdicts(channel.label, channel.deviations):
            if verdict.code == "mask-unjudged":
                found.warnings.append(verdict)
            else:
                found.answer.append(f"{verdict.text}.")
    for tone in tones[:2]:
        owner = tone["channel"] if len(channels) > 1 else "It"
        found.answer.append(f"{owner} has {common.describe_tone(tone)}.")
    found.parts = [*common.stability(channels), *_residuals(channels), *spectra]
    found.parts += common.left_out(given, channels, "no phase or frequency, by unit or name")
    return found


def _is_of_a_clock(channel: Channel) -> bool:
    if known := units.parse(channel.unit) if channel.unit else None:
        return known.si in ("s", "", "Hz", "rad")
    return not _OF_THE_ROOM.search(channel.name)


def _answer(channel: Channel) -> Iterator[str]:
    stats = common.by_stat(channel.deviations)
    stat, rows = next(
        (pair for pair in stats if pair[1]["hi"].null_count < len(pair[1])), ("", None)
    )
    if rows is not None:
        yield _level_and_floor(stat, rows)
    bank, unit = channel.bank, channel.bank.units["oadev"]
    if math.isfinite(bank.drift):
        offset, drift = with_unit(bank.frequency_offset, unit), with_unit(86_400 * bank.drift, unit)
        model = bank.summary().model
        doubt = "" if model and model.mixture.curvature else ", which the noise alone could give"
        yield f"Frequency offset {offset}. Drift {drift} a day{doubt}."


def _level_and_floor(stat: str, rows: pa.Table) -> str:
    tau, dev, high = common.columns(rows, "tau", "dev", "hi")
    tau, dev, high = (each[dev > 0] for each in (tau, dev, high))
    if not len(tau):
        return "It has no noise."
    unit, at, lowest = rows["unit"][0].as_py(), float(np.clip(1, tau[0], tau[-1])), np.argmin(high)
    level = math.exp(np.interp(math.log(at), np.log(tau), np.log(dev)))
    opening = f"The {stat} is {with_unit(level, unit)} at {_duration(at)}"
    if len(tau) == 1:
        return f"{opening}; the record is too short for more."
    floor = f"{with_unit(dev[lowest], unit)} at {_duration(tau[lowest])}"
    rises_again = (dev[lowest:] > high[lowest]).any() or len(tau) - lowest > 3
    ending = f"its floor is {floor}" if rises_again else f"it reaches {floor}, and may fall further"
    return f"{opening}, and {ending}."


def _duration(seconds: float) -> str:
    return f"{seconds:,.6g} s" if seconds < 4 * 86_400 else f"{seconds / 86_400:,.4g} days"


def _residuals(channels: list[Channel]) -> Iterator[Part]:
    phases, rates = dict[str, Chart](), dict[str, Chart]()
    for channel in channels:
        if (found := _without_trend(channel)) is not None:
            seconds, phase, frequency = found
            for charts, what, stat, values in (
                (phases, "residual phase", "tdev", phase),
                (rates, "residual frequency", "oadev", frequency),
            ):
                unit = channel.bank.units[stat]
                chart = charts.setdefault(
                    unit, common.time_chart(what, unit, common.labels_of(channels))
                )
                chart.curve(channel.label, seconds, values)
                if charts is phases:
                    common.mark_anomalies(chart, channel, seconds, values)
    yield markup.heading("Residual phase and frequency")
    if not phases:
        yield markup.absent("the record has too few samples")
        return
    width = max(each.trace.width * each.bank.dt for each in channels)
    yield markup.paragraph(
        f"Means over up to {width:g} s, less the offset and the linear drift. "
        "Triangles mark anomalies."
    )
    yield from map(markup.picture, [*phases.values(), *rates.values()])


def _without_trend(channel: Channel) -> tuple[Floats, Floats, Floats] | None:
    bank, (places, values) = channel.bank, channel.trace.means()
    seconds, known = places * bank.dt, np.isfinite(values)
    if known.sum() < 5:
        return None
    degree = 2 if bank.kind == "phase" else 1
    trend = np.polynomial.Polynomial.fit(seconds[known], values[known], degree)
    rest = (values - trend(seconds)) / (bank.nominal or 1)
    if bank.kind == "phase":
        return seconds, rest, np.append(np.nan, np.diff(rest) / np.diff(seconds))
    return seconds, np.nancumsum(rest) * channel.trace.width * bank.dt + 0 * rest, rest
