"""The casadi and acados back ends with a planner, tracking, memory, rows and an observer."""

import numpy as np
import pytest

from support.backends import BACKENDS, require
from support.features import ModelPlant, feature_controller, keep_every_promise, random_setpoint

BUILDS = [
    ("mass", "growing", "single"),
    ("rooms", "tracking", "double"),
    ("rooms", "rigid", "double"),
    ("servo", "tracking", "double"),
    ("rooms", "planner", "double"),
    ("servo", "planner", "single"),
]
pytestmark = [
    pytest.mark.usefixtures("unoptimised"),
    pytest.mark.parametrize("backend", BACKENDS),
]
every_build = pytest.mark.parametrize("build", BUILDS, ids="-".join)


@every_build
def test_the_inputs_are_those_of_the_native_solver(backend, build, capfd):
    require(backend)
    ours, native = feature_controller(*build, backend), feature_controller(*build)
    design, rng, planned = ours.design, np.random.default_rng(0), 0
    n, limits, held = len(design.states), design.limits, design.reference.u
    accuracy = 1e-5 if build[2] == "double" else 1e-3
    for x in rng.uniform(limits.x.lower[:n], limits.x.upper[:n], (100, n)):
        setpoint = random_setpoint(design, rng)
        plant = ModelPlant(design, x, held, rng, quiet=True)
        for controller in (ours, native):
            if design.tracking is not None:
                controller.set_setpoint(setpoint)
            controller.reset(held_input=held)
        first, second = ours.step(plant.read(), plant.d), native.step(plant.read(), plant.d)
        assert first.status == second.status
        assert (np.abs(first.u - second.u) < accuracy * (limits.u.upper - limits.u.lower)).all()
        planned += first.status.certified
    assert planned > 30 or design.observer
    assert capfd.readouterr() == ("", "")


@every_build
def test_the_promise_holds_under_worst_case_noise_and_wild_setpoints(backend, build, capfd):
    require(backend)
    statuses = keep_every_promise(feature_controller(*build, backend), runs=8, steps=80)
    assert statuses.total() > 250
    assert statuses["optimal"] > 0.8 * statuses.total()
    assert capfd.readouterr() == ("", "")


def test_a_back_end_solves_a_planners_problem_in_one_iteration_where_the_kernel_needs_more(backend):
    require(backend)

    def plan(name, cap):
        controller = feature_controller("servo", "planner", "single", name)
        controller.set_setpoint([-0.9])
        for _ in range(100):
            controller.step([-0.9])
        controller.set_setpoint([0.9])
        controller.max_iterations = cap
        controller.step([-0.9])
        return controller.plan().inputs

    best = plan("native", 1000)
    assert plan(backend, 2) == pytest.approx(best, abs=1e-3)
    assert plan("native", 2) != pytest.approx(best, abs=1e-3)
