"""The bound that the `model` alarm tests."""

from __future__ import annotations

import math

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Slabs, Uncertainty
from zonotube.offline.errors import Finding
from zonotube.offline.layers.facets import enclosure

_WORTH_SAYING = 1.02


def find_alarm(assessment: Assessment) -> tuple[Uncertainty, tuple[Finding, ...]]:
    """Z_φ by parts, with outer slabs around a step's residual, and a note if they fit loosely."""
    learned, n = assessment.learned, assessment.frame.lift.states
    slabs, excess = _residual(assessment)
    basis = learned.basis / assessment.frame.scale.x[:n, None]
    notes = (
        (Finding("loose_alarm", excess=math.ceil(100 * excess) / 100),)
        if excess > _WORTH_SAYING
        else ()
    )
    return Uncertainty(basis, learned.mismatch, assessment.reserve.slack, slabs), notes


def _residual(assessment: Assessment) -> tuple[Slabs, float]:
    if assessment.estimate is not None:
        bounds = assessment.estimate.residual
        return Slabs(np.eye(len(bounds)), -bounds, bounds), 1.0
    loop, reserve, learned = assessment.loop, assessment.reserve, assessment.learned
    n = assessment.frame.lift.states
    terms = np.abs(np.hstack([loop.A, loop.B, loop.E])).sum(axis=1) + 2
    evaluation = np.diag((2 * reserve.slack + 2 * reserve.gamma * terms)[:n])
    errors = np.hstack([learned.noise.generators, learned.basis * learned.mismatch])
    return enclosure(np.hstack([errors / assessment.frame.scale.x[:n, None], evaluation]))
