"""A few slabs around a zonotope that may have thousands of facets, and how loosely they fit."""

from __future__ import annotations

import heapq
from itertools import combinations
from math import comb

import numpy as np

from zonotube.offline.design import Array, Slabs
from zonotube.offline.polytopes.lp import LinearProgram
from zonotube.offline.tolerances import MAX_NOISE_FACETS, RANK

_MOST_FACETS = 1300
_TIGHT = 1.01
_NEGLIGIBLE = 1e-3


def enclosure(generators: Array) -> tuple[Slabs, float]:
    """Slabs that touch a zonotope which is not flat, and an outer bound t: they lie in t times it.

    The box is cut by one facet after another, each time by the one that it overshoots most.
    """
    n = len(generators)
    sizes = np.abs(generators).sum(axis=1)
    axes, widths, _ = np.linalg.svd(generators / sizes[:, None], full_matrices=False)
    whiten = (axes / widths).T / sizes
    whole = whiten @ generators
    facets = _facets(_fewer_edges(whole.T))
    # In these coordinates the zonotope lies in the ball of radius √g, so the bound is far outside.
    program = LinearProgram(n, 100 * np.sqrt(whole.shape[1]))

    def cut(normals: Array) -> None:
        normals = normals / np.abs(normals @ whole).sum(axis=1, keepdims=True)
        program.add(normals, -np.ones(len(normals)), np.ones(len(normals)))

    cut(axes * widths)
    chosen: list[int] = []
    # Cuts only lower a facet's overshoot, so an old value is a bound until it is looked at again.
    waiting = [(-np.inf, index, -1) for index in range(len(facets))]
    excess = 1.0
    while waiting:
        overshoot, index, cuts = heapq.heappop(waiting)
        if cuts < len(chosen):
            overshoot = -float(facets[index] @ program.maximize(facets[index]).point)
            heapq.heappush(waiting, (overshoot, index, len(chosen)))
        elif -overshoot <= _TIGHT or len(chosen) == MAX_NOISE_FACETS:
            excess = max(excess, -overshoot)
            break
        else:
            least = float(np.abs(facets[index] @ whole).sum())
            excess = max(excess, least)
            if -overshoot > _TIGHT * least:
                chosen.append(index)
                cut(facets[index][None])
            else:
                excess = max(excess, -overshoot)
    oblique = facets[chosen] @ whiten
    normals = np.vstack([np.eye(n), oblique / np.abs(oblique).max(axis=1, keepdims=True)])
    bounds = np.abs(normals @ generators).sum(axis=1)
    return Slabs(normals, -bounds, bounds), excess


def _fewer_edges(edges: Array) -> Array:
    """Those of an inner zonotope with few enough facets. Nearly parallel edges are summed."""
    n = edges.shape[1]
    edges = edges[np.linalg.norm(edges, axis=1) > _NEGLIGIBLE / len(edges)]
    while len(edges) > n:
        gram = edges @ edges.T
        lengths = np.sqrt(np.diag(gram))
        areas = np.sqrt(np.maximum(np.outer(lengths, lengths) ** 2 - gram**2, 0.0))
        loss = areas / np.add.outer(lengths, lengths) + np.diag(np.full(len(edges), np.inf))
        first, second = np.unravel_index(loss.argmin(), loss.shape)
        if loss[first, second] > _NEGLIGIBLE and comb(len(edges), n - 1) <= _MOST_FACETS:
            break
        edges[first] += np.copysign(1.0, gram[first, second]) * edges[second]
        edges = np.delete(edges, second, axis=0)
    return np.asarray(edges)


def _facets(edges: Array) -> Array:
    """Every facet's normal f, scaled so that `|f @ w| <= 1` is the facet."""
    n = edges.shape[1]
    if len(edges) == n:
        return np.asarray(np.linalg.inv(edges).T)
    units = edges / np.linalg.norm(edges, axis=1, keepdims=True)
    _, widths, axes = np.linalg.svd(units[np.array(list(combinations(range(len(edges)), n - 1)))])
    normals = axes[widths[:, -1] > RANK, -1]
    return np.asarray(normals / np.abs(normals @ edges.T).sum(axis=1, keepdims=True))
