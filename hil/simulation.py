"""A compiled controller in closed loop with the simulated plant."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from zonotube.hil.limits import Mask
from zonotube.hil.plant import LinearPlant, NoiseKind
from zonotube.hil.protocol import CERTIFIED
from zonotube.hil.table import encode, run_header, run_row
from zonotube.hil.tally import Tally
from zonotube.offline.design import Array, Design, write_atomically

if TYPE_CHECKING:
    from zonotube.runtime.binding import Controller, StepResult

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
    start = default_start(design, controller, seed) if x0 is None else x0
    plant = LinearPlant(design, noise, seed, start, steps)
    controller.reset()
    states, disturbances = [plant.x], []
    results: list[StepResult] = []
    with np.errstate(over="ignore", invalid="ignore"):
        while len(results) < steps and _bounded(design, plant.x[None]).all():
            chunk = min(_CHUNK, steps - len(results))
            for _ in range(chunk):
                result = controller.step(plant.x, plant.d if design.disturbances else None)
                results.append(result)
                disturbances.append(plant.d)
                states.append(plant.step(result.u))
            if progress:
                progress(chunk)
        x = np.array(states)
        bounded = _bounded(design, x)
    done = len(results) if bounded.all() else int(bounded.argmin())
    results = results[:done]
    return Run(
        design=design,
        x=x[: done + 1],
        u=np.array([result.u for result in results]).reshape(done, len(design.inputs)),
        d=np.array(disturbances[:done]).reshape(done, len(design.disturbances)),
        nominal=np.array([result.nominal for result in results]).reshape(done, x.shape[1]),
        status=tuple(result.status for result in results),
        zone=tuple(result.zone for result in results),
        alarms=tuple(result.alarms for result in results),
    )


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
