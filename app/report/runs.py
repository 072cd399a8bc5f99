"""The figures of the step and the load, and of a best effort's replay."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zonotube.offline.design import Array, Design, Signal
from zonotube.offline.evidence.replay import Replay
from zonotube.report.bench import LOAD, STEP, Response, Trials
from zonotube.report.drawing import (
    INK,
    LIMIT,
    label,
    series,
    shared_legend,
    time_axis,
    two_columns,
)
from zonotube.report.performance import Performance, unsettled

_MOST_OF_A_KIND = 4
_STILL = 1e-6
"""A signal that moves by less than this part of its range is drawn as still."""
_RIVAL = "#d9822b"


def trials_figure(found: Performance, ours: Response, trials: Trials) -> Figure:
    """The step beside the load, until they have settled: the states, and then the inputs."""
    design, rival = found.bench.design, found.rival
    tracked, inputs = design.tracked[:_MOST_OF_A_KIND], design.inputs[:_MOST_OF_A_KIND]
    drawn: list[tuple[Response, dict[str, Any]]]
    drawn = [(ours, {"color": INK, "lw": 1.5, "label": "this controller", "zorder": 3})]
    if rival:
        drawn.append((rival.response, {"color": _RIVAL, "lw": 1.2, "label": f"tuned {rival.name}"}))
    rows = len(tracked) + len(inputs)
    figure, panels = two_columns(2 * rows, height=1.7 if rows < 4 else 1.1, gap=0.6)
    for trial, what in (STEP, "the step"), (LOAD, "the load"):
        shown = [
            each.x[:, trial, list(tracked)] - found.bench.start[: len(tracked)] for each, _ in drawn
        ]
        steps = max(unsettled(x - x[-1], np.ptp(each)) for each in shown for x in each.T)
        time, unit = time_axis(min(len(ours.x), 10 + steps * 5 // 4), design.sample_time)
        column = panels[trial::2]
        for axes, i, wanted in zip(column, tracked, trials.setpoints[trial], strict=False):
            axes.axhline(wanted, color="#2e7d42", lw=1, ls=":", label="setpoint")
            for response, style in drawn:
                axes.plot(time, response.x[: len(time), trial, i], **style)
        for j, axes in enumerate(column[len(tracked) :]):
            for response, style in drawn:
                u = np.append(found.bench.rest.u[j], response.u[: len(time), trial, j])
                axes.step(np.append(0, time), u, where="post", **style)
        signals = [*(design.states[i] for i in tracked), *inputs]
        for axes, signal in zip(column, signals, strict=True):
            _finish(axes, signal, unit if axes is column[-1] else "")
        column[0].set_title(f"{label(signals[0])} after {what}")
    shared_legend(figure)
    return figure


def replay_figure(design: Design, replay: Replay) -> Figure:
    """The states that leave their limits most often, and the inputs."""
    often = np.argsort([-each.steps for each in replay.excursions], kind="stable")
    drawn: list[tuple[Signal, Array]]
    drawn = [(design.states[i], replay.x[:, i]) for i in sorted(often[:_MOST_OF_A_KIND])]
    drawn += list(zip(design.inputs, replay.u.T, strict=True))[:_MOST_OF_A_KIND]
    figure, panels = two_columns(len(drawn), height=1.9, gap=0.8)
    for axes, (signal, values) in zip(panels, drawn, strict=True):
        series(axes, values, "-", color=INK, lw=0.8, label="replay")
        if signal in design.states:
            axes.update_datalim(
                [(1, end) for end in (signal.lower, signal.upper) if end is not None]
            )
        _finish(axes, signal, "step")
    shared_legend(figure)
    return figure


def _finish(axes: Axes, signal: Signal, across: str) -> None:
    """The limits show only where the signal comes near them."""
    axes.margins(x=0, y=0.08)
    shown = axes.get_ylim()
    if shown[1] - shown[0] < _STILL * (width := (signal.upper or 0) - (signal.lower or 0)):
        shown = axes.set_ylim(shown[0] - width / 100, shown[1] + width / 100)
    for limit in (signal.lower, signal.upper):
        if limit is not None and shown[0] <= limit <= shown[1]:
            axes.axhline(limit, color=LIMIT, lw=1, ls="--", label="limit")
    axes.set(title=label(signal), xlabel=across)
