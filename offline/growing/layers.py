"""The layers of a growing tube, over s = [z; θ].

The terminal set Ω is invariant for every consistent model, so it is X_st, and the zone `CORE` costs
a step nothing. X_out has the normals of Ω, so that the two share their table and their products.
"""

from __future__ import annotations

import numpy as np

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.design import Layer, Layers, Scenarios, Slabs
from zonotube.offline.errors import Finding
from zonotube.offline.growing.plans import Plans
from zonotube.offline.layers.proof import proven_layers
from zonotube.offline.layers.scenarios import envelope, scenario_set, target_notes
from zonotube.offline.polytopes.slabs import SlabProgram
from zonotube.offline.tolerances import FEW_SLABS, OUTWARD

_SMALL = 24
"""X_sc is a set of its own only if Ω has at most so many slabs, and it has at most twice that."""


def find_layers(
    assessment: Assessment, omega: Slabs
) -> tuple[Layers, Scenarios, tuple[Finding, ...]]:
    """The layers, the validation of X_sc, and what the user should know about them."""
    spec, plans = assessment.spec, Plans(assessment, None)
    domain = _domain(plans.limits, omega, len(assessment.loop.A))
    sampled = assessment.learned.model_set is not None
    most = 2 * _SMALL if sampled and len(omega.lower) <= _SMALL else 0
    slabs, scenarios = scenario_set(domain, omega, assessment, most)

    outer = SlabProgram(envelope(domain, assessment, plans.loop, 2 * FEW_SLABS))
    lower, upper = -outer.supports(-omega.normals), outer.supports(omega.normals)
    nest = Layer(omega), Layer(slabs), Layer(Slabs(omega.normals, lower - OUTWARD, upper + OUTWARD))
    notes = tuple(target_notes(spec.scenarios, scenarios))
    if spec.controller.contraction is not None:
        notes += (Finding("contraction_unused"),)
    return proven_layers(assessment, None, nest), scenarios, notes


def _domain(limits: Slabs, omega: Slabs, size: int) -> Slabs:
    """The limits, with the slabs that Ω has on θ alone after the box of z."""
    steady = ~omega.normals[:, :size].any(axis=1)
    return Slabs(
        np.insert(limits.normals, size, omega.normals[steady], axis=0),
        np.insert(limits.lower, size, omega.lower[steady]),
        np.insert(limits.upper, size, omega.upper[steady]),
    )
