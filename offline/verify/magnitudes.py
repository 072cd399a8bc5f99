"""The claim that no number which is taken on trust can overflow a step.

The guard drops a plan whose cost is not finite, even the shifted one. So the promise does rest on
the size of the weights, and of the maps that make a target, though not on their values.
"""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal
from functools import reduce
from operator import getitem

from zonotube.offline.verify.claims import require
from zonotube.offline.verify.control import definite, stage_weights
from zonotube.offline.verify.exact import ONE, ZERO, Matrix, pivots, row_sums
from zonotube.offline.verify.problem import Problem

LARGEST_MAP = Decimal(2**40)
WIDEST_SPREAD = LARGEST_MAP**2
"""Of the weights in one cost. The C divides them by one of them, and its floats reach 2¹²⁸."""
LARGEST_SINGLE_COST = Decimal(2**120)
FARTHEST_SETPOINT = 256
"""Scaled. The C cuts a setpoint to this in single precision."""
_MAPS = (
    *("tracking.aim", "tracking.by_residual", "tracking.by_disturbance", "filter.nearest"),
    *("planner.estimator.loads", "planner.estimator.correction", "planner.gain", "planner.rows"),
    *("planner.target.steady", "planner.target.aim", "planner.target.held.normals"),
)


def magnitudes(problem: Problem) -> None:
    if problem.growing.is_null:
        terminal = problem.design["cost"]["terminal"].matrix(problem.size, problem.size)
        near = _norm(terminal) <= WIDEST_SPREAD * max(stage_weights(problem))
        require(near, "`cost.terminal` is out of all proportion to the other weights")
        return
    inputs, free = len(problem.u), problem.plan_size - problem.size
    offsets = problem.growing["weight"].matrix(inputs, inputs)
    unit = _norm(offsets)
    _check_spread("growing.weight", offsets, unit)
    sizes = {}
    for path, matrix in _maps(problem):
        sizes[path] = _norm(matrix)
        require(sizes[path] <= LARGEST_MAP, f"`{path}` is too large")
    if problem.tracking.is_null:
        return
    steady = problem.tracking["weight"].matrix(free, free)
    _check_spread("tracking.weight", steady, unit)
    if problem.design["rounding"]["precision"].text() == "single":
        bias = sizes["tracking.by_residual"] + sizes["tracking.by_disturbance"]
        far = ONE + sizes["tracking.aim"] * (FARTHEST_SETPOINT + bias)
        fits = _norm(steady) * far * far <= LARGEST_SINGLE_COST * unit
        require(fits, "the cost of a far setpoint overflows single precision")


def _norm(matrix: Matrix) -> Decimal:
    return max(row_sums(matrix), default=ZERO)


def _check_spread(path: str, form: Matrix, unit: Decimal) -> None:
    """The C has the form's root, and that root's inverse."""
    least = min(pivots(definite(form, f"`{path}`")), default=unit)
    near = _norm(form) <= WIDEST_SPREAD * unit and unit <= WIDEST_SPREAD * least
    require(near, f"`{path}` is out of all proportion to the other weights")


def _maps(problem: Problem) -> Iterator[tuple[str, Matrix]]:
    for path in _MAPS:
        part, *keys = path.split(".")
        if not (node := problem.design.get(part)).is_null:
            yield path, reduce(getitem, keys, node).matrix(None, None)
