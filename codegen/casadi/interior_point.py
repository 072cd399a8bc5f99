"""One iteration of Mehrotra's interior-point method, as a graph that CasADi can write as C.

The only QP solver that CasADi writes as self-contained C is qrqp, and it cycles on many of these
problems. This one uses CasADi's sparse products and its sparse LDLᵀ.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from zonotube.codegen.nlp import TOLERANCES, Expression

TO_BOUNDARY = 0.995
CAUTIOUS_CENTERING = 0.3
REGULARISATION = 1e-11
"""CasADi chooses the order of elimination, and may pivot on an equality. This keeps that stable.

It bends the step and not the residuals, so the solution is the same.
"""


@dataclass(frozen=True)
class Qp:
    """Minimise `½ zᵀ hessian z + gradient·z`, with `equal z = targets` and `rows z >= floors`.

    The Hessian is positive definite.
    """

    hessian: Expression
    gradient: Expression
    equal: Expression
    targets: Expression
    rows: Expression
    floors: Expression


@dataclass(frozen=True)
class Point:
    """The variables, the equalities' multipliers, and the rows' positive gaps and multipliers."""

    z: Expression
    prices: Expression
    gaps: Expression
    forces: Expression

    def vector(self) -> Expression:
        return ca.vertcat(self.z, self.prices, self.gaps, self.forces)


def unknown_point(qp: Qp) -> Point:
    variables, equalities, rows = qp.hessian.size1(), qp.equal.size1(), qp.rows.size1()
    return Point(*(ca.MX.sym("point", size) for size in (variables, equalities, rows, rows)))


def first_point(qp: Qp) -> Point:
    """Zero, with each row's multiplier as large as the gradient that it may have to hold."""
    gaps = ca.fmax(-qp.floors, 0.1)
    forces = ca.fmax(qp.rows @ qp.gradient, 1)
    return Point(ca.MX.zeros(qp.gradient.shape), ca.MX.zeros(qp.targets.shape), gaps, forces)


def error(qp: Qp, point: Point) -> Expression:
    """How far the point is from optimal. At 1 or less it is a solution, and NaN stays NaN."""
    slope, mismatch, excess = _residuals(qp, point)
    parts = ca.vertcat(
        slope / TOLERANCES["stat"],
        mismatch / TOLERANCES["eq"],
        excess / TOLERANCES["ineq"],
        point.gaps * point.forces / (TOLERANCES["comp"] * point.gaps.numel() ** 0.5),
    )
    return ca.norm_2(parts)


def advance(qp: Qp, point: Point, stuck: Expression) -> Point:
    """Predict the step to the optimum, correct it toward the central path, and take it.

    These long steps can bounce between two opposite limits. With `stuck` at 1, not 0, the step is
    a plain one toward the central path, which ends that.
    """
    slope, mismatch, excess = _residuals(qp, point)
    weighted = qp.rows.T @ (ca.diag(point.forces / point.gaps) @ qp.rows)
    corner = -REGULARISATION * ca.DM.eye(qp.equal.size1())
    matrix = ca.blockcat(corner, qp.equal, qp.equal.T, qp.hessian + weighted)[::-1, ::-1]

    def direction(products: Expression) -> Point:
        pull = qp.rows.T @ ((products + point.forces * excess) / point.gaps)
        wanted = -ca.vertcat(mismatch, slope + pull)
        solved = ca.solve(matrix, wanted[::-1], "ldl")[::-1]
        prices, z = ca.vertsplit(solved, [0, qp.equal.size1(), solved.numel()])
        gaps = qp.rows @ z + excess
        return Point(z, prices, gaps, -(products + point.forces * gaps) / point.gaps)

    products = point.gaps * point.forces
    predicted = direction(products)
    reached = _moved(point, predicted, 1.0)
    centering = (ca.dot(reached.gaps, reached.forces) / ca.sum1(products)) ** 3
    centering = ca.fmax(centering, CAUTIOUS_CENTERING * stuck)
    aim = ca.fmax(centering * ca.sum1(products) / products.numel(), TOLERANCES["comp"] / 10)
    corrected = direction(products + (1 - stuck) * predicted.gaps * predicted.forces - aim)
    return _moved(point, corrected, TO_BOUNDARY)


def _residuals(qp: Qp, point: Point) -> tuple[Expression, Expression, Expression]:
    slope = qp.hessian @ point.z + qp.gradient
    slope += qp.equal.T @ point.prices - qp.rows.T @ point.forces
    return slope, qp.equal @ point.z - qp.targets, qp.rows @ point.z - qp.floors - point.gaps


def _moved(point: Point, step: Point, share: float) -> Point:
    """The full step, or that share of the way to where a gap or a multiplier would reach zero."""
    shrinkage = ca.mmax(-ca.vertcat(step.gaps / point.gaps, step.forces / point.forces))
    length = share / ca.fmax(shrinkage, share)
    return Point(
        point.z + length * step.z,
        point.prices + length * step.prices,
        point.gaps + length * step.gaps,
        point.forces + length * step.forces,
    )
