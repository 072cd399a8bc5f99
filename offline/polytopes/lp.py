"""Many linear programs over one growing matrix, warm-started in HiGHS."""

from __future__ import annotations

from dataclasses import dataclass

import highspy
import numpy as np

from zonotube.offline.design import Array
from zonotube.offline.errors import Finding, NotCertifiable
from zonotube.offline.tolerances import LP_FEASIBILITY

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 0,  # primal after a new objective, dual after new rows
    "simplex_scale_strategy": 0,  # callers scale their problems
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": LP_FEASIBILITY,
    "dual_feasibility_tolerance": LP_FEASIBILITY,
}


@dataclass(frozen=True)
class Optimum:
    """A maximiser, and row multipliers: positive on an upper bound, negative on a lower one."""

    point: Array
    multipliers: Array


class LinearProgram:
    """`lower <= rows @ x <= upper` over `|x| <= bound`."""

    def __init__(self, variables: int, bound: float = np.inf) -> None:
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._columns = np.arange(variables, dtype=np.int32)
        self._highs.addVars(variables, np.full(variables, -bound), np.full(variables, bound))

    def add(self, rows: Array, lower: Array, upper: Array) -> None:
        count, width = rows.shape
        starts = np.arange(count, dtype=np.int32) * width
        columns = np.tile(self._columns, count)
        self._highs.addRows(count, lower, upper, rows.size, starts, columns, rows.ravel())

    def set_bounds(self, row: int, lower: float, upper: float) -> None:
        self._highs.changeRowBounds(row, lower, upper)

    def maximize(self, direction: Array) -> Optimum:
        """Solve a program that is known to be feasible and bounded."""
        size = float(np.abs(direction).max()) or 1.0
        self._highs.changeColsCost(len(direction), self._columns, -direction / size)
        if not self._run():
            self._highs.clearSolver()
            if not self._run():
                status = self._highs.modelStatusToString(self._highs.getModelStatus())
                raise NotCertifiable(Finding("program_failed", status=status))
        solution = self._highs.getSolution()
        return Optimum(np.array(solution.col_value), -size * np.array(solution.row_dual))

    def _run(self) -> bool:
        self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
