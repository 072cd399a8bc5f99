"""The planner's problem, over s = [z; τ; w; d; a slack for each soft row]. No limit rests on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.constraints import Constraints, shrunk
from zonotube.codegen.online.plan import PlanProblem
from zonotube.codegen.online.response import respond
from zonotube.offline.design import Array, Box, Loop, Planner, Precision

BEYOND = 1.25
"""The first input aims this many back-offs beyond its bounds, and so is cut to its very limit."""


@dataclass(frozen=True)
class Planning:
    """`model` is the design's loop over z."""

    planner: Planner
    model: Loop
    horizon: int
    precision: Precision

    @property
    def pushes(self) -> Array:
        """How [w; d] move z."""
        return np.hstack([self.planner.estimator.loads, self.model.E])

    @cached_property
    def loop(self) -> Loop:
        """d acts through its own entries of s."""
        planner, (n, m) = self.planner, self.model.B.shape
        steady, soft = planner.target.steady, int(np.count_nonzero(planner.give))
        gain = np.pad(steady[n:] - planner.gain @ steady[:n], ((0, 0), (0, soft)))
        loop = replace(self.model, E=0 * self.model.E, K=planner.gain, F=0 * self.model.F)
        loop = loop.steered(gain)
        loop.A[:n, n + m : len(loop.A) - soft] = self.pushes
        return loop

    @cached_property
    def row_map(self) -> Array:
        """From [s; u] to the rows after the inputs' own."""
        planner, (n, m) = self.planner, self.model.B.shape
        z, known, u = np.hsplit(planner.rows, [n, planner.rows.shape[1] - m])
        slacks = -np.diag(planner.give)[:, planner.give > 0]
        return np.hstack([z, 0 * u, known, slacks, u])[m:]

    @cached_property
    def problem(self) -> PlanProblem:
        """Its other set of limits has only the hard rows."""
        planner, response = self.planner, respond(self.loop, self.row_map, 0, self.horizon)
        weights = planner.weight, np.eye(int(np.count_nonzero(planner.give)))

        def posed(stages: Box) -> PlanProblem:
            hard = shrunk(stages, np.where(planner.give > 0, -np.inf, 0.0))
            checked = Constraints.on_stages(stages)
            return PlanProblem.of(self.precision, response, checked, [hard], weights)

        stages = Box(*(np.tile(side, (self.horizon, 1)) for side in vars(planner.limits).values()))
        beyond = np.zeros(stages.lower.shape)
        beyond[0, : len(planner.gain)] = BEYOND * posed(stages).back_off
        return posed(shrunk(stages, -beyond))

    @property
    def centre_by_pull(self) -> Array:
        """The cost `Σ rest_j pull_j u_kj` moves each stage's best offset by this `@ pull`."""
        m, planner = len(self.planner.gain), self.planner
        later = np.cumsum(self.problem.response.forced[:, :m], axis=0)[::-1]
        return np.asarray(-np.linalg.inv(planner.weight) @ later.mT * planner.target.rest / 2)

    def add_tables(self, tables: Tables) -> None:
        """Those of estimate/loads.c and plan/planner.c."""
        estimator = self.planner.estimator
        tables.macro("LOADS", estimator.loads.shape[1])
        tables.array("pushes", self.pushes)
        tables.array("correction", estimator.correction)
        tables.array("jump", estimator.jump)
        tables.array("planner_gain", self.loop.K[:, : self.problem.states - self.problem.free])
        tables.array("centre_by_pull", self.centre_by_pull)
