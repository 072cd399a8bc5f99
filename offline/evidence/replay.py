"""What a controller would have done against the disturbances that its own log holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Design
from zonotube.offline.errors import Finding
from zonotube.offline.evidence.rehearsal import Compiled
from zonotube.offline.learn.regression import signals
from zonotube.offline.spec import stated_limits

_MOST_STEPS = 100_000
_LOST = 1e3
"""A replay ends this many of its limits' ranges beyond them."""


@dataclass(frozen=True)
class Excursion:
    """A state was beyond its limits in `steps` steps, and by `farthest` at the most."""

    name: str
    unit: str
    steps: int
    farthest: float


@dataclass(frozen=True)
class Replay:
    """`x` and `u` have a row for each step, in user units. In `outside` steps some state was beyond
    its limits. A replay that `diverged` ended before the log did."""

    x: Array
    u: Array
    outside: int
    excursions: tuple[Excursion, ...]
    diverged: bool

    @property
    def steps(self) -> int:
        return len(self.x)

    def text(self) -> str:
        if not self.outside:
            return str(Finding("replay_kept", steps=self.steps))
        return str(Finding("replay_left", replay=self))


def replay(design: Design, controller: Compiled) -> Replay | None:
    """From rest at the setpoints, with each transition's measured disturbance and its residual.

    The plant is the design's own model, so that the log's inputs would give the log again. None
    without a log. The controller is reset before and after.
    """
    log, model, n = design.transitions, design.model, len(design.states)
    if log is None:
        return None
    modelled = n + (0 if log.cells is None else log.cells.shape[1])
    slopes = np.hstack([model.A[:n, :modelled], model.B[:n], model.E[:n]])
    residuals = log.x_next - signals(log) @ slopes.T - model.c[:n]
    entry = design.entry * design.scale.x[:, None] / design.scale.x[:n]
    ranges = (design.limits.x.upper - design.limits.x.lower)[:n]

    controller.reset(held_input=design.home.u)
    z, states, inputs, diverged = design.home.x, [], [], False
    for d, residual in zip(log.d[:_MOST_STEPS], residuals, strict=False):
        u = controller.step(z[:n], d if len(d) else None).u
        states.append(z[:n])
        inputs.append(u)
        if diverged := not (np.abs(z - design.reference.x)[:n] < _LOST * ranges).all():
            break
        z = model.A @ z + model.B @ u + model.E @ d + model.c + entry @ residual
    controller.reset()

    x = np.array(states)
    limits = stated_limits(design.states)
    beyond = np.abs(x - np.clip(x, limits.lower, limits.upper))
    excursions = tuple(
        Excursion(state.name, state.unit, int(np.count_nonzero(column)), float(column.max()))
        for state, column in zip(design.states, beyond.T, strict=True)
    )
    return Replay(x, np.array(inputs), int(beyond.any(axis=1).sum()), excursions, diverged)
