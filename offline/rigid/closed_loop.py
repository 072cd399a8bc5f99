"""The model set in the set library's terms, and the check that a log was recorded under a gain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from zonotube.offline.control.reference import Frame
from zonotube.offline.design import Array, Transitions
from zonotube.offline.errors import DataError
from zonotube.offline.learn.estimate import EstimatedSet
from zonotube.offline.learn.model_set import ModelSet
from zonotube.offline.round_numbers import quantity
from zonotube.offline.sets import ConstrainedZonotope, MatrixSet, Zonotope
from zonotube.offline.spec import Spec
from zonotube.offline.tolerances import INCLUSION, OUTWARD

_MAX_CUTS = 400
_FEEDBACK_MISS = 0.02
_RANGE_MISS = 1e-3


@dataclass(frozen=True)
class ClosedLoop:
    """The models under `u = K x + v`: `x⁺ = Θ x + others @ [v; d; 1] + w`, scaled. CMZs.

    The last column of `others` is a model's drift at the reference, which is an equilibrium of
    the nominal model only. `noise` generates W, and the columns of `basis` are its main axes.
    """

    theta: MatrixSet
    others: MatrixSet
    noise: Array
    basis: Array

    @cached_property
    def others_hull(self) -> tuple[Array, Array]:
        """`known` and `doubt`, with `others` inside `known + basis @ [-doubt, doubt]`."""
        hull = self.others.map(np.linalg.inv(self.basis)).interval()
        return self.basis @ hull.center, hull.radius + INCLUSION


def closed_loop_models(model_set: ModelSet | EstimatedSet, frame: Frame, gain: Array) -> ClosedLoop:
    """Every model that explains the log, closed by a scaled gain."""
    regression, n = model_set.regression, len(frame.scale.x)
    reference = np.r_[frame.reference.x, frame.reference.u, frame.reference.d]
    steps = np.diag(np.r_[frame.scale.x, frame.scale.u, frame.scale.d])
    steps[:n] += gain.T @ steps[n : n + len(gain)]
    regressors = np.vstack([regression.whiten(steps, 0.0), regression.whiten(reference[None])]).T
    fit = regression.fit @ regressors
    fit[:, -1] += regression.center - frame.reference.x
    basis = model_set.basis / frame.scale.x[:, None]
    models = _corrections(model_set).map(basis) @ regressors + fit / frame.scale.x[:, None]
    columns = np.eye(regressors.shape[1])
    noise = model_set.noise.generators / frame.scale.x[:, None]
    return ClosedLoop(models @ columns[:, :n], models @ columns[:, n:], noise, basis)


def _corrections(model_set: ModelSet | EstimatedSet) -> MatrixSet:
    """The model set's own coordinates V as a CMZ: their bounding box, cut by the log's slabs.

    Exact, unless more than _MAX_CUTS half-spaces cut the box. It is then outer, by the deepest.
    An estimated set has no slabs, and its box is outer.
    """
    regression = model_set.regression
    shape = (regression.states, regression.regressors.shape[1])

    def reaches(axes: Array) -> Array:
        bounds = [[model_set.support(row, axis)[0] for axis in axes] for row in range(shape[0])]
        return np.asarray(np.array(bounds) + OUTWARD)

    lower, upper = -reaches(-np.eye(shape[1])), reaches(np.eye(shape[1]))
    box = Zonotope.box(lower.ravel(), upper.ravel())
    if not isinstance(model_set, ModelSet):
        return MatrixSet.of(box, shape)
    facets = np.vstack([model_set.facets, -model_set.facets])
    normals, regressors = facets @ model_set.basis, regression.regressors
    offsets = 1 + regression.residuals @ facets.T
    reach = np.abs(regressors) @ (np.abs(normals) @ (upper - lower) / 2).T
    central = regressors @ (normals @ (upper + lower) / 2).T
    depths = (central - offsets) / np.maximum(reach, OUTWARD)
    times, sides = np.unravel_index(np.argsort(-depths, axis=None)[:_MAX_CUTS], depths.shape)
    rows = (normals[sides][:, :, None] * regressors[times][:, None, :]).reshape(len(times), -1)
    return MatrixSet.of(box.cut(rows, offsets[times, sides]), shape)


def explaining(regressors: Array, targets: Array, noise: Array) -> tuple[MatrixSet, MatrixSet]:
    """The M with `target = M @ regressor + w` in every row, for some w in the zonotope of `noise`.

    The paper's two forms: the pseudo-inverse matrix zonotope (outer), and the CMZ (exact), which
    adds that the noise must leave the equations solvable.
    """
    count, width = regressors.shape
    shape = (targets.shape[1], width)
    order = qr(regressors.T, mode="r", pivoting=True)[1]
    # This basis of the null space is sparse, and so are the constraints.
    null = np.eye(count)[:, order[width:]]
    null[order[:width]] = -np.linalg.solve(regressors[order[:width]].T, regressors[order[width:]].T)
    outer = pseudo_inverse_set(regressors, targets, noise).entries
    exact = ConstrainedZonotope(
        outer.c, outer.G, np.kron(noise, null.T), (targets.T @ null).ravel()
    )
    return MatrixSet.of(outer, shape), MatrixSet.of(exact, shape)


def pseudo_inverse_set(regressors: Array, targets: Array, noise: Array) -> MatrixSet:
    """The matrix zonotope `(targets - noise) regressors†`. Outer."""
    inverse = np.linalg.pinv(regressors)
    entries = Zonotope((inverse @ targets).T.ravel(), -np.kron(noise, inverse))
    return MatrixSet.of(entries, (targets.shape[1], regressors.shape[1]))


def check_recorded_under(spec: Spec, log: Transitions) -> None:
    """Refuse a log whose inputs are not the spec's `K x`, plus a constant and a feed-forward."""
    if spec.controller.gain is None:
        raise TypeError("a closed-loop log needs a prescribed gain")
    feedback = log.x @ spec.controller.gain.T
    others = np.column_stack([log.d - log.d.mean(axis=0), np.ones(len(log.x))])
    misses = log.u - feedback
    misses = np.abs(misses - others @ np.linalg.lstsq(others, misses)[0])
    for signal, miss, moves in zip(spec.inputs, misses.T, feedback.T, strict=True):
        span = (signal.upper or 0.0) - (signal.lower or 0.0)
        if miss.max() > _FEEDBACK_MISS * np.ptp(moves) + _RANGE_MISS * span:
            worst = int(miss.argmax())
            raise DataError(
                f"data.closed_loop was not recorded under controller.gain: {signal.name} is "
                f"{quantity(miss[worst], signal, 3)} away from that feedback in the step that ends "
                f"on row {log.rows[worst]} of {log.sources[log.files[worst]]}. Record it with this "
                "gain and sample time, and without hitting an input limit; or list it in "
                "data.file, which takes any log."
            )
