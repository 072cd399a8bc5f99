"""The growing tube: its stages, the invariant set Ω that plans end in, and its layers.

Its plans either steer by themselves, with `tracking`, or are a planner's `fallback`.
"""

from __future__ import annotations

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.cost import offset_weight
from zonotube.offline.control.tube import Sets
from zonotube.offline.design import Transitions
from zonotube.offline.errors import Finding
from zonotube.offline.growing.fallback import find_fallback
from zonotube.offline.growing.layers import find_layers
from zonotube.offline.growing.plans import Plans, find_tube
from zonotube.offline.growing.tracking import find_tracking
from zonotube.offline.learn.learned import Progress


def find_sets(assessment: Assessment, closed_loop: Transitions | None, report: Progress) -> Sets:
    report("computing the tube")
    spec, filter_, notes = assessment.spec, None, tuple[Finding, ...]()
    if spec.planner:
        fallback = find_fallback((assessment, *assessment.rivals))
        plans, growing, tracking = fallback.plans, fallback.growing, fallback.tracking()
        assessment = plans.assessment
        if assessment.part is None:
            filter_, notes = fallback.filter(assessment.cost), tuple(fallback.notes())
    else:
        plans = Plans.of(assessment)
        weight = offset_weight(spec, assessment.frame, assessment.loop, assessment.cost)
        held, cost = plans.held, assessment.cost
        tracking = None if held is None else find_tracking(assessment, held, cost, weight)
        growing = plans.growing(spec.horizon, weight)

    report("computing the layers")
    layers, scenarios, layer_notes = find_layers(assessment, plans.omega)
    notes += layer_notes + (() if closed_loop is None else (Finding("closed_loop_unused"),))
    return Sets(
        *(assessment, find_tube(assessment), plans.terminal(), layers, scenarios, notes),
        growing=growing,
        tracking=tracking,
        filter=filter_,
    )
