"""The nested sets that the monitor reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from zonotube.offline.design.arrays import Slabs, Witness
from zonotube.offline.design.plant import Model
from zonotube.offline.design.versions import added

Extents = tuple[tuple[Witness, Witness], ...]


@dataclass(frozen=True)
class Layer:
    """The x in `polytope` for which `Θᵏ x` is free at `levels[k]`, for each k. Scaled.

    `levels` is empty for a convex set.
    """

    polytope: Slabs
    levels: tuple[int, ...] = ()


@dataclass(frozen=True)
class LayersProof:
    """Witnesses for the layers' polytopes. A pair bounds a direction and then its negative.

    Over X_st, `core[i]` bounds `normal_i Θ`, and `limits` each of [z; u; rows] under the gain.
    Both are empty with a growing tube, whose X_st is its terminal set. `scenario`,
    `outer` and `settled` bound the normals of each set over the set before it, and `tube` those of
    `settled` over a rigid tube. A direction that is a normal of the set needs no weights.
    """

    core: Extents
    limits: Extents
    scenario: Extents
    outer: Extents
    settled: Extents
    tube: tuple[Witness, ...]


@dataclass(frozen=True)
class Layers:
    """X_st (`core`) ⊆ X_sc (`scenario`, inner) ⊆ X_out (`outer`).

    `settled` is an outer bound on X_out ⊕ S, plus an observer's error. Without `tightened`, the
    layers lie in the untightened limits and serve for monitoring only.

    With a growing tube they are sets of s = [z; θ] in the untightened limits. A plan then starts at
    the state itself, so `settled` has no term for S.
    """

    core: Layer
    scenario: Layer
    outer: Layer
    settled: Slabs
    contraction: float
    tightened: bool
    outer_method: Literal["preimage", "inverse"]
    proof: LayersProof | None = added(None)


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
