"""The change of variables that turns a growing tube's cost into |v|²; see qp_growing.h."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonotube.codegen.online.problem import Problem
from zonotube.offline.design import Array


@dataclass(frozen=True)
class Roots:
    """v is `offset @ c_k` for each stage, and then `steady @ (θ - target)`.

    Both are upper triangular. |v|² is the cost, in units that make the largest entry of `offset` 1.
    """

    offset: Array
    steady: Array


def whiten(problem: Problem) -> Roots:
    offset = problem.stage_root[:, problem.states :]
    unit = np.abs(offset).max()
    return Roots(offset / unit, problem.start_root[:, problem.entries :] / unit)
