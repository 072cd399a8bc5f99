"""The casadi back end: CasADi differentiates the problem, and writes it and its solver as C."""

from __future__ import annotations

import casadi as ca
import numpy as np

from zonotube.codegen.backend import Backend
from zonotube.codegen.casadi import interior_point
from zonotube.codegen.emit.c_text import render
from zonotube.codegen.nlp import PENALTY, Expression, Program, times, tolerant
from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array


def backend(problem: Problem) -> Backend:
    program = Program(problem)
    name = program.symbol("casadi")
    function = iteration(program, f"{name}_iterate")
    generator = ca.CodeGenerator(name, {"casadi_int": "int", "with_export": False})
    generator.add(function)
    return Backend(
        name="casadi",
        solver=render("casadi/solver.c.j2", program=program, function=function),
        workspace=render("casadi/workspace.h.j2", function=function) + program.workspace,
        max_iterations=program.max_iterations,
        files={f"src/{name}.c": tolerant(generator.dump())},
    )


def iteration(program: Program, name: str) -> ca.Function:
    """One interior-point iteration on the QP around an iterate. templates/casadi calls it."""
    subproblem = Subproblem(program)
    data = subproblem.data()
    inputs = data.mx_in()
    qp = interior_point.Qp(*data(*inputs))
    given, first, stuck = interior_point.unknown_point(qp), ca.MX.sym("first"), ca.MX.sym("stuck")
    parts = zip(vars(interior_point.first_point(qp)).values(), vars(given).values(), strict=True)
    start = interior_point.Point(*(first * fresh + (1 - first) * kept for fresh, kept in parts))
    point = interior_point.advance(qp, start, stuck)
    plan = subproblem.plan()(point.z, point.prices, point.forces)
    return ca.Function(
        name,
        [*inputs, first, stuck, given.vector()],
        [*plan, point.vector(), interior_point.error(qp, point)],
    )


