"""Setpoints at run time, the offset estimate, and the inputs' rates."""

import numpy as np
import pytest

from support.features import ModelPlant, feature_controller


def at_rest(controller):
    """A quiet plant at the design's reference, and its controller reset for it."""
    design = controller.design
    controller.reset(held_input=design.reference.u)
    x = design.reference.x[: len(design.states)]
    return ModelPlant(design, x, design.reference.u, np.random.default_rng(0), quiet=True)


def run(controller, plant, steps):
    results = []
    for _ in range(steps):
        results.append(controller.step(plant.read(), plant.d))
        plant.step(results[-1].u)
    return results


@pytest.mark.parametrize("size", [0.9, 1.5, 2.8])
def test_a_load_leaves_no_offset_even_if_it_raises_the_alarm(size):
    controller = feature_controller("rooms")
    plant, design = at_rest(controller), controller.design
    plant.load = -size * design.uncertainty.residual.upper[:2] * design.scale.x[:2]
    last = run(controller, plant, 600)[-1]
    assert ("model" in last.alarms) == (size > 1)
    assert plant.x == pytest.approx([22, 21], abs=1e-3)


def test_a_glitch_leaves_the_offset_estimate_alone():
    controller = feature_controller("rooms")
    plant = at_rest(controller)
    controller.set_setpoint([1e3, 1e3])  # beyond reach, the target moves with the estimate
    before = run(controller, plant, 200)[-1].target
    glitch = controller.step(plant.x - 1.0, plant.d)
    assert "model" in glitch.alarms
    assert glitch.target == pytest.approx(before, abs=1e-9)
