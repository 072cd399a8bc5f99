"""The facets of a noise zonotope."""

from __future__ import annotations

from itertools import combinations
from math import comb

import numpy as np
from scipy.linalg import qr

from zonotube.offline.design import Array
from zonotube.offline.tolerances import MAX_NOISE_FACETS, RANK


def _distinct(rows: Array) -> list[int]:
    """The first of each group of parallel rows, without the zero ones."""
    lengths = np.linalg.norm(rows, axis=1)
    kept: list[int] = []
    for index in np.flatnonzero(lengths):
        cosines = rows[kept] @ rows[index] / (lengths[kept] * lengths[index])
        if not (np.abs(cosines) > 1 - 1e-13).any():
            kept.append(int(index))
    return kept


def thickened(generators: Array, resolution: Array) -> Array:
    """The zonotope, given a thickness of `resolution` wherever it is flatter than that. Outer."""
    n = len(generators)
    padded = np.hstack([generators / resolution[:, None], np.zeros((n, n))])
    axes, widths, _ = np.linalg.svd(padded)
    return np.hstack([generators, resolution[:, None] * axes[:, widths < 1]])


def facets(generators: Array) -> Array:
    """Normals f, with `|f @ w| <= 1` tight, of a zonotope that is not flat.

    The first n span a small parallelotope around it. Beyond MAX_NOISE_FACETS only some are
    returned, and describe an outer approximation.
    """
    n = len(generators)
    sizes = np.abs(generators).sum(axis=1)
    axes, widths, _ = np.linalg.svd(generators / sizes[:, None], full_matrices=False)
    whiten = (axes / widths).T / sizes
    round_edges = (whiten @ generators).T
    edges = round_edges[_distinct(round_edges)]
    normals = np.linalg.inv(edges).T if len(edges) == n else _facet_normals(edges)
    normals /= np.abs(normals @ round_edges.T).sum(axis=1, keepdims=True)
    order = qr(normals.T, mode="r", pivoting=True)[1]
    normals = normals[np.r_[np.sort(order[:n]), order[n:MAX_NOISE_FACETS]]] @ whiten
    relative = np.abs(normals * sizes)
    normals[relative < 1e-14 * relative.max(axis=1, keepdims=True)] = 0.0
    result: Array = normals / np.abs(normals @ generators).sum(axis=1, keepdims=True)
    return result


def _facet_normals(edges: Array) -> Array:
    """One normal for each n - 1 independent edges; of too many edges, the longest are used."""
    n = edges.shape[1]
    lengths = np.linalg.norm(edges, axis=1)
    spanning = qr(edges.T, mode="r", pivoting=True)[1][:n].tolist()
    order = spanning + [i for i in np.argsort(-lengths).tolist() if i not in spanning]
    while len(order) > n + 1 and comb(len(order), n - 1) > 4 * MAX_NOISE_FACETS:
        order.pop()
    units = edges / lengths[:, None]
    _, widths, axes = np.linalg.svd(units[np.array(list(combinations(order, n - 1)))])
    normals: Array = axes[widths[:, -1] > RANK, -1]
    return normals[_distinct(normals)]
