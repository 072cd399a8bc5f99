"""The claim about a best-effort design: its parts fit together, so that C can be made of them.

In a certified design, the claims that read each part show that, but for format 1's monitor.
"""

from __future__ import annotations

from zonotube.offline.verify.claims import require
from zonotube.offline.verify.growing import stage_bounds
from zonotube.offline.verify.monitor import layer
from zonotube.offline.verify.observer import check_sizes
from zonotube.offline.verify.problem import Problem


def form(problem: Problem) -> None:
    design, tube, terminal = problem.design, problem.tube, problem.terminal
    require(0 < problem.best_effort.number() <= 1, "`best_effort` is no part of the noise")
    boxes = [(tube.lower, tube.upper), (terminal.lower, terminal.upper), problem.tightened]
    design["tube"].box(problem.size)
    monitor_form(problem)
    if not problem.growing.is_null:
        problem.growing["margins"].vector(len(terminal.normals))
        boxes += zip(*stage_bounds(problem), strict=True)
    if not problem.observer.is_null:
        check_sizes(problem)
    for lower, upper in boxes:
        require(max(lower) <= 0 <= min(upper), "a plan's limits leave out the reference")


def monitor_form(problem: Problem) -> None:
    layers = problem.design["layers"]
    problem.design["uncertainty"]["residual"].slabs(problem.outputs or problem.n)
    layers["settled"].slabs(problem.plan_size)
    for key in ("core", "scenario", "outer"):
        layer(problem, key)
