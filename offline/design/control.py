"""The control law's parts: its uncertainty, tube, limits, cost and terminal set."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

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

    Here n counts z, θ and an observer's outputs, and K includes K_θ. A growing tube has no nominal
    state to carry on, so its `plan` is zero and its slack has no term for the tube's half-widths.

    A cell's `state` also covers what is left of its unknown start. It is at least
    `keep state + (1 - keep) source + 8 ε`, or for a change `4 source + 8 ε`, where `source` is the
    source's own bound in the cell's scale, and an input's is ε (2 |u_ref| / scale + 3). Of the 8 ε,
    the arithmetic takes under 3, and the rounding of `keep` to either precision at most 4.

    An estimated state's is that of the observer's arithmetic:
    γ (2 |A| 1 + |B| 1 + |E| 1 + 2 |L| residual + 2) more. The innovation's own rounding,
    ε (2 |y_ref| / scale + 3) + γ (2 |C| 1 + 2), counts as sensor noise.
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

    The noise and `basis` have a row for each of the user's states, and `Design.entry` takes them
    into z. With an observer, the box `residual` takes the place of both.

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

    def steered(self, gain: Array) -> Loop:
        """With a constant θ after the state, and `gain @ θ` added to the input."""
        extra = gain.shape[1]
        below = ((0, extra), (0, 0))
        A = np.pad(self.A, (0, extra))
        A[len(self.A) :, len(self.A) :] = np.eye(extra)
        K = np.hstack([self.K, gain])
        return Loop(A, np.pad(self.B, below), np.pad(self.E, below), K, self.F)
