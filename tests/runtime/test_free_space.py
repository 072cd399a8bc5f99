"""Regions and keep-outs in closed loop, judged by the formulas that the user wrote."""

from functools import cache

import numpy as np
import pytest

import zonotube
from support import example
from support.backends import BACKENDS, controller_for
from support.layouts import ball, box, layout, walker
from zonotube.hil.simulation import simulate

pytestmark = pytest.mark.usefixtures("unoptimised")
EVERY_BACKEND = ("native", *BACKENDS)


def certified_run(controller, x0, steps, seed=0):
    """The states and inputs from the first certified step on, which comes by the third."""
    run = simulate(controller.design, controller, steps, "worst", seed, x0)
    first = int(run.certified.argmax())
    assert first < 3 and run.certified[first:].all() and not any(run.alarms[first:])
    return run.x[first:], run.u[first:]


@pytest.mark.parametrize("name", ["bowl", "bowl of texts"])
def test_a_run_crosses_the_middle_of_the_bowl(name):
    controller = controller_for(layout(name), "native")
    for side in (1, -1):
        x1, x2 = certified_run(controller, [side * 0.8, -side * 4.4], 20)[0].T
        assert (side * x1).min() < -1
        assert np.abs(x2 - 0.04 * x1**2).max() <= 5


@pytest.mark.parametrize("backend", EVERY_BACKEND)
def test_a_plans_tail_keeps_a_polynomial_constraint(backend):
    """With one step of horizon, only the terminal set's conditions can see the hole."""
    design = _short_sighted()
    controller, theta, count = controller_for(design, backend), design.loop.theta, 0
    assert len(design.terminal.levels) > 2
    for y in np.linspace(-3, 3, 13):
        controller.reset()
        if controller.step([8, y]).status.certified:
            end, count = controller.plan().states[-1], count + 1
            tail = np.array([np.linalg.matrix_power(theta, k) @ end for k in range(20)])
            assert np.linalg.norm(tail - [3, 0], axis=1).min() >= 1
    assert count == 13


@cache
def _short_sighted():
    spec = walker(1, constraints=["(x - 3)^2 + y^2 >= 1"])
    spec["controller"]["gain"] = (-0.15 * np.eye(2)).tolist()
    spec["inputs"] = {name: {"min": -4.0, "max": 4.0, "weight": 50} for name in spec["inputs"]}
    return zonotube.design(spec)


def test_a_state_on_a_polynomials_edge_is_inside_and_one_beyond_it_is_not():
    controller = controller_for(layout("bowl of texts"), "native")
    for x1, edge in ((5, 6), (0, 5), (2.5, -4.75)):
        assert controller.zone([x1, edge]) != "outside"
        assert controller.zone([x1, edge * (1 + 1e-8)]) == "outside"


@cache
def _with_everything():
    spec = walker(
        12,
        edition=2,
        constraints=["(x - 4)^2 + y^2 >= 4", "-2 <= vx + vy <= 2", "x + y + vx <= 11"],
        keep_out=[ball([-4, 0.3], [1.5, 1.5], "xy")],
    )
    spec["inputs"]["vx"] |= {"delay": 1.0}
    spec["inputs"]["vy"] |= {"max_rate": 0.8}
    return zonotube.design(spec)


@pytest.mark.parametrize("backend", EVERY_BACKEND)
def test_obstacles_combine_with_a_delay_a_rate_limit_and_linear_constraints(backend):
    controller = controller_for(_with_everything(), backend)
    for start in ([9, 0.1], [-9, 0.4]):
        x, u = certified_run(controller, start, 16)
        assert 2 <= np.linalg.norm(x - [4, 0], axis=1).min() < (2.3 if start[0] > 0 else 4.3)
        assert np.linalg.norm(_between(x) - [-4, 0.3], axis=1).min() >= 1.5
        assert np.abs(u.sum(axis=1)).max() <= 2 and np.abs(np.diff(u[:, 1])).max() <= 0.8
        assert (x[:-1].sum(axis=1) + u[:, 0]).max() <= 11
        assert np.abs(x[-1]).max() < 0.3


def _between(states):
    """Points close together on the straight lines from each state to the next."""
    return np.linspace(states[:-1], states[1:], 400).reshape(-1, states.shape[1])


@cache
def _thin(clear_path):
    """A wall and a needle, each far thinner than a step."""
    shapes = [box([3, -3], [3.05, 3], "xy"), ball([-3, 0], [0.03, 2.5], "xy")]
    spec = walker(12, keep_out=shapes)
    spec["controller"]["clear_path"] = clear_path
    return zonotube.design(spec)


def _touches(states):
    x, y = _between(states).T
    in_wall = (np.abs(x - 3.025) < 0.025) & (np.abs(y) < 3)
    return (in_wall | (np.hypot((x + 3) / 0.03, y / 2.5) < 1)).any()


def test_without_a_clear_path_a_plan_hops_over_a_thin_keep_out():
    assert _touches(certified_run(controller_for(_thin(False), "native"), [7, 0.5], 8)[0])


@pytest.mark.parametrize("backend", EVERY_BACKEND)
def test_with_a_clear_path_no_plan_and_no_run_does(backend):
    controller = controller_for(_thin(True), backend, "single" if backend == "native" else "double")
    for seed, start in enumerate([[7, 0.5], [-7, -0.5], [3.3, 0], [-3.3, 0.1], [5, -4], [-9, 3]]):
        controller.reset()
        assert controller.step(start).status.certified
        assert not _touches(controller.plan().states)
        x, _ = certified_run(controller, start, 14, seed)
        assert not _touches(x) and np.abs(x[-1]).max() < 0.3


def test_a_thin_wall_far_from_zero_is_seen_in_single_precision():
    spec = walker(15, keep_out=[box([100002.95, 99995], [100003.05, 100005], "xy")])
    spec["states"] = {name: {"min": 99990, "max": 100010, "setpoint": 1e5} for name in "xy"}
    spec["controller"]["precision"] = "single"
    controller = controller_for(zonotube.design(spec), "native", "single")
    for x in 100003 + np.arange(-8, 9) / 128:
        for y in (100004, 100005 - 1 / 128, 100005):
            controller.reset()
            result, is_inside = controller.step([x, y]), abs(x - 100003) < 0.05 and y < 100005
            assert (result.zone == "outside") == ("limits" in result.alarms) == is_inside
            assert not (is_inside and result.status.certified)


def test_a_search_that_is_cut_short_goes_on_in_the_next_step():
    design = example("rover")
    controller = controller_for(design, "native")
    controller.max_iterations = 60
    for _ in range(3):
        controller.reset()
        assert not controller.step(design.plant.x0).status.certified
    assert any(controller.step(design.plant.x0).status.certified for _ in range(6))


def test_the_rover_steers_round_its_obstacle_while_the_search_goes_on():
    controller = controller_for(example("rover"), "native")
    controller.max_iterations = 80
    run = simulate(controller.design, controller, 20, "none")
    first = run.certified.argmax()
    assert 1 <= first <= 3 and run.certified[first:].all()
    assert np.linalg.norm(run.x[:, :2] - [-4.5, 0.2], axis=1).min() >= 1.5
