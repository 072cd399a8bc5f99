"""What was learned from a log: the model's step responses, and its free run on held-out rows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from zonotube.hil.plants.system import with_cells
from zonotube.offline.design import Array, Design, Model, Transitions
from zonotube.offline.design.learned import Estimate
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.history import depths
from zonotube.offline.learn.regression import regress, residuals, slopes_of
from zonotube.offline.learn.stored import draw, refit, structure_of
from zonotube.offline.learn.structure import part
from zonotube.offline.polytopes.invariant import spectral_radius
from zonotube.report.drawing import (
    INK,
    LIGHT,
    label,
    series,
    shared_legend,
    time_axis,
    two_columns,
)

_MODELS = 30
_NUDGE = 1e-3
_MOST_PANELS = 4
_HELD_OUT = 0.25
_FEWEST_STEPS, _MOST_STEPS, _MOST_POINTS = 12, 2000, 150
_GROWTH = 10.0
"""An unstable model is followed only until it has magnified an error this many times."""
_DRIFTING = 0.1
"""A mode that loses less than this over the whole log counts as an integrator."""


@dataclass(frozen=True)
class Responses:
    """The states' change after a unit step of each input and disturbance, in user units.

    Each array is over times `stride` steps apart, states and those signals. `least` and `most` are
    the extremes among `models` members of the model set (inner). An estimated set has None there,
    and the band is its whole reach, to first order.
    """

    nominal: Array
    least: Array
    most: Array
    models: int | None
    stride: int


@dataclass(frozen=True)
class FreeRun:
    """A model that was fitted to `fitted` transitions, on the rest, given only their inputs.

    It starts from the logged state after each gap, and if it is unstable every `stretch` steps.
    """

    fitted: int
    logged: Array
    simulated: Array
    stretch: int | None

    @property
    def errors(self) -> Array:
        """The root mean square, for each state."""
        return np.asarray(np.sqrt(np.mean((self.logged - self.simulated) ** 2, axis=0)))


def _lifted(design: Design, model: Model) -> tuple[Model, Array]:
    cells = design.cells[: design.memory.modelled] if design.memory else ()
    return with_cells(model, cells, design)


def _growing_for(model: Model) -> float:
    radius = spectral_radius(model.A)
    return math.log(_GROWTH) / math.log(radius) if radius > 1 else math.inf


def step_responses(design: Design, log: Transitions) -> Responses:
    """Until the slowest mode that is no integrator has settled."""
    nominal = _lifted(design, design.model)[0]
    rates = 1 - np.abs(np.linalg.eigvals(nominal.A))
    slowest = rates[rates * len(log.x) > _DRIFTING].min(initial=1.0)
    wanted = min(len(design.cells) + 5 / slowest, _growing_for(nominal), len(log.x))
    steps = int(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS))
    proof, stride = design.proof.mismatch, math.ceil(steps / _MOST_POINTS)
    if proof is not None and proof.estimate is not None:
        curves = _respond(
            design, [nominal, *_nudged(design, nominal, proof.estimate)], steps, stride
        )
        slopes = (curves[1:] - curves[0]).reshape(len(design.states), -1, *curves.shape[1:])
        half = (np.linalg.norm(slopes[:, 1:], axis=1) + np.abs(slopes[:, 0])).sum(axis=0) / _NUDGE
        return Responses(curves[0], curves[0] - half, curves[0] + half, None, stride)
    drawn = design.scenarios.models or draw(design, _MODELS)
    curves = _respond(design, [nominal, *drawn], steps, stride)
    return Responses(curves[0], curves.min(axis=0), curves.max(axis=0), len(drawn), stride)


def _nudged(design: Design, model: Model, estimate: Estimate) -> Iterator[Model]:
    """For each state's row: moved a little along its bias, and then along each of its axes."""
    slopes, size = slopes_of(model), len(model.A)
    bias = (slopes_of(estimate.fit) - slopes_of(estimate.unbiased)) / 2
    for row, axes in enumerate(estimate.spread):
        for direction in (bias[row], *axes[: slopes.shape[1]].T):
            moved = slopes.copy()
            moved[row] += _NUDGE * direction
            A, B, E = np.hsplit(moved, [size, size + len(design.inputs)])
            yield Model(A, B, E, model.c)


