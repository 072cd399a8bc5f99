"""A compiled controller in closed loop with the simulated plant."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.checks.limits import Mask, check_states
from zonotube.hil.checks.tally import Tally, warm_up
from zonotube.hil.link.protocol import CERTIFIED
from zonotube.hil.plants.simulated import Dynamics, LinearPlant, NoiseKind
from zonotube.hil.plants.system import Start
from zonotube.hil.runs.setpoints import Setpoints, Wanted, tracked
from zonotube.hil.runs.table import encode, run_header, run_row, run_values
from zonotube.offline.design import Array, Design, write_atomically
from zonotube.offline.errors import SpecError

if TYPE_CHECKING:
    from zonotube.runtime.binding import Controller

MOST_STEPS = 10_000_000

_CHUNK = 1000
_DIVERGED = 1e6
"""A run stops once a state is this many times the width of its limits away."""

_START_DIRECTIONS = 12
_START_FRACTIONS = (0.9, 0.75, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.005)
_ROOM_FOR_NOISE = 0.7
"""A start that has to pass uncertified steps is drawn in to this part of its distance."""


@dataclass(frozen=True)
class Run:
    """One closed-loop run in user units, a row for each step. `x` may end in one more state.

    `nominal` is the centre of the tube that holds each state, and NaN on an uncertified step.
    `x` has the true states, and `y` what the controller was given. A design that follows setpoints
    has `setpoint` and `target`. `held` is the input before the first step.
    """

    design: Design
    x: Array
    u: Array
    d: Array
    nominal: Array
    status: tuple[str, ...]
    zone: tuple[str, ...]
    alarms: tuple[Collection[str], ...]
    y: Array | None = None
    setpoint: Array | None = None
    target: Array | None = None
    held: Array | None = None

    @property
    def steps(self) -> int:
        return len(self.u)

    @property
    def time(self) -> Array:
        """Seconds, for each row of `x`."""
        return np.arange(len(self.x), dtype=np.float64) * self.design.sample_time

    @cached_property
    def certified(self) -> Mask:
        return np.array([status in CERTIFIED for status in self.status], dtype=bool)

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
        tally = Tally(self.design, self.held)
        return tally, tally.add(self.x, self.u, self.status, self.alarms)

    def summary(self) -> dict[str, Any]:
        """The run's counts, as plain JSON values."""
        return self.tally.summary()

    def save(self, path: Path) -> None:
        """Write the run as a CSV, a row for each step."""
        values = run_values(
            self.design,
            self.u,
            x=self.x[: self.steps],
            d=self.d,
            nominal=self.nominal,
            y=self.y,
            setpoint=self.setpoint,
            target=self.target,
        ).tolist()
        rows = map(run_row, self.time.tolist(), values, self.status, self.zone, self.alarms)
        write_atomically(path, encode([run_header(self.design)]) + encode(rows))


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
) -> Run:
    """Reset the controller and run it against `LinearPlant`, by default from `default_start`.

    `setpoint` is a value for each state that has one, a row of them for each step, or a mapping
    from seconds to such values. Without it, and afterwards, the controller has its own.
    `progress` is told how many more steps are done. A run whose state diverges ends early.
    """
    if not 1 <= steps <= MOST_STEPS:
        raise SpecError(f"A simulation takes 1 to {MOST_STEPS:,} steps, not {steps:,}.")
    start = default_start(design, controller, seed) if x0 is None else x0
    plant = LinearPlant(design, noise, seed, start, steps)
    if not _bounded(design, plant.x[None]).all():
        raise SpecError("x0 is over a million times as far from the reference as the limits are.")
    return close_loop(design, controller, plant, steps, setpoint, progress)


def close_loop(
    design: Design,
    controller: Controller,
    plant: Dynamics,
    steps: int,
    setpoint: Wanted | None = None,
    progress: Callable[[int], object] | None = None,
) -> Run:
    """`simulate`, for any plant that has not been stepped yet."""
    if setpoint is None and design.tracking is None:
        return _close_loop(design, controller, plant, steps, None, progress)
    own = controller.setpoint
    schedule = Setpoints.of(design, own if setpoint is None else setpoint, own)
    try:
        return _close_loop(design, controller, plant, steps, schedule, progress)
    finally:
        controller.set_setpoint(own)


def _close_loop(
    design: Design,
    controller: Controller,
    plant: Dynamics,
    steps: int,
    schedule: Setpoints | None,
    progress: Callable[[int], object] | None,
) -> Run:
    take_over(design, controller, plant.start)
    groups = design.states, design.states, design.inputs, design.disturbances, design.measured
    x, nominal, u, d, y, target = (
        np.empty((steps + 1, len(signals))) for signals in (*groups, tracked(design))
    )
    changes = {} if schedule is None else dict(zip(schedule.steps, schedule.values, strict=True))
    status, zone, alarms = [], [], []
    x[0] = plant.x
    for first in range(0, steps, _CHUNK):
        end = min(first + _CHUNK, steps)
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(first, end):
                if k in changes:
                    controller.set_setpoint(changes[k])
                result = controller.step(plant.y, plant.d if design.disturbances else None)
                u[k], nominal[k], d[k], y[k] = result.u, result.nominal, plant.d, plant.y
                if schedule:
                    target[k] = result.target
                x[k + 1] = plant.step(result.u)
                status.append(result.status)
                zone.append(result.zone)
                alarms.append(result.alarms)
        if progress:
            progress(end - first)
        if not (bounded := _bounded(design, x[first : end + 1])).all():
            end = first + int(bounded.argmin())
            break
    words = tuple(status[:end]), tuple(zone[:end]), tuple(alarms[:end])
    asked, aimed = (schedule.at(np.arange(end)), target[:end]) if schedule else (None, None)
    rows = x[: end + 1], u[:end], d[:end], nominal[:end]
    return Run(design, *rows, *words, y[:end], asked, aimed, plant.start.input)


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
        each[:n] for each in (design.reference.x, design.limits.x.lower, design.limits.x.upper)
    )
    wait = warm_up(design) + (0 if design.certified else 3 * design.horizon)

    def suits(start: Array) -> bool:
        plant = LinearPlant(design, "none", seed, start)
        take_over(design, controller, plant.start)
        for _ in range(wait + 1):
            result = controller.step(plant.y, plant.d if design.disturbances else None)
            if result.status in CERTIFIED:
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


def _bounded(design: Design, x: Array) -> Mask:
    n = len(design.states)
    distance = np.abs(x - design.reference.x[:n])
    within: Mask = np.all(distance < _DIVERGED * design.scale.x[:n], axis=1)
    return within
