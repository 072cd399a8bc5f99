"""A compiled controller in closed loop with the simulated plant."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.checks.limits import check_states
from zonotube.hil.checks.tally import Tally, warm_up
from zonotube.hil.plants.simulated import Dynamics, LinearPlant, NoiseKind
from zonotube.hil.plants.system import Start
from zonotube.hil.runs.setpoints import Setpoints, Wanted, Wisher, wisher
from zonotube.hil.runs.table import encode, run_header, run_rows
from zonotube.hil.steps import Mask, Step, Steps, tracked
from zonotube.offline.design import Array, Design, write_atomically
from zonotube.offline.errors import SpecError
from zonotube.runtime.binding import Controller

MOST_STEPS = 10_000_000

_DIVERGED = 1e6
"""A run stops once a state is this many times the width of its limits away."""

_START_DIRECTIONS = 12
_START_FRACTIONS = (0.9, 0.75, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.005)
_ROOM_FOR_NOISE = 0.7
"""A start that has to pass uncertified steps is drawn in to this part of its distance."""


@dataclass(frozen=True)
class Run(Steps):
    """One whole closed-loop run. `nominal` is NaN on an uncertified step."""

    @property
    def tally(self) -> Tally:
        return self._counted[0]

    @property
    def violations(self) -> int:
        return self.tally.violations

    @property
    def outside(self) -> Mask:
        """The rows of `x` that break a limit, a keep-out or the region, after any recovery."""
        tally, outside = self._counted
        return outside & (np.arange(len(outside)) >= tally.recovery_steps)

    @cached_property
    def _counted(self) -> tuple[Tally, Mask]:
        tally = Tally(self.design)
        return tally, tally.add(self)

    def summary(self) -> dict[str, Any]:
        """The run's counts, as plain JSON values."""
        return self.tally.summary()

    def save(self, path: Path) -> None:
        """Write the run as a CSV, a row for each step."""
        write_atomically(path, encode([run_header(self.design)]) + encode(run_rows(self)))


def simulate(
    design: Design,
    controller: Controller,
    steps: int = 200,
    noise: NoiseKind = "random",
    seed: int = 0,
    x0: ArrayLike | None = None,
    progress: Callable[[int], object] | None = None,
    *,
    setpoint: Wanted | None = None,
    wish: Wanted | Wisher | None = None,
) -> Run:
    """Reset the controller and run it against `LinearPlant`, by default from `default_start`.

    `setpoint` is a value for each state that has one, a row of them for each step, or a mapping
    from seconds to such values. Without it, and afterwards, the controller has its own. A `wish`
    is filtered in place of each step: inputs in the same forms, or a function of the step's number
    and its measurement.

    `progress` is told how many more steps are done. A run whose state diverges ends early.
    """
    if not 1 <= steps <= MOST_STEPS:
        raise SpecError(f"A simulation takes 1 to {MOST_STEPS:,} steps, not {steps:,}.")
    start = default_start(design, controller, seed) if x0 is None else x0
    plant = LinearPlant(design, noise, seed, start, steps)
    if not _bounded(design, plant.x):
        raise SpecError("x0 is over a million times as far from the reference as the limits are.")
    return close_loop(design, controller, plant, steps, setpoint, progress, wish)


def close_loop(
    design: Design,
    controller: Controller,
    plant: Dynamics,
    steps: int,
    setpoint: Wanted | None = None,
    progress: Callable[[int], object] | None = None,
    wish: Wanted | Wisher | None = None,
) -> Run:
    """`simulate`, for any plant that has not been stepped yet."""
    if wish is not None and setpoint is not None:
        raise SpecError("A wish takes the planner's place, so no setpoint goes with it.")
    wishes = None if wish is None else wisher(design, wish)
    own, changes = controller.setpoint, {}
    if setpoint is not None or tracked(design):
        schedule = Setpoints.of(design, own if setpoint is None else setpoint, own)
        changes = dict(zip(schedule.steps, schedule.values, strict=True))

    def played() -> Iterator[Step]:
        asked, before = own, plant.start.input
        for k in range(steps):
            if k in changes:
                controller.set_setpoint(asked := changes[k])
            if wishes is None:
                result = controller.step(plant.y, plant.d)
                aims: dict[str, Any] = {"setpoint": asked, "target": result.target}
            else:
                wished = wishes(k, plant.y.copy())
                result = controller.filter(plant.y, wished, plant.d)
                aims = {"wish": np.array(wished, np.float64).ravel()}
            yield Step(
                *result[:4],
                flags=result.flags,
                nominal=result.nominal,
                sample=k,
                before=before,
                **plant.now | aims,
            )
            plant.step(before := result.u)
            if progress:
                progress(1)
            if not _bounded(design, plant.x):
                return

    take_over(design, controller, plant.start)
    try:
        run = Run.of(design, played())
    finally:
        if changes:
            controller.set_setpoint(own)
    return replace(run, x=np.vstack([run.x, plant.x]), held=plant.start.input)


def take_over(design: Design, controller: Controller, start: Start) -> None:
    """Reset the controller, and tell it what the plant's actuators hold."""
    controller.reset()
    if design.memory and start.rested:
        controller.reset(held_input=start.input)
    elif design.memory:
        controller.reset(last_input=start.input)


def default_start(design: Design, controller: Controller, seed: int = 0) -> Array:
    """The spec's `plant.x0`, or else a state far from the reference from which control is certified
    as soon as the controller has warmed up. Best effort need only keep the limits, without noise.

    The controller is left reset.
    """
    if design.plant.x0 is not None:
        return design.plant.x0
    n = len(design.states)
    reference, lower, upper = (
        each[:n] for each in (design.home.x, design.limits.x.lower, design.limits.x.upper)
    )
    wait = warm_up(design) + (0 if design.certified else 3 * design.horizon)

    def suits(start: Array) -> bool:
        plant = LinearPlant(design, "none", seed, start)
        take_over(design, controller, plant.start)
        for _ in range(wait + 1):
            result = controller.step(plant.y, plant.d)
            if result.status.certified:
                return True
            if not wait or check_states(design, plant.step(result.u)).limits:
                return False
        return not design.certified

    rng = np.random.default_rng(seed)
    corners = np.where(rng.random((_START_DIRECTIONS, n)) < 0.5, lower, upper)
    moves = (fraction * (corner - reference) for fraction in _START_FRACTIONS for corner in corners)
    move = next((move for move in moves if suits(reference + move)), np.zeros(n))
    controller.reset()
    return np.asarray(reference + move * (_ROOM_FOR_NOISE if wait else 1))


def _bounded(design: Design, x: Array) -> bool:
    n = len(x)
    return bool((np.abs(x - design.reference.x[:n]) < _DIVERGED * design.scale.x[:n]).all())
