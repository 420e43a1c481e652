"""A track: its position, velocity and acceleration with their errors, and what they leave."""

from itertools import chain, groupby

import numpy as np
import pyarrow as pa

from streamproc import units
from streamproc.arrays import Floats, text_to_arrow, to_arrow
from streamproc.io.understanding.roles import quaternions_among
from streamproc.operators.smoothers.adaptive import COLUMNS, smoothed
from streamproc.pipeline.stages.adaptive.stage import rising
from streamproc.report import markup
from streamproc.report.charts import Chart
from streamproc.report.thinning import extremes
from streamproc.report.views import common, route
from streamproc.report.views.common import Channel, View, with_unit
from streamproc.theory.smoothing.weights import OUTPUTS

_PER = dict(zip((*OUTPUTS, "residual"), ("", "/s", "/s^2", ""), strict=True))
_POINTS, _POINTS_LIVE = 6000, 1500  # about so many are drawn of each output, over all channels
_FAR = 10  # times its range from zero, beyond which a position would look flat beside others


def view(channels: list[Channel]) -> View:
    found, charts, rows = View(), dict[tuple[str, str], Chart](), []
    orientations, routed, of_places = list[list[Channel]](), list[Channel](), list[Channel]()
    all_series = [list(group) for _, group in groupby(channels, lambda each: id(each.stage))]
    for series in all_series:
        groups = quaternions_among([each.name for each in series])
        orientations += [[each for each in series if each.name in group] for group in groups]
        others = [each for each in series if each not in chain(*orientations)]
        if not others:
            continue
        source, vector = others[0].stage.source, route.axes_of(_positions_among(others))
        owner = f"{source.label or others[0].label}: " if len(all_series) > 1 else ""
        if vector and route.add_route(found, vector, owner):
            routed += vector
            of_places += others if source.place else []
    rest = [each for each in channels if each not in chain(*orientations)]
    axes = _positions_among(rest)
    axes = [each for each in axes if each not in of_places or each.name == _altitude_of(each)]
    points = (_POINTS_LIVE if channels[0].stage.source.live else _POINTS) // max(1, len(axes))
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
        if channel not in of_places:
            found.answer.append(_answer(channel, estimates, errors, channel not in routed))
        rows.append((channel.label, channel.unit, errors))
    if cut := [c for c in channels if c.trace.samples > len(c.trace.recent)]:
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
    for parts in orientations:
        _add_orientation(found, parts)
    found.parts += common.left_out(rest, axes + routed, "not known to be a position or an angle")
    return found


def _altitude_of(channel: Channel) -> str | None:
    place = channel.stage.source.place
    return place.altitude if place else None


def _add_orientation(found: View, parts: list[Channel]) -> None:
    """A unit quaternion turns at twice the length of its derivative."""
    estimates, seconds = list(map(_smoothed, parts)), common.seconds_of(parts[0])
    rate = np.degrees(2 * np.sqrt(sum(each["velocity"] ** 2 for each in estimates)))
    if not np.isfinite(rate).any():
        return
    quaternion, turning = (
        common.time_chart("quaternion", ""),
        common.time_chart("rate of turn", "deg/s"),
    )
    for part, smoothed_part in zip(parts, estimates, strict=True):
        kept = extremes(smoothed_part["position"], _POINTS_LIVE // 2)
        quaternion.curve(part.label, seconds[kept], smoothed_part["position"][kept])
    kept = extremes(rate, _POINTS_LIVE)
    turning.curve("rate of turn", seconds[kept], rate[kept])
    names = f"{parts[0].label} to {parts[-1].label}"
    found.answer.append(f"The orientation in {names} turns at up to {np.nanmax(rate):.3g} deg/s.")
    found.parts += [markup.heading("Orientation"), *map(markup.picture, (quaternion, turning))]


def _positions_among(channels: list[Channel]) -> list[Channel]:
    """All of them, if none has the unit of a position."""
    return [each for each in channels if _is_a_place(each)] or channels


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
    if channel.stage.source.is_uneven:
        seconds, columns = common.seconds_of(channel), np.full((len(COLUMNS), len(samples)), np.nan)
        rows, dt = np.isfinite(seconds), channel.stage.source.dt
        columns[:, rows] = smoothed(samples[rows], dt, rising(seconds[rows], -np.inf, dt))
    else:
        columns = smoothed(samples, channel.stage.source.dt)
    found = dict(zip(COLUMNS, columns, strict=True))
    found["residual"] = samples - found["position"]
    found["position"] += float(channel.stage.source.origins.get(channel.name, 0))
    return found


def _answer(
    channel: Channel, estimates: dict[str, Floats], errors: list[float], is_alone: bool
) -> str:
    known = [
        with_unit(float(f"{error:.2g}"), _unit(channel, output))
        for output, error in zip(OUTPUTS, errors[:3], strict=True)
    ]
    fastest = with_unit(np.nanmax(np.abs(estimates["velocity"])), _unit(channel, "velocity"))
    return (
        f"{channel.label}: position to ±{known[0]}, velocity to ±{known[1]} and acceleration to "
        f"±{known[2]}."
    ) + (f" Its greatest speed is {fastest}." if is_alone else "")


def _draw(
    chart: Chart, channel: Channel, output: str, estimates: dict[str, Floats], points: int
) -> None:
    name, values, errors = channel.label, estimates[output], estimates.get(f"{output}_error")
    if output == "position" and (origin := _origin(values)):
        name, values = f"{name} {'+' if origin < 0 else '−'} {abs(origin):,.15g}", values - origin
    kept = extremes(values, points)
    seconds = common.seconds_of(channel)[kept]
    if errors is not None:
        chart.band(name, seconds, (values - errors)[kept], (values + errors)[kept])
    chart.curve(name, seconds, values[kept])


def _origin(values: Floats) -> float:
    """A round number near positions that lie far from zero, such as a map's; otherwise 0."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if not 0 < _FAR * (high - low) < abs(low):
        return 0.0
    return round((low + high) / 2, -int(np.floor(np.log10(high - low))))


def _table(rows: list[tuple[str, str, list[float]]]) -> markup.Part:
    labels, own_units, values = zip(*rows, strict=True)
    arrays = [
        text_to_arrow(list(labels)),
        *map(to_arrow, np.array(values).T),
        text_to_arrow(list(own_units)),
    ]
    names = ["channel", *COLUMNS[3:], "residual_rms", "unit"]
    return markup.table(pa.Table.from_arrays(arrays, names), "errors", style=".3g")
