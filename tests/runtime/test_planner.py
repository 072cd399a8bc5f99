"""The planner in the compiled C: against another solver, and what a user sees of it."""

import numpy as np
import pytest

import zonotube
from support.core import built
from support.features import (
    ModelPlant,
    assert_inputs_keep_limits,
    assert_keeps_constraints,
    at_rest,
    feature_controller,
    random_setpoint,
    run,
)
from support.planned import ReferencePlanner, planned_spec

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.mark.parametrize("name", ["mass", "rooms", "pipe"])
def test_the_target_and_the_plan_are_those_of_another_solver(name):
    controller, rng, seen = feature_controller(name, "planner"), np.random.default_rng(0), []
    design, reference = controller.design, ReferencePlanner(controller.design)
    centre, scale, tracked = design.reference, design.scale, list(design.tracked)
    plant, limits = at_rest(controller, quiet=False), [design.limits.u.lower, design.limits.u.upper]
    for step in range(300):
        if step % 25 == 0:
            controller.set_setpoint(random_setpoint(design, rng))
        z, d = (plant.z - centre.x) / scale.x, (plant.d - centre.d) / scale.d
        setpoints = (controller.setpoint - centre.x[tracked]) / scale.x[tracked]
        steady, inputs, *kinds = reference.step(z, d, setpoints)
        (result,) = run(controller, plant, 1)
        reference.apply((result.u - centre.u) / scale.u)
        target = (result.target - centre.x[tracked]) / scale.x[tracked]
        assert target == pytest.approx(steady[tracked], abs=1e-6)
        assert ("unreachable" in result.flags) == (np.abs(target - setpoints).max() > 1e-3)
        if result.status.certified:
            planned = controller.plan().inputs
            assert (planned - centre.u) / scale.u == pytest.approx(inputs, abs=1e-4)
            assert "overridden" in result.flags or result.u == pytest.approx(planned[0], abs=1e-6)
            seen.append([*kinds, np.isin(planned[0], limits).any()])
    assert len(seen) > 280
    pulled, gave, saturated = np.sum(seen, axis=0)
    assert saturated > 10 and {"mass": gave, "rooms": pulled, "pipe": saturated}[name] > 10


@pytest.mark.parametrize("name", ["mass", "rooms", "pipe", "servo"])
def test_a_load_leaves_no_offset(name):
    controller = feature_controller(name, "planner")
    design, plant = controller.design, at_rest(controller)
    plant.load = 0.8 * np.abs(design.noise.generators).sum(axis=1) * (np.arange(plant.n) > 0)
    plant.load = plant.load if plant.n > 1 else np.abs(design.noise.generators[0])
    result, tracked = run(controller, plant, 600)[-1], list(design.tracked)
    assert plant.x[tracked] == pytest.approx(controller.setpoint, abs=1e-4)
    assert result.status == "optimal" and not result.flags and not result.alarms


def test_a_setpoint_beyond_a_limit_settles_without_chatter():
    controller = feature_controller("pipe", "planner")
    controller.set_setpoint([500.0])
    assert 70 < controller.target[0] < 80
    plant = at_rest(controller)
    last = run(controller, plant, 300)[-50:]
    assert np.ptp([result.u for result in last]) < 1e-4
    assert all(result.flags == {"unreachable"} for result in last)
    assert plant.x == pytest.approx(controller.target)


def test_a_lost_reading_keeps_the_load_and_a_reset_forgets_it():
    controller = feature_controller("rooms", "planner")
    controller.set_setpoint([40.0, 40.0])
    unloaded, plant = controller.target, at_rest(controller)
    plant.load = np.full(2, -0.02)
    loaded = run(controller, plant, 300)[-1].target
    assert loaded[0] < unloaded[0] - 0.1
    result = controller.step(None, plant.d)
    assert (result.status, result.flags, controller.plan()) == ("bad_input", set(), None)
    assert controller.step(plant.x, plant.d).target == pytest.approx(loaded)
    controller.reset()
    assert controller.target == pytest.approx(unloaded)


def test_from_far_outside_the_limits_it_leads_back_to_a_certificate():
    controller = feature_controller("mass", "planner")
    results = run(controller, at_rest(controller, [20.0, 3.0]), 300)
    assert results[0].status == "uncertified" and results[0].u == -1.0
    assert results[-1].status == "optimal" and results[-1].zone == "core"


def test_a_best_effort_is_the_planner_alone():
    spec = planned_spec("rooms")
    spec["noise"] = {"bound": [1.5, 1.5]}
    controller = built(zonotube.design(spec, best_effort=True), "single")
    design, last = controller.design, np.zeros(2)
    assert not design.certified
    plant = ModelPlant(design, [18.0, 18.0], last, None, quiet=True)
    plant.load = np.array([0.2, -0.1])
    for result in run(controller, plant, 500):
        assert result.status == "uncertified" and controller.plan() is None
        assert_inputs_keep_limits(design, result.u, last)
        last = result.u
    assert plant.x == pytest.approx([22.0, 21.0], abs=1e-3)
    wish = np.float32(last + 0.1)
    result = controller.filter(plant.x, wish, plant.d)
    assert (result.u == wish).all() and not result.flags
    for _ in range(8):
        last, result = result.u, controller.filter(plant.x, [100.0, 100.0], plant.d)
        assert_inputs_keep_limits(design, result.u, last)
        assert_keeps_constraints(design, plant.x, result.u, states_too=False)
        assert result.flags == {"overridden"}
    assert result.u.sum() > 110
