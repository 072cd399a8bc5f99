"""The growing tube: its plan problem, with the margins that the guard's rounding needs."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from zonotube.codegen.emit.constants import Tables
from zonotube.codegen.online.constraints import Constraints, shrunk
from zonotube.codegen.online.kernel import KERNEL, add_kernel, as_path
from zonotube.codegen.online.plan import PlanProblem, Stagewise
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.online.response import Response, respond
from zonotube.codegen.online.target import add_target
from zonotube.offline.design import STAGE_GAP, Array, Box, Growing, Slabs
from zonotube.offline.errors import NotCertifiable

LARGEST_PLAIN_SET = 64
"""A settled set with more coefficients is tested through a cube inside it."""


class GrowingProblem(Problem):
    """A plan starts at z, and chooses θ."""

    @cached_property
    def kernel(self) -> PlanProblem:
        weights, others = (self.growing.weight, self.steady_weight), self.limit_sets(self.checked)
        plan = PlanProblem.of(
            self.precision, self.response, self.checked, others, weights, self.entries
        )
        state, offset = self.reach
        highest = plan.cost_within(offset, 2 * state[self.entries :])
        self.check_cost(highest)
        return replace(plan, locked=plan.free, highest_cost=highest)

    @cached_property
    def plan(self) -> Stagewise:
        return self.kernel.stagewise(self.design.plan_loop, self.row_map)

    @cached_property
    def settled(self) -> Slabs:
        return self.inner(self.design.terminal.polytope)

    @property
    def widest(self) -> tuple[Box, Box]:
        stages, m, n = self.checked.stages, self.inputs, self.entries
        lower, upper = stages.lower.min(axis=0), stages.upper.max(axis=0)
        return Box(lower[:m], upper[:m]), Box(lower[-n:], upper[-n:])

    @property
    def has_settled_cube(self) -> bool:
        return self.settled.normals.size > LARGEST_PLAIN_SET

    @property
    def tube_sources(self) -> tuple[str, ...]:
        return (*KERNEL, "guard/guard.c", "guard/choice.c")

    def add_planning(self, tables: Tables) -> None:
        add_kernel(tables, self.kernel)
        add_target(tables, self)
        self.add_return(tables, np.zeros(self.entries))
        self.add_lenient(tables, self.stages, *self.path_error)

    def add_lenient(self, tables: Tables, stages: Box, *errors: Array) -> None:
        """Outer: every valid plan passes these, if its stages and its end err by no more."""
        lenient = self._constraints(stages, *(-error - STAGE_GAP for error in errors))
        tables.box("lenient", as_path(lenient.stages, self.precision), inward=-1.0)
        tables.slabs("lenient_terminal", lenient.terminal)

    @property
    def steady_weight(self) -> Array:
        return np.zeros((0, 0)) if self.design.tracking is None else self.design.tracking.weight

    @property
    def stages(self) -> Box:
        """The exact bounds of the guard."""
        return self.growing.stages

    @property
    def start_reach(self) -> Array:
        """Outer bounds on the first state of `response`."""
        return self.reach[0]

    @property
    def growing(self) -> Growing:
        assert self.design.growing is not None
        return self.design.growing

    @cached_property
    def response(self) -> Response:
        """The path of a plan, as the guard computes it."""
        horizon = len(self.growing.stages.lower)
        return respond(self.design.plan_loop, self.row_map, self.entries, horizon)

    @cached_property
    def reach(self) -> tuple[Array, Array]:
        """Outer bounds on a plan's first and last |s|, and on |c_k|, if it keeps its bounds."""
        state = np.ones(self.states)
        state[: self.entries] = np.maximum(-self.limits.lower, self.limits.upper)
        later, stages = state.copy(), self.growing.stages
        widest = np.maximum(-stages.lower, stages.upper).max(axis=0)[-self.entries :]
        later[: self.entries] = np.maximum(state[: self.entries], widest)
        return 1.01 * state, 1.02 * (1 + np.abs(self.design.plan_loop.K) @ later)

    @cached_property
    def path_error(self) -> tuple[Array, Array]:
        """Bounds on the rounding errors of the stages and of the terminal rows."""
        (state, offset), response = self.reach, self.response
        terms = len(self.start_reach) + self.inputs * np.arange(1, len(response.free) + 1) + 2
        size = np.abs(response.free) @ self.start_reach
        size += np.cumsum(np.abs(response.forced) @ offset, axis=0)
        stages = 1.01 * UNIT_ROUNDOFF[self.precision] * terms[:, None] * size
        last = 2 * self.gamma * state
        last[: self.entries] += stages[-1, -self.entries :]
        return stages, np.abs(self.design.terminal.polytope.normals) @ last

    @cached_property
    def checked(self) -> Constraints:
        """Inner: a row that the runtime computes within these bounds is exactly within its own."""
        checked = self._constraints(self.stages, *self.path_error)
        if not checked.room > 0:
            raise NotCertifiable(
                f"{self.design.name}: in {self.precision} precision, the rounding errors of a plan "
                "take all the room that the tube leaves. Build in double precision, or shorten "
                "controller.horizon.",
                "precision",
            )
        return checked

    def _constraints(
        self, stages: Box, stage_margins: Array, terminal_margins: Array
    ) -> Constraints:
        stages = self.without_first_rows(shrunk(stages, stage_margins))
        margins = self.growing.margins + terminal_margins
        return Constraints(None, stages, shrunk(self.design.terminal.polytope, margins))
