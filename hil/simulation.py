"""A compiled controller in closed loop with the simulated plant."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.checks.limits import Mask
from zonotube.hil.checks.tally import Tally
from zonotube.hil.link.protocol import CERTIFIED
from zonotube.hil.plants.simulated import LinearPlant, NoiseKind
from zonotube.hil.runs.table import encode, run_header, run_row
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


@dataclass(frozen=True)
class Run:
    """One closed-loop run in user units, a row for each step. `x` may end in one more state.

    `nominal` is the centre of the tube that holds each state, and NaN on an uncertified step.
    """

    design: Design
    x: Array
    u: Array
    d: Array
    nominal: Array
    status: tuple[str, ...]
    zone: tuple[str, ...]
    alarms: tuple[Collection[str], ...]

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
        tally = Tally(self.design)
        return tally, tally.add(self.x, self.u, self.status, self.alarms)

    def summary(self) -> dict[str, Any]:
        """The run's counts, as plain JSON values."""
        return self.tally.summary()

    def save(self, path: Path) -> None:
        """Write the run as a CSV, a row for each step."""
        values = np.hstack([self.x[: self.steps], self.u, self.d, self.nominal]).tolist()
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
) -> Run:
    """Reset the controller and run it against `LinearPlant`, by default from `default_start`.

    `progress` is told how many more steps are done. A run whose state diverges ends early.
    """
    if not 1 <= steps <= MOST_STEPS:
        raise SpecError(f"A simulation takes 1 to {MOST_STEPS:,} steps, not {steps:,}.")
    start = default_start(design, controller, seed) if x0 is None else x0
    plant = LinearPlant(design, noise, seed, start, steps)
    if not _bounded(design, plant.x[None]).all():
        raise SpecError("x0 is over a million times as far from the reference as the limits are.")
    controller.reset()
    x, nominal, u, d = (
        np.empty((steps + 1, len(signals)))
        for signals in (design.states, design.states, design.inputs, design.disturbances)
    )
    status, zone, alarms = [], [], []
    x[0] = plant.x
    for first in range(0, steps, _CHUNK):
        end = min(first + _CHUNK, steps)
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(first, end):
                result = controller.step(plant.x, plant.d if design.disturbances else None)
                u[k], nominal[k], d[k] = result.u, result.nominal, plant.d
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
    return Run(design, x[: end + 1], u[:end], d[:end], nominal[:end], *words)


def default_start(design: Design, controller: Controller, seed: int = 0) -> Array:
    """The spec's `plant.x0`, or else a state far from the reference whose first step is certified.

    The controller is left reset.
    """
    if design.plant.x0 is not None:
        return design.plant.x0
    reference, box = design.reference.x, design.limits.x
    rng = np.random.default_rng(seed)
    corners = np.where(rng.random((_START_DIRECTIONS, len(reference))) < 0.5, box.lower, box.upper)
    for fraction in _START_FRACTIONS:
        for corner in corners:
            start: Array = reference + fraction * (corner - reference)
            controller.reset()
            result = controller.step(start, design.reference.d if design.disturbances else None)
            controller.reset()
            if result.status in CERTIFIED:
                return start
    return reference


def _bounded(design: Design, x: Array) -> Mask:
    within: Mask = np.all(np.abs(x - design.reference.x) < _DIVERGED * design.scale.x, axis=1)
    return within
