"""What the report's figures share: colours, labels, and the way into the page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zonotube.offline.design import Array, Signal
from zonotube.offline.text import shortened

INK, LIGHT, LIMIT, GREY = "#14508c", "#9cc3e6", "#c0392b", "#707070"
_WIDTH = 10.0
_MOST_POINTS = 1000
_STRETCHES = 250
_TIME_UNITS = (("d", 86400.0), ("h", 3600.0), ("min", 60.0))

_STYLE = {
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "zonotube",
    "text.parse_math": False,
}


@contextmanager
def report_style() -> Iterator[None]:
    """The same look whatever the user's matplotlibrc says, with `$` as plain text."""
    with matplotlib.style.context(_STYLE, after_reset=True), warnings.catch_warnings():
        # The browser draws the text, and has the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from")
        yield


def label(signal: Signal) -> str:
    name = shortened(signal.name, 28)
    return f"{name} ({shortened(signal.unit, 12)})" if signal.unit else name


def time_axis(count: int, period: float) -> tuple[Array, str]:
    """The times of so many samples in a unit that suits them, and the axis's label."""
    unit, seconds = next((u for u in _TIME_UNITS if count * period >= 3 * u[1]), ("s", 1.0))
    return np.arange(count, dtype=np.float64) * (period / seconds), f"time ({unit})"


def duration(seconds: float, period: float) -> str:
    """To three digits, in the largest unit that a sample lasts."""
    unit, size = next((u for u in _TIME_UNITS if period >= u[1]), ("s", 1.0))
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def series(axes: Axes, values: Array, marks: str, first: int = 1, **style: Any) -> None:
    """Every value of a short series. Of a long one, the band between each stretch's extremes."""
    if len(values) <= _MOST_POINTS:
        axes.plot(first + np.arange(len(values)), values, marks, ms=2.5, **style)
        return
    starts = np.linspace(0, len(values), _STRETCHES, endpoint=False).astype(int)
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    axes.fill_between(first + starts, low, high, alpha=0.7, **style)


def two_columns(
    count: int, height: float, gap: float, stretch: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with room for a legend, and its panels, `height` inches high and `gap` apart.

    The layout is fixed, because a computed one doubles the time that a figure takes. With
    `stretch`, a single panel takes both columns.
    """
    rows, above, below = (count + 1) // 2, 0.8, 0.5
    total = above + rows * height + (rows - 1) * gap + below
    figure = Figure(figsize=(_WIDTH, total))
    figure.subplots_adjust(0.085, below / total, 0.98, 1 - above / total, 0.22, gap / height)
    columns = 1 if stretch and count == 1 else 2
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def shared_legend(figure: Figure) -> None:
    """One legend above the figure, with each label of its axes once."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        entries.update(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    columns = len(entries) if len(entries) <= 5 else (len(entries) + 1) // 2
    figure.legend(entries.values(), entries, loc="upper center", ncols=columns)


def embedded(figure: Figure) -> str:
    """The figure as the `src` of an image: an SVG, in which a browser runs and loads nothing."""
    content = io.StringIO()
    figure.savefig(content, format="svg", metadata=dict.fromkeys(("Creator", "Date")))
    # XML has no way to write a control character.
    text = content.getvalue().translate(dict.fromkeys(set(range(32)) - {ord("\n")}, " "))
    return "data:image/svg+xml;base64," + base64.b64encode(text.encode(errors="replace")).decode()
