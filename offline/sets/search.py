"""Searches over the factors: Newton's method finds witnesses, branch and bound proves bounds."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zonotube.offline.sets.arrays import ROUNDING, TOLERANCE, Array, Mask
from zonotube.offline.sets.linear import BoundedProgram
from zonotube.offline.sets.polynomial import Polynomial

NEWTON_STEPS = 40
BATCH_ENTRIES = 4_000_000
NARROWING_PASSES = 6


def solve(
    equations: Polynomial, starts: Array, targets: Array | float = 0.0, steps: int = NEWTON_STEPS
) -> tuple[Array, Mask]:
    """Move each row of `starts` toward `equations(α) = target` within [-1, 1]ᵖ.

    The equations must be normalised. Returns the factors, and which of them are solutions.
    """
    factors = np.clip(starts, -1.0, 1.0)
    goals = np.broadcast_to(targets, (len(factors), len(equations.constant)))
    entries = equations.linear.size + equations.monomials.powers.size
    batch = max(1, BATCH_ENTRIES // max(1, entries))
    for first in range(0, len(factors) if equations.linear.size else 0, batch):
        moving = np.arange(first, min(first + batch, len(factors)))
        for _ in range(steps):
            residuals = equations(factors[moving]) - goals[moving]
            unsolved = np.abs(residuals).max(axis=1) > TOLERANCE / 100
            moving = moving[unsolved]
            if not len(moving):
                break
            before = factors[moving]
            factors[moving] = _newton_step(equations, before, residuals[unsolved])
            moving = moving[np.abs(factors[moving] - before).max(axis=1) > ROUNDING]
    return factors, (np.abs(equations(factors) - goals) <= TOLERANCE).all(axis=1)


def _newton_step(equations: Polynomial, factors: Array, residuals: Array) -> Array:
    """A damped least-norm step that leaves alone the factors which press against their bounds."""
    jacobians = equations.jacobians(factors)
    damping = ROUNDING + 0.01 * (residuals**2).sum(axis=1)
    ridge = damping[:, None, None] * np.eye(residuals.shape[1])
    for _ in range(3):
        transposed = jacobians.transpose(0, 2, 1)
        step = -(transposed @ np.linalg.solve(jacobians @ transposed + ridge, residuals[..., None]))
        pressing = (np.abs(factors) >= 1) & (step[..., 0] * factors > 0)
        if not pressing.any():
            break
        jacobians = jacobians * ~pressing[:, None, :]
    return np.clip(factors + step[..., 0], -1.0, 1.0)


@dataclass(frozen=True)
class Problem:
    """Maximise `objective @ [α, monomials(α)] - t` over α in [-1, 1]ᵖ and t in [0, `reach`].

    The first `elastic` of the normalised `equations` may miss zero by t. The others must hold.
    """

    equations: Polynomial
    objective: Array
    elastic: int = 0
    reach: float = 0.0


@dataclass(frozen=True)
class _Node:
    lower: Array
    upper: Array
    relaxed: Array | None


def branch_and_bound(problem: Problem) -> Iterator[tuple[float, Array | None]]:
    """Yield falling upper bounds on the maximum, each with factors that nearly attain it.

    The box with the highest bound is halved next. A bound of -inf proves that nothing is feasible.
    """
    ones = np.ones(problem.equations.linear.shape[1])
    boxes, ceiling = [(-ones, ones)], np.inf
    queue: list[tuple[float, int, _Node]] = []
    ages = itertools.count()
    while True:
        for box in boxes:
            narrowed = _narrow(problem, *_climb(problem, *box))
            if narrowed is not None:
                bound, relaxed = _relax(problem, *narrowed)
                if bound > -np.inf:
                    entry = (-min(bound, ceiling), -next(ages), _Node(*narrowed, relaxed))
                    heapq.heappush(queue, entry)
        if not queue:
            yield -np.inf, None
            return
        key, _, node = heapq.heappop(queue)
        ceiling = -key
        yield ceiling, None if node.relaxed is None else node.relaxed[: len(ones)]
        if not problem.equations.monomials.count:
            return
        boxes = _halve(problem, node)


def _climb(problem: Problem, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Fix each factor that is in no equation at its better end, where the objective is monotone."""
    equations, count = problem.equations, len(lower)
    tied = equations.monomials.exponents[:, equations.higher.any(axis=0)].any(axis=1)
    free = ~tied & ~equations.linear.any(axis=0)
    if not free.any():
        return lower, upper
    least, most = equations.monomials.slopes(problem.objective[count:], lower, upper)
    lower = np.where(free & (problem.objective[:count] + least >= 0), upper, lower)
    return lower, np.where(free & (problem.objective[:count] + most <= 0), lower, upper)


