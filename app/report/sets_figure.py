"""The layered sets beside the feasible region, one row for each plane."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from zonotube.offline.design import Array
from zonotube.offline.layer_sets import tube_slabs
from zonotube.report.drawing import INK, LIMIT, label, shared_legend, two_columns
from zonotube.report.planes import Outline, Plane

if TYPE_CHECKING:
    from zonotube.hil.simulation import Run
    from zonotube.runtime.binding import Controller

_FORBIDDEN = "#d5d8dc"
_STYLES: dict[str, dict[str, Any]] = {
    "envelope X_out": {"facecolor": "#dcebf8", "edgecolor": "#a9c8e6", "lw": 3.0},
    "scenario layer X_sc": {"facecolor": "#a3c8ea", "edgecolor": "#5590c6", "lw": 1.8},
    "core X_st": {"facecolor": "#5b9bd5", "edgecolor": INK, "lw": 0.7},
    "tube": {"facecolor": "#f8c471", "edgecolor": "#b9770e"},
    "feasible region": {"facecolor": "#dcf0dc", "edgecolor": "#5aa469"},
    "terminal set": {"facecolor": "#94d0a0", "edgecolor": "#2e7d42"},
}


def sets_figure(planes: Sequence[Plane], controller: Controller | None, run: Run | None) -> Figure:
    height = 3.3 if len(planes[0].states) == 2 else 1.0
    figure, panels = two_columns(2 * len(planes), height, gap=0.85)
    for plane, left, right in zip(planes, panels[::2], panels[1::2], strict=True):
        design, layers = plane.design, plane.design.layers
        nested = {
            "envelope X_out": plane.layer(layers.outer),
            "scenario layer X_sc": plane.layer(layers.scenario),
            "core X_st": plane.layer(layers.core),
            "tube": plane.polytope(tube_slabs(design)),
        }
        starts = {
            "feasible region": plane.feasible(controller),
            "terminal set": plane.layer(design.terminal),
        }
        free = plane.free_space()
        limits = plane.to_user(plane.window * plane.stated)
        shown = [limits, *(curve for outline in starts.values() for curve in outline)]
        _draw(left, plane, free, nested)
        _draw(right, plane, free, starts)
        if run is not None and len(plane.states) == 2:
            path = run.x[:, list(plane.states)]
            right.plot(*path.T, ".-", color=INK, lw=1, ms=3, label="closed-loop run", zorder=4)
            right.plot(*path[0], "o", color=INK, mfc="white", zorder=4)
            shown.append(path[:1])
        curves = [curve for outline in nested.values() for curve in outline]
        _frame(left, plane, "Layered sets", np.vstack(curves), 0.12)
        _frame(right, plane, "Feasible region", np.vstack(shown), 0.04)
    shared_legend(figure)
    return figure


def _draw(axes: Axes, plane: Plane, free: Outline, sets: dict[str, Outline]) -> None:
    """The sets over what the user allows. On a line, each gets a thinner band than the last."""
    design = plane.design
    if design.nonconvex and design.nonconvex.region:
        frame = plane.to_user(plane.window)
        box = np.column_stack([frame[[0, 1, 1, 0], 0], frame[[0, 0, 1, 1], 1]])
        _fill(axes, [box], facecolor=_FORBIDDEN, lw=0, label="forbidden")
        _fill(axes, free, facecolor="white", lw=0)
    for depth, (name, outline) in enumerate(sets.items()):
        thickness = 0.85 - 0.2 * depth if len(plane.states) == 1 else 1
        _fill(axes, [curve * [1, thickness] for curve in outline], label=name, **_STYLES[name])
    for keep_out in design.nonconvex.keep_outs if design.nonconvex else ():
        _fill(axes, plane.keep_out(keep_out), facecolor=_FORBIDDEN, ec="#909497", label="forbidden")
    for state, line in zip(plane.states, (axes.axvline, axes.axhline), strict=False):
        signal, used = design.states[state], design.limits.x
        for limit, kept in (signal.lower, used.lower[state]), (signal.upper, used.upper[state]):
            if limit is not None:
                line(limit, color=LIMIT, lw=1, ls="--", label="limit")
            if limit is not None and limit != kept:
                line(kept, color=LIMIT, lw=1, ls=":", label="working range")
    reference = plane.to_user(np.zeros((1, 2)))
    axes.plot(*reference.T, "+", color="black", ms=7, label="reference", zorder=5)


def _fill(axes: Axes, outline: Outline, **style: Any) -> None:
    paths = [Path(np.vstack([curve, curve[:1]]), closed=True) for curve in outline if len(curve)]
    if paths:
        patch = PathPatch(Path.make_compound_path(*paths), **{"lw": 0.9, **style})
        # `add_patch` would walk every segment to find limits that are set by hand anyway.
        axes.add_artist(patch)


def _frame(axes: Axes, plane: Plane, title: str, points: Array, margin: float) -> None:
    lower, upper = points.min(axis=0), points.max(axis=0)
    lower, upper = lower - margin * (upper - lower), upper + margin * (upper - lower)
    signals = [plane.design.states[state] for state in plane.states]
    axes.set(xlim=(lower[0], upper[0]), xlabel=label(signals[0]))
    if len(signals) == 2:
        axes.set(ylim=(lower[1], upper[1]), ylabel=label(signals[1]))
    else:
        axes.set(ylim=(-1, 1), yticks=[])
        axes.spines["left"].set_visible(False)
    sliced = len(plane.design.scale.x) > len(plane.states)
    axes.set_title(f"{title} (slice at the reference)" if sliced else title)
