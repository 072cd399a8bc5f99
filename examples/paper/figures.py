"""The pictures."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zonotube.examples.paper import published
from zonotube.examples.paper.comparison import TubeFromModels, feasible_region
from zonotube.examples.paper.oscillator import ExampleOne, true_paths
from zonotube.offline.design import Box, Design, Layer
from zonotube.offline.layer_sets import design_sets, layer_set
from zonotube.offline.polytopes.slabs import from_box
from zonotube.offline.sets import CPZ, Polytope, plot, polygon

_LIMIT: dict[str, Any] = {"color": "#c0392b", "linestyle": "--", "linewidth": 1}
_ROOM = {"xlabel": "indoor temperature (°C)", "ylabel": "wall temperature (°C)"}


def _panels(title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4.6 * columns, 0.9 + 3.6 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _legend(figure: Figure, panels: list[Axes]) -> Figure:
    entries: dict[str, Artist] = {}
    for ax in panels:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=7, frameon=False)
    return figure


def inverse_enclosures(example: ExampleOne) -> Figure:
    figure, panels = _panels("Example 1: enclosures of the inverse closed loop Θ⁻¹", 2, 2)
    places = iter(panels)
    for log, enclosures in example.enclosures.items():
        for row, truth in enumerate(example.true_inverse):
            ax = next(places)
            for name, color in (("matrix zonotope", "C0"), ("interval", "C1"), ("CMZ", "C2")):
                plot(enclosures[name].entries, ax, (2 * row, 2 * row + 1), color=color, label=name)
            ax.plot(*truth, "k+", label="true inverse")
            ax.set(title=log, xlabel=f"entry ({row + 1}, 1)", ylabel=f"entry ({row + 1}, 2)")
    return _legend(figure, panels)


def layered_sets(example: ExampleOne, crescent: Design) -> Figure:
    figure, panels = _panels("Example 1: the layered sets", 1, 2)
    for ax, design, title in zip(
        panels, (example.design, crescent), ("box limits", "a nonconvex region"), strict=True
    ):
        sets = design_sets(design)
        plot(_free_space(design), ax, color="0.6", alpha=0.15, label="limits")
        plot(sets.outer, ax, color="C1", label="X_out")
        plot(sets.scenario, ax, color="C0", label="X_sc")
        plot(sets.core, ax, color="C2", label="X_st")
        ax.set(title=title, xlabel="x1", ylabel="x2")
    edge = polygon(example.true_invariant)
    panels[0].fill(*edge.T, fill=False, linestyle=":", label="true invariant set")
    scenario = design_sets(example.design).scenario
    for path in true_paths(example.design, polygon(scenario), steps=15):
        panels[0].plot(*path.T, "k.-", linewidth=0.4, markersize=2, label="true paths")
    return _legend(figure, panels)


def _free_space(design: Design) -> Polytope | CPZ:
    box, reference, scale = design.limits.x, design.reference.x, design.scale.x
    scaled = from_box(Box((box.lower - reference) / scale, (box.upper - reference) / scale))
    return layer_set(design, Layer(scaled, () if design.nonconvex is None else (0,)))


def radiator_runs(runs: dict[published.Method, published.Replay], horizon: int) -> Figure:
    title = f"The radiator from the published figures, N = {horizon} (uncertified)"
    figure, panels = _panels(title, 1, 3)
    sets, room, radiator = panels
    setpoint = published.SETPOINT_STATE
    plot(published.invariant_set() + setpoint, sets, color="C0", label="Method B's terminal set")
    plot(
        published.ellipsoid() + setpoint,
        sets,
        color="C1",
        alpha=0.8,
        label="Method A's terminal set",
    )
    sets.set(**_ROOM)
    for (method, run), color in zip(runs.items(), ("C1", "C0"), strict=True):
        hours = np.arange(len(run.states)) * published.SAMPLE_HOURS
        failed = ~np.array(run.feasible)
        for ax, values in (
            (room, run.states[:, 0] + setpoint[0]),
            (radiator, run.inputs[:, 0] + published.SETPOINT_INPUT),
        ):
            ax.plot(hours, values, color=color, label=f"Method {method}")
            ax.plot(hours[failed], values[failed], "kx", markersize=4, label="no plan: u = K x")
    for ax, limits, label in ((room, (20, 24), "indoor"), (radiator, (28, 42), "radiator")):
        for limit in limits:
            ax.axhline(limit, label="limits", **_LIMIT)
        ax.set(xlabel="time (h)", ylabel=f"{label} temperature (°C)")
    return _legend(figure, panels)


def certified_comparison(
    designs: dict[str, Design], shares: dict[str, list[float]], tubes: dict[str, TubeFromModels]
) -> Figure:
    figure, (regions, curves, sizes) = _panels("The radiator, learned from its log", 1, 3)
    for number, (name, design) in reversed(list(enumerate(designs.items()))):
        region = feasible_region(design, design.horizon)
        plot(region, regions, color=f"C{number}", alpha=0.25)
        percent = 100 * np.array(shares[name])
        # The markers differ in size, so that curves which coincide all show.
        curves.plot(
            published.HORIZONS,
            percent,
            "o-",
            color=f"C{number}",
            markersize=3 + 3 * number,
            label=name,
        )
    regions.set(title=f"certified starts at N = {design.horizon}", **_ROOM)
    curves.set(title="certified starts", xlabel="horizon N", ylabel="part of the limits (%)")
    curves.legend(title="terminal set", loc="lower right")
    for (name, models), color in zip(reversed(tubes.items()), ("C7", "C9"), strict=True):
        plot(models.tube, sizes, color=color, label=f"{name}: share {models.share:.2f}")
    sizes.set(title="minimal tube", xlabel="indoor error (K)", ylabel="wall error (K)")
    sizes.legend(title="model set", loc="lower right", fontsize="small")
    return figure
