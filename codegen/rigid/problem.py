"""The rigid tube: its problem, and the tables of runtime/c/rigid."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from zonotube.codegen.emit.constants import Tables, padded
from zonotube.codegen.online.constraints import Constraints, shrunk
from zonotube.codegen.online.kernel import add_rows
from zonotube.codegen.online.plan import Stagewise, square_root, stage_cost
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.problem import Problem
from zonotube.codegen.rigid.free_space import add_free_space
from zonotube.codegen.rigid.riccati import factorise
from zonotube.offline.design import Array, Box, Slabs

STEEPNESS = 4
"""Every solution is polished if this many roundoffs in v can move its path by the back-off."""


class RigidProblem(Problem):
    """A plan chooses all of its first state, and each later one is free at its level."""

    @cached_property
    def plan(self) -> Stagewise:
        design, loop, n = self.design, self.design.loop, self.states
        root, sized, halves = stage_cost(design)
        response, growth = np.vstack([np.eye(n), loop.K]), 0.0
        for _ in range(design.horizon):
            growth += np.abs(response).sum(axis=1)
            response = response @ loop.theta
        return Stagewise(
            precision=self.precision,
            loop=loop,
            row_map=self.row_map,
            states=n,
            inputs=self.inputs,
            entries=n,
            free=n,
            checked=self._checked(),
            growth=float(np.max(growth)),
            start_root=np.zeros((0, n)),
            stage_root=root,
            terminal_root=square_root(design.cost.terminal),
            anchor=0.0,
            sized=sized,
            halves=halves,
            absolute=design.cost.absolute[sized],
        )

    @cached_property
    def settled(self) -> Slabs:
        tube = self.design.tube
        return self.inner(Slabs(tube.normals, -tube.bounds, tube.bounds))

    @property
    def widest(self) -> tuple[Box, Box]:
        return shrunk(self.design.tightened.u, self._input_error), self.design.tightened.x

    @property
    def kept_states(self) -> int:
        return len(self.levels)

    @property
    def tube_sources(self) -> tuple[str, ...]:
        cost = "rigid/kinks.c" if self.plan.sized else "qp/quadratic.h"
        kernel = ("qp/qp.h", "qp/factor.c", cost, "qp/search.c", "rigid/path.c", "qp/solver.c")
        return (*kernel, "rigid/guard.c", "rigid/choice.c")

    def add_planning(self, tables: Tables) -> None:
        plan, cost, n = self.plan, self.design.cost, self.states
        row_weights = np.zeros(0) if self.design.rows is None else self.design.rows.weight
        factors = factorise(plan, np.concatenate([cost.input, cost.state, row_weights]))
        # No plan costs more: its inputs lie within ±1, and its states, even x̄₀, and rows within ±2.
        stage = 4 * (cost.state.sum() + row_weights.sum()) + cost.input.sum() + cost.absolute.sum()
        highest = float(plan.horizon * stage + 4 * np.abs(cost.terminal).sum())
        self.check_cost(highest * factors.cost_scale)
        tables.box("input", self.widest[0])
        tables.box("state", self.widest[1])
        tables.slabs("tube", self.settled)
        for name, weight in (vars(cost) | {"row": row_weights}).items():
            tables.array(f"{name}_weight", weight * factors.cost_scale)
        spare = np.zeros(padded(1, self.precision))
        tables.array("qp_start", np.append(factors.start.T, spare))
        tables.array("qp_start_transposed", np.append(factors.start, spare))
        tables.array("qp_stages", np.append(factors.stages.mT, spare))
        tables.array("qp_stages_transposed", np.append(np.roll(factors.stages, n, axis=1), spare))
        path = factors.path()
        noise = UNIT_ROUNDOFF[self.precision] * np.linalg.norm(path, axis=1).max()
        macros: dict[str, float] = {
            "STEEP": bool(plan.back_off < STEEPNESS * noise),
            "KEEPS_END": 0,
            "IS_ADVICE": 0,
        }
        macros |= {"HIGHEST_COST": highest * factors.cost_scale}
        others = [self.settled.normals @ path[:n], plan.checked.terminal.normals @ path[-n:]]
        add_rows(tables, plan, self.limit_sets(plan.checked), [path, *others], macros)
        self.add_return(tables, self.settled.upper[:n])
        if self.spaces:
            add_free_space(tables, self)

    @property
    def _input_error(self) -> Array:
        return np.asarray(self.gamma * (1 + 4 * np.abs(self.design.loop.K).sum(axis=1)))

    def _checked(self) -> Constraints:
        """Inner: a row that the runtime computes within these bounds is exactly within its own."""
        design, n = self.design, self.states
        parts = list(self.widest)
        if design.rows is not None:
            error = np.concatenate([np.full(n, 2 * self.gamma), self._input_error + self.gamma])
            parts.insert(1, shrunk(design.rows.tightened, np.abs(self.row_map) @ error))
        lower = np.tile(np.concatenate([part.lower for part in parts]), (design.horizon, 1))
        upper = np.tile(np.concatenate([part.upper for part in parts]), (design.horizon, 1))
        lower[-1, -n:], upper[-1, -n:] = -np.inf, np.inf
        stages = self.without_first_rows(Box(lower, upper))
        return Constraints(self.settled, stages, self.inner(design.terminal.polytope))
