"""The native solver's plans against DAQP's."""

from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import example
from support.core import (
    ReferenceQP,
    built,
    example_controller,
    plan_cost,
    random_design,
    random_state,
)
from support.logged import known_plant
from zonotube.offline.design import Slabs

pytestmark = pytest.mark.usefixtures("unoptimised")
ACCURACY = {"double": 1e-6, "single": 2e-3}
BORDER = {"double": 1e-7, "single": 1e-4}
"""A state that is feasible by less than this may go either way."""


def assert_agrees(controller, states=150):
    """Cold and warm: each state is solved afresh, and so is the one that it leads to."""
    design, rng = controller.design, np.random.default_rng(0)
    reference, model, solved = ReferenceQP(design), design.model, 0
    for _ in range(states):
        controller.reset()
        x = random_state(design, rng)
        for _ in range(2):
            result, expected = controller.step(x, design.reference.d), reference.solve(x)
            if result.status != "optimal":
                assert reference.solve(x, shrink=BORDER[controller.precision]) is None
                break
            plan, accuracy = controller.plan(), ACCURACY[controller.precision]
            assert np.abs((plan.states - expected[0]) / design.scale.x).max() < accuracy
            assert np.abs((plan.inputs - expected[1]) / design.scale.u).max() < accuracy
            assert plan_cost(design, *plan) == pytest.approx(expected[2], accuracy, accuracy)
            x = model.A @ x + model.B @ result.u + model.E @ design.reference.d + model.c
            solved += 1
    assert solved > states / 2


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("name", ["radiator", "oscillator", "weather"])
def test_the_examples(name, precision):
    assert_agrees(example_controller(name, precision))


@pytest.mark.parametrize(
    ("states", "inputs", "horizon", "precision"), [(6, 2, 10, "double"), (4, 3, 12, "single")]
)
def test_random_plants_with_absolute_weights(states, inputs, horizon, precision):
    design = random_design(8, states, inputs, horizon)
    assert design.cost.absolute.any()
    assert_agrees(built(design, precision))


@pytest.mark.parametrize("precision", ["double", "single"])
def test_duplicate_and_degenerate_rows(precision):
    """Twin inputs and twin states tie in every test, and each polytope's rows appear thrice."""
    A = np.kron(np.eye(2), [[1.0, 0.5], [0.0, 0.9]])
    B = np.kron(np.eye(2), [[0.125], [0.5]])[:, [0, 0, 1]]
    spec = known_plant(A, B, 0.002, [4, 1, 4, 1], [0.5, 0.5, 1], horizon=8, precision="single")
    for signal in spec["inputs"].values():
        signal["abs_weight"] = 0.3
    design = zonotube.design(spec)

    def thrice(values):
        return np.concatenate([values, values, values / 2])

    tube, terminal = design.tube, design.terminal.polytope
    corner = terminal.normals[0] + terminal.normals[1]
    rows = Slabs(
        np.vstack([thrice(terminal.normals), corner]),
        np.append(thrice(terminal.lower), terminal.lower[:2].sum()),
        np.append(thrice(terminal.upper), terminal.upper[:2].sum()),
    )
    design = replace(
        design,
        tube=replace(tube, normals=thrice(tube.normals), bounds=thrice(tube.bounds)),
        terminal=replace(design.terminal, polytope=rows),
    )
    assert_agrees(built(design, precision))


def test_a_long_horizon_on_an_unstable_plant():
    assert_agrees(built(example("oscillator", "controller.horizon=50")), states=40)


def test_single_precision_copes_with_an_almost_linear_cost():
    """Rounding alone moves such a plan by more than the back-off, so it has to be polished."""
    A, B = [[1, 0.3], [0, 1]], [[0.045], [0.3]]
    spec = known_plant(A, B, 1e-4, [10, 3], 1, horizon=20, precision="single")
    spec["inputs"]["u0"].update(weight=1e-9, abs_weight=1.0)
    spec["states"]["x1"]["weight"] = 0.0
    design = zonotube.design(spec)
    controller, reference, rng = (
        built(design, "single"),
        ReferenceQP(design),
        np.random.default_rng(0),
    )
    for x in (random_state(design, rng) for _ in range(100)):
        controller.reset()
        if expected := reference.solve(x, shrink=BORDER["single"] / 10):
            assert controller.step(x).status == "optimal"
            assert plan_cost(design, *controller.plan()) < 1.005 * expected[2]
