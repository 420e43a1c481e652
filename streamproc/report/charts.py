"""Figures as the plain data that Plotly draws."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from streamproc.arrays import Floats
from streamproc.messages import printable
from streamproc.report.canvas import COLOURS


def _text(words: str) -> str:
    """Plotly reads some HTML in its labels, and a name from the data must stay text."""
    return escape(printable(words[:80]), quote=False)


def _numbers(values: Any, digits: int = 7) -> list[float | None]:
    listed = np.asarray(values, np.float64).tolist()
    return [float(f"{each:.{digits}g}") if abs(each) < np.inf else None for each in listed]


class Chart:
    """Curves of one `group` have one colour, and one click on the legend hides them all.

    Charts that are given the same `groups` beforehand colour them alike.
    """

    def __init__(
        self,
        x: str,
        y: str,
        unit: str | None = "",
        logarithmic: bool = False,
        groups: Sequence[str] = (),
    ) -> None:
        def axis(title: str) -> dict[str, Any]:
            scale = {"type": "log" if logarithmic else "linear", "exponentformat": "power"}
            lines = {"gridcolor": "#e3e6e8", "zeroline": False, "automargin": True}
            return {"title": {"text": _text(title), "standoff": 12}} | scale | lines

        self.title, self._digits = f"{y} against {x}", 7 if logarithmic else 12
        self._axes = {"xaxis": axis(x), "yaxis": axis(f"{y} [{unit}]" if unit else y)}
        if not logarithmic:
            self._axes["xaxis"] |= {"exponentformat": "none", "separatethousands": True}
        self._height, self._groups = 420 if logarithmic else 280, list(groups)
        self.traces: list[dict[str, Any]] = []

    def use_logarithmic_y(self) -> None:
        self._axes["yaxis"]["type"] = "log"

    def _add(self, group: str, x: Floats, y: Floats, **style: Any) -> dict[str, Any]:
        self._groups += [] if group in self._groups else [group]
        place = self._groups.index(group)
        colour = COLOURS[place % len(COLOURS)]
        trace: dict[str, Any] = {"x": _numbers(x, 9), "y": _numbers(y, self._digits)}
        trace["legendgroup"] = str(place)
        trace |= {"mode": "lines", "line": {"color": colour, "width": 1.5}, "showlegend": False}
        self.traces.append(trace | style | {"marker": {"color": colour} | style.get("marker", {})})
        return self.traces[-1]

    def curve(self, name: str, x: Floats, y: Floats, texts: Sequence[str] | None = None) -> None:
        """`texts` are the values as a table has them, for the pointer to show."""
        trace = self._add(name, x, y, name=_text(name), showlegend=True)
        trace["hovertemplate"] = "%{y:.6~g} at %{x:.6~g}"
        if texts is not None:
            trace |= {"text": list(texts), "hovertemplate": "%{text} at %{x:.6~g}"}
            trace["mode"] = "lines+markers" if len(x) < 60 else "lines"

    def band(self, group: str, x: Floats, low: Floats, high: Floats) -> None:
        """One closed shape for each stretch that has both bounds."""
        edges = np.flatnonzero(np.diff(np.isfinite(x + low + high), prepend=False, append=False))
        xs, ys = [np.empty(0)], [np.empty(0)]
        for part in map(slice, edges[::2], edges[1::2]):
            xs += [x[part], x[part][::-1], np.full(1, np.nan)]
            ys += [low[part], high[part][::-1], np.full(1, np.nan)]
        trace = self._add(group, np.concatenate(xs), np.concatenate(ys), hoverinfo="skip")
        trace |= {"fill": "toself", "fillcolor": trace["line"]["color"], "opacity": 0.2}
        trace["line"]["width"] = 0

    def guide(self, group: str, name: str, x: Floats, y: Floats, **line: Any) -> None:
        """A model or a limit, which has an entry of its own in the legend."""
        if np.isfinite(y).any():
            trace = self._add(group, x, y, name=_text(name), hovertemplate="%{y:.4~g}")
            trace["line"] |= line
            if len(self._groups) < 4:
                trace |= {"showlegend": True, "legendgroup": f"guide {len(self.traces)}"}

    def marks(self, group: str, x: Floats, y: Floats, texts: list[str]) -> None:
        marker = {"symbol": "triangle-down", "size": 11}
        style = {"mode": "markers", "marker": marker, "text": list(map(_text, texts)), "name": ""}
        self._add(group, x, y, hovertemplate="%{text}", **style)

    def path(self, x: Floats, y: Floats, shades: Floats, title: str) -> None:
        """Points in a plane with equal scales, coloured by their `shades`."""
        bar = {"title": {"text": _text(title), "side": "right"}, "thickness": 14}
        marker = {"color": _numbers(shades, 4), "colorscale": "Viridis", "colorbar": bar, "size": 6}
        style = {"mode": "lines+markers", "marker": marker, "name": ""}
        trace = self._add(
            "", x, y, hovertemplate="%{marker.color:.3~g} at %{x:.6~g}, %{y:.6~g}", **style
        )
        trace["line"] = {"color": "#b8bfc4", "width": 1}
        self._axes["yaxis"] |= {"scaleanchor": "x", "exponentformat": "none"}
        self._height = 520

    def data(self) -> dict[str, Any]:
        legend = {"orientation": "h", "y": 1, "yanchor": "bottom", "x": 0}
        layout = {"height": self._height, "margin": {"l": 50, "r": 10, "t": 50, "b": 45}}
        rest = {"legend": legend, "showlegend": True, "hovermode": "closest", "uirevision": "kept"}
        return {"data": self.traces, "layout": layout | rest | self._axes}
