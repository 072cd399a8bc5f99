"""Enclosures of the inverse closed loop, and the paper's backward recursion for X_out. Scaled.

A closed-loop log gives `x = Θ⁻¹ y + v`, where y is the next state without what is known of the
drift, the disturbance and the noise's centre. The enclosures from that log hold the inverse of
each model that explains both logs, the true one among them.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import qr

from zonotube.offline.control.reference import Frame
from zonotube.offline.design import Array, IntArray, Loop, Slabs, Transitions
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.polytopes.slabs import (
    SlabProgram,
    bounding_box,
    extent,
    intersection,
    preimage,
)
from zonotube.offline.rigid.closed_loop import ClosedLoop, explaining
from zonotube.offline.sets import IntervalMatrix, MatrixSet, Zonotope
from zonotube.offline.sets.matrices import neumann_enclosure
from zonotube.offline.tolerances import OUTWARD, RANK

_EQUATIONS = 240
_MAX_DIRECTIONS = 100
_EXACT_STATES = 3
_SPLIT_COORDINATES = 4
_LEAST_CUT = 1e-3


@dataclass(frozen=True)
class InverseSets:
    """Three outer bounds on Θ⁻¹. `interval` needs no second log; `constrained` ⊆ `zonotope`.

    `defect` bounds `|I - Θ̄⁻¹ Θ|` over the model set. Its spectral radius is below 1, which proves
    that every Θ is invertible.
    """

    interval: IntervalMatrix
    zonotope: MatrixSet
    constrained: MatrixSet
    defect: Array


def inverse_sets(
    models: ClosedLoop, log: Transitions, frame: Frame, loop: Loop
) -> InverseSets | Finding:
    """The three enclosures, or why there are none. Refuses a log that no model explains."""
    guess = np.linalg.pinv(loop.theta).astype(float)
    products = models.theta.map(guess).interval()
    defect = np.abs(np.eye(len(guess)) - products.center) + products.radius + OUTWARD
    interval = neumann_enclosure(guess, defect)
    if interval is None:
        smallest = np.abs(np.linalg.eigvals(loop.theta)).min()
        return Finding("not_invertible", pole=smallest)
    x, images, noise = _backward_equations(models, log, frame, loop)
    widths = np.linalg.svd(images, compute_uv=False)
    if len(widths) < images.shape[1] or widths[-1] <= np.sqrt(RANK) * widths[0]:
        return Finding("flat_closed_loop")
    reach = interval.radius @ np.abs(noise).sum(axis=1) + OUTWARD
    backward = Zonotope(np.zeros(len(reach)), np.hstack([interval.center @ noise, np.diag(reach)]))
    rows = _most_telling(images, max(2 * len(reach), _EQUATIONS // len(reach)))
    enclosures = explaining(images[rows], x[rows], backward.reduce(2 * len(reach) + 2).G)
    sets = InverseSets(interval, *enclosures, defect)
    if (sets.constrained & interval).is_empty():
        raise NotCertifiable(Finding("closed_loop_contradicts"), "contradiction")
    return sets


def _backward_equations(
    models: ClosedLoop, log: Transitions, frame: Frame, loop: Loop
) -> tuple[Array, Array, Array]:
    """Rows x and y, and the generators of a zonotope that holds each `y - Θ x`."""
    reference, scale = frame.reference, frame.scale
    x, x_next = ((states - reference.x) / scale.x for states in (log.x, log.x_next))
    beside_feedback = (log.u - reference.u) / scale.u - x @ loop.K.T
    signals = np.column_stack([beside_feedback, (log.d - reference.d) / scale.d, np.ones(len(x))])
    known, doubt = models.others_hull
    unknown = (np.abs(signals) @ doubt.T).max(axis=0)
    return x, x_next - signals @ known.T, np.hstack([models.noise, models.basis * unknown])


def _most_telling(regressors: Array, count: int) -> IntArray:
    """Rows that span every direction, then those of most leverage. Any subset is sound."""
    spanning = qr(regressors.T, mode="r", pivoting=True)[1][: regressors.shape[1]]
    leverage = (np.linalg.qr(regressors)[0] ** 2).sum(axis=1)
    leverage[spanning] = np.inf
    return np.sort(np.argsort(-leverage, kind="stable")[:count])


def backward_envelope(
    start: Slabs, models: ClosedLoop, sets: InverseSets, loop: Loop, disturbance: Array
) -> Slabs:
    """Iterate `O ← O ∩ Θ⁻¹ (O ⊖ W)` from an outer bound on the invariant sets. Outer.

    Each iterate is such a bound, so the work is capped, and the product is kept only by its
    support along the preimages of O's normals. Points of `O ⊖ W` are written `Θ̄ z`. Then z is
    near x, which spares the bounds the large entries of Θ⁻¹. `disturbance` is d's half-range.
    """
    corrections, n = (sets.constrained & sets.interval) @ loop.theta, len(loop.theta)
    if n > _EXACT_STATES:
        corrections = corrections.interval()
    straying = sets.defect @ extent(bounding_box(start))
    current, followed = SlabProgram(start), 0
    while followed < min(len(current.slabs.normals), _MAX_DIRECTIONS):
        before = current.slabs
        eroded = preimage(_eroded(before, models, loop, disturbance), loop.theta)
        if (eroded.lower >= 0).any() or (eroded.upper <= 0).any():
            break
        spread = np.abs(before.normals) @ straying
        near = Slabs(before.normals, before.lower - spread, before.upper + spread)
        sources = SlabProgram(intersection(near, eroded))
        for direction in eroded.normals[followed:_MAX_DIRECTIONS]:
            normal = direction / np.abs(direction).max()
            rows = corrections.map(normal[None]).interval()
            lower = -_reach(sources, -rows.upper[0], -rows.lower[0])
            upper = _reach(sources, rows.lower[0], rows.upper[0])
            slack = _LEAST_CUT * (upper - lower)
            if not current.within(normal, lower - slack, upper + slack):
                current.cut(normal, lower, upper)
        followed = len(before.normals)
    return current.slabs


def _eroded(slabs: Slabs, models: ClosedLoop, loop: Loop, disturbance: Array) -> Slabs:
    """Where `Θ x` must lie, for some model's drift and its least response to the disturbance."""
    known, doubt = models.others_hull
    middle, radius = slabs.normals @ known, np.abs(slabs.normals @ models.basis) @ doubt
    fed = np.vstack([loop.F, np.eye(len(disturbance))])
    response = np.abs(middle[:, :-1] @ fed) - radius[:, :-1] @ np.abs(fed)
    spread = np.abs(slabs.normals @ models.noise).sum(axis=1) - radius[:, -1]
    spread += np.maximum(response, 0.0) @ disturbance
    return Slabs(
        slabs.normals, slabs.lower - middle[:, -1] + spread, slabs.upper - middle[:, -1] - spread
    )


def _reach(polytope: SlabProgram, lower: Array, upper: Array) -> float:
    """An upper bound on `r @ y` for r in a box and y in a polytope.

    The maximum lies at a corner of the box. Its narrowest coordinates are bounded term by term.
    """
    errors = (upper - lower) / 2 * extent(bounding_box(polytope.slabs))
    order = np.argsort(-errors, kind="stable")
    split, rest = order[:_SPLIT_COORDINATES], order[_SPLIT_COORDINATES:]
    corners = np.tile((lower + upper) / 2, (2 ** len(split), 1))
    corners[:, split] = list(product(*zip(lower[split], upper[split], strict=True)))
    return float(polytope.supports(corners).max() + errors[rest].sum()) + OUTWARD
