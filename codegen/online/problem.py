"""The online problem, derived from a Design, as every back end consumes it.

All values are scaled. A plan's state is s = [z; θ], where θ is empty without tracking, and a step
hands the solver x = [z; the target θ]. The variables are the last `free` entries of s₀, whose
others are those of x, and the offsets c₀ … c_{N-1}:

    ū_k = K s_k + c_k        s_{k+1} = Θ s_k + B c_k        (c_k = 0 from k = N on)

    minimise    |start_root (s₀ - x)|² + Σ_{k<N} (|stage_root [s_k; c_k]|² + absolute·|ū_k|)
                + |terminal_root s_N|²
    subject to  x - s₀ in `tube`,  `stage_map` [s_k; c_k] in row k of `stages`,  s_N in `terminal`,
                and s_k free at level `levels[k]` (0 < k < len(levels)).

With a rigid tube all of s₀ is free. With a growing one only θ is, and there is no `tube` to test.
The guard tests `Problem.checked`. Solvers aim for `Problem.target`, a little further inside.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zonotube.codegen.online.constraints import LARGEST_BACK_OFF, Constraints, shrunk
from zonotube.codegen.online.precision import UNIT_ROUNDOFF, check_precision
from zonotube.codegen.online.region import RegionMap, region_map
from zonotube.codegen.online.response import Response, respond
from zonotube.offline.design import STAGE_GAP, Array, Box, Cost, Design, FreeSpace, Precision, Slabs
from zonotube.offline.errors import NotCertifiable

BACK_OFF = {"double": 1e-9, "single": 4e-6}
"""How far inside the guard's limits a solver aims, at least."""
ROLL_OUT_ERROR = 6
"""The back-off allows for this many roundoffs in each state at each stage."""


