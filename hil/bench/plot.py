"""A benchmark's results as a picture: how each solver's steps are spread."""

from __future__ import annotations

import io
import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from zonotube.hil.bench.results import PARTS, SOLVERS, WORKLOADS, Results
from zonotube.hil.bench.table import quantity, title

_COLOURS = dict(
    zip(SOLVERS, ("#14508c", "#d55e00", "#56b4e9", "#009e73", "#cc79a7", "#e69f00"), strict=True)
)
_LEAST = 1.0
"""A logarithmic axis cannot show less."""


def picture(results: Results) -> bytes:
    """A PNG with a panel for each workload."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, len(WORKLOADS), sharex=True, sharey=True)
    for axes, workload in zip(panels, WORKLOADS, strict=True):
        _draw(axes, results, workload)
    panels[0].set_ylabel("steps that take at most this")
    figure.suptitle(title(results), parse_math=False)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=120)
    return content.getvalue()


def _tick(value: float, unit: str) -> str:
    return re.sub(r"\.0+ ", " ", quantity(value, unit))


def _draw(axes: Axes, results: Results, workload: str) -> None:
    for solver in results.solvers:
        cost = np.maximum(results.traces[solver, workload].cost, _LEAST)
        axes.ecdf(cost, color=_COLOURS[solver], label=solver, linewidth=1.8)
        axes.plot(cost.max(), 1, "o", color=_COLOURS[solver], markersize=5)
    floor = max(results.traces[PARTS["floor"]].cost.mean(), _LEAST)
    axes.axvline(floor, color="#707070", linestyle=":", label="floor")
    axes.plot([], [], "o", color="#707070", markersize=5, label="slowest state")
    label = "instructions for one step" if results.target else "time for one step"
    axes.set(title=workload, xscale="log", xlabel=label, ylim=(0, 1.04))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, results.unit)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
