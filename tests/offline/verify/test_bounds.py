"""What the checker accepts is true: its bounds against fractions and linear programs."""

import decimal
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from support.stored import broken, named, stored
from zonotube.offline.verify.exact import EXACT, Zonotope
from zonotube.offline.verify.series import Series

exact = np.vectorize(Fraction, otypes=[object])


def decimals(array):
    return np.vectorize(Decimal, otypes=[object])(array).tolist()


@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(0.1, 1.5))
def test_a_series_brackets_its_exact_sum(seed, size, radius):
    random = np.random.default_rng(seed)
    matrix, generators, direction = (random.normal(size=(rows, size)) for rows in (size, 2, 1))
    matrix *= radius / np.abs(np.linalg.eigvals(matrix)).max()
    box = random.uniform(0, 1, size)
    rows, pushes = (
        exact(np.vstack([np.eye(size), direction])),
        exact(np.r_[generators, np.diag(box)]),
    )
    total = 0
    with decimal.localcontext(EXACT):
        zonotope = Zonotope.of(decimals(generators), decimals(box))
        series = Series(decimals(matrix), zonotope, decimals(direction))
        for _ in range(10):
            total, rows = total + np.abs(rows @ pushes.T).sum(axis=1), rows @ exact(matrix)
            series.advance()
        least, most = map(exact, series.reach())
        image = exact(series.image(zonotope))
    assert (least <= total).all() and (total <= most).all()
    assert (most - least < 1e-15).all()
    assert (np.abs(rows @ pushes.T).sum(axis=1) <= image).all()


def worst_estimate(design, window):
    """The largest errors after a window of quiet innovations, and the largest next innovation.

    The variables are the first error, which is free, and each step's noise. All in user units.
    """
    observer, n = design.observer, len(design.states)
    A, C, W = design.model.A[:n, :n], observer.C, design.noise.generators
    gain = design.scale.x[:n, None] * observer.gain / observer.scale
    sensors = np.diag([output.noise for output in observer.outputs])
    width = W.shape[1] + len(C)
    variables = np.eye(n + (window + 1) * width)
    errors, innovations = [variables[:n]], []
    for noise in np.split(variables[n:], window + 1):
        predicted = A @ errors[-1] + W @ noise[: W.shape[1]]
        innovations.append(C @ predicted + sensors @ noise[W.shape[1] :])
        errors.append(predicted - gain @ innovations[-1])
    box = (design.uncertainty.residual.upper * observer.scale)[:, None]
    quiet = np.vstack([each / box for each in innovations[:-1]])
    bounds = [(None, None)] * n + [(-1, 1)] * (len(variables) - n)

    def most(rows):
        programs = (
            linprog(-row, np.r_[quiet, -quiet], [1] * 2 * len(quiet), bounds=bounds) for row in rows
        )
        return np.array([np.inf if each.fun is None else -each.fun for each in programs])

    stated = (observer.error * design.scale.x[:n])[:, None]
    return np.r_[most(errors[-2] / stated), most(innovations[-1] / box)]


@pytest.mark.parametrize("name", ["servo/tracking", "servo/rigid"])
def test_the_shortest_window_that_verifies_bounds_the_error_from_any_start(name):
    design, content = named(name), stored(name)
    while not broken(content):
        content["observer"]["window"] -= 1
    ratios = worst_estimate(design, content["observer"]["window"] + 1)
    assert ratios.max() <= 1
    assert ratios.min() > 0.8
    assert worst_estimate(design, 2).max() > 1


def test_the_shortest_warm_up_that_verifies_forgets_any_past():
    design, content = named("pipe/growing"), stored("pipe/growing")
    while not broken(content):
        content["memory"]["warm_up"] -= 1
    steps, limits = content["memory"]["warm_up"] + 1, design.limits
    ranges = {"Q": limits.u.upper - limits.u.lower, "inlet": limits.d.upper - limits.d.lower}
    for cell in design.cells:
        ranges[cell.name] = ranges[cell.source]
    first = np.concatenate([ranges[cell.name] for cell in design.cells])
    allowed = (design.rounding.state * design.scale.x)[1:]

    def left(steps):
        return np.linalg.matrix_power(design.model.A[1:, 1:], steps) @ first

    assert (left(steps) <= allowed).all()
    assert (left(steps - 2) > allowed).any()


@pytest.mark.parametrize("name", ["mass/tracking", "rooms/tracking", "pipe/growing"])
def test_a_valid_plan_keeps_the_limits_and_is_valid_again_after_the_worst_push(name):
    """For each row of a shifted plan, an LP finds the worst state, steady state, plan and push."""
    design = named(name)
    loop, growing, omega = design.plan_loop, design.growing, design.terminal.polytope
    (size, m), n, rows = design.loop.B.shape, len(design.states), design.rows
    swing = (design.limits.d.upper - design.limits.d.lower) / 2 / design.scale.d
    noise = design.entry @ (design.noise.generators / design.scale.x[:n, None])
    noise = np.pad(noise, ((0, len(loop.A) - size), (0, 0)))
    pushes = np.hstack([noise, (loop.E + loop.B @ loop.F) * swing])
    counts = np.cumsum([len(loop.A), m * design.horizon, pushes.shape[1]])
    start, plan, factors = np.split(np.eye(counts[-1]), counts[:-1])
    offsets = np.split(plan, design.horizon)

    def path(state, offsets):
        values = []
        for offset in offsets:
            u = loop.K @ state + offset
            values += [u] if rows is None else [u, rows.states @ state[:size] + rows.inputs @ u]
            state = loop.theta @ state + loop.B @ offset
            values.append(state[:size])
        values = np.vstack([*values, omega.normals @ state])
        return np.vstack([values, -values])

    upper = np.r_[growing.stages.upper.ravel(), omega.upper - growing.margins]
    bounds = np.r_[upper, -growing.stages.lower.ravel(), -omega.lower - growing.margins]
    free = [(-1, 1)] * len(start) + [(None, None)] * len(plan) + [(-1, 1)] * len(factors)
    valid = path(start, offsets)
    following = loop.theta @ start + loop.B @ offsets[0] + pushes @ factors
    shifted = path(following, [*offsets[1:], 0 * offsets[0]])
    picks = np.random.default_rng(0).choice(len(shifted), 40, replace=False)
    excess = [-linprog(-shifted[i], valid, bounds, bounds=free).fun - bounds[i] for i in picks]
    assert -1e-3 < max(excess) <= 0
    highest = [-linprog(-row, valid, bounds, bounds=free).fun for row in following[:n]]
    assert (
        design.reference.x[:n] + highest * design.scale.x[:n] <= design.limits.x.upper[:n]
    ).all()
