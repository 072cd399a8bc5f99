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

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property

import numpy as np

from zonotube.codegen.online.constraints import LARGEST_BACK_OFF, Constraints
from zonotube.codegen.online.precision import UNIT_ROUNDOFF
from zonotube.codegen.online.response import Response
from zonotube.offline.design import Array, Box, Design, Loop, Precision

BACK_OFF = {"double": 1e-9, "single": 4e-6}
"""How far inside the guard's limits a solver aims, at least."""
ROLL_OUT_ERROR = 6
"""The back-off allows for this many roundoffs in each state at each stage."""


@dataclass(frozen=True, kw_only=True)
class Convex:
    """The sizes and bounds of a problem. A roundoff can grow `growth` times along its path."""

    precision: Precision
    states: int
    inputs: int
    entries: int
    free: int
    checked: Constraints
    growth: float = 0.0

    @property
    def horizon(self) -> int:
        return len(self.checked.stages.lower)

    @property
    def variables(self) -> int:
        return self.free + self.horizon * self.inputs

    @property
    def iterations(self) -> int:
        """A cap for one solve of the kernel. With cheap inputs, a long plan tries many patterns of
        saturation."""
        return 20 + 10 * self.variables + self.variables**2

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
class Stagewise(Convex):
    """The problem of the module's docstring, as other solvers take it.

    A rigid tube adds x - s₀ in `tube`, and the cost `|terminal_root s_N|²`. Each input in `sized`
    has a variable t >= |u| at each stage, which costs `halves t² + absolute t`.
    """

    loop: Loop
    row_map: Array
    start_root: Array
    stage_root: Array
    terminal_root: Array
    anchor: float = 1.0
    sized: list[int] = field(default_factory=list)
    halves: Array = field(default_factory=lambda: np.zeros(0))
    absolute: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def iterations(self) -> int:
        return super().iterations + 6 * self.horizon * len(self.sized)

    @cached_property
    def theta(self) -> Array:
        return closed(self.loop)


@dataclass(frozen=True, kw_only=True)
class PlanProblem(Convex):
    """What runtime/c/qp solves: the free entries and offsets nearest to a centre, in the norms of
    the upper triangular `free_root` and `root`, whose path `response` keeps its bounds.

    The terminal set is over the path's last `entries` and the leading free ones. A solve may take
    one of the `others` in place of the stages' bounds. It then leaves the last `locked` free
    entries at their centre, and has no terminal set unless it `keeps_end`.

    No plan costs more than `highest_cost`. Without that bound no guard judges the plan, and an
    unfinished one will do. Every solution of a `steep` problem is refined once.
    """

    response: Response
    root: Array
    free_root: Array
    others: Sequence[Box]
    locked: int = 0
    keeps_end: bool = False
    steep: bool = False
    highest_cost: float | None = None

    @classmethod
    def of(
        cls,
        precision: Precision,
        response: Response,
        checked: Constraints,
        others: Sequence[Box],
        weights: tuple[Array, Array],
        entries: int = 0,
    ) -> PlanProblem:
        """With the weights of an offset and of the free entries.

        The cost is in units that make the largest entry of the first one's root 1.
        """
        root, free_root = (np.linalg.cholesky(weight).T for weight in weights)
        forced = np.abs(response.forced).sum(axis=2).cumsum(axis=0)
        return cls(
            precision=precision,
            states=response.free.shape[-1],
            inputs=len(root),
            entries=entries,
            free=len(free_root),
            checked=checked,
            growth=float(np.max(np.abs(response.free).sum(axis=2) + forced)),
            response=response,
            root=root / np.abs(root).max(),
            free_root=free_root / np.abs(root).max(),
            others=others,
        )

    def cost_within(self, offset: Array, free: Array) -> float:
        """The most that a plan costs whose offsets and free entries move no further than these."""
        with np.errstate(over="ignore"):
            cost = self.horizon * np.sum((np.abs(self.root) @ offset) ** 2)
            return float(cost + np.sum((np.abs(self.free_root) @ free) ** 2))

    def stagewise(self, loop: Loop, row_map: Array) -> Stagewise:
        """Given the loop and the rows that `response` is of."""
        return Stagewise(
            **{each.name: getattr(self, each.name) for each in fields(Convex)},
            loop=loop,
            row_map=row_map,
            start_root=np.pad(self.free_root, ((0, 0), (self.states - self.free, 0))),
            stage_root=np.hstack([-self.root @ loop.K, self.root]),
            terminal_root=np.zeros((0, self.states)),
        )


def closed(loop: Loop) -> Array:
    """Θ = A + B K, rounded only once."""
    exact = np.vectorize(Fraction, otypes=[object])
    return np.array(exact(loop.A) + exact(loop.B) @ exact(loop.K), dtype=float)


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
