"""The online problem as CasADi expressions, for the casadi and acados back ends.

Both solve it by the sequence of QPs in runtime/c/plan/nlp.c. The cost is half a sum of squares. The
nonconvex rows are linearised, and may be broken at a price, so that a poor start still gives a QP
with a solution. None of this is trusted: the guard judges every plan.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from zonotube.codegen.emit.c_text import c_prefix
from zonotube.codegen.online.plan import BACK_OFF, Stagewise
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array, IntArray

Expression: TypeAlias = Any

CONVEX_ITERATIONS = 1
NONCONVEX_ITERATIONS = 80
"""QPs in one step, over all its starts."""
TOLERANCES = {"stat": 1e-9, "eq": 1e-11, "ineq": 1e-11, "comp": 1e-13}
"""On a QP's stationarity, equalities, inequalities and complementarity."""
PENALTY = 1e3
"""The price of breaking a nonconvex row by one scaled unit."""
CLEARANCE = 1e-5
"""How far inside the nonconvex limits a solver aims, beyond the usual back-off."""
LEAST_DAMPING = 1e-7
"""The weight that holds a factor in place when no constraint acts on it."""
_DESCENT = """
struct {name}_descent {{
    struct {name}_plan plan;
    int start, qps, is_blocked;
}} descent;
"""


@dataclass(frozen=True)
class Program:
    """The pieces of a `Problem` that belong to one stage, or to one checked state."""

    problem: Problem

    @property
    def plan(self) -> Stagewise:
        return self.problem.plan

    def symbol(self, suffix: str) -> str:
        """A C name under the controller's prefix. CasADi refuses two underscores in a row."""
        return re.sub("_+", "_", f"{c_prefix(self.problem.design.name)}_{suffix}")

    @property
    def nonconvex(self) -> bool:
        return bool(self.problem.spaces)

    @property
    def max_iterations(self) -> int:
        if self.problem.design.planner is not None:
            return self.problem.iterations(CONVEX_ITERATIONS + self.plan.iterations)
        return NONCONVEX_ITERATIONS if self.nonconvex else CONVEX_ITERATIONS

    @cached_property
    def _unit(self) -> float:
        """The residuals are divided by this, so that the solvers' tolerances fit any weights."""
        plan = self.plan
        root = plan.terminal_root if len(plan.terminal_root) else plan.stage_root[:, plan.states :]
        return float(np.linalg.norm(root, axis=0).max())

    def start_residuals(self, state: Expression, measured: Expression) -> Expression:
        return times(self.plan.start_root / self._unit, state - measured)

    def stage_residuals(
        self, state: Expression, inputs: Expression, sizes: Expression
    ) -> Expression:
        plan = self.plan
        shifted = np.sqrt(plan.halves) * (sizes + plan.absolute / (2 * plan.halves))
        return ca.vertcat(times(plan.stage_root, ca.vertcat(state, inputs)), shifted) / self._unit

    @property
    def terminal_root(self) -> Array:
        return self.plan.terminal_root / self._unit

    def size_rows(self, inputs: Expression, sizes: Expression) -> Expression:
        """Rows that must not be negative."""
        chosen = inputs[self.plan.sized, 0]
        return ca.vertcat(sizes - chosen, sizes + chosen)

    @property
    def source(self) -> str:
        """The file of runtime/c that has `zt_solve`."""
        if self.problem.design.planner is not None:
            return "plan/nlp_planner.c"
        return "rigid/descent.c" if self.nonconvex else "plan/one_qp.c"

    @property
    def workspace(self) -> str:
        """What descent.c keeps from step to step."""
        return _DESCENT.format(name=c_prefix(self.problem.design.name)) if self.nonconvex else ""

    @property
    def user_states(self) -> int:
        """The user's states, which come first, and which the shapes lie in."""
        return len(self.problem.design.states)

    @property
    def keep_outs(self) -> int:
        return len(self.problem.spaces[1].keep_outs) if self.nonconvex else 0

    @property
    def clear_path(self) -> bool:
        shapes = self.problem.design.nonconvex
        return shapes is not None and shapes.clear_path

    @property
    def inequalities(self) -> int:
        """With a clear path, each keep-out has a row for each end of a segment."""
        return self.keep_outs * (1 + self.clear_path)

    @property
    def equalities(self) -> int:
        return 0 if self.problem.region is None else len(self.problem.region.coefficients)

    @property
    def rows(self) -> int:
        """The nonconvex rows of one state: the clearances, then the region's equalities."""
        return self.inequalities + self.equalities

    @property
    def _margin(self) -> float:
        return CLEARANCE + BACK_OFF[self.problem.precision]

    def factor_bounds(self, level: int) -> Array:
        return self.problem.spaces[level].factor_bounds * (1 - self._margin)

    def sides(self, name: str) -> Expression:
        """A symbol for one stage's half-spaces, a column for each keep-out: see nlp.h."""
        return ca.SX.sym(name, self.user_states + 1, self.keep_outs)

    def clearances(self, state: Expression, sides: Expression) -> Expression:
        """How far a state is within the half-space of each keep-out."""
        return sides.T @ ca.vertcat(state[: self.user_states], -1) - self._margin

    def mismatches(self, state: Expression, factors: Expression) -> Expression:
        """Zero where the factors give the state and meet the region's constraints."""
        region = self.problem.region
        if region is None:
            return ca.SX(0, 1)
        values = ca.sparsify(ca.DM(region.coefficients)) @ _monomials(factors, region.exponents)
        return values - ca.vertcat(
            state[: self.user_states], ca.SX(self.equalities - self.user_states, 1)
        )

    def factor_residuals(
        self, factors: Expression, previous: Expression, multipliers: Expression
    ) -> Expression:
        """A cost on moving the factors, in place of the curvature that linearising drops.

        Its weights bound the Lagrangian's Hessian from above, by Gershgorin's theorem. Without
        them, the iterates would jump to and fro along a curved boundary.
        """
        if not self.problem.factors:
            return ca.SX(0, 1)
        mismatches = self.mismatches(ca.SX(self.problem.states, 1), previous)
        hessian, _ = ca.hessian(ca.dot(multipliers[self.inequalities :], mismatches), previous)
        diagonal = ca.diag(hessian)
        bound = diagonal - ca.fabs(diagonal) + ca.sum2(ca.fabs(hessian))
        return ca.sqrt(ca.fmax(bound, 0) + LEAST_DAMPING) * (factors - previous)


def times(matrix: Array, vector: Expression) -> Expression:
    return ca.sparsify(ca.DM(matrix)) @ vector if len(matrix) else ca.SX(0, 1)


def _monomials(factors: Expression, exponents: IntArray) -> Expression:
    products = (
        math.prod(factors[index] ** int(power) for index, power in enumerate(column))
        for column in exponents.T
    )
    return ca.vertcat(*products)


def tolerant(source: str) -> str:
    """Another generator's C, with the warnings that it is known to raise turned off."""
    warnings = ("unused-parameter", "unused-variable", "unused-but-set-variable", "unused-function")
    pragmas = "".join(f'#pragma GCC diagnostic ignored "-W{name}"\n' for name in warnings)
    return f"#ifdef __GNUC__\n{pragmas}#endif\n{source}"
