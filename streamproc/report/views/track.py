"""A track: its position, velocity and acceleration with their errors, and what they leave."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamproc import units
from streamproc.arrays import Floats, text_to_arrow, to_arrow
from streamproc.operators.smoothers.adaptive import COLUMNS, smoothed
from streamproc.report import markup
from streamproc.report.charts import Chart
from streamproc.report.views import common
from streamproc.report.views.common import Channel, View, with_unit
from streamproc.theory.smoothing.weights import OUTPUTS

_PER = dict(zip((*OUTPUTS, "residual"), ("", "/s", "/s^2", ""), strict=True))
_POINTS, _POINTS_LIVE = 6000, 1500  # about so many are drawn of each output, over all channels
_FAR = 10  # times its range from zero, beyond which a position would look flat beside others


def view(channels: list[Channel]) -> View:
    axes = [each for each in channels if _is_a_place(each)] or channels
    found, charts, rows = View(), dict[tuple[str, str], Chart](), []
    points = (_POINTS_LIVE if axes[0].stage.source.live else _POINTS) // len(axes)
    for channel in axes:
        estimates = _smoothed(channel)
        if not np.isfinite(estimates["velocity"]).any():
            found.parts.append(markup.absent(f"{channel.label} (too few samples in a row)"))
            continue
        if np.nanmin(channel.trace.recent) == np.nanmax(channel.trace.recent):
            found.answer.append(f"{channel.label}: it does not move, and has no noise.")
            continue
        for output in _PER:
            unit = _unit(channel, output)
            chart = charts.setdefault((output, unit), common.time_chart(output, unit))
            _draw(chart, channel, output, estimates, points)
        errors = [_rms(estimates[name]) for name in (*COLUMNS[3:], "residual")]
        found.answer.append(_answer(channel, estimates, errors))
        rows.append((channel.label, channel.unit, errors))
    if any(channel.stage.source.is_uneven for channel in axes):
        found.warnings.add(
            "uneven-stamps",
            "the stamps lie on no grid, but this page takes them for even, so its velocities may "
            "be far off; streamproc smooth uses the true stamps",
        )
    if cut := [c for c in axes if c.trace.samples > len(c.trace.recent)]:
        found.warnings.add(
            "page-incomplete",
            f"only the last {len(cut[0].trace.recent):,} samples are shown; --from and --to pick "
            "others, and streamproc smooth gives all",
        )
    for output in _PER if rows else ():
        found.parts.append(markup.heading(output.capitalize()))
        found.parts += [markup.picture(each) for key, each in charts.items() if key[0] == output]
    if rows:
        text = "Bands are ±1 error, of noise and motion together. These are their rms values."
        found.parts += [markup.heading("Errors"), markup.paragraph(text), _table(rows)]
    found.parts += common.left_out(channels, axes, "no position or angle, by its unit")
    return found


def _is_a_place(channel: Channel) -> bool:
    """Unless its unit says otherwise."""
    known = units.parse(channel.unit) if channel.unit else None
    return known is None or known.si in ("m", "rad")


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _unit(channel: Channel, output: str) -> str:
    return channel.unit + _PER[output] if channel.unit else ""


def _smoothed(channel: Channel) -> dict[str, Floats]:
    samples = channel.trace.recent
    found = dict(zip(COLUMNS, smoothed(samples, channel.bank.dt), strict=True))
    found["residual"] = samples - found["position"]
    found["position"] += float(channel.stage.source.origins.get(channel.name, 0))
    return found


def _answer(channel: Channel, estimates: dict[str, Floats], errors: list[float]) -> str:
    known = [
        with_unit(float(f"{error:.2g}"), _unit(channel, output))
        for output, error in zip(OUTPUTS, errors[:3], strict=True)
    ]
    fastest = with_unit(np.nanmax(np.abs(estimates["velocity"])), _unit(channel, "velocity"))
    return (
        f"{channel.label}: position to ±{known[0]}, velocity to ±{known[1]} and acceleration to "
        f"±{known[2]}. Its greatest speed is {fastest}."
    )


def _draw(
    chart: Chart, channel: Channel, output: str, estimates: dict[str, Floats], points: int
) -> None:
    name, values, errors = channel.label, estimates[output], estimates.get(f"{output}_error")
    if output == "position" and (origin := _origin(values)):
        name, values = f"{name} {'+' if origin < 0 else '−'} {abs(origin):,.15g}", values - origin
    kept = _extremes(values, points)
    seconds = channel.bank.dt * (kept.astype(np.float64) + channel.trace.samples - len(values))
    if errors is not None:
        chart.band(name, seconds, (values - errors)[kept], (values + errors)[kept])
    chart.curve(name, seconds, values[kept])


def _origin(values: Floats) -> float:
    """A round number near positions that lie far from zero, such as a map's; otherwise 0."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if not 0 < _FAR * (high - low) < abs(low):
        return 0.0
    return round((low + high) / 2, -int(np.floor(np.log10(high - low))))


def _extremes(values: Floats, points: int) -> NDArray[np.intp]:
    """The places of the least and the greatest value in each stretch of a long curve."""
    length = max(1, 2 * len(values) // points)
    stretches = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    within = [np.argmin(np.nan_to_num(sign * stretches, nan=np.inf), axis=1) for sign in (1, -1)]
    return np.unique(np.minimum(within + length * np.arange(len(stretches)), len(values) - 1))


def _table(rows: list[tuple[str, str, list[float]]]) -> markup.Part:
    labels, own_units, values = zip(*rows, strict=True)
    arrays = [
        text_to_arrow(list(labels)),
        *map(to_arrow, np.array(values).T),
        text_to_arrow(list(own_units)),
    ]
    names = ["channel", *COLUMNS[3:], "residual_rms", "unit"]
    return markup.table(pa.Table.from_arrays(arrays, names), "errors", style=".3g")
