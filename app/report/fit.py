"""How well a model predicts the log, one step ahead."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from zonotube.offline.design import Array, Design, Signal, Transitions
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.regression import regress, signals
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec import Spec
from zonotube.report.drawing import (
    GREY,
    INK,
    LIGHT,
    LIMIT,
    label,
    series,
    shared_legend,
    two_columns,
)

_MOST_STATES = 4
_MOST_DRIVERS = 4


@dataclass(frozen=True)
class Fit:
    """The log, in user units, with what is known of a model's errors on it.

    `noise` is the noise set's half-width in each state, and `allowed` adds the model's own error.
    """

    states: Sequence[Signal]
    drivers: Sequence[Signal]
    log: Transitions
    residuals: Array | None = None
    noise: Array | None = None
    allowed: Array | None = None

    @property
    def table(self) -> list[dict[str, object]]:
        """One row for each state, input and disturbance."""
        values = np.hstack([self.log.x, self.log.u, self.log.d])
        rows: list[dict[str, object]] = [
            {"signal": signal, "least": column.min(), "most": column.max()}
            for signal, column in zip([*self.states, *self.drivers], values.T, strict=True)
        ]
        errors = {"noise": self.noise, "allowed": self.allowed}
        if self.residuals is not None:
            errors["rms"] = np.sqrt((self.residuals**2).mean(axis=0))
            errors["largest"] = np.abs(self.residuals).max(axis=0)
        for key, column in errors.items():
            for row, value in zip(rows, () if column is None else column, strict=False):
                row[key] = value
        return rows

    @property
    def drawn(self) -> list[int]:
        """All states of a small plant. Of a large one, those that come nearest to their bound."""
        use = np.zeros(len(self.states))
        if self.residuals is not None and self.noise is not None:
            use = np.abs(self.residuals).max(axis=0) / np.where(self.noise > 0, self.noise, 1e-100)
        return sorted(np.argsort(-use, kind="stable")[:_MOST_STATES].tolist())


def design_fit(design: Design, log: Transitions) -> Fit:
    """The fit of the nominal model."""
    n, model, read = len(design.states), design.model, signals(log)
    size = read.shape[1] - len(design.inputs) - len(design.disturbances)
    slopes = np.hstack([model.A[:n, :size], model.B[:n], model.E[:n]])
    residuals = log.x_next - read @ slopes.T - model.c[:n]
    noise = np.abs(design.noise.generators).sum(axis=1)
    error = np.abs(design.uncertainty.basis) @ design.uncertainty.mismatch * design.scale.x[:n]
    drivers = design.inputs + design.disturbances
    return Fit(design.states, drivers, log, residuals, noise, noise + error)


def least_squares_fit(spec: Spec, log: Transitions) -> Fit:
    """The fit of a refused log. It has no residuals if the log does not determine a model."""
    drivers, generators = spec.inputs + spec.disturbances, spec.noise.generators
    try:
        residuals = regress(Structure.bare(spec, log)).residuals
    except NotCertifiable:
        return Fit(spec.states, drivers, log)
    noise = None if generators is None else np.abs(generators).sum(axis=1)
    return Fit(spec.states, drivers, log, residuals, noise)


def fit_figure(fit: Fit) -> Figure:
    """Each drawn state beside its residuals, and then the inputs and disturbances."""
    drivers = list(zip(fit.drivers, np.hstack([fit.log.u, fit.log.d]).T, strict=True))
    drivers = drivers[:_MOST_DRIVERS]
    count = len(fit.drawn) * (1 if fit.residuals is None else 2) + len(drivers)
    figure, panels = two_columns(count, height=1.05, gap=0.55)
    waiting = iter(panels)
    for i in fit.drawn:
        axes, measured = next(waiting), fit.log.x_next[:, i]
        _trace(axes, fit.states[i], measured)
        if fit.residuals is not None:
            predicted = measured - fit.residuals[:, i]
            series(axes, predicted, "-", color=INK, lw=0.6, label="predicted one step ahead")
            _draw_residuals(next(waiting), fit, i, fit.residuals[:, i])
    for signal, values in drivers:
        _trace(next(waiting), signal, values)
    for axes in panels:
        axes.margins(x=0, y=0.08)
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    for axes in panels[-2:]:
        axes.set_xlabel("transition")
    shared_legend(figure)
    return figure


def _trace(axes: Axes, signal: Signal, values: Array) -> None:
    series(axes, values, "-", color=LIGHT, lw=2.2, label="logged")
    axes.set_title(label(signal))


def _draw_residuals(axes: Axes, fit: Fit, i: int, residuals: Array) -> None:
    series(axes, residuals, ".", color=GREY, lw=0.6, label="residual")
    for bound, style, name in (
        (fit.noise, "--", "noise bound"),
        (fit.allowed, ":", "with model error"),
    ):
        for sign in () if bound is None else (-bound[i], bound[i]):
            axes.axhline(sign, color=LIMIT, lw=1, ls=style, label=name)
    axes.set_title(f"residual of {label(fit.states[i])}")
