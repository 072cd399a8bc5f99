"""The measurements that every solver is given. All values are in user units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog

from zonotube.codegen.emit.c_text import initialiser, render, table
from zonotube.codegen.online.condensed import in_plan_variables
from zonotube.codegen.online.growing import GrowingProblem
from zonotube.codegen.project import pose
from zonotube.offline.design import Array, Design, Precision, entry_matrix
from zonotube.runtime.binding import Controller

RUN_LENGTH = 20
_TRIAL_DRAWS = 200
_LEAST_ACCEPTANCE = 0.05
_SHRINK = 0.85
_BEYOND = 0.05
_ROOM = 1e-6


@dataclass(frozen=True)
class Workload:
    """The `zt_workload` of zt_replay.h, a row for each step. `offsets` are over [z; the target]."""

    name: str
    run_length: int
    closed_loop: bool
    offsets: Array
    disturbances: Array

    @property
    def steps(self) -> int:
        return len(self.offsets)

    def aiming_at(self, targets: Array) -> Workload:
        """With these targets, one for each step, for a peer that does not find its own."""
        offsets = self.offsets.copy()
        offsets[:, offsets.shape[1] - targets.shape[1] :] = targets
        return replace(self, offsets=offsets)


def make_workloads(
    design: Design, controller: Controller, steps: int, seed: int
) -> tuple[Workload, ...]:
    """`closed_loop`, `jumps`, `settled` and `anywhere`. The controller says what is feasible.

    The plant is the nominal model under uniform noise, with a new disturbance on every step.
    `anywhere` has states with no plan and states outside the limits, for the worst case.
    """
    rng = np.random.default_rng(seed)
    model, reference, loop, scale = design.model, design.reference, design.loop, design.scale.x
    runs, n = -(-steps // RUN_LENGTH), len(design.states)
    d = rng.uniform(design.limits.d.lower, design.limits.d.upper, (steps, len(reference.d)))
    generators = design.noise.generators * (design.best_effort or 1.0)
    entry = entry_matrix(design.states, design.cells, scale) * scale[:, None] / scale[:n]
    noise = rng.uniform(-1, 1, (steps, generators.shape[1])) @ (entry @ generators).T
    if design.best_effort is not None:
        d = reference.d + design.best_effort * (d - reference.d)
    feasible = _feasible_states(design, _has_plan(design, controller), steps + runs, rng)

    pushes = np.roll(d @ model.E.T + model.c + noise, 1, axis=0)
    pushes[::RUN_LENGTH] = feasible[steps:]

    errors = np.zeros_like(noise)
    drive = noise / scale + (d - reference.d) / design.scale.d @ (loop.E + loop.B @ loop.F).T
    for step in range(1, steps):
        errors[step] = loop.theta @ errors[step - 1] + drive[step - 1]
    anywhere = _drawn(design, steps, _BEYOND, rng)
    target = ((0, 0), (0, pose(design).plan.states - len(scale)))
    return (
        Workload("closed_loop", RUN_LENGTH, True, np.pad(pushes, target), d),
        Workload("jumps", steps, False, np.pad(feasible[:steps], target), d),
        Workload("settled", steps, False, np.pad(design.home.x + errors * scale, target), d),
        Workload("anywhere", steps, False, np.pad(anywhere, target), d),
    )


def workload_source(design: Design, workloads: Sequence[Workload], precision: Precision) -> str:
    """The C file that defines what zt_replay.h declares. No array in it may be empty."""
    tables = [
        table(f"{workload.name}_{name}", np.append(getattr(workload, name), 0.0), precision)
        for workload in workloads
        for name in ("offsets", "disturbances")
    ]
    model, steady = design.model, pose(design).plan.states - len(design.loop.A)
    sensors = np.eye(len(design.states)) if design.observer is None else design.observer.C
    return render(
        "bench/workloads.c.j2",
        model_a=initialiser(np.pad(model.A, (0, steady)), precision),
        model_b=initialiser(np.pad(model.B, ((0, steady), (0, 0))), precision),
        model_c=initialiser(sensors, precision),
        tables=tables,
        workloads=workloads,
    )


def _drawn(design: Design, count: int, beyond: float, rng: np.random.Generator) -> Array:
    """Uniform over the states' limits and a part `beyond` them, with the memory at rest."""
    n, box = len(design.states), design.limits.x
    lower, upper = box.lower[:n], box.upper[:n]
    drawn = np.tile(design.reference.x, (count, 1))
    spare = beyond * (upper - lower)
    drawn[:, :n] = rng.uniform(lower - spare, upper + spare, (count, n))
    return drawn


def _has_plan(design: Design, controller: Controller) -> Callable[[Array], bool]:
    """The controller's own first step says, unless it cannot be certified. Then an LP does."""
    reference, n = design.reference, len(design.states)
    if design.certified and not design.cells and design.observer is None:

        def certified(z: Array) -> bool:
            controller.reset()
            return controller.step(z, reference.d if design.disturbances else None).status.certified

        return certified
    tube = pose(design) if design.planner is None else GrowingProblem(design)
    qp = in_plan_variables(tube.plan)[2]
    rows, ends = np.vstack([qp.rows, -qp.rows]), np.r_[qp.upper, -qp.lower] - _ROOM
    slopes = np.vstack([qp.slopes, -qp.slopes])[:, : len(reference.x)]

    limits, margin = design.limits.x, design.margins[: len(reference.x)] * design.scale.x

    def feasible(z: Array) -> bool:
        is_near = (z < limits.lower + margin) | (z > limits.upper - margin)
        if is_near.any() or controller.zone(z[:n]) == "outside":
            return False
        moved = ends + slopes @ ((z - reference.x) / design.scale.x)
        return bool(linprog(np.zeros(rows.shape[1]), rows, moved, bounds=(None, None)).success)

    return feasible


def _feasible_states(
    design: Design, has_plan: Callable[[Array], bool], count: int, rng: np.random.Generator
) -> Array:
    """Uniform over the states that have a plan.

    Where those fill too little of the limits to be found, the limits are shrunk toward the
    reference. That ends, because every state in the tube is feasible.
    """
    centre = design.reference.x

    def draw(fraction: float) -> list[Array]:
        states = _drawn(design, _TRIAL_DRAWS, 0.0, rng)
        return list(filter(has_plan, centre + fraction * (states - centre)))

    fraction = 1.0
    while len(found := draw(fraction)) < _LEAST_ACCEPTANCE * _TRIAL_DRAWS:
        fraction *= _SHRINK
    while len(found) < count:
        found += draw(fraction)
    return np.array(found[:count])
