"""The casadi and acados back ends, as compiled C, against native, DAQP and multistart IPOPT."""

from functools import cache

import numpy as np
import pytest

import zonotube
from support import example
from support.backends import BACKENDS, controller_for, free_states
from support.core import ReferenceQP, keep_the_promise, random_design, random_state
from support.layouts import layout
from support.logged import known_plant
from support.oracle import Oracle, closed_loop_cost
from zonotube.hil.checks.limits import check_inputs, check_states
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.runtime.binding import Status

pytestmark = pytest.mark.parametrize("backend", BACKENDS)

AGREEMENT = 1e-5


def design_of(name):
    return layout(name) if name == "ring" else example(name)


def case(name, backend):
    """The design and its controller. The ring is the case in single precision."""
    design = design_of(name)
    return design, controller_for(design, backend, "single" if name == "ring" else "double")


def input_gap(design, first, second):
    return np.max(np.abs(first - second) / (design.limits.u.upper - design.limits.u.lower))


def run(design, step, steps, noise, x0=None):
    """The states and inputs of a closed loop under `step(number, x, d) -> u`."""
    plant = LinearPlant(design, noise, 0, x0)
    states, inputs = [plant.x], []
    for number in range(steps):
        inputs.append(step(number, plant.x, plant.d))
        states.append(plant.step(inputs[-1]))
    return np.array(states), np.array(inputs)


def certified(controller, later_cap=None):
    def step(number, x, d):
        if number == 1 and later_cap is not None:
            controller.max_iterations = later_cap
        result = controller.step(x, d)
        assert result.status.certified and not result.alarms, (number, result)
        return result.u

    return step


@pytest.mark.parametrize("name", ["radiator", "weather"])
def test_convex_inputs_agree_with_native(backend, name):
    design, controller = case(name, backend)
    native, rng = controller_for(design, "native"), np.random.default_rng(0)
    planned = 0
    for x in free_states(design, 200):
        d = rng.uniform(design.limits.d.lower, design.limits.d.upper)
        controller.reset()
        native.reset()
        ours, theirs = controller.step(x, d), native.step(x, d)
        assert ours.status == theirs.status
        assert input_gap(design, ours.u, theirs.u) < AGREEMENT
        planned += ours.status == Status.OPTIMAL
    assert planned > 150


@pytest.mark.parametrize(("states", "inputs", "horizon"), [(1, 2, 1), (6, 3, 10)])
def test_plans_of_random_plants_agree_with_daqp(backend, states, inputs, horizon):
    design = random_design(4, states, inputs, horizon)
    controller, reference = controller_for(design, backend), ReferenceQP(design)
    rng, planned = np.random.default_rng(0), 0
    for x in (random_state(design, rng) for _ in range(40)):
        controller.reset()
        result, optimum = controller.step(x), reference.solve(x)
        assert result.status == (Status.OPTIMAL if optimum else Status.UNCERTIFIED)
        if optimum:
            assert input_gap(design, controller.plan().inputs, optimum[1]) < AGREEMENT
            planned += 1
    assert planned > 20


@pytest.mark.parametrize("later_cap", [None, 1, 0])
@pytest.mark.parametrize("name", ["radiator", "crescent", "rover"])
def test_examples_reach_the_tube_certified_from_the_first_step(backend, name, later_cap):
    design, controller = case(name, backend)
    states, inputs = run(design, certified(controller, later_cap), 400, "worst")
    assert not check_states(design, states).limits
    assert not check_inputs(design, inputs).limits
    errors = (states - design.reference.x) / design.scale.x
    assert (np.abs(errors @ design.tube.normals.T) <= design.tube.bounds).all(axis=1).any()


@pytest.mark.parametrize("name", ["radiator", "crescent", "rover", "ring"])
def test_the_promise_holds_from_many_starts_under_worst_case_noise(backend, name, capfd):
    statuses = keep_the_promise(case(name, backend)[1], steps=300, run_length=15)
    assert statuses[Status.SHIFTED] < 0.05 * statuses.total()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["crescent", "rover", "ring"])
def test_the_promise_holds_with_one_iteration_after_the_first_step(backend, name):
    for x0 in feasible_starts(name)[:10]:
        design, controller = case(name, backend)
        if controller.step(x0).status.certified:
            controller.reset()
            states, _ = run(design, certified(controller, 1), 20, "worst", x0)
            assert not check_states(design, states).limits


@cache
def feasible_starts(name):
    design = design_of(name)
    oracle = Oracle(design, starts=3)
    return [x for x in free_states(design, 30) if oracle.feasible(x)]


@pytest.mark.parametrize("name", ["crescent", "rover", "ring"])
def test_starts_that_ipopt_finds_feasible_are_certified(backend, name):
    starts = feasible_starts(name)
    assert len(starts) >= 20
    found = [case(name, backend)[1].step(x).status.certified for x in starts]
    assert np.mean(found) >= 0.95


COST_RUNS = {"crescent": (10, None), "rover": (18, None), "ring": (12, (9.0, 0.8))}


@cache
def ipopt_cost(name):
    design, (steps, x0) = design_of(name), COST_RUNS[name]
    oracle = Oracle(design)

    def step(number, x, d):
        return oracle.step(x, starts=1 if number else 8)

    states, inputs = run(design, step, steps, "random", x0)
    return closed_loop_cost(design, states, inputs)


@pytest.mark.parametrize("name", COST_RUNS)
def test_the_closed_loop_cost_is_within_five_percent_of_ipopt(backend, name):
    (design, controller), (steps, x0) = case(name, backend), COST_RUNS[name]
    states, inputs = run(design, certified(controller), steps, "random", x0)
    assert closed_loop_cost(design, states, inputs) <= 1.05 * ipopt_cost(name)


@cache
def overlapping():
    spec = known_plant(np.eye(2), np.eye(2), 0.02, 6, 0.7, horizon=16)
    spec["keep_out"] = [
        {"states": ["x0", "x1"], "center": center, "radii": [0.9, 1.2]}
        for center in ([2.5, -1.8], [2.0, 0.0], [2.5, 1.8])
    ]
    return zonotube.design(spec)


def test_a_way_is_found_round_keep_outs_that_overlap(backend):
    assert controller_for(overlapping(), backend).step([3.6, 0.1]).status == Status.FEASIBLE


def test_only_a_plan_that_no_obstacle_bends_is_called_optimal(backend):
    design, controller = case("rover", backend)
    assert controller.step(design.plant.x0).status == Status.FEASIBLE
    controller.reset()
    assert controller.step([1.0, -2.0, 0.0, 0.0]).status == Status.OPTIMAL


def test_a_cold_room_recovers_and_a_nan_is_survived(backend, capfd):
    design, controller = case("radiator", backend)
    plant, statuses = LinearPlant(design, "random", 0, [15.0, 15.0]), []
    for _ in range(400):
        result = controller.step(plant.x)
        statuses.append(result.status)
        plant.step(result.u)
    assert statuses[0] == Status.UNCERTIFIED
    assert all(status.certified for status in statuses[-100:])
    assert controller.step([np.nan, 21.0]).status == Status.BAD_INPUT
    assert controller.step(design.plant.x0).status == Status.OPTIMAL
    assert capfd.readouterr() == ("", "")
