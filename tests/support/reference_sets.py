"""Plain, slow set computations through SciPy, to test the design's own against."""

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection


def half_spaces(slabs):
    return np.vstack([slabs.normals, -slabs.normals]), np.r_[slabs.upper, -slabs.lower]


def support(slabs, direction):
    rows, ends = half_spaces(slabs)
    return -linprog(-np.asarray(direction), rows, ends, bounds=(None, None)).fun


def corners(rows, ends):
    """The vertices of a polytope around the origin."""
    return HalfspaceIntersection(
        np.column_stack([rows, -ends]), np.zeros(rows.shape[1])
    ).intersections


def area(rows, ends):
    return ConvexHull(corners(rows, ends)).volume


def holds(rows, ends, points, tolerance=1e-9):
    return (np.atleast_2d(points) @ rows.T <= ends + tolerance).all(axis=1)


def series(theta, directions, generators, terms=3000):
    """The minimal invariant set's support, summed term by term."""
    total, rows = np.zeros(len(directions)), np.array(directions, dtype=float)
    for _ in range(terms):
        total += np.abs(rows @ generators).sum(axis=1)
        rows = rows @ theta
    return total


def unrolled(theta, generators, drift, rows, ends, steps=400):
    """The largest invariant set as the constraints of every step, redundant ones included."""
    all_rows, all_ends = [], []
    for _ in range(steps):
        all_rows.append(rows)
        all_ends.append(ends)
        ends = ends - np.abs(rows @ generators).sum(axis=1) - rows @ drift
        rows = rows @ theta
    rows, ends = np.vstack(all_rows), np.concatenate(all_ends)
    felt = np.abs(rows).max(axis=1) > 1e-9
    return rows[felt], ends[felt]


def scaled_dynamics(design, model, noise):
    """Θ, the noise's generators and the drift of a model under the design's gain."""
    scale, reference = design.scale.x, design.reference
    theta = (model.A + model.B @ design.gain) * scale / scale[:, None]
    drift = model.A @ reference.x + model.B @ reference.u + model.E @ reference.d + model.c
    fed = (model.E + model.B @ design.feedforward) * (design.limits.d.upper - reference.d)
    return theta, np.hstack([noise, fed]) / scale[:, None], (drift - reference.x) / scale


def tight_limits(design):
    """X_tight's convex part, as half-spaces."""
    rows = np.vstack([np.eye(len(design.states)), design.loop.K])
    x, u = design.tightened.x, design.tightened.u
    return np.vstack([rows, -rows]), np.r_[x.upper, u.upper, -x.lower, -u.lower]
