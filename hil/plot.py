"""A picture of a run: each signal with its limits and setpoint, and the path past obstacles."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from zonotube.hil.checks.limits import keep_outs, region_map
from zonotube.hil.runs.table import sensors
from zonotube.hil.simulation import Run
from zonotube.hil.steps import Mask
from zonotube.offline.design import Array, Design, Signal, write_atomically

_SIGNAL, _TUBE, _LIMIT, _UNCERTIFIED, _GREY = "#14508c", "#a9cbea", "#c0392b", "#f5b041", "#707070"
_SETPOINT, _TARGET, _SENSOR = "#1e8449", "#8e44ad", "#b8b8b8"
_BEST_EFFORT = "Best effort: nothing proves that these limits are kept"
_MAX_POINTS = 2000
_LEGEND_INCHES = 1.35
_MOST_IN_ONE_COLUMN = 4
_REGION_PIXELS = 180
_TIME_UNITS = (("h", 3600.0), ("min", 60.0))


def plot_run(run: Run, *, path: bool = True) -> Figure:
    """The run's figure, drawn without pyplot. A long run is thinned, keeping its extremes.

    With `path`, a nonconvex design gets a panel of the states' path past what is forbidden.
    """
    design = run.design
    signals = design.states + design.inputs + design.disturbances
    plane = _plane(design) if path else None
    columns = 1 if len(signals) <= _MOST_IN_ONE_COLUMN else 2
    rows = -(-len(signals) // columns)
    across = columns + bool(plane)
    figure = Figure(figsize=(4.5 + 3.8 * across, 1.1 + 1.55 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, across)
    unit, seconds = next((u for u in _TIME_UNITS if run.time[-1] >= 3 * u[1]), ("s", 1.0))
    time = run.time / seconds
    span = (time[-1] or 1) * np.array([-0.01, 1.01])
    for index, values in enumerate([*run.x.T, *run.u.T, *run.d.T]):
        axes = figure.add_subplot(grid[index % rows, index // rows], xlim=span)
        if index < len(design.states):
            _draw_state(axes, run, index, time)
        else:
            _draw_held(axes, time, values, color=_SIGNAL, lw=1.2)
        _draw_frame(axes, signals[index])
        if design.tracking and index in design.tracked:
            _draw_aims(axes, run, design.tracked.index(index), time)
        if 0 <= (column := index - len(design.states)) < len(design.inputs):
            _draw_wish(axes, run, column, time)
        if design.certified:
            _shade(axes, time, ~run.certified)
        lowest = index % rows == rows - 1 or index == len(signals) - 1
        axes.tick_params(labelbottom=lowest)
        axes.set_xlabel(f"time ({unit})" if lowest else "")
    if plane:
        _draw_path(figure.add_subplot(grid[:, -1]), run, plane)
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=int(figure.get_figwidth() / _LEGEND_INCHES),
        frameon=False,
        title=None if design.certified else _BEST_EFFORT,
        title_fontproperties={"weight": "bold"},
    )
    return figure


def save_plot(run: Run, path: Path) -> None:
    """Write the run's figure as a PNG."""
    picture = io.BytesIO()
    plot_run(run).savefig(picture, format="png", dpi=120)
    write_atomically(path, picture.getvalue())


def _draw_state(axes: Axes, run: Run, index: int, time: Array) -> None:
    design, values = run.design, run.x[:, index]
    _draw_tube(axes, run, index, time)
    if design.observer:
        _draw_line(axes, time, run.nominal[:, index], color=_SENSOR, lw=2.4, label="estimate")
    elif run.y is not None and sensors(design):
        _draw_line(axes, time, run.y[:, index], color=_SENSOR, lw=2.4, label="measured")
    _draw_line(axes, time, values, color=_SIGNAL, lw=1.2, label="plant")
    if design.tracking is None:
        axes.axhline(design.home.x[index], color=_GREY, lw=0.8, ls=":", label="reference")
    signal, box = design.states[index], design.limits.x
    for stated, kept in ((signal.lower, box.lower[index]), (signal.upper, box.upper[index])):
        if stated is not None and kept != stated:
            axes.axhline(kept, color=_LIMIT, lw=0.8, ls=":", label="working range")
    if run.violations:
        rows = np.flatnonzero(run.outside)[:_MAX_POINTS]
        axes.plot(time[rows], values[rows], "x", color=_LIMIT, ms=4, label="violation")


def _draw_tube(axes: Axes, run: Run, index: int, time: Array) -> None:
    """A rigid tube moves with the plan, and a growing one is what the state settles into.

    With tracking or a planner, its centre is not the target. A best effort's holds nothing.
    """
    design = run.design
    if design.tracking or design.planner or not design.certified:
        return
    error = design.observer.error[index] * design.scale.x[index] if design.observer else 0
    lower, upper = design.tube.lower[index] - error, design.tube.upper[index] + error
    if design.growing:
        center = design.reference.x[index]
        axes.axhspan(center + lower, center + upper, color=_TUBE, lw=0, label="settled tube")
    else:
        rows = _extremes(run.nominal[:, index])
        path = run.nominal[rows, index]
        axes.fill_between(time[rows], path + lower, path + upper, color=_TUBE, lw=0, label="tube")


