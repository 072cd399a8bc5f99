"""The control law's parts: its uncertainty, tube, limits, cost and terminal set."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from zonotube.offline.design.arrays import Array, Box, Slabs, Vectors
from zonotube.offline.design.plant import Model

Precision = Literal["double", "single"]

TerminalKind = Literal["maximal", "scenario", "contractive", "ellipsoid"]


@dataclass(frozen=True)
class Rounding:
    """Bounds on the runtime's rounding errors, scaled, for `precision` and any finer one.

    With ε the unit roundoff, γ = 1.01 (n + m + nd + 4) ε, 1 a vector of ones, and the scaled
    A, B, E, K and F, each field is at least:

    - `state`, from the true state to the scaled measurement: ε (2 |x_ref| / scale + 3);
    - `disturbance`, likewise: ε (2 |d_ref| / scale + 3);
    - `input`, from `K x + c₀ + F d` to the input applied, where `1 + 2 |K| 1` bounds a plan's
      offsets c: γ (3 |K| 1 + 1 + |F| 1) + ε (2 |u_ref| / scale + 3);
    - `plan`, of one step `Θ x̄ + B c`: γ (2 |A| 1 + |B| (1 + 4 |K| 1)).
    """

    precision: Precision
    state: Array
    disturbance: Array
    input: Array
    plan: Array


@dataclass(frozen=True)
class Uncertainty:
    """Z_φ by parts, scaled. It is the sum of four sets, each centred on zero:

    the noise generators; `basis @ diag(mismatch)`, the prediction error of every consistent model
    over the limits; `(E + B F)` times the disturbance's range; and the box of half-widths `slack`.
    `slack` is at least the reference's residual plus, with the fields of `Rounding`,
    `state + |A| state + |B| input + (|E| + |E + B F|) disturbance + plan + 4 γ (tube half-widths)`.

    `residual` is an outer bound on `x⁺ - A x - B u - E d` as the runtime computes it, while x is
    within its limits. The `model` alarm tests it.
    """

    basis: Array
    mismatch: Array
    slack: Array
    residual: Slabs


@dataclass(frozen=True)
class Tube:
    """The invariant tube S = {e : |normals @ e| <= bounds}, scaled.

    The first n normals are the identity. `lower` and `upper` are those rows in user units.
    """

    lower: Array
    upper: Array
    normals: Array
    bounds: Array


@dataclass(frozen=True)
class Tightened:
    """The limits of a plan's states and inputs, scaled. Inner."""

    x: Box
    u: Box


@dataclass(frozen=True)
class Cost:
    """`Σ state·x² + Σ input·u² + Σ absolute·|u|` at each stage and `xᵀ terminal x` last, scaled.

    `state` and `input` are positive.
    """

    state: Array
    input: Array
    absolute: Array
    terminal: Array


@dataclass(frozen=True)
class Terminal:
    """The terminal set: a `Layer` inside the tightened limits, invariant under the nominal Θ.

    Its polytope is invariant by itself, with room for `Rounding.plan`. After `len(levels)` rounded
    steps, every point of the polytope is free at the last level.
    """

    kind: TerminalKind
    polytope: Slabs
    levels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Loop:
    """The nominal model with its gains, scaled: `u = K x + F d`."""

    A: Array
    B: Array
    E: Array
    K: Array
    F: Array

    @classmethod
    def of(cls, model: Model, scale: Vectors, K: Array, F: Array) -> Loop:
        """A model in user units, closed by gains that are already scaled."""
        rows = scale.x[:, None]
        return cls(
            model.A * scale.x / rows, model.B * scale.u / rows, model.E * scale.d / rows, K, F
        )

    @cached_property
    def theta(self) -> Array:
        """The closed loop Θ = A + B K."""
        return self.A + self.B @ self.K
