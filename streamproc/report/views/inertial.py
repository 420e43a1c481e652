"""An inertial sensor at rest, or any other whose readings are rates: its noise coefficients."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamproc.arrays import text_to_arrow, to_arrow
from streamproc.errors import InputError
from streamproc.io.understanding.sensors import sensor_of
from streamproc.report import markup
from streamproc.report.charts import Chart
from streamproc.report.markup import Part
from streamproc.report.views import common
from streamproc.report.views.common import Channel, View
from streamproc.theory.stability.levels import customary

_SHOWN = {
    "noise_density": "noise density",
    "allan_minimum": "Allan minimum",
    "bias_instability": "bias instability",
    "rate_random_walk": "rate random walk",
}
Row = dict[str, Any]


def view(channels: list[Channel]) -> View:
    axes = [each for each in channels if sensor_of(each.name, each.unit)] or channels
    found, rows = View(warnings=common.cautions(axes)), list[Row]()
    for channel in axes:
        try:
            own = list(_coefficients(channel))
        except InputError as error:
            found.warnings.add("page-incomplete", f"{channel.label}: {error}")
            continue
        found.answer.append(f"{channel.label}: {', '.join(map(_in_words, own[:2]))}.")
        rows += own
    found.parts = [*common.stability(axes, only_first=True), markup.heading("Coefficients")]
    if rows:
        advice = "" if all(each.unit for each in axes) else " --unit gives a datasheet's units."
        text = "Each has its 95% interval. Where lo is 0, the record gives only an upper limit."
        found.parts += [
            markup.paragraph(text + advice),
            markup.table(_table(rows), "coefficients", style=".3g"),
        ]
    else:
        found.parts.append(markup.absent("no channel has a noise model"))
    found.parts += [*_series(axes), *common.spectra(axes)[0]]
    found.parts += common.left_out(channels, axes, "no gyro or accelerometer, by unit or name")
    return found


def _coefficients(channel: Channel) -> Iterator[Row]:
    """In customary units, if the channel's own is known."""
    table = channel.bank.coefficients(channel.unit, 0.95)
    rows = {row["coefficient"]: row for row in table.to_pylist()}
    for key in filter(rows.__contains__, _SHOWN):
        unit, factor = customary(key, channel.unit) or (rows[key]["unit"], 1.0)
        values = {name: factor * rows[key][name] for name in ("value", "lo", "hi")}
        yield {"channel": channel.label, "coefficient": _SHOWN[key], **values, "unit": unit}


def _in_words(row: Row) -> str:
    size = f"{row['value']:.3g}" if row["lo"] else f"below {row['hi']:.3g}"
    unit = "" if row["unit"] == "unit" else row["unit"]
    return f"{row['coefficient']} {size} {unit}".strip()


def _table(rows: list[Row]) -> pa.Table:
    listed = {name: [row[name] for row in rows] for name in rows[0]}
    arrays = [
        text_to_arrow(each) if isinstance(each[0], str) else to_arrow(np.array(each))
        for each in listed.values()
    ]
    return pa.Table.from_arrays(arrays, list(listed))


def _series(channels: list[Channel]) -> Iterator[Part]:
    charts: dict[str, Chart] = {}
    for channel in channels:
        places, values = channel.trace.means()
        if np.isfinite(values).any():
            chart = charts.setdefault(channel.unit, common.time_chart("reading", channel.unit))
            curve = places * channel.bank.dt, values - np.nanmean(values)
            chart.curve(channel.label, *curve)
            common.mark_anomalies(chart, channel, *curve)
    yield markup.heading("The readings")
    yield markup.paragraph("Local means, less the overall mean. The coefficients need it at rest.")
    yield from map(markup.picture, charts.values())
