"""The bound that the `model` alarm tests."""

from __future__ import annotations

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Slabs, Uncertainty
from zonotube.offline.learn import noise


def uncertainty(assessment: Assessment) -> Uncertainty:
    """Z_φ by parts, with the slabs around a step's residual that the monitor tests. Outer."""
    nominal, n = assessment.nominal, assessment.frame.lift.states
    return Uncertainty(
        basis=nominal.basis / assessment.frame.scale.x[:n, None],
        mismatch=nominal.mismatch,
        slack=assessment.reserve.slack,
        residual=_residual(assessment),
    )


def _residual(assessment: Assessment) -> Slabs:
    if assessment.estimate is not None:
        bounds = assessment.estimate.residual
        return Slabs(np.eye(len(bounds)), -bounds, bounds)
    loop, reserve, nominal = assessment.loop, assessment.reserve, assessment.nominal
    n = assessment.frame.lift.states
    terms = np.abs(np.hstack([loop.A, loop.B, loop.E])).sum(axis=1) + 2
    evaluation = np.diag((2 * reserve.slack + 2 * reserve.gamma * terms)[:n])
    errors = np.hstack([nominal.noise.generators, nominal.basis * nominal.mismatch])
    generators = np.hstack([errors / assessment.frame.scale.x[:n, None], evaluation])
    normals = noise.facets(generators)
    oblique = normals[np.count_nonzero(normals, axis=1) > 1]
    normals = np.vstack([np.eye(n), oblique / np.abs(oblique).max(axis=1, keepdims=True)])
    bounds = np.abs(normals @ generators).sum(axis=1)
    return Slabs(normals, -bounds, bounds)
