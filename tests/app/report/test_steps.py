"""The figures of merit against textbook responses, and the run that they are taken from."""

import numpy as np
import pytest

from support.features import feature_controller
from zonotube.offline.design import Signal
from zonotube.report.steps import merit, step_test

TIME = np.arange(4000) * 0.01
SIGNAL = Signal("T", None, None)


@pytest.mark.parametrize("step", [2.0, -2.0])
def test_a_first_order_lag_rises_in_log_nine_time_constants(step):
    following = 5 + step * (1 - np.exp(-TIME / 1.5))
    loaded = 5 + step - 0.1 - 0.3 * np.exp(-TIME)
    found = merit(SIGNAL, np.r_[following, loaded], 5, 5 + step, 0.01)
    assert found.rise_time == pytest.approx(1.5 * np.log(9), rel=1e-4)
    assert (found.overshoot, found.offset) == pytest.approx((0, 0), abs=1e-9)
    assert (found.dip, found.load_offset) == pytest.approx((0.4, -0.1))


def test_a_second_order_plant_overshoots_by_its_damping():
    damping = 0.4
    root = np.sqrt(1 - damping**2)
    values = 1 - np.exp(-damping * TIME) * np.sin(root * TIME + np.arccos(damping)) / root
    found = merit(SIGNAL, np.r_[values, np.ones(4000)], 0, 1, 0.01)
    assert found.overshoot == pytest.approx(np.exp(-np.pi * damping / root), rel=1e-4)


def test_a_response_that_stalls_has_no_rise_time():
    found = merit(SIGNAL, np.full(40, 0.5), 0, 1, 1.0)
    assert (found.rise_time, found.offset) == (None, -0.5)


@pytest.mark.parametrize("name", ["mass", "pipe", "servo"])
def test_the_steps_can_be_held_and_leave_no_offset(name):
    controller = feature_controller(name)
    design, before = controller.design, controller.setpoint
    test = step_test(design, design.tracking, controller)
    (found,), held = test.merits, design.tracking.setpoints
    step = abs(found.setpoint - found.start)
    assert step == pytest.approx(max(held.upper - found.start, found.start - held.lower)[0] / 2)
    assert test.run.certified[test.stepped :].all()
    assert not test.run.violations and not any(test.run.alarms)
    assert found.rise_time > 0
    assert max(abs(found.offset), abs(found.load_offset)) < 0.2 * found.dip < 0.2 * step
    assert controller.setpoint == pytest.approx(before)
