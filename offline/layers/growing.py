"""The layers of a growing tube, which all come from its terminal set Ω."""

from __future__ import annotations

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Layer, Layers, Scenarios, Slabs
from zonotube.offline.layers.scenarios import clopper_pearson
from zonotube.offline.spec import Spec


def growing_layers(
    spec: Spec, assessment: Assessment, omega: Slabs
) -> tuple[Layers, Scenarios, tuple[str, ...]]:
    """Ω at the design's setpoint is invariant for every consistent model, so it is X_st."""
    n, options = len(assessment.loop.A), spec.scenarios
    rows = omega.normals[:, :n].any(axis=1)
    core = Layer(Slabs(omega.normals[rows, :n], omega.lower[rows], omega.upper[rows]))
    limits = assessment.frame.x
    box = Slabs(np.eye(n), limits.lower, limits.upper)
    bound = clopper_pearson(0, options.validation, options.delta)
    scenarios = Scenarios(0, options.validation, bound, options.delta, 1.0, "none", ())
    return Layers(core, core, Layer(box), box, 1.0, False, "preimage"), scenarios, ()