class Subproblem:
    """The QP around one iterate. Matrices have a column for each of a plan's states."""

    def __init__(self, program: Program) -> None:
        self.program, problem = program, program.problem
        count = len(problem.levels)
        self.measured = ca.SX.sym("x", program.plan.states)
        self.centre = ca.SX.sym("centre", problem.inputs, program.plan.horizon)
        self.obstacles = ca.SX.sym("obstacles")
        self.old_states = ca.SX.sym("states", program.plan.states, count)
        self.old_factors = ca.SX.sym("factors", problem.factors, count)
        self.sides = [program.sides("sides") for _ in range(count)]
        self.old_multipliers = ca.SX.sym("multipliers", program.rows, count)
        self.variables, self.cost = ca.SX(0, 1), ca.SX(0)
        self.zero, self.positive = ca.SX(0, 1), ca.SX(0, 1)
        self.prices, self.forces = ca.SX(0, 1), ca.SX(0, 1)
        self.states: list[Expression] = []
        self.offsets: list[Expression] = []
        self.factors = [ca.SX.zeros(problem.factors)]
        self.multipliers = [ca.SX.zeros(program.rows)]
        self._add_stages()
        if program.nonconvex:
            for index, level in enumerate(problem.levels[1:], start=1):
                self._add_free_state(index, level)

    def data(self) -> ca.Function:
        """The fields of `interior_point.Qp`, from the measured state and the iterate."""
        hessian, gradient = ca.hessian(self.cost, self.variables)
        gradient, zero, positive = ca.substitute(
            [gradient, self.zero, self.positive],
            [self.variables],
            [ca.SX.zeros(self.variables.shape)],
        )
        sides = ca.horzcat(*self.sides)
        iterate = [self.obstacles, self.old_states, self.old_factors, sides, self.old_multipliers]
        equalities = [ca.jacobian(self.zero, self.variables), ca.densify(-zero)]
        rows = [ca.jacobian(self.positive, self.variables), ca.densify(-positive)]
        return ca.Function(
            "subproblem",
            [self.measured, self.centre, *iterate],
            [hessian, ca.densify(gradient), *equalities, *rows],
        )

    def plan(self) -> ca.Function:
        """The first state, the offsets, the factors and the multipliers, from the QP's solution."""
        parts = [self.states[:1], self.offsets, self.factors, self.multipliers]
        return ca.Function(
            "plan",
            [self.variables, self.prices, self.forces],
            [ca.densify(ca.horzcat(*part)) for part in parts],
        )

    def _new(self, size: int) -> Expression:
        variables = ca.SX.sym("z", size)
        self.variables = ca.vertcat(self.variables, variables)
        return variables

    def _require_zero(self, rows: Expression) -> Expression:
        """Returns the rows' multipliers."""
        prices = ca.SX.sym("price", rows.numel())
        self.zero, self.prices = ca.vertcat(self.zero, rows), ca.vertcat(self.prices, prices)
        return prices

    def _require_positive(self, rows: Expression) -> Expression:
        """Returns the rows' multipliers, which are positive."""
        forces = ca.SX.sym("force", rows.numel())
        self.positive = ca.vertcat(self.positive, rows)
        self.forces = ca.vertcat(self.forces, forces)
        return forces

    def _require_within(self, rows: Expression, lower: Array, upper: Array) -> None:
        gaps = ca.vertcat(rows - lower, upper - rows)
        self._require_positive(gaps[np.flatnonzero(np.isfinite([lower, upper])).tolist(), 0])

    def _add_squares(self, *residuals: Expression) -> None:
        self.cost += ca.sumsqr(ca.vertcat(*residuals)) / 2

    def _require_state(self, mismatch: Expression) -> None:
        """A plan problem has no cost on its states. This square, which is zero at any solution,
        keeps the Hessian positive definite."""
        self._require_zero(mismatch)
        if self.program.plan.anchor:
            self._add_squares(mismatch)

    def _add_stages(self) -> None:
        program, plan = self.program, self.program.plan
        target, loop = plan.target, plan.loop
        tube, terminal = target.tube, target.terminal
        state = self._new(plan.states)
        error = self.measured - state
        if tube is None:
            self._require_state(error[: plan.states - plan.free])
        else:
            self._require_within(times(tube.normals, error), tube.lower, tube.upper)
        self._add_squares(program.start_residuals(state, self.measured))
        for k, (lower, upper) in enumerate(zip(*vars(target.stages).values(), strict=True)):
            inputs, sizes = self._new(plan.inputs), self._new(len(plan.sized))
            self._require_positive(program.size_rows(inputs, sizes))
            self._add_squares(program.stage_residuals(state, inputs - self.centre[:, k], sizes))
            self.states.append(state)
            self.offsets.append(inputs - times(loop.K, state))
            rows = times(plan.row_map, ca.vertcat(state, inputs))
            predicted = times(loop.A, state) + times(loop.B, inputs)
            state = self._new(plan.states)
            self._require_state(state - predicted)
            self._require_within(ca.vertcat(inputs, rows, state[: plan.entries, 0]), lower, upper)
        self.states.append(state)
        self._require_within(times(terminal.normals, state), terminal.lower, terminal.upper)
        self._add_squares(times(program.terminal_root, state))

    def _add_free_state(self, index: int, level: int) -> None:
        program, problem = self.program, self.program.problem
        if index > (horizon := problem.plan.horizon):
            power = np.linalg.matrix_power(problem.plan.theta, index - horizon)
            self.states.append(times(power, self.states[horizon]))
        factors, bounds = self._new(problem.factors), program.factor_bounds(level)
        self._require_within(factors, -bounds, bounds)
        old_state, old_factors = self.old_states[:, index], self.old_factors[:, index]
        old, new = ca.vertcat(old_state, old_factors), ca.vertcat(self.states[index], factors)

        def linearised(rows: Expression) -> Expression:
            return self.obstacles * (rows + ca.jacobian(rows, old) @ (new - old))

        ends = self.states[index - program.clear_path : index + 1]
        clearances = ca.vertcat(*(program.clearances(end, self.sides[index]) for end in ends))
        mismatches = linearised(program.mismatches(old_state, old_factors))
        depths = self._slack(program.inequalities)
        forces = self._require_positive(self.obstacles * clearances + (1 - self.obstacles) + depths)
        above, below = self._slack(program.equalities), self._slack(program.equalities)
        prices = self._require_zero(mismatches - above + below)
        multipliers = self.old_multipliers[:, index]
        self._add_squares(program.factor_residuals(factors, old_factors, multipliers))
        self.factors.append(factors)
        self.multipliers.append(ca.vertcat(-forces, prices))

    def _slack(self, size: int) -> Expression:
        slack = self._new(size)
        self._require_positive(slack)
        self.cost += ca.dot(slack, PENALTY + slack / 2)
        return slack