def _respond(design: Design, models: Sequence[Model], steps: int, stride: int) -> Array:
    """Over the models, the times, the states, and the inputs and disturbances."""
    lifted = [_lifted(design, model)[0] for model in models]
    A, pushes = np.array([m.A for m in lifted]), np.array([np.hstack([m.B, m.E]) for m in lifted])
    state, n = np.zeros(pushes.shape), len(design.states)
    curves = np.zeros((len(models), steps // stride + 1, n, pushes.shape[2]))
    for step in range(1, steps + 1):
        state = np.clip(A @ state + pushes, -1e100, 1e100)
        if not step % stride:
            curves[:, step // stride] = state[:, :n]
    return curves


def free_run(design: Design, log: Transitions) -> FreeRun | None:
    """None if the log determines no model without its last quarter."""
    fitted = len(log.x) - max(1, round(_HELD_OUT * len(log.x)))
    early, late = part(log, slice(fitted)), part(log, slice(fitted, None))
    try:
        if design.proof.mismatch is not None and design.proof.mismatch.estimate is not None:
            model = refit(design, early).model
        else:
            model = regress(replace(structure_of(design), transitions=early)).model(np.zeros(1))
    except NotCertifiable:
        return None
    lifted, entry = _lifted(design, model)
    ages, longest = depths(late), _growing_for(lifted)
    stretch = max(1, int(longest)) if longest <= ages.max() else None
    # The run's error obeys the model too, and the residuals drive it.
    errors = residuals(model, late) @ entry.T
    for row in np.flatnonzero(ages if stretch is None else ages % stretch):
        errors[row] += lifted.A @ errors[row - 1]
    return FreeRun(fitted, late.x_next, late.x_next - errors[:, : len(design.states)], stretch)


def responses_figure(design: Design, responses: Responses) -> Figure:
    """The pairs with the largest effect within the limits, first the strongest of each signal."""
    limits, drivers = design.limits, design.inputs + design.disturbances
    swings = np.r_[limits.u.upper - limits.u.lower, limits.d.upper - limits.d.lower]
    ranges = (limits.x.upper - limits.x.lower)[: len(design.states), None]
    effects = np.abs(responses.nominal).max(axis=0) * swings / ranges
    pairs = sorted(
        np.ndindex(effects.shape),
        key=lambda pair: (effects[pair] < effects[:, pair[1]].max(), -effects[pair]),
    )[:_MOST_PANELS]
    figure, panels = two_columns(len(pairs), height=1.7, gap=0.8, stretch=True)
    time, unit = time_axis(len(responses.nominal), responses.stride * design.sample_time)
    for axes, (i, j) in zip(panels, sorted(pairs), strict=True):
        band = responses.least[:, i, j], responses.most[:, i, j]
        axes.fill_between(time, *band, color=LIGHT, label="its uncertainty")
        axes.plot(time, responses.nominal[:, i, j], color=INK, lw=1.2, label="the model in use")
        axes.set_title(f"{label(design.states[i])} after {label(drivers[j])} rises by 1")
        axes.set_xlabel(unit)
        axes.margins(x=0)
    shared_legend(figure)
    return figure


def free_run_figure(design: Design, run: FreeRun) -> Figure:
    """All states of a small plant. Of a large one, those with the largest relative error."""
    missed = run.errors / np.maximum(run.logged.std(axis=0), 1e-300)
    drawn = sorted(np.argsort(-missed, kind="stable")[:_MOST_PANELS].tolist())
    figure, panels = two_columns(len(drawn), height=1.7, gap=0.8, stretch=True)
    for axes, i in zip(panels, drawn, strict=True):
        first = run.fitted + 1
        series(axes, run.logged[:, i], "-", first, color=LIGHT, lw=2.2, label="logged")
        series(axes, run.simulated[:, i], "-", first, color=INK, lw=0.8, label="free run")
        axes.set_title(f"{label(design.states[i])}: RMS error {run.errors[i]:.3g}")
        axes.set_xlabel("transition")
        axes.locator_params("x", integer=True)
        axes.margins(x=0)
    shared_legend(figure)
    return figure
