"""The bound that the `model` alarm tests."""

from __future__ import annotations

import math

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Slabs, Uncertainty
from zonotube.offline.layers.facets import enclosure

_WORTH_SAYING = 1.02


def find_alarm(assessment: Assessment) -> tuple[Uncertainty, tuple[str, ...]]:
    """Z_φ by parts, with outer slabs around a step's residual, and a note if they fit loosely."""
    nominal, n = assessment.nominal, assessment.frame.lift.states
    slabs, excess = _residual(assessment)
    basis = nominal.basis / assessment.frame.scale.x[:n, None]
    note = (
        "The error set has more facets than the `model` alarm tests, so in some directions the "
        f"alarm misses errors of up to {math.ceil(100 * excess) / 100:g} times that set."
    )
    notes = (note,) if excess > _WORTH_SAYING else ()
    return Uncertainty(basis, nominal.mismatch, assessment.reserve.slack, slabs), notes


def _residual(assessment: Assessment) -> tuple[Slabs, float]:
    if assessment.estimate is not None:
        bounds = assessment.estimate.residual
        return Slabs(np.eye(len(bounds)), -bounds, bounds), 1.0
    loop, reserve, nominal = assessment.loop, assessment.reserve, assessment.nominal
    n = assessment.frame.lift.states
    terms = np.abs(np.hstack([loop.A, loop.B, loop.E])).sum(axis=1) + 2
    evaluation = np.diag((2 * reserve.slack + 2 * reserve.gamma * terms)[:n])
    errors = np.hstack([nominal.noise.generators, nominal.basis * nominal.mismatch])
    return enclosure(np.hstack([errors / assessment.frame.scale.x[:n, None], evaluation]))
