"""The path of a tracked object, seen from above, with its speed."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from streamproc.arrays import Floats
from streamproc.errors import InputError
from streamproc.io.blocks import Block
from streamproc.io.timebase import SECONDS
from streamproc.notice import muffled
from streamproc.pipeline.stages.adaptive import AdaptiveStage
from streamproc.report import markup
from streamproc.report.charts import Chart
from streamproc.report.thinning import extremes
from streamproc.report.views import common
from streamproc.report.views.common import Channel, View, with_unit
from streamproc.theory import geodesy

_AXIS = re.compile(r"(?i)(.*?)(x|y|z|east(?:ing)?|north(?:ing)?|up|\[[012]\])((?:[\W_].*)?)")
_PLACES = {"x": 0, "e": 0, "0": 0, "y": 1, "n": 1, "1": 1, "z": 2, "u": 2, "2": 2}
_GAP = 16  # usual steps. The distance leaves out longer ones
_POINTS = 1500


def axes_of(channels: list[Channel]) -> list[Channel]:
    """Those of one series that make its place on the Earth, or else its first position."""
    named, place = {each.name: each for each in channels}, channels[0].stage.source.place
    if place and set(place[:2]) <= named.keys():
        return [named[name] for name in place if name in named]
    groups: dict[tuple[str, ...], dict[int, Channel]] = {}
    for each in channels:
        if match := _AXIS.fullmatch(each.name):
            axis = _PLACES[match[2].strip("[")[0].lower()]
            groups.setdefault((match[1], match[3], each.unit), {})[axis] = each
    complete = (group for group in groups.values() if {0, 1} <= group.keys())
    return next(([group[axis] for axis in sorted(group)] for group in complete), [])


def _smoothed(axes: list[Channel]) -> tuple[Floats, dict[str, Floats]]:
    """The seconds of the rows, and the columns that `smooth` gives for them."""
    names, source = [each.name for each in axes], axes[0].stage.source
    seconds = common.seconds_of(axes[0])
    rows = np.isfinite(seconds)
    signal = replace(
        source, names=names, timebase=SECONDS, first_stamp=0, stamped=True, jitter=None
    )
    signal.label, signal.aliases = None, {}
    signal.origins = {name: origin for name, origin in source.origins.items() if name in names}
    is_place = source.place and source.place.latitude in names
    stage: Any = AdaptiveStage(uneven=True, vector=None if is_place else names).for_source(signal)
    with muffled():
        stage.start(signal)
        samples = Block(0, [each.trace.recent[rows] for each in axes], seconds[rows])
        blocks = [*stage.process(samples), *stage.finish()]
    columns = np.hstack([stage.output.whole(block).present() for block in blocks])
    return seconds[rows], dict(zip(stage.output.names, columns, strict=True))


def add_route(found: View, axes: list[Channel], owner: str) -> bool:
    """Add the answer and the pictures, and say whether there were any."""
    try:
        seconds, columns = _smoothed(axes)
    except InputError as problem:
        found.parts.append(markup.absent(f"the path ({problem})"))
        return False
    is_known = np.isfinite(columns["speed"])
    if is_known.sum() < 2:
        return False
    seconds, columns = seconds[is_known], {n: each[is_known] for n, each in columns.items()}
    x, y = (columns[f"{each.name}_position"] for each in axes[:2])
    titles, unit = [each.name for each in axes[:2]], axes[0].unit
    if "heading" in columns:
        degrees = np.degrees(1) if unit == "rad" else 1.0
        x, y = geodesy.seen_from_first(x * degrees, y * degrees)
        titles, unit = ["east of the start", "north of the start"], "m"
    speed, error, per_second = columns["speed"], columns["speed_error"], unit and f"{unit}/s"
    found.answer.append(owner + _answer(seconds, speed, error, unit))
    above = Chart(f"{titles[0]} [{unit}]" if unit else titles[0], titles[1], unit)
    kept = extremes(speed, _POINTS)
    above.path(x[kept], y[kept], speed[kept], f"speed [{per_second}]" if unit else "speed")
    chart = common.time_chart("speed", per_second)
    chart.band("speed", seconds[kept], np.maximum(speed - error, 0)[kept], (speed + error)[kept])
    chart.curve("speed", seconds[kept], speed[kept])
    found.parts += [markup.heading(f"{owner}Path and speed"), *map(markup.picture, (above, chart))]
    return True


def _answer(seconds: Floats, speed: Floats, error: Floats, unit: str) -> str:
    """Noise adds to a speed, so the distance takes its square off."""
    steps, true = np.diff(seconds), np.sqrt(np.maximum(speed**2 - error**2, 0))
    is_gap = steps > _GAP * np.median(steps)
    distance = float(np.sum((steps * (true[1:] + true[:-1]) / 2)[~is_gap]))
    length = with_unit(distance, unit)
    if unit == "m" and distance >= 1000:
        length = f"{float(f'{distance / 1000:.4g}'):,g} km"
    fastest, gaps = int(np.argmax(speed - error)), ", not counting its gaps" if is_gap.any() else ""
    known_to = with_unit(float(f"{error[fastest]:.2g}"), unit and f"{unit}/s")
    return (
        f"It covers {length} in {_duration(steps[~is_gap].sum())}{gaps}. Its greatest speed "
        f"is {speed[fastest]:.3g} ± {known_to}, after {_duration(seconds[fastest])}."
    )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
