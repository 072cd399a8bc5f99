"""The filter's problem: the growing tube's constraints, on a plan that begins with any input."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from zonotube.codegen.emit.constants import HUGE, Tables
from zonotube.codegen.online.constraints import shrunk
from zonotube.codegen.online.growing import GrowingProblem
from zonotube.codegen.online.plan import PlanProblem
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.response import Response, respond
from zonotube.offline.design import Array, Box, Filter, Slabs

FIRST_WEIGHT = 1e4
"""The weight of changing the wish, against that of changing a later input, in half ranges."""


class Fallback(GrowingProblem):
    """Its first state is [d; z; θ; u₀], and its offsets are those of the later stages."""

    def add_planning(self, tables: Tables) -> None:
        """The tables of runtime/c/filter/filter.c, but for its kernel's."""
        design, m = self.design, self.inputs
        tables.macro("FIRST_ROWS", len(self.filter.first.lower))
        tables.macro("HIGHEST_REST", min(self._highest(self.kernel, 0.0), HUGE))
        tables.slabs("within_a_step", self._within_a_step())
        # The shifted plan's first input is rounded, and scaled back and forth. Its F d was allowed
        # for in the tube's own first stage, which `first` may therefore lack.
        moved = np.abs(self.response.free[..., -m:]) @ (2 * design.rounding.input)
        last = (
            np.abs(design.terminal.polytope.normals[:, : self.entries]) @ moved[-1, -self.entries :]
        )
        fed = np.zeros(moved.shape)
        fed[0] = np.abs(self.response.free[0, :, -m:] @ design.loop.F) @ self._input_reach[1]
        fed[0, -self.entries :] = 0.0
        own, (stages, terminal) = shrunk(self.growing.stages, -fed), self.path_error
        widest = Box(
            np.minimum(own.lower, self.stages.lower), np.maximum(own.upper, self.stages.upper)
        )
        self.add_lenient(tables, widest, stages + moved, terminal + last)

    def _within_a_step(self) -> Slabs:
        """Inner: a next state that the runtime computes within these has the true one in Ω."""
        loop, omega = self.design.loop, self.design.terminal.polytope
        inputs, disturbances = self._input_reach
        size = np.abs(loop.A) @ self.reach[0][: self.entries]
        size += np.abs(loop.B) @ (inputs + np.abs(loop.F) @ disturbances)
        error = np.abs(omega.normals[:, : self.entries]) @ (2 * self.gamma * size)
        return shrunk(self.inner(omega), self.filter.margins + error)

    @property
    def filter(self) -> Filter:
        assert self.design.filter is not None
        return self.design.filter

    @cached_property
    def response(self) -> Response:
        design = self.design
        return respond(design.plan_loop, self.row_map, self.entries, design.fallback_horizon, True)

    @cached_property
    def stages(self) -> Box:
        """The first input is cut to its limits and its rate exactly, so it has no bounds here."""
        stages, first, m = shrunk(self.growing.stages, np.zeros(1)), self.filter.first, self.inputs
        stages.lower[0, : m + self.rows], stages.upper[0, : m + self.rows] = -np.inf, np.inf
        rows = slice(m, m + len(first.lower))
        stages.lower[0, rows], stages.upper[0, rows] = first.lower, first.upper
        return stages

    @cached_property
    def _scaled(self) -> tuple[Box, Box]:
        """The limits of u and of d."""
        design = self.design
        u, d = (
            Box((box.lower - reference) / scale, (box.upper - reference) / scale)
            for box, reference, scale in (
                (design.limits.u, design.reference.u, design.scale.u),
                (design.limits.d, design.reference.d, design.scale.d),
            )
        )
        return u, d

    @property
    def _input_reach(self) -> tuple[Array, Array]:
        """Outer bounds on |u| and |d|."""
        u, d = (1.01 * np.maximum(-box.lower, box.upper) for box in self._scaled)
        return u, d

    @property
    def start_reach(self) -> Array:
        inputs, disturbances = self._input_reach
        return np.concatenate([disturbances, self.reach[0], inputs])

    @cached_property
    def kernel(self) -> PlanProblem:
        """Its other set of limits is the guard's, and is for a solve that leaves the wish alone."""
        design, m, limits = self.design, self.inputs, self._scaled[0]
        half = (limits.upper - limits.lower) / 2
        first = np.diag(FIRST_WEIGHT * (np.diag(self.growing.weight) * half**2).max() / half**2)
        weights = self.growing.weight, block_diag(self.steady_weight, first)
        plan = PlanProblem.of(
            self.precision,
            self.response,
            self.checked,
            [self.checked.stages],
            weights,
            self.entries,
        )
        # The first input is scaled back and forth between the solver and the guard.
        rounded = np.abs(self.response.free[..., -m:]) @ (
            np.abs(design.reference.u) / design.scale.u
        )
        plan = replace(plan, growth=plan.growth + float(rounded.max()))

        # A solver backs off from every bound, but is to aim at the first input's very limits.
        stages, beyond = shrunk(self.checked.stages, np.zeros(1)), plan.back_off
        beyond += 2 * UNIT_ROUNDOFF[self.precision]
        stages.lower[0, :m], stages.upper[0, :m] = limits.lower - beyond, limits.upper + beyond
        if design.rows is not None:
            rates = slice(len(self.filter.first.lower), self.rows)
            stages.lower[0, m:][rates] = design.rows.limits.lower[rates] - plan.back_off / 2
            stages.upper[0, m:][rates] = design.rows.limits.upper[rates] + plan.back_off / 2
        highest = self._highest(plan, 1.0)
        self.check_cost(16 * highest * highest)
        checked = replace(self.checked, stages=stages)
        return replace(plan, checked=checked, locked=m, keeps_end=True, highest_cost=highest)

    def _highest(self, plan: PlanProblem, first: float) -> float:
        """A bound on a fallback's cost about zero, with that share of the first input's."""
        state, offset = self.reach
        return plan.cost_within(offset, np.r_[state[self.entries :], first * self._input_reach[0]])
