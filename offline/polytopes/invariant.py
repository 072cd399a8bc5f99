"""Invariant sets of `x⁺ = Θ x + w`: the reach of the smallest, and the slabs of the largest."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zonotube.offline.design import Array, Slabs
from zonotube.offline.polytopes.slabs import SlabProgram, bounding_box, extent, pruned
from zonotube.offline.tolerances import INCLUSION, MAX_SLABS

_MAX_DOUBLINGS = 13


class TooManySlabs(Exception):
    """An invariant set needs more slabs than it may have."""


@dataclass(frozen=True)
class Dynamics:
    """`x⁺ = theta x + drift + w`, with w in the zonotope of `generators`.

    `relief` generates a second zonotope, from which something may help the state to stay inside.
    With it, the recursion of `cuts` yields an outer bound.
    """

    theta: Array
    generators: Array
    drift: Array | None = None
    relief: Array | None = None

    def preimage(self, normal: Array, lower: float, upper: float) -> tuple[Array, float, float]:
        """The slab of the states whose successors lie in this slab."""
        spread = float(np.abs(normal @ self.generators).sum())
        if self.relief is not None:
            spread -= float(np.abs(normal @ self.relief).sum())
        shift = 0.0 if self.drift is None else float(normal @ self.drift)
        return normal @ self.theta, lower - shift + spread, upper - shift - spread

    def padded(self, domain: Slabs) -> Dynamics:
        """With a little more noise, so that its sets have room to spare in exact arithmetic."""
        room = np.diag(INCLUSION * extent(bounding_box(domain)))
        return Dynamics(self.theta, np.hstack([self.generators, room]), self.drift, self.relief)


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def minimal_reach(theta: Array, directions: Array, generators: Array) -> Array:
    """How far each generator carries the minimal invariant set along each direction.

    Entry (i, j) estimates `Σₖ |directionᵢ Θᵏ generatorⱼ|`. It steers the design, and no proof
    rests on it. A very slow tail is summed as a geometric series.
    """
    radius = spectral_radius(theta)
    if radius >= 1:
        return np.full((len(directions), generators.shape[1]), np.inf)
    rows, power = directions[None], theta
    for _ in range(_MAX_DOUBLINGS):
        rows = np.concatenate([rows, rows @ power])
        power = power @ power
        if np.abs(power).max() < 1e-12:
            break
    terms = np.abs(rows @ generators)
    half = len(rows) // 2
    reach: Array = terms[:half].sum(axis=0) + terms[half:].sum(axis=0) / (1 - radius**half)
    return reach


def cuts(
    dynamics: Dynamics, domain: Slabs, contraction: float = 1.0
) -> Iterator[tuple[Array, float, float]]:
    """The slabs that cut `domain` down to its largest set with `Θ X ⊕ W ⊆ contraction X`.

    A redundant slab's preimage is implied by the preimages of the others, so only slabs that cut
    are followed. The iteration ends after a slab that excludes the origin.
    """
    polytope = SlabProgram(domain)
    pending = deque(zip(domain.normals, domain.lower, domain.upper, strict=True))
    while pending:
        normal, lower, upper = pending.popleft()
        normal, lower, upper = dynamics.preimage(normal, contraction * lower, contraction * upper)
        if polytope.within(normal, lower, upper):
            continue
        size = float(np.abs(normal).max()) or 1.0
        slab = normal / size, lower / size, upper / size
        yield slab
        if not lower < 0 < upper:
            return
        polytope.cut(*slab)
        pending.append(slab)


def from_cuts(domain: Slabs, slabs: list[tuple[Array, float, float]]) -> Slabs:
    """`domain` cut by `slabs`, without redundant rows."""
    rows = [*zip(domain.normals, domain.lower, domain.upper, strict=True), *slabs]
    return pruned(Slabs(*(np.array(column) for column in zip(*rows, strict=True))))


def maximal_invariant(
    dynamics: Dynamics, domain: Slabs, contraction: float = 1.0, max_cuts: int = MAX_SLABS
) -> Slabs | None:
    """The largest X in `domain` with `Θ X ⊕ W ⊆ contraction X`; inner, by INCLUSION.

    None if it has no interior around the origin.
    """
    if (domain.lower >= 0).any() or (domain.upper <= 0).any():
        return None
    slabs = []
    for normal, lower, upper in cuts(dynamics.padded(domain), domain, contraction):
        if not lower < 0 < upper:
            return None
        slabs.append((normal, lower, upper))
        if len(slabs) > max_cuts:
            raise TooManySlabs
    return from_cuts(domain, slabs)
