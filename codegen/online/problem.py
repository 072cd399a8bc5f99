"""The online problem, derived from a Design, as every back end consumes it.

All values are scaled. With N the horizon, the variables are x̄₀ and the offsets c₀ … c_{N-1}:

    ū_k = K x̄_k + c_k        x̄_{k+1} = Θ x̄_k + B c_k        (c_k = 0 from k = N on)

    minimise    Σ_{k<N} (state·x̄_k² + input·ū_k² + absolute·|ū_k|) + x̄_Nᵀ terminal x̄_N
    subject to  x - x̄₀ in `tube`,  ū_k in `inputs` (k < N),  x̄_k in `states` (0 < k < N),
                x̄_N in `terminal`,  and x̄_k free at level `levels[k]` (0 < k < len(levels)).

The guard tests `Problem.checked`. Solvers aim for `Problem.target`, a little further inside.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np

from zonotube.offline.design import Array, Box, Cost, Design, FreeSpace, IntArray, Precision, Slabs
from zonotube.offline.errors import NotCertifiable, SpecError

UNIT_ROUNDOFF = {"double": 2.0**-53, "single": 2.0**-24}
BACK_OFF = {"double": 1e-9, "single": 4e-6}
"""How far inside the guard's limits a solver aims, at least."""
ROLL_OUT_ERROR = 6
"""The back-off allows for this many roundoffs in each state at each stage."""
LARGEST_BACK_OFF = 0.25
"""The most that backing off may take of a bound."""

Bounds = TypeVar("Bounds", Box, Slabs)


@dataclass(frozen=True)
class Constraints:
    """The convex constraints. Zero lies strictly inside each, and `tube` is symmetric."""

    tube: Slabs
    inputs: Box
    states: Box
    terminal: Slabs


@dataclass(frozen=True)
class RegionMap:
    """The region as one polynomial map of its factors α: `coefficients @ monomials(α)`.

    The first n values are the scaled state, and the others must be zero. Monomial j is
    `Π α ** exponents[:, j]`. The guard lets each value miss by `tolerance`.
    """

    coefficients: Array
    exponents: IntArray
    tolerance: float

    def __call__(self, factors: Array) -> Array:
        """The values for one vector of factors, or for each row of a matrix of them."""
        monomials = np.prod(factors[..., None] ** self.exponents, axis=-2)
        return np.asarray(monomials @ self.coefficients.T)


