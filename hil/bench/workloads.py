"""The measurements that every solver is given. All values are in user units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonotube.codegen.emit.c_text import initialiser, render, table
from zonotube.offline.design import Array, Design, Precision
from zonotube.runtime.binding import Controller

RUN_LENGTH = 20
_TRIAL_DRAWS = 200
_LEAST_ACCEPTANCE = 0.05
_SHRINK = 0.85
_BEYOND = 0.05


@dataclass(frozen=True)
class Workload:
    """The `zt_workload` of zt_replay.h, a row for each step."""

    name: str
    run_length: int
    closed_loop: bool
    offsets: Array
    disturbances: Array

    @property
    def steps(self) -> int:
        return len(self.offsets)


def make_workloads(
    design: Design, controller: Controller, steps: int, seed: int
) -> tuple[Workload, ...]:
    """`closed_loop`, `jumps`, `settled` and `anywhere`. The controller says what is feasible.

    The plant is the nominal model under uniform noise, with a new disturbance on every step.
    `anywhere` has states with no plan and states outside the limits, for the worst case.
    """
    rng = np.random.default_rng(seed)
    model, reference, loop = design.model, design.reference, design.loop
    runs = -(-steps // RUN_LENGTH)
    d = rng.uniform(design.limits.d.lower, design.limits.d.upper, (steps, len(reference.d)))
    generators = design.noise.generators
    noise = rng.uniform(-1, 1, (steps, generators.shape[1])) @ generators.T
    feasible = _feasible_states(design, controller, steps + runs, rng)

    pushes = np.roll(d @ model.E.T + model.c + noise, 1, axis=0)
    pushes[::RUN_LENGTH] = feasible[steps:]

    errors = np.zeros_like(noise)
    drive = noise / design.scale.x
    drive += (d - reference.d) / design.scale.d @ (loop.E + loop.B @ loop.F).T
    for step in range(1, steps):
        errors[step] = loop.theta @ errors[step - 1] + drive[step - 1]
    box = design.limits.x
    beyond = _BEYOND * (box.upper - box.lower)
    anywhere = rng.uniform(box.lower - beyond, box.upper + beyond, noise.shape)
    return (
        Workload("closed_loop", RUN_LENGTH, True, pushes, d),
        Workload("jumps", steps, False, feasible[:steps], d),
        Workload("settled", steps, False, reference.x + errors * design.scale.x, d),
        Workload("anywhere", steps, False, anywhere, d),
    )


def workload_source(design: Design, workloads: Sequence[Workload], precision: Precision) -> str:
    """The C file that defines what zt_replay.h declares. No array in it may be empty."""
    tables = [
        table(f"{workload.name}_{name}", np.append(getattr(workload, name), 0.0), precision)
        for workload in workloads
        for name in ("offsets", "disturbances")
    ]
    return render(
        "bench/workloads.c.j2",
        model_a=initialiser(design.model.A, precision),
        model_b=initialiser(design.model.B, precision),
        tables=tables,
        workloads=workloads,
    )


def _feasible_states(
    design: Design, controller: Controller, count: int, rng: np.random.Generator
) -> Array:
    """Uniform over the states whose first step is certified.

    Where those fill too little of the limits to be found, the limits are shrunk toward the
    reference. That ends, because every state in the tube is feasible.
    """
    reference, box = design.reference, design.limits.x
    d = reference.d if design.disturbances else None

    def certified(x: Array) -> bool:
        controller.reset()
        return controller.step(x, d).status.certified

    def draw(fraction: float) -> list[Array]:
        states = rng.uniform(box.lower, box.upper, (_TRIAL_DRAWS, len(reference.x)))
        return [x for x in reference.x + fraction * (states - reference.x) if certified(x)]

    fraction = 1.0
    while len(found := draw(fraction)) < _LEAST_ACCEPTANCE * _TRIAL_DRAWS:
        fraction *= _SHRINK
    while len(found) < count:
        found += draw(fraction)
    return np.array(found[:count])
