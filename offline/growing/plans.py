"""The growing tube: its bounds for each stage, and the invariant set Ω that a plan ends in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.targets import steered
from zonotube.offline.control.tube import ProvenTerminal, ProvenTube, fitted
from zonotube.offline.design import STAGE_GAP, Array, Box, Growing, Loop, Slabs, Terminal
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.polytopes.invariant import (
    Dynamics,
    TooManySlabs,
    minimal_reach,
    spectral_radius,
)
from zonotube.offline.polytopes.slabs import SlabProgram, from_box, intersection, pruned
from zonotube.offline.polytopes.strides import strided_invariant
from zonotube.offline.tolerances import INCLUSION, LP_FEASIBILITY, MAX_SLABS, SERIES

_HELD_MARGIN = 0.03
"""Steady states keep this part of the room that the tube leaves. Less means more slabs in Ω."""
_ACCURACIES = (0.1, 0.3)


def find_tube(assessment: Assessment) -> ProvenTube:
    """The box around the minimal invariant set S. Outer."""
    loop, n = assessment.loop, len(assessment.loop.A)
    terms = minimal_reach(loop.theta, assessment.room.limited(loop), assessment.pushes)
    reach = (1 + SERIES) * terms.sum(axis=1)
    return fitted(assessment, from_box(Box(-reach[:n], reach[:n])), reach)


def _held(steady: Array, assessment: Assessment, tightened: Box) -> Slabs:
    """The θ whose steady state leaves room for the whole tube."""
    n, free = len(assessment.loop.A), steady.shape[1]
    rows = np.vstack([steady[:n], assessment.room.actuated @ steady])
    sizes = np.abs(rows).max(axis=1)
    moved = sizes > 1e-9
    kept = (1 - _HELD_MARGIN) / sizes[moved]
    limits = Slabs(
        rows[moved] / sizes[moved, None],
        tightened.lower[moved] * kept,
        tightened.upper[moved] * kept,
    )
    polytope = SlabProgram(intersection(from_box(Box(-np.ones(free), np.ones(free))), limits))
    box = Box(-polytope.supports(-np.eye(free)), polytope.supports(np.eye(free)))
    wide = Slabs(limits.normals, limits.lower * (1 + INCLUSION), limits.upper * (1 + INCLUSION))
    return pruned(intersection(from_box(box), wide))


@dataclass(frozen=True)
class Plans:
    """The loop that plans run in, over s = [z; θ]. `held` bounds θ, if there is tracking."""

    assessment: Assessment
    held: Slabs | None

    @classmethod
    def of(cls, assessment: Assessment) -> Plans:
        steady, tightened = assessment.steady, find_tube(assessment).tightened
        return cls(assessment, None if steady is None else _held(steady, assessment, tightened))

    @cached_property
    def loop(self) -> Loop:
        loop, steady = self.assessment.loop, self.assessment.steady
        return loop if steady is None else steered(loop, steady)

    @cached_property
    def limits(self) -> Slabs:
        """What [z; u; rows] may be under the gain, before any noise."""
        assessment = self.assessment
        rows = assessment.room.limited(self.loop)
        box = assessment.tightened(assessment.room.fed(assessment.loop)[: len(rows)])
        return Slabs(rows, box.lower, box.upper)

    def spreads(self, normals: Array, steps: int) -> Array:
        """The reach of S₀ to S_steps along each normal, one row for each."""
        theta, pushes = self.assessment.loop.theta, self.assessment.pushes
        rows, terms = normals[:, : len(theta)], [np.zeros(len(normals))]
        for _ in range(steps):
            terms.append(np.abs(rows @ pushes).sum(axis=1))
            rows = rows @ theta
        return np.cumsum(terms, axis=0)

    def growing(self, horizon: int, weight: Array) -> Growing:
        n, limits = len(self.assessment.loop.A), self.limits
        spreads = self.spreads(limits.normals, horizon) + STAGE_GAP / 2
        taken = np.hstack([spreads[:-1, n:], spreads[1:, :n]])
        stages = Box(np.roll(limits.lower, -n) + taken, np.roll(limits.upper, -n) - taken)
        return Growing(stages, self.margins(horizon), weight)

    def margins(self, steps: int) -> Array:
        """The reach of S_steps along each row of Ω. Outer."""
        normals, n = self.omega.normals, len(self.assessment.loop.A)
        moving = normals[:, :n].any(axis=1)
        return np.asarray(self.spreads(normals, steps)[-1] + moving * STAGE_GAP / 2)

    def terminal(self) -> ProvenTerminal:
        """Ω, with the witnesses that it is invariant and keeps the limits."""
        polytope, n = SlabProgram(self.omega), len(self.assessment.loop.A)
        normals = polytope.slabs.normals
        invariance = tuple(
            polytope.witnesses(row[None] @ self.loop.theta)[0]
            if row[:n].any()
            else (((i, 1.0),), ((i, -1.0),))
            for i, row in enumerate(normals)
        )
        actuated = polytope.witnesses(self.limits.normals[n:])
        return ProvenTerminal(Terminal("maximal", polytope.slabs), invariance, actuated)

    def _room(self, margins: Array) -> Array:
        """For the exact check. Beside a small margin, the LP's tolerance is what needs it. A
        fallback's weak gain gives long chains of slabs, along which that adds up."""
        least = (100 if self.assessment.spec.planner else 10) * LP_FEASIBILITY
        return np.asarray(np.clip(least, INCLUSION * margins, 1e-3 * margins))

    def _domain(self) -> Slabs:
        limits, n = self.limits, len(self.assessment.loop.A)
        normals = limits.normals
        lower, upper = (
            limits.lower + self._room(-limits.lower),
            limits.upper - self._room(limits.upper),
        )
        if (held := self.held) is not None:
            normals = np.insert(normals, n, np.pad(held.normals, ((0, 0), (n, 0))), axis=0)
            lower, upper = np.insert(lower, n, held.lower), np.insert(upper, n, held.upper)
        return Slabs(normals, lower, upper)

    @cached_property
    def omega(self) -> Slabs:
        assessment, domain = self.assessment, self._domain()
        theta, n = assessment.loop.theta, len(assessment.loop.A)
        margins = np.minimum(-domain.lower[:n], domain.upper[:n])
        pushes = np.hstack([assessment.pushes, np.diag(self._room(margins))])
        dynamics = Dynamics(self.loop.theta, np.pad(pushes, ((0, len(self.loop.A) - n), (0, 0))))
        carried = _carried(theta, pushes)
        held = None if self.held is None else SlabProgram(self.held)

        def needed(normal: Array) -> tuple[float, float]:
            """Over S around every steady state."""
            reach = float(np.abs(normal[:n] @ carried).sum())
            if held is None or assessment.steady is None:
                return -reach, reach
            row = normal[:n] @ assessment.steady[:n] + normal[n:]
            return -held.support(-row)[0] - reach, held.support(row)[0] + reach

        for accuracy in _ACCURACIES:
            try:
                omega = strided_invariant(dynamics, domain, needed, accuracy, MAX_SLABS)
            except TooManySlabs:
                continue
            if omega is not None:
                return omega
        pole, worst = spectral_radius(theta), assessment.worst.finding
        raise NotCertifiable(Finding("omega_facets", pole=pole, worst=worst), "terminal")


def _carried(theta: Array, pushes: Array) -> Array:
    """The generators of S, up to a negligible tail."""
    carried, power = pushes[:, pushes.any(axis=0)], theta
    while np.abs(power).max() > 1e-5 and carried.shape[1] < 100_000:
        carried, power = np.hstack([carried, power @ carried]), power @ power
    return carried
