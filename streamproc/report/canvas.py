"""Figures: making them, labelling them safely, and saving them. Matplotlib loads only here."""

import io
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from streamproc.errors import InputError
from streamproc.files import PathLike, replacing
from streamproc.messages import printable

MOST_CHANNELS = 8
COLOURS = ("#1f5fa8", "#d1610a", "#2a8a4a", "#b02a37", "#7353a8", "#80603c", "#b8479a", "#5c6770")
INSTALL = "plots need Matplotlib: install the plot extra, or pip install matplotlib"


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def check_plot_file(path: PathLike) -> None:
    """Refuse before the run what would fail after it."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"a plot's name must end in .png, .svg or .pdf, unlike {path}")
    if not can_plot():
        raise InputError(INSTALL)


def panels(rows: int, columns: int = 1, height: float = 3.6, **sharing: Any) -> tuple[Any, Any]:
    """A figure and its grid of axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.6 * columns**0.75, height * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.grid(color="#e3e6e8", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def literal(text: str, unit: str | None = None) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    text = text[:60] + (f" [{unit[:20]}]" if unit else "")
    return printable(text).replace("$", r"\$")


def render(figure: Any, extension: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks is drawn as a box
        figure.savefig(buffer, format=extension, dpi=120)
    return buffer.getvalue()


def save(figure: Any, path: PathLike) -> None:
    with replacing(path, durable=False) as file:
        file.write(render(figure, Path(path).suffix.lower()[1:]))
