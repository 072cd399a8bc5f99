"""The promise and the optimum, with a growing tube and with each part that lowers to z and rows."""

import numpy as np
import pytest

from support.core import sabotaged
from support.features import feature_controller, keep_every_promise, optimal_plan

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
