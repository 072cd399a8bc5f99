"""The figures of the step test, and of a best effort's replay."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zonotube.offline.design import Array, Design, Signal
from zonotube.offline.evidence.replay import Replay
from zonotube.report.drawing import (
    GREY,
    INK,
    LIMIT,
    label,
    series,
    shared_legend,
    time_axis,
    two_columns,
)
from zonotube.report.steps import StepTest

_MOST_OF_A_KIND = 4


def steps_figure(test: StepTest) -> Figure:
    """The states that have a setpoint, and the inputs."""
    run, design = test.run, test.run.design
    assert run.setpoint is not None
    tracked, inputs = design.tracked[:_MOST_OF_A_KIND], design.inputs[:_MOST_OF_A_KIND]
    figure, panels = two_columns(len(tracked) + len(inputs), height=1.9, gap=0.8)
    time, unit = time_axis(run.steps, design.sample_time)
    for axes, i, wanted in zip(panels, tracked, run.setpoint.T, strict=False):
        axes.step(time, wanted, where="post", color="#2e7d42", lw=1, label="setpoint")
        axes.plot(time, run.x[: run.steps, i], color=INK, lw=1.2, label="plant")
        _finish(axes, design.states[i], unit)
    for axes, signal, values in zip(panels[len(tracked) :], inputs, run.u.T, strict=False):
        axes.step(time, values, where="post", color=INK, lw=1.2)
        _finish(axes, signal, unit)
    for axes in panels if test.load.any() else ():
        axes.axvline(time[test.loaded], color=GREY, lw=0.8, ls=":", label="the load steps")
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
    for limit in (signal.lower, signal.upper):
        if limit is not None and shown[0] <= limit <= shown[1]:
            axes.axhline(limit, color=LIMIT, lw=1, ls="--", label="limit")
    axes.set(title=label(signal), xlabel=across)
