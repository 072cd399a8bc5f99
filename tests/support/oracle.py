"""Multistart IPOPT on the online problem: the yardstick for every back end.

It is written from the Design alone and shares nothing with codegen. States, inputs and
disturbances cross its interface in user units; costs are those of `Design.cost`.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

FEASIBLE = 1e-7
IPOPT = {
    "print_time": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 150, "mu_init": 1e-2},
}


@dataclass(frozen=True)
class Solution:
    """The best plan found. `u` is the input to apply; `states` and `inputs` are scaled rows."""

    u: np.ndarray
    cost: float
    states: np.ndarray
    inputs: np.ndarray
    factors: np.ndarray


class Oracle:
    """`solve` treats a state by itself. `step` also tries the previous plan, like a controller."""

    def __init__(self, design, starts=8, seed=0):
        self.design = design
        self.starts = starts if design.nonconvex else 1
        self.random = np.random.default_rng(seed)
        self.previous = None
        self._rows = []
        self._build()

    def solve(self, x, d=None, *, starts=None, first=False, guess=None):
        """The cheapest plan over the starts, or None. With `first`, the first feasible one."""
        design = self.design
        state = (np.asarray(x, float) - design.reference.x) / design.scale.x
        guesses = [] if guess is None else [guess]
        guesses += [self._guess(state, k) for k in range(self.starts if starts is None else starts)]
        best = None
        for start in guesses:
            found = self._descend(state, d, start)
            if found and (best is None or found.cost < best.cost):
                best = found
                if first:
                    break
        return best

    def feasible(self, x):
        return self.solve(x, first=True) is not None

    def step(self, x, d=None, *, starts=None):
        """The input for one step of a closed loop that has a plan at every step."""
        guess = self.previous and self._shifted(self.previous)
        self.previous = self.solve(x, d, starts=starts, guess=guess)
        assert self.previous, f"IPOPT found no plan at {x}"
        return self.previous.u

    def reset(self):
        self.previous = None

    def _require(self, values, lower, upper):
        self._rows.append(
            (values, *(np.broadcast_to(b, values.shape[0]) for b in (lower, upper))),
        )

    def _build(self):
        design, loop, horizon = self.design, self.design.loop, self.design.horizon
        n, m = loop.B.shape
        region = design.nonconvex and design.nonconvex.region
        levels = [1] * (horizon - 1) + list(design.terminal.levels) if design.nonconvex else []
        self._factor_shape = (len(levels), len(region.E) if region else 0)
        measured, x = ca.SX.sym("x", n), ca.SX.sym("plan", n, horizon + 1)
        u, size = ca.SX.sym("u", m, horizon), ca.SX.sym("size", m, horizon)
        factors = ca.SX.sym("factors", *self._factor_shape[::-1])

        tube, tight, end = design.tube, design.tightened, design.terminal.polytope
        self._require(tube.normals @ (measured - x[:, 0]), -tube.bounds, tube.bounds)
        self._require(end.normals @ x[:, horizon], end.lower, end.upper)
        cost = ca.bilin(design.cost.terminal, x[:, horizon])
        for k in range(horizon):
            self._require(x[:, k + 1] - loop.A @ x[:, k] - loop.B @ u[:, k], 0, 0)
            self._require(u[:, k], tight.u.lower, tight.u.upper)
            if k:
                self._require(x[:, k], tight.x.lower, tight.x.upper)
            cost += ca.dot(design.cost.state, x[:, k] ** 2)
            cost += ca.dot(design.cost.input, u[:, k] ** 2)
            for j, weight in enumerate(design.cost.absolute):
                if weight:
                    self._require(size[j, k] + ca.vertcat(u[j, k], -u[j, k]), 0, np.inf)
                cost += weight * size[j, k] if weight else size[j, k] ** 2
        for k, level in enumerate(levels, start=1):
            power = np.linalg.matrix_power(loop.theta, max(k - horizon, 0))
            self._require_free(power @ x[:, min(k, horizon)], factors[:, k - 1], level)

        values, lower, upper = zip(*self._rows, strict=True)
        self._bounds = {"lbg": np.concatenate(lower), "ubg": np.concatenate(upper)}
        variables = ca.veccat(x, u, factors, size)
        program = {"x": variables, "p": measured, "f": cost, "g": ca.vertcat(*values)}
        self._solver = ca.nlpsol("oracle", "ipopt", program, IPOPT)

    def _require_free(self, point, factors, level):
        design = self.design
        space, region = design.nonconvex.spaces[level], design.nonconvex.region
        for keep_out in space.keep_outs:
            offset = (point[list(keep_out.states)] - keep_out.center) / keep_out.radii
            round_ = keep_out.shape == "ellipsoid"
            self._require(ca.sumsqr(offset) if round_ else ca.mmax(ca.fabs(offset)), 1, np.inf)
        if region:
            position = region.c + region.G @ _monomials(factors, region.E)
            self._require((position - design.reference.x) / design.scale.x - point, 0, 0)
            self._require(factors, -space.factor_bounds, space.factor_bounds)
            if region.A is not None:
                self._require(region.A @ _monomials(factors, region.R), region.b, region.b)

    def _guess(self, state, number):
        """A straight line to the reference; after the first, bent by a random amount."""
        time = np.linspace(0, 1, self.design.horizon + 1)[:, None]
        bend = self.random.uniform(-0.7, 0.7, len(state)) * (number > 0)
        states = (1 - time) * state + np.sin(np.pi * time) * bend
        inputs = np.zeros((self.design.horizon, len(self.design.inputs)))
        return states, inputs, self.random.uniform(-0.9, 0.9, self._factor_shape)

    def _shifted(self, plan):
        last, loop = plan.states[-1], self.design.loop
        return (
            np.vstack([plan.states[1:], loop.theta @ last]),
            np.vstack([plan.inputs[1:], loop.K @ last]),
            np.vstack([plan.factors[1:], plan.factors[-1:]]),
        )

    def _descend(self, state, d, start):
        design, loop = self.design, self.design.loop
        parts = [*start, np.abs(start[1])]
        result = self._solver(x0=np.concatenate(parts, axis=None), p=state, **self._bounds)
        values = result["g"].full().ravel()
        excess = np.maximum(self._bounds["lbg"] - values, values - self._bounds["ubg"])
        if not excess.max() <= FEASIBLE:
            return None
        pieces = np.split(result["x"].full().ravel(), np.cumsum([part.size for part in start]))
        states, inputs, factors = (v.reshape(p.shape) for v, p in zip(pieces, start, strict=False))
        u = inputs[0] + loop.K @ (state - states[0])
        if d is not None:
            u = u + loop.F @ ((np.asarray(d, float) - design.reference.d) / design.scale.d)
        applied = design.reference.u + design.scale.u * u
        return Solution(applied, float(result["f"]), states, inputs, factors)


def _monomials(factors, exponents):
    columns = [
        math.prod(factors[i] ** int(power) for i, power in enumerate(column))
        for column in exponents.T
    ]
    return ca.vertcat(*columns)


def closed_loop_cost(design, states, inputs):
    """The stage cost summed over a run, from rows of states and inputs in user units."""
    x = (np.asarray(states) - design.reference.x) / design.scale.x
    u = (np.asarray(inputs) - design.reference.u) / design.scale.u
    cost = design.cost
    return float((x**2 @ cost.state).sum() + (u**2 @ cost.input + np.abs(u) @ cost.absolute).sum())