def _draw_aims(axes: Axes, run: Run, column: int, time: Array) -> None:
    """A setpoint far beyond the limits does not stretch the panel: it is marked at the edge."""
    if run.setpoint is None or run.target is None or np.isnan(run.setpoint).all():
        return
    _draw_held(axes, time, run.target[:, column], color=_TARGET, lw=1, zorder=1.8, label="target")
    lower, upper = axes.get_ylim()
    width, asked = upper - lower, run.setpoint[:, column]
    near = asked[np.abs(asked - (lower + upper) / 2) < width]
    lower = min(lower, near.min(initial=np.inf) - width / 20)
    upper = max(upper, near.max(initial=-np.inf) + width / 20)
    axes.set_ylim(lower, upper)
    style: dict[str, Any] = {"color": _SETPOINT, "zorder": 1.9}
    shown = asked.clip(lower - width, upper + width)
    _draw_held(axes, time, shown, lw=1.4, ls=(0, (4, 2)), label="setpoint", **style)
    for marker, edge, beyond in (("^", upper, asked > upper), ("v", lower, asked < lower)):
        times = time[np.flatnonzero(np.diff(beyond.astype(int), prepend=0) > 0)[:_MAX_POINTS]]
        if len(times):
            edges = np.full(len(times), edge)
            axes.plot(times, edges, marker, clip_on=False, label="off the scale", **style)


def _draw_wish(axes: Axes, run: Run, column: int, time: Array) -> None:
    """The wish within the panel's scale, and a mark at each step whose wish was overridden."""
    if run.wish is not None and not np.isnan(run.wish).all():
        shown = run.wish[:, column].clip(*axes.set_ylim(axes.get_ylim()))
        _draw_held(axes, time, shown, color=_SETPOINT, lw=1, ls=(0, (4, 2)), label="wish")
    if rows := [k for k, flags in enumerate(run.flags) if "overridden" in flags]:
        times = time[rows[:: 1 + len(rows) // _MAX_POINTS]]
        style: dict[str, Any] = {"color": _TARGET, "ms": 5, "label": "overridden"}
        axes.plot(times, 0 * times, "|", transform=axes.get_xaxis_transform(), **style)


def _draw_line(axes: Axes, time: Array, values: Array, **style: Any) -> None:
    rows = _extremes(values)
    axes.plot(time[rows], values[rows], **style)


def _draw_held(axes: Axes, time: Array, values: Array, **style: Any) -> None:
    held = np.append(values, values[-1:])[: len(time)]
    _draw_line(axes, time, held, drawstyle="steps-post", **style)


def _draw_frame(axes: Axes, signal: Signal) -> None:
    for limit in (signal.lower, signal.upper):
        if limit is not None:
            axes.axhline(limit, color=_LIMIT, lw=1, ls="--", label="limit")
    axes.set_ylabel(_label(signal), parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.ticklabel_format(useOffset=False)
    axes.margins(y=0.08)


def _shade(axes: Axes, time: Array, uncertified: Mask) -> None:
    changes = np.flatnonzero(np.diff(uncertified, prepend=False, append=False))
    edges = time[np.minimum(changes, len(time) - 1)].reshape(-1, 2)
    if len(edges):
        axes.broken_barh(
            [(start, end - start) for start, end in edges],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=_UNCERTIFIED,
            alpha=0.25,
            lw=0,
            label="uncertified",
        )


def _draw_path(axes: Axes, run: Run, plane: tuple[int, int]) -> None:
    design, pair = run.design, list(plane)
    lower, upper = design.limits.x.lower[pair], design.limits.x.upper[pair]
    if (region := region_map(design)) and len(design.states) == 2:
        across, up = np.meshgrid(*np.linspace(lower, upper, _REGION_PIXELS).T)
        points = np.column_stack([across.ravel(), up.ravel()])
        found = region.find(points, restarts=2).reshape(across.shape)
        axes.contourf(across, up, found, levels=[-0.5, 0.5], colors=[_GREY], alpha=0.35)
        axes.fill([], [], color=_GREY, alpha=0.35, lw=0, label="forbidden")
    for keep_out in keep_outs(design):
        if set(keep_out.states) == set(plane):
            order = [keep_out.states.index(state) for state in plane]
            (x, y), (a, b) = keep_out.center[order], keep_out.radii[order]
            shape = (
                Rectangle((x - a, y - b), 2 * a, 2 * b)
                if keep_out.shape == "box"
                else Ellipse((x, y), 2 * a, 2 * b)
            )
            shape.set(color=_GREY, alpha=0.35, linewidth=0, label="forbidden")
            axes.add_patch(shape)
    axes.add_patch(Rectangle(tuple(lower), *(upper - lower), fill=False, color=_LIMIT, ls="--"))
    axes.plot(*run.x[: 5 * _MAX_POINTS, pair].T, ".-", color=_SIGNAL, lw=1, ms=3)
    axes.plot(*run.x[0, pair], "o", color=_SIGNAL, mfc="white", label="start")
    axes.set_xlabel(_label(design.states[plane[0]]), parse_math=False)
    axes.set_ylabel(_label(design.states[plane[1]]), parse_math=False)
    axes.use_sticky_edges = False
    axes.margins(0.03)
    if design.states[plane[0]].unit == design.states[plane[1]].unit != "":
        axes.set_aspect("equal")


def _plane(design: Design) -> tuple[int, int] | None:
    """The two states in which a region or a keep-out shows its true shape."""
    if design.nonconvex and len(design.states) == 2:
        return 0, 1
    pairs = [keep_out.states for keep_out in keep_outs(design) if len(keep_out.states) == 2]
    return (pairs[0][0], pairs[0][1]) if pairs else None


def _extremes(values: Array) -> np.typing.NDArray[np.intp]:
    """All rows of a short series. Of a long one, the least and the greatest of each stretch."""
    if len(values) <= _MAX_POINTS:
        return np.arange(len(values))
    width = -(-2 * len(values) // _MAX_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    picks = np.arange(len(stretches)) * width + [stretches.argmin(1), stretches.argmax(1)]
    return np.union1d(picks, [0, len(values) - 1])


def _label(signal: Signal) -> str:
    return f"{signal.name} ({signal.unit})" if signal.unit else signal.name
