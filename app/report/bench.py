"""The design's own model as a test bench, on which any controller meets the same trials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zonotube.hil.checks.tally import warm_up
from zonotube.offline.design import Array, Design, Vectors
from zonotube.report.fit import design_fit

if TYPE_CHECKING:
    from zonotube.runtime.binding import Controller

STEP, LOAD, NOISE = range(3)
_PART = 0.5
"""A step begins this part of the way to what can be held, and the load is this part of W."""
_NO_STEP, _SOFTLY, _SETTLING = 1e-6, 1e-3, 600


class Response(NamedTuple):
    """The states and the inputs, in user units. The first axis is the time."""

    x: Array
    u: Array


class Trials(NamedTuple):
    """From rest, a STEP, a LOAD and NOISE: the setpoints of each, and over the time and the trials,
    what pushes z and what the sensors add."""

    setpoints: Array
    pushes: Array
    errors: Array


@dataclass(frozen=True)
class Bench:
    """The model at the steady state `rest`, where the measured disturbances stay."""

    design: Design
    rest: Vectors

    @cached_property
    def sensors(self) -> Array:
        """From z to what a controller reads."""
        observer, n = self.design.observer, len(self.design.states)
        return (np.eye(n) if observer is None else observer.C) @ np.eye(n, len(self.rest.x))

    @property
    def start(self) -> Array:
        return self.rest.x[list(self.design.tracked)]

    def run(self, law: Callable[[Array], Array], pushes: Array, errors: Array) -> Response:
        """`law` maps readings to inputs. Axes between the time and the last are separate runs."""
        model, n = self.design.model, len(self.design.states)
        z, states, inputs = np.broadcast_to(self.rest.x, pushes.shape[1:]), [], []
        constant = model.E @ self.rest.d + model.c
        with np.errstate(all="ignore"):
            for push, error in zip(pushes, errors, strict=True):
                u = law(z @ self.sensors.T + error)
                states.append(np.broadcast_to(z[..., :n], (*u.shape[:-1], n)))
                inputs.append(u)
                z = z @ model.A.T + u @ model.B.T + (constant + push)
        return Response(np.array(states), np.array(inputs))

    def compiled(
        self, controller: Controller, goal: Array, pushes: Array, errors: Array
    ) -> Response:
        """One run of the C, once it has warmed up at rest."""
        design, steps, wait = self.design, count(), 2 * warm_up(self.design)

        def law(y: Array) -> Array:
            if (step := next(steps)) in (0, wait) and design.tracking and design.tracked:
                controller.set_setpoint(goal if step == wait else self.start)
            return controller.step(y, self.rest.d).u

        controller.reset(held_input=self.rest.u.clip(design.limits.u.lower, design.limits.u.upper))
        x, u = self.run(law, *(np.pad(each, ((wait, 0), (0, 0))) for each in (pushes, errors)))
        return Response(x[wait:], u[wait:])

    def away(self, controller: Controller) -> Bench:
        """At rest part of the way to the end of what can be held: toward a state's only limit, or
        else its further one. The controller shows which inputs it would hold that with."""
        design, tracked = self.design, list(self.design.tracked)
        assert design.tracking is not None
        ends, states = design.tracking.setpoints, [design.states[i] for i in tracked]
        lopsided = [(state.lower is None) != (state.upper is None) for state in states]
        further = ends.upper - self.start >= (self.start - ends.lower) * (1 - _NO_STEP)
        rises = np.where(lopsided, [state.lower is None for state in states], further)
        # Not all of the ends can be held together, and the controller knows the nearest that can.
        self.compiled(controller, np.where(rises, ends.upper, ends.lower), *self.quiet(1))
        step = _PART * (controller.target - self.start)
        u = self.compiled(controller, self.start + step, *self.quiet(_SETTLING)).u[-1]
        # The steady state with that step, and with the least change to the inputs at no limit.
        loop, scale, eye = design.loop, design.scale, np.eye(len(self.rest.x))
        free = np.minimum(u - design.limits.u.lower, design.limits.u.upper - u) > _NO_STEP * scale.u
        pinned = _SOFTLY * np.pad(eye[tracked], ((0, 0), (0, len(u))))
        rows = np.vstack([np.hstack([loop.A - eye, _SOFTLY * loop.B * free]), pinned])
        wanted = np.r_[loop.B @ ((self.rest.u - u) / scale.u), _SOFTLY * step / scale.x[tracked]]
        moved, more = np.split(np.linalg.lstsq(rows, wanted)[0], [len(eye)])
        x = self.rest.x + np.where(np.abs(moved) > _NO_STEP, moved, 0) * scale.x
        return Bench(design, Vectors(x, u + _SOFTLY * more * scale.u, self.rest.d))

    def quiet(self, steps: int) -> tuple[Array, Array]:
        """The pushes and the errors of a run that has none."""
        return np.zeros((steps, len(self.rest.x))), np.zeros((steps, len(self.sensors)))

    @cached_property
    def load(self) -> Array:
        """A point of the noise set: the way in which it pushes the states with a setpoint down."""
        design, n = self.design, len(self.design.states)
        settling = np.linalg.inv(np.eye(len(design.loop.A)) - design.loop.theta)
        scaled = design.noise.generators / design.scale.x[:n, None]
        effects = settling[list(design.tracked), :n].sum(axis=0) @ scaled
        part = _PART * (design.best_effort or 1)
        return np.asarray(-part * design.noise.generators @ np.sign(effects))

    def trials(self, goal: Array, steps: int) -> Trials:
        """The noise is the log's own residuals, or else uniform within its bounds."""
        design, n, random = self.design, len(self.design.states), np.random.default_rng(0)
        noise = random.uniform(-1, 1, (steps, design.noise.generators.shape[1]))
        pushes, errors = np.zeros((steps, 3, n)), np.zeros((steps, 3, len(self.sensors)))
        pushes[:, LOAD], pushes[:, NOISE] = self.load, noise @ design.noise.generators.T
        if design.transitions is not None:
            residuals = design_fit(design, design.transitions).residuals
            assert residuals is not None
            pushes[:, NOISE] = np.resize(residuals - residuals.mean(axis=0), (steps, n))
        entry = np.eye(len(self.rest.x), n)
        if design.observer is None:
            entry = design.entry * design.scale.x[:, None] / design.scale.x[:n]
        else:
            bounds = [output.noise for output in design.observer.outputs]
            errors[:, NOISE] = random.uniform(-1, 1, (steps, len(bounds))) * bounds
        return Trials(np.array([goal, self.start, self.start]), pushes @ entry.T, errors)

    def leaves_limits(self, response: Response) -> Array:
        """For each run, the furthest beyond a state's limit or a linear constraint. Scaled."""
        design, (x, u) = self.design, response
        values = [(x[..., i], each, design.scale.x[i]) for i, each in enumerate(design.states)]
        beyond = [np.abs(v - np.clip(v, each.lower, each.upper)) / size for v, each, size in values]
        if design.rows is not None:
            for row, size in zip(design.rows.constraints, design.rows.scale, strict=False):
                value = x @ row.states + u @ row.inputs
                beyond.append(np.abs(value - np.clip(value, row.lower, row.upper)) / size)
        return np.asarray(np.max(beyond, axis=(0, 1)))
