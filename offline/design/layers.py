"""The nested sets that the monitor reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from zonotube.offline.design.arrays import Slabs
from zonotube.offline.design.plant import Model


@dataclass(frozen=True)
class Layer:
    """The x in `polytope` for which `Θᵏ x` is free at `levels[k]`, for each k. Scaled.

    `levels` is empty for a convex set.
    """

    polytope: Slabs
    levels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Layers:
    """X_st (`core`) ⊆ X_sc (`scenario`, inner) ⊆ X_out (`outer`).

    `settled` is an outer bound on X_out ⊕ S. Without `tightened`, the layers lie in the
    untightened limits and serve for monitoring only.
    """

    core: Layer
    scenario: Layer
    outer: Layer
    settled: Slabs
    contraction: float
    tightened: bool
    outer_method: Literal["preimage", "inverse"]


@dataclass(frozen=True)
class Scenarios:
    """How X_sc was validated. `models` are those that it was built from."""

    violations: int
    validation: int
    bound: float
    delta: float
    acceptance: float
    sampler: str
    models: tuple[Model, ...]