@dataclass(frozen=True)
class Problem:
    """The problem of the module's docstring, for one precision."""

    design: Design
    precision: Precision = "double"

    def __post_init__(self) -> None:
        check_precision(self.design, self.precision)

    @property
    def growing(self) -> bool:
        return self.design.growing is not None

    @property
    def states(self) -> int:
        """The length of s."""
        return len(self.design.plan_loop.A)

    @property
    def entries(self) -> int:
        """The length of z."""
        return len(self.design.loop.A)

    @property
    def free(self) -> int:
        return self.states - self.entries if self.growing else self.states

    @property
    def inputs(self) -> int:
        return len(self.design.inputs)

    @property
    def rows(self) -> int:
        return 0 if self.design.rows is None else len(self.design.rows.scale)

    @property
    def horizon(self) -> int:
        return self.design.horizon

    @property
    def variables(self) -> int:
        return self.free + self.horizon * self.inputs

    @property
    def warm_up(self) -> int:
        """The uncertified steps after a plain reset."""
        memory, observer = self.design.memory, self.design.observer
        cells = 0 if memory is None else memory.warm_up
        return cells if observer is None else cells + observer.window

    @property
    def qp_iterations(self) -> int:
        """A cap for one solve of qp.c, several times what one takes from cold."""
        kinks = self.horizon * int((self.cost.absolute > 0).sum())
        return 20 + 10 * self.variables + 6 * kinks

    @property
    def recovery_iterations(self) -> int:
        """The cap for the QPs of recovery.c, which have fewer rows and no kinks."""
        return 3 * self.variables + 2 * self.states + 4 * self.horizon * self.rows

    @property
    def cost(self) -> Cost:
        return self.design.cost

    @property
    def B(self) -> Array:
        return self.design.plan_loop.B

    @property
    def K(self) -> Array:
        return self.design.plan_loop.K

    @cached_property
    def theta(self) -> Array:
        """Θ = A + B K, rounded only once."""
        exact = np.vectorize(Fraction, otypes=[object])
        A = self.design.plan_loop.A
        return np.array(exact(A) + exact(self.B) @ exact(self.K), dtype=float)

    @cached_property
    def row_map(self) -> Array:
        """From [s; u] to the design's rows."""
        rows = self.design.rows
        if rows is None:
            return np.zeros((0, self.states + self.inputs))
        return np.hstack(
            [rows.states, np.zeros((self.rows, self.states - self.entries)), rows.inputs]
        )

    @property
    def steerable(self) -> NDArray[np.bool_]:
        """Which rows have an input. At stage 0 the others are past changing, and have no bound."""
        return np.asarray(self.row_map[:, self.states :].any(axis=1))

    @cached_property
    def _with_input(self) -> Array:
        """From [s; c] to [s; u]."""
        matrix = np.eye(self.states + self.inputs)
        matrix[self.states :, : self.states] = self.K
        return matrix

    @cached_property
    def stage_map(self) -> Array:
        """From [s_k; c_k] to [ū_k; the design's rows; z_{k+1}]."""
        step = np.hstack([self.theta, self.B])[: self.entries]
        return np.vstack([self._with_input[self.states :], self.row_map @ self._with_input, step])

    @cached_property
    def start_root(self) -> Array:
        tracking = self.design.tracking
        if tracking is None:
            return np.zeros((0, self.states))
        return np.pad(np.linalg.cholesky(tracking.weight).T, ((0, 0), (self.entries, 0)))

    @cached_property
    def stage_root(self) -> Array:
        design = self.design
        if design.growing is not None:
            return np.pad(np.linalg.cholesky(design.growing.weight).T, ((0, 0), (self.states, 0)))
        root = np.diag(np.sqrt(np.concatenate([self.cost.state, self.cost.input])))
        if design.rows is not None:
            rows = np.sqrt(design.rows.weight)[:, None] * self.row_map
            root = np.vstack([root, rows[design.rows.weight > 0]])
        return np.asarray(root @ self._with_input)

    @cached_property
    def terminal_root(self) -> Array:
        if self.growing:
            return np.zeros((0, self.states))
        values, vectors = np.linalg.eigh(self.cost.terminal)
        return np.asarray(np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T)

    @property
    def gamma(self) -> float:
        """A bound on the relative error of any of the runtime's sums of products over one stage."""
        design = self.design
        outputs = 0 if design.observer is None else len(design.observer.outputs)
        terms = self.states + outputs + self.inputs + len(design.disturbances) + 4
        return 1.01 * terms * UNIT_ROUNDOFF[self.precision]

    @cached_property
    def limits(self) -> Box:
        """The limits of z, scaled."""
        design = self.design
        box, reference, scale = design.limits.x, design.reference.x, design.scale.x
        return Box((box.lower - reference) / scale, (box.upper - reference) / scale)

    @cached_property
    def response(self) -> Response:
        """The path of a plan, as the guard of a growing tube computes it."""
        loop = self.design.plan_loop
        return respond(loop, self.row_map, self.entries, self.horizon)

    @cached_property
    def reach(self) -> tuple[Array, Array]:
        """Outer bounds on |s_k| and |c_k| in a growing tube's plan that keeps its limits."""
        state = np.ones(self.states)
        state[: self.entries] = np.maximum(-self.limits.lower, self.limits.upper)
        return 1.01 * state, 1.02 * (1 + np.abs(self.K) @ state)

    @cached_property
    def _response_error(self) -> tuple[Array, Array]:
        """Bounds on the rounding errors of a growing tube's stages and terminal rows."""
        (state, offset), response = self.reach, self.response
        terms = self.states + self.inputs * np.arange(1, self.horizon + 1) + 2
        size = np.abs(response.free) @ state + np.cumsum(np.abs(response.forced) @ offset, axis=0)
        stages = 1.01 * UNIT_ROUNDOFF[self.precision] * terms[:, None] * size
        last = 2 * self.gamma * state
        last[: self.entries] += stages[-1, -self.entries :]
        return stages, np.abs(self.design.terminal.polytope.normals) @ last

    @cached_property
    def checked(self) -> Constraints:
        """Inner: a row that the runtime computes within these bounds is exactly within its own."""
        if not self.growing:
            return self._rigid_constraints()
        checked = self._growing_constraints(*self._response_error)
        if not checked.room > 0:
            raise NotCertifiable(
                f"{self.design.name}: in {self.precision} precision, the rounding errors of a plan "
                "take all the room that the tube leaves. Build in double precision, or shorten "
                "controller.horizon.",
                "precision",
            )
        return checked

    @cached_property
    def settled(self) -> Slabs:
        """Inner: the states whose optimal plan is zero, and valid."""
        tube = self.checked.tube
        return self.inner(self.design.terminal.polytope) if tube is None else tube

    @cached_property
    def lenient(self) -> Constraints:
        """Outer, for a growing tube: every valid plan passes these, however it is rounded."""
        stages, terminal = self._response_error
        return self._growing_constraints(-stages - STAGE_GAP, -terminal - STAGE_GAP)

    def _growing_constraints(self, stage_margins: Array, terminal_margins: Array) -> Constraints:
        growing, m = self.design.growing, self.inputs
        assert growing is not None
        stages = shrunk(growing.stages, stage_margins)
        lower, upper = stages.lower.min(axis=0), stages.upper.max(axis=0)
        return Constraints(
            tube=None,
            stages=self._without_first_rows(stages),
            inputs=Box(lower[:m], upper[:m]),
            states=Box(lower[-self.entries :], upper[-self.entries :]),
            terminal=shrunk(self.design.terminal.polytope, growing.margins + terminal_margins),
        )

    def _rigid_constraints(self) -> Constraints:
        design, n = self.design, self.states
        input_error = self.gamma * (1 + 4 * np.abs(self.K).sum(axis=1))
        inputs, states = shrunk(design.tightened.u, input_error), design.tightened.x
        parts = [inputs, states]
        if design.rows is not None:
            error = np.concatenate([np.full(n, 2 * self.gamma), input_error + self.gamma])
            parts.insert(1, shrunk(design.rows.tightened, np.abs(self.row_map) @ error))
        lower = np.tile(np.concatenate([part.lower for part in parts]), (self.horizon, 1))
        upper = np.tile(np.concatenate([part.upper for part in parts]), (self.horizon, 1))
        lower[-1, -n:], upper[-1, -n:] = -np.inf, np.inf
        return Constraints(
            tube=self.inner(Slabs(design.tube.normals, -design.tube.bounds, design.tube.bounds)),
            stages=self._without_first_rows(Box(lower, upper)),
            inputs=inputs,
            states=states,
            terminal=self.inner(design.terminal.polytope),
        )

    def _without_first_rows(self, stages: Box) -> Box:
        absent = np.zeros(stages.lower.shape, dtype=bool)
        absent[0, self.inputs : self.inputs + self.rows] = ~self.steerable
        return Box(np.where(absent, -np.inf, stages.lower), np.where(absent, np.inf, stages.upper))

    @cached_property
    def back_off(self) -> float:
        """Enough that the guard's own roll-out of a solution, rounded differently, still passes."""
        if self.growing:
            free, forced = np.abs(self.response.free), np.abs(self.response.forced)
            reach = free.sum(axis=2) + forced.sum(axis=2).cumsum(axis=0)
        else:
            response, reach = np.vstack([np.eye(self.states), self.K]), 0.0
            for _ in range(self.horizon):
                reach += np.abs(response).sum(axis=1)
                response = response @ self.theta
        drift = ROLL_OUT_ERROR * UNIT_ROUNDOFF[self.precision] * float(np.max(reach))
        most = LARGEST_BACK_OFF * max(self.checked.room, 0.0)
        return min(max(BACK_OFF[self.precision], drift), most)

    @cached_property
    def target(self) -> Constraints:
        """What the native solver aims for."""
        return self.backed_off(self.back_off)

    def backed_off(self, distance: float) -> Constraints:
        return self.checked.backed_off(distance)

    def inner(self, rows: Slabs) -> Slabs:
        """The rows less the error of evaluating them: a point that passes is in the set."""
        return self._moved(rows, inward=1.0)

    def outer(self, rows: Slabs) -> Slabs:
        """The rows plus the error of evaluating them: a point that fails is not in the set."""
        return self._moved(rows, inward=-1.0)

    def _moved(self, rows: Slabs, inward: float) -> Slabs:
        reach = np.maximum(np.abs(rows.lower), np.abs(rows.upper))[: rows.normals.shape[1]]
        return shrunk(rows, inward * 2 * self.gamma * (np.abs(rows.normals) @ reach))

    @property
    def spaces(self) -> tuple[FreeSpace, ...]:
        """The keep-outs and factor bounds at each level. Empty for a convex design."""
        return self.design.nonconvex.spaces if self.design.nonconvex else ()

    @property
    def levels(self) -> tuple[int, ...]:
        """The level of each state that a plan holds: x̄₀, which is not checked, to its tail's end.

        A convex design has N + 1 states, and no use for their levels.
        """
        return (1,) * self.horizon + (self.design.terminal.levels or (1,))

    @cached_property
    def region(self) -> RegionMap | None:
        return region_map(self.design, self.precision)

    @property
    def factors(self) -> int:
        return 0 if self.region is None else len(self.region.exponents)
