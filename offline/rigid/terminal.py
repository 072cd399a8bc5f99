"""The terminal set, with its proof of invariance."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.spatial import HalfspaceIntersection

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.tube import ProvenTerminal
from zonotube.offline.design import Array, Box, Cost, Layers, Slabs, Terminal
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.nonconvex.free_space import Tightening
from zonotube.offline.nonconvex.terminal import free_terminal
from zonotube.offline.polytopes.invariant import Dynamics, TooManySlabs, maximal_invariant
from zonotube.offline.polytopes.slabs import SlabProgram, intersection
from zonotube.offline.tolerances import INCLUSION, OUTWARD

_ROUND_STATES = 4
_ROUND_SLABS = 48
_ROUND_ENOUGH = 1.01


def find_terminal(
    assessment: Assessment,
    tightened: Box,
    tightening: Tightening | None,
    layers: Layers,
    cost: Cost,
) -> ProvenTerminal:
    """The largest nominally invariant set inside the one that `controller.terminal` names."""
    kind, loop = assessment.spec.controller.terminal, assessment.loop
    inward = 1 - INCLUSION
    domain = Slabs(assessment.room.limited(loop), tightened.lower, tightened.upper)
    domain = Slabs(domain.normals, inward * domain.lower, inward * domain.upper)
    level = 1
    if kind == "ellipsoid":
        if tightening is not None and tightening.clearings[1] is not None:
            domain = intersection(domain, tightening.clearings[1].slabs)
        domain = intersection(domain, _level_set(cost.terminal, domain))
    elif kind != "maximal":
        layer = layers.scenario if kind == "scenario" else layers.core
        domain, level = intersection(domain, layer.polytope), max(layer.levels, default=1)
    dynamics = Dynamics(loop.theta, np.diag(assessment.reserve.rounding.plan))
    levels: tuple[int, ...] = ()
    if tightening is None:
        polytope, proof = _invariant(dynamics, domain), None
    else:
        polytope, levels, proof = free_terminal(dynamics, domain, tightening, level, _invariant)
    return ProvenTerminal(
        terminal=Terminal(kind, polytope.slabs, levels),
        invariance=polytope.witnesses(polytope.slabs.normals @ loop.theta),
        actuated=polytope.witnesses(assessment.room.limited(loop)[len(loop.A) :]),
        nonconvex=proof,
    )


def _invariant(dynamics: Dynamics, domain: Slabs) -> SlabProgram:
    try:
        slabs = maximal_invariant(dynamics, domain)
    except TooManySlabs:
        raise NotCertifiable(Finding("terminal_facets"), "terminal") from None
    if slabs is None:
        raise NotCertifiable(Finding("terminal_vanishes"), "terminal")
    return SlabProgram(slabs)


def _level_set(cost: Array, domain: Slabs) -> Slabs:
    """A polytope inside the largest level set of the cost that fits in `domain`. Inner."""
    root = np.linalg.cholesky(cost).T
    spans = np.linalg.norm(np.linalg.solve(root.T, domain.normals.T), axis=0)
    margins = np.minimum(-domain.lower, domain.upper)
    radius = float((margins[spans > 0] / spans[spans > 0]).min())
    normals, circumradius = _around_ball(len(cost))
    rows = normals @ root
    sizes = np.abs(rows).max(axis=1)
    bounds = radius / circumradius / sizes
    return Slabs(rows / sizes[:, None], -bounds, bounds)


def _around_ball(n: int) -> tuple[Array, float]:
    """Unit normals of slabs around the unit ball, and an upper bound on their corners' length."""
    axes = np.eye(n)
    pairs = [a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1)]
    normals = np.vstack([axes, *(pair / np.sqrt(2) for pair in pairs)])
    if n == 1:
        return normals, 1.0
    if n > _ROUND_STATES:
        # Any two coordinates sum to at most √2, so the longest corner is (1, …, 1) / √2.
        return normals, float(np.sqrt(n / 2))
    while True:
        planes = np.column_stack([np.vstack([normals, -normals]), -np.ones(2 * len(normals))])
        corners = HalfspaceIntersection(planes, np.zeros(n)).intersections
        lengths = np.linalg.norm(corners, axis=1)
        if lengths.max() <= _ROUND_ENOUGH or len(normals) >= _ROUND_SLABS:
            return normals, float(lengths.max()) * (1 + OUTWARD)
        normals = np.vstack([normals, corners[lengths.argmax()] / lengths.max()])