@dataclass(frozen=True)
class Problem:
    """The problem of the module's docstring, for one precision."""

    design: Design
    precision: Precision = "double"

    def __post_init__(self) -> None:
        if self.precision not in UNIT_ROUNDOFF:
            raise SpecError(f"the precision is `double` or `single`, not {self.precision!r}.")
        if self.precision == "single" and self.design.rounding.precision == "double":
            raise NotCertifiable(
                f"{self.design.name}: the design has no slack for single-precision rounding. Build "
                'in double precision, or design again with controller.precision = "single".',
                "precision",
            )

    @property
    def states(self) -> int:
        return len(self.design.states)

    @property
    def inputs(self) -> int:
        return len(self.design.inputs)

    @property
    def horizon(self) -> int:
        return self.design.horizon

    @property
    def variables(self) -> int:
        return self.states + self.horizon * self.inputs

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
        return 3 * self.variables + 2 * self.states

    @property
    def cost(self) -> Cost:
        return self.design.cost

    @property
    def B(self) -> Array:
        return self.design.loop.B

    @property
    def K(self) -> Array:
        return self.design.loop.K

    @cached_property
    def theta(self) -> Array:
        """Θ = A + B K, rounded only once."""
        exact = np.vectorize(Fraction, otypes=[object])
        return np.array(exact(self.design.loop.A) + exact(self.B) @ exact(self.K), dtype=float)

    @property
    def gamma(self) -> float:
        """A bound on the relative error of any of the runtime's sums of products."""
        terms = self.states + self.inputs + len(self.design.disturbances) + 4
        return 1.01 * terms * UNIT_ROUNDOFF[self.precision]

    @cached_property
    def checked(self) -> Constraints:
        """Inner: a row that the runtime computes within these bounds is exactly within its own."""
        design = self.design
        tube = Slabs(design.tube.normals, -design.tube.bounds, design.tube.bounds)
        return Constraints(
            tube=self.inner(tube),
            inputs=_shrunk(design.tightened.u, self.gamma * (1 + 4 * np.abs(self.K).sum(axis=1))),
            states=design.tightened.x,
            terminal=self.inner(design.terminal.polytope),
        )

    @cached_property
    def back_off(self) -> float:
        """Enough that the guard's own roll-out of a solution, rounded differently, still passes."""
        response, reach = np.vstack([np.eye(self.states), self.K]), 0.0
        for _ in range(self.horizon):
            reach += np.abs(response).sum(axis=1)
            response = response @ self.theta
        drift = ROLL_OUT_ERROR * UNIT_ROUNDOFF[self.precision] * float(np.max(reach))
        groups = vars(self.checked).values()
        room = min(float(np.minimum(-group.lower, group.upper).min()) for group in groups)
        return min(max(BACK_OFF[self.precision], drift), LARGEST_BACK_OFF * max(room, 0.0))

    @cached_property
    def target(self) -> Constraints:
        """What the native solver aims for."""
        return self.backed_off(self.back_off)

    def backed_off(self, distance: float) -> Constraints:
        """`checked`, with each bound further inside by `distance`, or less where it is close."""

        def back_off(bounds: Bounds) -> Bounds:
            room = LARGEST_BACK_OFF * np.minimum(-bounds.lower, bounds.upper)
            return _shrunk(bounds, np.clip(room, 0.0, distance))

        checked = self.checked
        return Constraints(
            tube=back_off(checked.tube),
            inputs=back_off(checked.inputs),
            states=back_off(checked.states),
            terminal=back_off(checked.terminal),
        )

    def inner(self, rows: Slabs) -> Slabs:
        """The rows less the error of evaluating them: a point that passes is in the set."""
        return self._moved(rows, inward=1.0)

    def outer(self, rows: Slabs) -> Slabs:
        """The rows plus the error of evaluating them: a point that fails is not in the set."""
        return self._moved(rows, inward=-1.0)

    def _moved(self, rows: Slabs, inward: float) -> Slabs:
        reach = np.maximum(np.abs(rows.lower), np.abs(rows.upper))[: self.states]
        return _shrunk(rows, inward * 2 * self.gamma * (np.abs(rows.normals) @ reach))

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
        """The region, with what is left of its tolerance after the guard's own rounding."""
        nonconvex = self.design.nonconvex
        if nonconvex is None or nonconvex.region is None:
            return None
        coefficients, exponents = _region_terms(self.design)
        operations = exponents.sum(axis=0).max() + exponents.shape[1] + 4
        magnitude = np.abs(coefficients).sum(axis=1).max() + 1
        error = 1.01 * operations * UNIT_ROUNDOFF[self.precision] * magnitude
        if 2 * error > nonconvex.tolerance:
            raise NotCertifiable(
                f"{self.design.name}: evaluating the region in {self.precision} precision can err "
                f"by {error:.1e}, too much for its tolerance of {nonconvex.tolerance:.1e}. Build "
                "in double precision, or describe the region with smaller generators.",
                "precision",
            )
        return RegionMap(coefficients, exponents, float(nonconvex.tolerance - error))

    @property
    def factors(self) -> int:
        return 0 if self.region is None else len(self.region.exponents)


def _shrunk(bounds: Bounds, margin: Array) -> Bounds:
    return replace(bounds, lower=bounds.lower + margin, upper=bounds.upper - margin)


def _region_terms(design: Design) -> tuple[Array, IntArray]:
    """The coefficients and exponents of `RegionMap`. The first monomial is the constant."""
    assert design.nonconvex is not None and design.nonconvex.region is not None
    region, scale = design.nonconvex.region, design.scale.x
    constant = np.zeros((len(region.E), 1), dtype=np.int64)
    coefficients = np.column_stack([region.c - design.reference.x, region.G]) / scale[:, None]
    exponents = np.hstack([constant, region.E])
    if region.A is not None and region.b is not None and region.R is not None:
        sizes = np.abs(region.A).sum(axis=1, keepdims=True)
        rows = np.column_stack([-region.b, region.A]) / np.where(sizes > 0, sizes, 1.0)
        coefficients = np.block(
            [
                [coefficients, np.zeros((len(scale), region.A.shape[1]))],
                [rows[:, :1], np.zeros((len(rows), region.G.shape[1])), rows[:, 1:]],
            ]
        )
        exponents = np.hstack([exponents, region.R])
    return coefficients, exponents
