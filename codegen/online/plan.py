"""The convex problems that a step solves. All values are scaled.

A step hands the solver a state x. The variables are the last `free` entries of s₀ - `anchor` x,
whose others are zero, and the offsets c₀ … c_{N-1}:

    u_k = K s_k + c_k        s_{k+1} = Θ s_k + B c_k

    minimise    |start_root (s₀ - x)|² + Σ_{k<N} |stage_root [s_k; u_k]|²
    subject to  [u_k; row_map [s_k; u_k]; the first `entries` of s_{k+1}] in row k of `stages`,
                and s_N in `terminal`.

The guard tests `checked`. Solvers aim for `target`, a little further inside.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from zonotube.codegen.online.constraints import LARGEST_BACK_OFF, Constraints
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.response import Response
from zonotube.offline.design import Array, Design, Loop, Precision

BACK_OFF = {"double": 1e-9, "single": 4e-6}
"""How far inside the guard's limits a solver aims, at least."""
ROLL_OUT_ERROR = 6
"""The back-off allows for this many roundoffs in each state at each stage."""


@dataclass(frozen=True, kw_only=True)
class Stagewise:
    """The problem of the module's docstring. A roundoff can grow `growth` times along its path.

    A rigid tube adds x - s₀ in `tube`, and the cost `|terminal_root s_N|²`. Each input in `sized`
    has a variable t >= |u| at each stage, which costs `halves t² + absolute t`.
    """

    precision: Precision
    loop: Loop
    row_map: Array
    entries: int
    free: int
    horizon: int
    checked: Constraints
    start_root: Array
    stage_root: Array
    terminal_root: Array
    growth: float = 0.0
    anchor: float = 1.0
    sized: list[int] = field(default_factory=list)
    halves: Array = field(default_factory=lambda: np.zeros(0))
    absolute: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def states(self) -> int:
        return len(self.loop.A)

    @property
    def inputs(self) -> int:
        return len(self.loop.K)

    @property
    def variables(self) -> int:
        return self.free + self.horizon * self.inputs

    @property
    def iterations(self) -> int:
        """A cap for one solve of the kernel, several times what one takes from cold."""
        return 20 + 10 * self.variables + 6 * self.horizon * len(self.sized)

    @cached_property
    def theta(self) -> Array:
        """Θ = A + B K, rounded only once."""
        exact, loop = np.vectorize(Fraction, otypes=[object]), self.loop
        return np.array(exact(loop.A) + exact(loop.B) @ exact(loop.K), dtype=float)

    @cached_property
    def back_off(self) -> float:
        """Enough that the guard's own roll-out of a solution, rounded differently, still passes."""
        drift = ROLL_OUT_ERROR * UNIT_ROUNDOFF[self.precision] * self.growth
        most = LARGEST_BACK_OFF * max(self.checked.room, 0.0)
        return min(max(BACK_OFF[self.precision], drift), most)

    @cached_property
    def target(self) -> Constraints:
        return self.checked.backed_off(self.back_off)


@dataclass(frozen=True, kw_only=True)
class PlanProblem(Stagewise):
    """What runtime/c/qp solves. It starts at x, costs only its free entries' and its offsets'
    distance from a centre, and has the path `response`. No plan costs more than `highest_cost`."""

    response: Response
    highest_cost: float = np.inf

    @classmethod
    def of(
        cls,
        precision: Precision,
        loop: Loop,
        row_map: Array,
        response: Response,
        checked: Constraints,
        weights: tuple[Array, Array],
        reach: tuple[Array, Array] | None = None,
    ) -> PlanProblem:
        """With the weights of an offset and of the free entries, and bounds on how far each moves.

        The cost is in units that make the largest entry of the first one's root 1.
        """
        (horizon, stage, n), m = response.free.shape, len(loop.K)
        root, free_root = (np.linalg.cholesky(weight).T for weight in weights)
        root, free_root = (each / np.abs(root).max() for each in (root, free_root))
        highest = np.inf
        if reach is not None:
            highest = horizon * np.sum((np.abs(root) @ reach[0]) ** 2)
            highest += np.sum((np.abs(free_root) @ reach[1]) ** 2)
        forced = np.abs(response.forced).sum(axis=2).cumsum(axis=0)
        return cls(
            precision=precision,
            loop=loop,
            row_map=row_map,
            entries=stage - m - len(row_map),
            free=len(free_root),
            horizon=horizon,
            checked=checked,
            growth=float(np.max(np.abs(response.free).sum(axis=2) + forced)),
            start_root=np.pad(free_root, ((0, 0), (n - len(free_root), 0))),
            stage_root=np.hstack([-root @ loop.K, root]),
            terminal_root=np.zeros((0, n)),
            response=response,
            highest_cost=float(highest),
        )

    @property
    def root(self) -> Array:
        """Of an offset's weight. Like `free_root`, it is upper triangular."""
        return self.stage_root[:, self.states :]

    @property
    def free_root(self) -> Array:
        return self.start_root[:, self.states - self.free :]


def design_rows(design: Design) -> Array:
    """From [z; u] to the design's rows."""
    rows, width = design.rows, sum(design.loop.B.shape)
    return np.zeros((0, width)) if rows is None else np.hstack([rows.states, rows.inputs])


def stage_cost(design: Design) -> tuple[Array, list[int], Array]:
    """The user's weights as `stage_root`, `sized` and `halves`. Half of a sized input's weight goes
    on its size, which keeps the QP strictly convex."""
    sized, weights = np.flatnonzero(design.cost.absolute), design.cost.input.copy()
    weights[sized] /= 2
    root = np.diag(np.sqrt(np.concatenate([design.cost.state, weights])))
    if design.rows is not None:
        rows = np.sqrt(design.rows.weight)[:, None] * design_rows(design)
        root = np.vstack([root, rows[design.rows.weight > 0]])
    return root, sized.tolist(), weights[sized]


def square_root(weight: Array) -> Array:
    values, vectors = np.linalg.eigh(weight)
    return np.asarray(np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T)
