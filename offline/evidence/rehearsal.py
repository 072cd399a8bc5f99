"""Runs of a design's compiled C against the richer model, driven by the log's own residuals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from zonotube.offline.design import Array, Box, Design, Transitions
from zonotube.offline.errors import ToolError
from zonotube.offline.evidence.richer import Richer
from zonotube.offline.polytopes.invariant import spectral_radius

_HOLD = 400
_LEAST_STEPS, _MOST_STEPS = 60, 240
_TOWARD_LIMIT = (0.9, 0.5)
"""A run starts at rest, these parts of the way from the reference to a limit."""
_MOST_DIRECTIONS = 3
_SLAMS = 1200
_LOST = 50.0
"""A run ends this many scales from the reference."""


class Compiled(Protocol):
    """What `offline` needs of `runtime.binding.Controller`."""

    def reset(self, held_input: Any = None) -> None: ...

    def set_setpoint(self, values: Any) -> None: ...

    def step(self, x: Any, d: Any = None) -> Any: ...

    def filter(self, x: Any, wish: Any, d: Any = None) -> Any: ...


Build = Callable[[Design], Compiled]


def no_compiler(design: Design) -> Compiled:
    raise ToolError(f"{design.name} must be compiled to be tested, and no `build` was given.")


@dataclass(frozen=True)
class Run:
    """For each step: the states, whether it was certified, and the last error over the error set.

    A `settled` run began at the reference, in a tube that it must stay in. A `quiet` one had no
    noise.
    """

    x: Array
    certified: NDArray[np.bool_]
    errors: Array
    settled: bool = False
    quiet: bool = False


class Rehearsal:
    """`model` takes `parts` steps of `log` in one sample. Each run goes on through the log."""

    def __init__(
        self, design: Design, controller: Compiled, model: Richer, log: Transitions, parts: int
    ) -> None:
        self._design, self._controller, self._model, self._parts = design, controller, model, parts
        self._disturbances = log.d[model.rows].clip(design.limits.d.lower, design.limits.d.upper)
        self._row = 0

    def runs(self) -> Iterator[Run]:
        """At home; from rest toward each limit, to it or to the far setpoint; quietly; slammed."""
        design, n = self._design, len(self._design.states)
        home = np.r_[design.home.x[:n], design.home.u]
        yield self.run(home, _HOLD, settled=design.planner is None)
        slowest = min(spectral_radius(design.loop.theta), 0.999)
        steps = int(np.clip(2 * design.horizon + 10 / (1 - slowest), _LEAST_STEPS, _MOST_STEPS))
        start = None
        for part in _TOWARD_LIMIT:
            for start, opposite in self._rests(part):
                far = design.tracking is not None and part == _TOWARD_LIMIT[0]
                yield self.run(start, steps, opposite[list(design.tracked)] if far else None)
        if start is not None:
            yield self.run(start, _MOST_STEPS, quiet=True)
        if design.planner is not None:
            middle = np.r_[design.reference.x[:n], design.reference.u]
            yield self.run(middle, _SLAMS, wishes=slams(design.limits.u, _SLAMS, _MOST_STEPS))

    def _rests(self, part: float) -> Iterator[tuple[Array, Array]]:
        """Steady [x; u] of the richer model, each with the one on the other side."""
        design, model, n = self._design, self._model, len(self._design.states)
        limits, m = design.limits, len(design.inputs)
        lower = np.r_[limits.x.lower[:n], limits.u.lower]
        upper = np.r_[limits.x.upper[:n], limits.u.upper]
        span, centre = upper - lower, np.r_[design.reference.x[:n], design.reference.u]
        drivers = model.drivers.sum(axis=0)
        balance = np.hstack([model.states.sum(axis=0) - np.eye(n), drivers[:, :m]])
        drift = balance @ centre + drivers[:, m:] @ design.reference.d + model.constant
        balance = balance * span / span[:n, None]
        centre = centre - span * np.linalg.lstsq(balance, drift / span[:n])[0]
        centre = np.clip(centre, lower, upper)
        free = np.linalg.svd(balance)[2][n:]
        # The directions that move the states most come first.
        for direction in (np.linalg.svd(free[:, :n])[0].T @ free * span)[:_MOST_DIRECTIONS]:
            ends = []
            for way in (direction, -direction):
                room = np.where(way > 0, upper - centre, centre - lower)
                ends.append(centre + part * way * (room / np.maximum(np.abs(way), 1e-300)).min())
            yield from zip(ends, reversed(ends), strict=True)

    def run(
        self,
        start: Array,
        steps: int,
        setpoints: Array | None = None,
        wishes: Array | None = None,
        settled: bool = False,
        quiet: bool = False,
    ) -> Run:
        """From rest at `start`, which is [x; u]. The `steps` follow the controller's warm-up.

        With `wishes`, each step gives the filter one of them.
        """
        design, model, n = self._design, self._model, len(self._design.states)
        by_states, by_drivers = np.hstack(list(model.states)), np.hstack(list(model.drivers))
        x, d = start[:n], design.reference.d
        states = np.tile(x, len(model.states))
        drivers = np.tile(np.r_[start[n:], d], len(model.drivers))
        controller, limits = self._controller, design.limits.u
        controller.reset(held_input=np.clip(start[n:], limits.lower, limits.upper))
        warm_up = design.memory.held_warm_up if design.memory else 0
        rows, certified = [np.r_[start, d]], []
        for k in range(-warm_up, steps):
            if design.tracking is not None and design.tracked and k <= 0:
                # It waits at the start, so that the way from there is made under the promise.
                aim = start[list(design.tracked)] if k else setpoints
                controller.set_setpoint(own_setpoints(design) if aim is None else aim)
            d = d if quiet else self._disturbances[self._row]
            if wishes is None or k < 0:
                step = controller.step(x, d if len(d) else None)
            else:
                step = controller.filter(x, wishes[k], d if len(d) else None)
            rows.append(np.concatenate([x, step.u, d]))
            certified.append(step.status.certified)
            if not (np.abs(x - design.reference.x[:n]) < _LOST * design.scale.x[:n]).all():
                break
            for _ in range(self._parts):
                drivers = np.concatenate([step.u, d, drivers])[: len(drivers)]
                x = by_states @ states + by_drivers @ drivers + model.constant
                x = x if quiet else x + model.residuals[self._row]
                states = np.concatenate([x, states])[: len(states)]
                self._row = (self._row + 1) % len(model.residuals)
        taken = np.array(rows)
        return Run(taken[1:, :n], np.array(certified), _errors(design, taken), settled, quiet)


def slams(inputs: Box, steps: int, longest: int) -> Array:
    """Wishes that jump between the limits of each input. Every doubling of a hold is as common.

    Short holds show what a jump does, and long ones press the plant against its limits.
    """
    random, wishes = np.random.default_rng(0), []
    for ends in zip(inputs.lower, inputs.upper, strict=True):
        holds = (longest ** random.random(steps)).astype(int)
        wishes.append(np.repeat(np.resize(ends, steps), holds)[:steps])
    return np.column_stack(wishes)


def own_setpoints(design: Design) -> Array:
    return np.array([design.states[state].setpoint for state in design.tracked])


def _errors(design: Design, rows: Array) -> Array:
    """The model's error at each row of [x; u; d] after the first, at which the plant has rested.

    It is a multiple of the error set, so above 1 is a `model` alarm. It is 0 where the design
    claims nothing, after a state outside its limits.
    """
    loop, n, reference, scale = design.loop, len(design.states), design.reference, design.scale
    rows = rows - np.r_[reference.x[:n], reference.u, reference.d]
    x, drivers = np.split(rows / np.r_[scale.x[:n], scale.u, scale.d], [n], axis=1)
    kept = np.eye(len(loop.A)) - design.entry @ np.eye(n, len(loop.A))
    pushes = drivers @ np.hstack([loop.B, loop.E]).T
    z = np.empty_like(pushes)
    z[0] = np.linalg.solve(
        np.eye(len(kept)) - kept @ loop.A, kept @ pushes[0] + design.entry @ x[0]
    )
    for k in range(1, len(z)):
        z[k] = kept @ (loop.A @ z[k - 1] + pushes[k - 1]) + design.entry @ x[k]
    residuals, slabs = x[1:] - (z @ loop.A.T + pushes)[:-1, :n], design.uncertainty.residual
    off = np.abs(2 * residuals @ slabs.normals.T - slabs.lower - slabs.upper)
    before, limits = reference.x + scale.x * z[:-1], design.limits.x
    claimed = ((limits.lower <= before) & (before <= limits.upper)).all(axis=1)
    claimed[0] = False
    errors: Array = claimed * (off / (slabs.upper - slabs.lower)).max(axis=1)
    return errors
