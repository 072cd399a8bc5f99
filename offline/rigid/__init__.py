"""The paper's method, whole: a rigid tube, its three layers, and a terminal set among them."""

from __future__ import annotations

from zonotube.offline.control.assessment import Assessment
from zonotube.offline.control.tube import Sets
from zonotube.offline.design import Transitions
from zonotube.offline.learn.learned import Progress
from zonotube.offline.nonconvex.free_space import tighten
from zonotube.offline.rigid.layers import find_layers, narrow_outer
from zonotube.offline.rigid.terminal import find_terminal
from zonotube.offline.rigid.tube import find_tube


def find_sets(assessment: Assessment, closed_loop: Transitions | None, report: Progress) -> Sets:
    spec, shapes, rounding = assessment.spec, assessment.shapes, assessment.reserve.rounding
    report("computing the tube")
    proven = find_tube(assessment)
    tightening = None if shapes is None else tighten(spec, shapes, proven.tube, rounding.state)

    report("computing the layers")
    layers, scenarios, notes = find_layers(assessment, proven, tightening)
    if closed_loop is not None:
        layers, inverse_notes = narrow_outer(layers, assessment, proven.tube, closed_loop)
        notes += inverse_notes

    report("computing the terminal set")
    terminal = find_terminal(assessment, proven.tightened, tightening, layers, assessment.cost)
    nonconvex = None if tightening is None else tightening.nonconvex
    return Sets(assessment, proven, terminal, layers, scenarios, notes, nonconvex)
