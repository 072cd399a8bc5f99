"""Linear programs whose bounds do not rest on the solver."""

from __future__ import annotations

import highspy
import numpy as np
from scipy import sparse

from zonotube.offline.sets.arrays import ROUNDING, TOLERANCE, Array, positive

Status = highspy.HighsModelStatus
_DECIDED = (Status.kOptimal, Status.kInfeasible, Status.kUnbounded)


class BoundedProgram:
    """The x in `box` with `lower <= rows @ x <= upper`, to maximise one cost after another over.

    HiGHS only proposes multipliers: each bound is recomputed from them by weak duality. Without a
    box that is not possible, and the solver's answer stands.
    """

    def __init__(
        self, rows: Array, lower: Array, upper: Array, box: tuple[Array, Array] | None
    ) -> None:
        sizes = positive(np.abs(rows).max(axis=1, initial=0))
        self._rows, self._lower, self._upper = rows / sizes[:, None], lower / sizes, upper / sizes
        self._box = box
        self._columns = np.arange(rows.shape[1], dtype=np.int32)
        self._contradicted = bool((((lower > 0) | (upper < 0)) & ~rows.any(axis=1)).any())
        free = np.full(rows.shape[1], np.inf)
        matrix = sparse.csr_array(self._rows)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE / 10)
        self._highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
        self._highs.addVars(rows.shape[1], *(box or (-free, free)))
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._highs.addRows(len(rows), self._lower, self._upper, *entries)

    def maximise(self, cost: Array) -> tuple[float, Array | None]:
        """An upper bound on `cost @ x`, and a maximiser if one was found. -inf proves emptiness."""
        if self._contradicted:
            return -np.inf, None
        if not len(cost):
            return 0.0, cost
        size = float(np.abs(cost).max()) or 1.0
        self._highs.changeColsCost(len(cost), self._columns, -cost / size)
        self._highs.run()
        if self._highs.getModelStatus() not in _DECIDED:
            self._highs.clearSolver()
            self._highs.run()
        status = self._highs.getModelStatus()
        if status == Status.kInfeasible and self._proven_empty():
            return -np.inf, None
        if status != Status.kOptimal:
            return self._bound(cost, np.zeros(len(self._rows))), None
        solution = self._highs.getSolution()
        point = np.array(solution.col_value)
        if self._box is None:
            return float(cost @ point), point
        return self._bound(cost, -size * np.array(solution.row_dual)), np.clip(point, *self._box)

    def _proven_empty(self) -> bool:
        if self._box is None:
            return True
        _, found, ray = self._highs.getDualRay()
        nothing = np.zeros(len(self._columns))
        return found and any(self._bound(nothing, sign * np.array(ray)) < 0 for sign in (1, -1))

    def _bound(self, cost: Array, weights: Array) -> float:
        if self._box is None:
            return np.inf
        sides = np.where(weights > 0, self._upper, self._lower)
        weights = np.where(np.isfinite(sides), weights, 0.0)
        sides = np.where(np.isfinite(sides), sides, 0.0)
        rest = cost - weights @ self._rows
        bound = weights @ sides + rest @ np.where(rest > 0, self._box[1], self._box[0])
        spread = np.abs(cost) + np.abs(weights) @ np.abs(self._rows)
        size = np.abs(weights) @ np.abs(sides) + spread @ np.abs(self._box).max(axis=0)
        return float(bound + ROUNDING * size)
