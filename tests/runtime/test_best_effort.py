"""A best-effort controller steers, and nothing about it passes for a proof."""

import numpy as np
import pytest

import zonotube
from support.core import built
from support.features import assert_inputs_keep_limits, at_rest, feature_spec, run

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.fixture(scope="module", params=["tracking", "rigid"])
def controller(request):
    spec = feature_spec("rooms", request.param) | {"noise": {"bound": [1.5, 1.5]}}
    return built(zonotube.design(spec, best_effort=True))


def test_no_step_is_certified(controller):
    design = controller.design
    assert not design.certified
    for quiet in (True, False):
        plant, last = at_rest(controller, quiet=quiet), design.reference.u
        for _ in range(300):
            (result,) = run(controller, plant, 1)
            assert result.status == "uncertified"
            assert controller.plan() is None and np.isnan(result.nominal).all()
            assert_inputs_keep_limits(design, result.u, last)
            last = result.u


def test_it_steers_to_its_setpoint_from_outside_the_limits(controller):
    plant, setpoint = at_rest(controller, [12, 12]), [22, 21]
    if controller.design.tracking is not None:
        plant.load, setpoint = np.array([0.1, -0.1]), [23, 20.5]
        controller.set_setpoint(setpoint)
    run(controller, plant, 600)
    assert plant.x == pytest.approx(setpoint, abs=0.01)