def _narrow(problem: Problem, lower: Array, upper: Array) -> tuple[Array, Array] | None:
    """Shrink a box by solving each equation for each linear term. None if it holds no solution."""
    equations = problem.equations
    play = problem.reach * (np.arange(len(equations.constant)) < problem.elastic)
    play = play + 10 * ROUNDING * (1 + np.abs(equations.constant))
    usable = np.abs(equations.linear) > TOLERANCE
    divisors = np.where(usable, equations.linear, 1.0)
    for _ in range(NARROWING_PASSES):
        low, high = equations.term_ranges(lower, upper)
        least = equations.constant + low.sum(axis=1) - play
        most = equations.constant + high.sum(axis=1) + play
        if (least > 0).any() or (most < 0).any():
            return None
        first = (low[:, : len(lower)] - least[:, None]) / divisors
        second = (high[:, : len(lower)] - most[:, None]) / divisors
        widths = upper - lower
        floors, ceilings = np.minimum(first, second), np.maximum(first, second)
        lower = np.maximum(lower, floors.max(axis=0, where=usable, initial=-1))
        upper = np.minimum(upper, ceilings.min(axis=0, where=usable, initial=1))
        if (lower > upper).any():
            return None
        if (upper - lower >= 0.9 * widths).all():
            break
    return lower, upper


def _relax(problem: Problem, lower: Array, upper: Array) -> tuple[float, Array | None]:
    """The LP over [α, monomials, t] in which each monomial keeps to a band around its tangent."""
    equations, monomials = problem.equations, problem.equations.monomials
    middle = (lower + upper) / 2
    gradients = monomials.gradients(middle)
    intercepts = monomials.values(middle) - gradients @ middle
    below, above = monomials.remainders(middle, (upper - lower) / 2)
    low, high = monomials.ranges(lower, upper)
    margins = ROUNDING * monomials.powers.sum(axis=0)

    soft, goals = problem.elastic, -equations.constant
    tangents = np.hstack([-gradients, np.eye(monomials.count)])
    rows = np.vstack([equations.coefficients[:soft], equations.coefficients, tangents])
    give = np.concatenate([-np.ones(soft), np.ones(soft), np.zeros(len(rows) - 2 * soft)])
    unlimited = np.full(soft, np.inf)
    program = BoundedProgram(
        np.column_stack([rows, give]),
        np.concatenate([-unlimited, goals, intercepts + below - margins]),
        np.concatenate([goals[:soft], unlimited, goals[soft:], intercepts + above + margins]),
        (
            np.concatenate([lower, low - margins, [0.0]]),
            np.concatenate([upper, high + margins, [problem.reach]]),
        ),
    )
    return program.maximise(np.append(problem.objective, -1.0))


def _halve(problem: Problem, node: _Node) -> list[tuple[Array, Array]]:
    """Split the widest factor of the monomial that the relaxation misjudges most."""
    monomials, count = problem.equations.monomials, len(node.lower)
    widths = node.upper - node.lower
    errors = ROUNDING * monomials.remainders(node.lower + widths / 2, widths / 2)[1]
    if node.relaxed is not None:
        errors += np.abs(node.relaxed[count:-1] - monomials.values(node.relaxed[:count]))
    weights = np.abs(problem.equations.higher).sum(axis=0) + np.abs(problem.objective[count:])
    factor = np.argmax(widths * (monomials.exponents[:, np.argmax(weights * errors)] > 0))
    left, right = node.upper.copy(), node.lower.copy()
    left[factor] = right[factor] = node.lower[factor] + widths[factor] / 2
    return [(node.lower, left), (right, node.upper)]
