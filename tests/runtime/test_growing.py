"""The promise and the optimum, with a growing tube and with each part that lowers to z and rows."""

from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest

from support.core import built, random_design, sabotaged
from support.features import (
    assert_is_optimal,
    at_rest,
    feature_controller,
    keep_every_promise,
    optimal_plan,
    random_setpoint,
    run,
)
from zonotube.offline.design import Slabs

FAILS, LIES, MIXES = 1, 2, 3
BUILDS = [
    ("mass", "growing", "double"),
    ("mass", "tracking", "single"),
    ("rooms", "tracking", "double"),
    ("rooms", "tracking", "single"),
    ("rooms", "rigid", "single"),
    ("pipe", "tracking", "single"),
    ("servo", "tracking", "single"),
    ("servo", "rigid", "double"),
]


@pytest.mark.parametrize("build", BUILDS, ids="-".join)
def test_worst_case_noise_and_wild_setpoints(build):
    statuses = keep_every_promise(feature_controller(*build), runs=30, steps=100)
    assert statuses.total() > 1500
    assert statuses["optimal"] > 0.8 * statuses.total()


@pytest.mark.parametrize(
    "build", [("mass", "growing", "single"), ("rooms", "tracking", "double")], ids="-".join
)
def test_a_solver_that_fails_or_lies(build):
    controller = feature_controller(*build, sabotaged)
    for mode in (FAILS, LIES, MIXES):
        controller.max_iterations = mode
        assert keep_every_promise(controller, runs=50, steps=25, seed=mode)["shifted"] > 20


@pytest.mark.parametrize(
    ("kind", "precision", "accuracy"), [("growing", "double", 1e-6), ("tracking", "single", 5e-3)]
)
def test_the_input_is_that_of_another_solver(kind, precision, accuracy):
    controller, rng = feature_controller("mass", kind, precision), np.random.default_rng(0)
    design, found = controller.design, []
    for x in rng.uniform(design.limits.x.lower, design.limits.x.upper, (300, 2)):
        theta = ()
        if kind == "tracking":
            controller.set_setpoint(rng.uniform(9.2, 11.8))
            controller.reset()
            wanted = (controller.target - design.reference.x[0]) / design.scale.x[0]
            theta = wanted / design.tracking.steady[0]
        result = controller.step(x)
        best = optimal_plan(design, (x - design.reference.x) / design.scale.x, theta)
        assert result.status.certified == (best is not None)
        found.append(best is not None)
        if best is not None:
            assert result.u == pytest.approx(best, abs=accuracy)
            assert result.nominal == pytest.approx(x, abs=1e-5)
    assert 100 < sum(found) < 300


def test_a_large_plant_has_the_optimum_of_another_solver():
    design = random_design(4, 6, 3, 12, tube="growing", tracking=False)
    assert_is_optimal(built(design), runs=60, accuracy=1e-5)


def excess(slabs, point):
    values = slabs.normals @ point
    return np.maximum(values - slabs.upper, slabs.lower - values).max()


@pytest.mark.parametrize(
    "build", [("mass", "tracking", "single"), ("rooms", "tracking", "double")], ids="-".join
)
def test_zones_and_screening_follow_a_moving_target(build):
    controller, rng = feature_controller(*build), np.random.default_rng(0)
    design, plant = controller.design, at_rest(controller)
    layers, tracked, zones = design.layers, list(design.tracked), Counter()
    steady = design.scale.x[tracked, None] * design.tracking.steady[tracked]
    for step in range(3000):
        if step % 20 == 0:
            controller.set_setpoint(random_setpoint(design, rng))
        result = controller.step(plant.x, plant.d)
        # A quiet plant has no bias, so the target gives θ.
        theta = np.linalg.solve(steady, result.target - design.reference.x[tracked])
        point = np.append((plant.z - design.reference.x) / design.scale.x, theta)
        gaps = [
            excess(each.polytope, point) for each in (layers.core, layers.scenario, layers.outer)
        ]
        if np.abs(gaps).min() > 1e-4:
            expected = np.select(np.less(gaps, 0), ["core", "terminal", "envelope"], "transit")
            assert result.zone == expected
            zones[result.zone] += 1
        assert result.zone == "transit" or controller.may_meet(plant.x)
        plant.step(result.u)
    assert zones["core"] > 100 and zones["transit"] > 100


@pytest.mark.parametrize("kind", ["growing", "tracking"])
def test_a_jump_raises_the_alarms_and_a_new_setpoint_does_not(kind):
    controller = feature_controller("mass", kind, "single" if kind == "tracking" else "double")
    plant, doomed = at_rest(controller, quiet=False), [11.99, 0.79]
    if kind == "tracking":
        controller.set_setpoint(11.5)
    assert not any(result.alarms for result in run(controller, plant, 100))
    assert not controller.may_meet(doomed)
    assert controller.step(doomed)[1:4] == ("uncertified", "transit", {"model", "envelope"})
    assert controller.step([12.1, 0.6]).alarms >= {"limits"}


def test_a_stale_plan_is_certified_only_if_it_is_still_valid():
    """The solver fails, and the state lands far from where the plan led."""
    controller = feature_controller("mass", "growing", "single", sabotaged)
    design, rng, statuses = controller.design, np.random.default_rng(0), Counter()
    controller.max_iterations = FAILS
    for _ in range(300):
        plant = at_rest(controller, [11.0, 0.0])
        run(controller, plant, 1)
        plant.z += rng.uniform(-0.1, 0.1, 2)
        (result,) = run(controller, plant, 1)
        statuses[result.status] += 1
        if result.status.certified:
            plant.quiet = False
            for _ in range(20):
                assert excess(Slabs(np.eye(2), *astuple(design.limits.x)), plant.x) <= 0
                assert run(controller, plant, 1)[0].status.certified
    assert statuses["shifted"] > 20 and statuses["uncertified"] > 20


@pytest.mark.parametrize("build", [("rooms", "tracking", "double"), ("rooms", "rigid", "single")])
def test_a_search_that_is_cut_short_resumes(build):
    controller, rng, resumed = feature_controller(*build), np.random.default_rng(0), 0
    design, cap = controller.design, controller.max_iterations
    for x in rng.uniform(15, 30, (60, 2)):
        controller.max_iterations = cap
        plant = at_rest(controller, x)
        if run(controller, plant, 1)[0].status == "optimal":
            controller.max_iterations, plant = 4, at_rest(controller, x)
            statuses = [controller.step(x, design.reference.d).status for _ in range(15)]
            resumed += statuses[0] == "uncertified" and "optimal" in statuses
    assert resumed > 10
