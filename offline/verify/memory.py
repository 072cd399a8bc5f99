"""The claims about the memory: its rows of the model, and how soon after a reset it is known."""

from __future__ import annotations

from decimal import Decimal

from zonotube.offline.verify.claims import Condition, Conditions, require
from zonotube.offline.verify.exact import (
    ONE,
    UPWARD,
    ZERO,
    Matrix,
    Vector,
    add,
    identity,
    multiply,
    row_sums,
    subtract,
)
from zonotube.offline.verify.problem import Problem

KEEP_ROUNDING = Decimal(2.0**-52)
"""`rounding.state` pays for a `keep` that is this far from its lag's own."""
LONGEST_WARM_UP = 10**6
UNKNOWN = Decimal("Infinity")
CHANGE_ROUNDING = Decimal(2.0**-50)


def exact_rows(problem: Problem) -> Matrix:
    """The rows `[A B E c]` over z, in user units, of the plant's model and the cells' recursions.

    For a known model, c is the user's own, before it was rounded.
    """
    n, known = problem.n, problem.design["known_model"]
    rows = [list(row) for row in problem.lifted.rows[:n]]
    if not known.is_null:
        for row, c in zip(
            rows, add(problem.read_model(known).c, problem.noise_center), strict=True
        ):
            row[-1] = c
    for index, cell in enumerate(problem.chain, n):
        row = list(rows[cell.source]) if cell.change else [ZERO] * len(rows[0])
        row[cell.source] += -ONE if cell.change else 1 - cell.keep
        row[index] += cell.keep
        rows.append(row)
    return rows


def memory(problem: Problem) -> None:
    """What storing a change's row rounds off is part of the slack, by the claim `rounding`."""
    n, size, names = problem.n, problem.size, problem.z.names
    read = n + len(problem.cells)
    for name, row in zip(names[:read], problem.lifted.A, strict=False):
        require(not any(row[read:]), f"{name} depends on a cell that the model does not read")
    references = [*problem.z.reference, *problem.u.reference, *problem.d.reference]
    exact, stored, axes = exact_rows(problem), problem.lifted.rows, identity(len(references) + 1)
    for index, cell in enumerate(problem.chain, n):
        name = names[index]
        require(0 <= cell.keep < 1, f"{name}: `keep` is no part of it")
        require(cell.root >= n or not cell.keep, f"{name} is a lag of a state")
        require(cell.root >= n or problem.observer.is_null, f"{name} remembers an estimate")
        if cell.change:
            row = subtract(stored[cell.source], axes[cell.source])
            pairs = zip(row, stored[index], strict=True)
            same = all(abs(a - b) <= CHANGE_ROUNDING * abs(a) for a, b in pairs)
        else:
            same = stored[index] == exact[index]
        require(same, f"{name}: its row of the model is not its recursion")
        rest = ZERO if cell.change else references[cell.source]
        require(references[index] == rest, f"{name}: its reference is not its source's")
        last_input = size <= cell.source < size + len(problem.u) and not cell.keep
        require(index < read or last_input, f"{name} is neither modelled nor a last input")


def stated_lags(problem: Problem) -> Conditions:
    """Each `lag` that a signal states is that of its cell.

    Formats before 3 rounded `keep`, and their tubes pay nothing for that. Their proof is for the
    lag as stored, which stands in for the stated one only while the difference is below the noise.
    An estimate of the noise has seen that difference.
    """
    period, u, d = problem.design["sample_time"].number(), problem.u, problem.d
    widths = [*subtract(u.upper, u.lower), *subtract(d.upper, d.lower)]
    for j, (signal, name) in enumerate(
        zip(u.declared + d.declared, u.names + d.names, strict=True)
    ):
        if signal.get("lag").is_null or (lag := signal["lag"].number()) <= 0:
            continue
        exact, chain = UPWARD.exp(UPWARD.divide(-period, lag)), enumerate(problem.chain, problem.n)
        own = [(cell.keep, row) for row, cell in chain if cell.root == problem.size + j]
        require(bool(own) and exact < 1, f"the lag of {name} has no cell")
        keep, row = max(own)
        miss = abs(keep - exact)
        if problem.format > 2:
            yield Condition(f"the lag of {name}", miss, KEEP_ROUNDING)
        elif not problem.design["noise"]["estimated"].flag():
            slopes = multiply([abs(each[row]) for each in problem.model.A], problem.x.inverse_scale)
            effect = max(slopes) * UPWARD.divide(miss * widths[j], 1 - exact)
            yield Condition(f"the rounded lag of {name}", effect, max(row_sums(problem.noise)))


def _source_bounds(problem: Problem, cells: Vector) -> list[Decimal]:
    """The errors of [z; u; d] as the cells read them, in user units, given the cells' own."""
    z, u, d, rounding = problem.z, problem.u, problem.d, problem.rounding
    return [
        *multiply([*rounding.state[: problem.n], *cells], z.scale),
        *multiply(problem.conversion(u.reference, u.inverse_scale), u.scale),
        *multiply(rounding.disturbance, d.scale),
    ]


def _next_errors(problem: Problem, errors: Vector, sources: Vector) -> Vector:
    following = []
    inverse_scales = problem.z.inverse_scale[problem.n :]
    for cell, own, inverse in zip(problem.chain, errors, inverse_scales, strict=True):
        weight = 4 if cell.change else 1 - cell.keep
        kept = cell.keep * own if cell.keep else ZERO
        following.append(kept + weight * sources[cell.source] * inverse + 8 * problem.epsilon)
    return following


def cell_rounding(problem: Problem) -> Vector:
    """The cells' errors one step after they were within `rounding.state`."""
    errors = problem.rounding.state[problem.n :]
    require(all(0 <= cell.keep < 1 for cell in problem.chain), "a cell's `keep` is no part of it")
    return _next_errors(problem, errors, _source_bounds(problem, errors))


def warm_up(problem: Problem) -> Conditions:
    """A cell starts within its signal's limits, as the signal's past did. A state's is unknown."""
    n, size, z, u, d = problem.n, problem.size, problem.z, problem.u, problem.d
    require(all(0 <= cell.keep < 1 for cell in problem.chain), "a cell's `keep` is no part of it")
    allowed, read = problem.rounding.state[n:], len(problem.cells)
    widths = [UNKNOWN] * size + [*subtract(u.upper, u.lower), *subtract(d.upper, d.lower)]
    exact = _source_bounds(problem, allowed)
    for key in ("warm_up", "held_warm_up"):
        steps = problem.memory[key].whole()
        require(0 <= steps <= LONGEST_WARM_UP, f"`memory.{key}` is out of range")
        errors = []
        for index, cell in enumerate(problem.chain):
            rested = key == "held_warm_up" and size <= cell.root < size + len(u)
            start = exact if rested or index >= read else widths
            errors.append(start[cell.root] * z.inverse_scale[n + index])
        sources = list(exact)
        for _ in range(steps):
            # Once they are within their bounds, the claim `rounding` keeps them there.
            if all(error <= bound for error, bound in zip(errors, allowed, strict=True)):
                break
            sources[n:size] = multiply(errors, z.scale[n:])
            errors = [UPWARD.plus(error) for error in _next_errors(problem, errors, sources)]
        for name, error, bound in zip(z.names[n:], errors, allowed, strict=True):
            require(error.is_finite(), f"{name} is still unknown after `memory.{key}`")
            yield Condition(f"{name} after `memory.{key}`", error, bound)
