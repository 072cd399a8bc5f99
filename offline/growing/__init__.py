"""The growing tube: its stages, the invariant set Ω that plans end in, its layers and tracking."""

from __future__ import annotations

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.cost import offset_weight
from zonotube.offline.control.tube import Sets
from zonotube.offline.design import Cost, Transitions
from zonotube.offline.errors import Finding
from zonotube.offline.growing.layers import find_layers
from zonotube.offline.growing.plans import Plans, find_held, find_tube
from zonotube.offline.growing.tracking import find_tracking
from zonotube.offline.learn.learned import Progress


def find_sets(
    assessment: Assessment, cost: Cost, closed_loop: Transitions | None, report: Progress
) -> Sets:
    spec, held, tracking = assessment.spec, None, None
    report("computing the tube")
    proven = find_tube(assessment)
    weight = offset_weight(spec, assessment.frame, assessment.loop, cost)
    if assessment.steady is not None:
        held = find_held(assessment.steady, assessment, proven.tightened)
        tracking = find_tracking(assessment, held, cost, weight)

    report("computing the terminal set")
    plans = Plans(assessment, held)
    terminal = plans.terminal()
    omega = terminal.terminal.polytope
    growing = plans.growing(spec.controller.horizon, omega, weight)

    report("computing the layers")
    layers, scenarios, notes = find_layers(assessment, omega)
    notes += () if closed_loop is None else (Finding("closed_loop_unused"),)
    return Sets(proven, terminal, layers, scenarios, notes, None, growing, tracking)
