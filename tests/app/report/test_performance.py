"""The figures against textbook responses, and the margins and the PID against python-control."""

from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
from scipy.optimize import minimize

import zonotube
from support.features import feature_controller, feature_design
from zonotube.api import Builder
from zonotube.report import pid
from zonotube.report.bench import LOAD, NOISE, STEP, Bench
from zonotube.report.performance import merit, performance
from zonotube.report.stability import FREQUENCIES, stability

TIME = np.arange(4000) * 0.01


@cache
def tried(name, kind="tracking"):
    controller = feature_controller(name, kind)
    before = controller.setpoint
    found = performance(controller.design, controller)
    assert controller.setpoint == pytest.approx(before)
    return found


def system(design, C):
    return control.ss(design.model.A, design.model.B, C, 0, design.sample_time)


def assert_margins(found, loop):
    """Against those of python-control, from its own frequency response."""
    frequencies = np.geomspace(1e-3, 3.1415, 1500) / loop.dt
    response = control.frd(loop(np.exp(1j * frequencies * loop.dt)), frequencies)
    _, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
    assert found.phase == pytest.approx(np.abs(phases).min(), abs=0.1)
    assert found.delay == pytest.approx(min(np.radians(phases % 360) / crossovers), rel=0.01)
    assert found.peak == pytest.approx(
        np.abs(1 / (1 + response.magnitude * np.exp(1j * response.phase))).max(), rel=0.01
    )
    for gain, outward in (found.most_gain, 1.01), (found.least_gain, 0.99):
        for factor in (outward, 1 / outward) if gain else ():
            poles = control.feedback(gain * factor * loop).poles()
            assert (np.abs(poles).max() > 1) == (factor == outward)


@pytest.mark.parametrize("step", [2.0, -2.0])
def test_a_first_order_lag_rises_in_log_nine_time_constants(step):
    following = step * (1 - np.exp(-TIME / 1.5))
    values = 5 + np.column_stack([following, -0.1 - 0.3 * np.exp(-TIME), np.sin(np.pi * TIME)])
    found = merit("T", values, 5, 5 + step, 0.01)
    assert found.rise_time == pytest.approx(1.5 * np.log(9), rel=1e-4)
    assert found.settling_time == pytest.approx(1.5 * np.log(50), abs=0.01)
    assert (found.overshoot, found.offset) == pytest.approx((0, 0), abs=1e-9)
    assert (found.dip, found.load_offset, found.scatter) == pytest.approx((0.4, -0.1, 0.5**0.5))
    assert (found.step_error, found.load_error) == pytest.approx((3, 4.3), rel=0.01)


def test_a_second_order_plant_overshoots_by_its_damping():
    damping = 0.4
    root = np.sqrt(1 - damping**2)
    values = 1 - np.exp(-damping * TIME) * np.sin(root * TIME + np.arccos(damping)) / root
    found = merit("T", values[:, None], 0, 1, 0.01)
    assert found.overshoot == pytest.approx(np.exp(-np.pi * damping / root), rel=1e-4)


def test_a_response_that_stalls_has_no_rise_time():
    found = merit("T", np.full((40, 3), 0.5), 0, 1, 1.0)
    assert (found.rise_time, found.settling_time, found.offset) == (None, None, -0.5)


def test_the_margins_of_an_integrator_are_the_textbook_ones():
    found = stability("u", 1 / (1 + 0.5 / (np.exp(1j * FREQUENCIES) - 1)), 1.0)
    assert (found.least_gain, found.most_gain) == (None, pytest.approx(4))
    assert found.phase == pytest.approx(90 - np.degrees(np.arcsin(0.25)), abs=0.01)
    assert found.peak == pytest.approx(4 / 3)


@pytest.mark.parametrize(("name", "kind"), [("mass", "rigid"), ("pipe", "growing")])
def test_the_margins_measured_on_the_c_are_those_of_its_gain(name, kind):
    found = tried(name, kind)
    assert found.figures is None
    # The controller fills its memory with its own input, and not with the one that the plant gets.
    design, n = found.bench.design, len(found.bench.design.states)
    A, B, (on_x, on_cells) = design.model.A, design.model.B[n:], np.hsplit(design.gain, [n])
    law = control.ss(A[n:, n:] + B @ on_cells, B @ on_x, -on_cells, -on_x, design.sample_time)
    assert_margins(found.margins[0], law * system(design, np.eye(n, len(A))))


def test_with_an_observer_and_an_offset_estimate_the_c_oscillates_just_past_its_margin():
    found = tried("servo")
    design, pushes = found.bench.design, np.zeros((300, 2))
    pushes[0] = 1e-6
    for factor in (0.95, 1.05):
        model = replace(design.model, B=design.model.B * factor * found.margins[0].most_gain)
        bench = Bench(replace(design, model=model), design.reference)
        u = bench.compiled(feature_controller("servo"), bench.start, pushes, 0 * pushes[:, :1]).u
        assert (np.ptp(u[-50:]) > np.ptp(u[:50])) == (factor > 1)


@pytest.mark.parametrize("name", ["mass", "servo"])
def test_the_step_can_be_held_and_both_keep_the_limits_with_no_offset(name):
    found = tried(name)
    held, (ours,) = found.bench.design.tracking.setpoints, found.figures.merits
    step = abs(ours.setpoint - ours.start)
    assert step == pytest.approx(max(held.upper - ours.setpoint, ours.setpoint - held.lower)[0] / 2)
    for figures in (found.figures, found.rival.figures):
        (each,) = figures.merits
        assert figures.keeps_limits and each.rise_time > 0
        assert max(abs(each.offset), abs(each.load_offset)) < 0.01 * each.dip < 0.01 * step
    assert found.rival.margins[0].peak <= 1.01 * max(pid.ROBUST, found.margins[0].peak)


def test_the_pid_is_the_one_that_its_settings_state():
    found = tried("servo")
    design, (own,) = found.bench.design, found.rival.settings
    h, z = design.sample_time, control.tf([1, 0], [1], design.sample_time)
    slope = (1 - 1 / z) / h
    summed = own.gain / own.integral_time / slope
    law = own.gain * (1 + own.derivative_time * slope / (1 + own.filter_time * slope)) + summed
    plant = control.tf(system(design, [[1, 0]]))
    assert_margins(found.rival.margins[0], control.minreal(law * plant, verbose=False))
    # This step meets no limit of the input.
    followed = control.feedback(plant, law) * (own.gain * own.setpoint_weight + summed)
    expected = control.step_response(followed, h * np.arange(40)).outputs
    start = found.figures.merits[0].start
    assert found.rival.response.x[:40, STEP, 0] == pytest.approx(start * (1 - expected), abs=1e-6)


def test_a_local_search_gains_little_on_the_tuning():
    found = tried("servo")
    loops = pid.paired(found.bench, len(found.trials.pushes))
    search = pid.Search(loops, found.trials, found.rival.peak, np.array([0.08]))
    polished = minimize(
        lambda point: min(search.scores(point.reshape(1, 6, 1))[0] @ [100, 1], 1e3),
        [0.8, 0.4, 0.7, 0.9, 0.7, 0.5],
        method="Nelder-Mead",
        bounds=[(0, 1)] * 6,
        options={"maxfev": 150},
    )
    errors = pid.summed_errors(found.bench, found.trials, found.rival.response)[[STEP, LOAD]]
    assert np.log(errors / found.bench.design.scale.x[0]).sum() < polished.fun + 0.05 < 0


def test_the_pid_may_leave_the_limits_as_far_as_the_design_does():
    found = tried("servo")
    narrow = tuple(replace(each, lower=-1e-3, upper=1e-3) for each in found.bench.design.states)
    bench = replace(found.bench, design=replace(found.bench.design, states=narrow))
    loops = pid.paired(bench, len(found.trials.pushes))
    search = pid.Search(loops, found.trials, np.inf, np.array([np.inf]))
    point = np.reshape([0.8, 0.4, 0.7, 0.9, 0.7, 0.5], (1, 6, 1))
    beyond = bench.leaves_limits(loops.run(search.tuning(point), found.trials)).max()
    assert search.scores(point)[0, 0] == beyond > 0
    assert replace(search, leeway=beyond).scores(point)[0, 0] == 0


def test_a_pid_keeps_its_inputs_rates_and_does_not_wind_up():
    design = feature_design("rooms")
    bench = Bench(design, design.reference)
    trials = bench.trials(bench.start + np.array([6.0, 6.0]), 100)
    unwinding = np.array([[1.0, 1.0], [1e9, 1e9]])
    tuning = pid.Tuning(*(np.full((2, 2), value) for value in (15.0, 3, 0, 1, 1)), unwinding)
    response = pid.paired(bench, 100).run(tuning, trials)
    assert response.u.max() == 100
    assert np.abs(np.diff(response.u[..., 0], axis=0)).max() == pytest.approx(15)
    kept, wound = response.x[:, :, STEP, 0].max(axis=0) - 28
    assert 0 <= 3 * kept < wound
    assert (bench.leaves_limits(response)[0, [STEP, NOISE]] > 0).tolist() == [True, False]


def test_with_a_heater_and_a_cooler_neither_the_planner_nor_the_pid_uses_both():
    rests = {"min": 0.0, "max": 1.0, "setpoint": 0.0}
    design = zonotube.design(
        {
            "edition": 3,
            "sample_time": 1,
            "states": {"T": {"min": -8.0, "max": 8.0, "setpoint": 2.0}},
            "inputs": {"heat": rests, "cool": rests},
            "model": {"A": [[0.9]], "B": [[1.0, -0.5]]},
            "noise": {"bound": [0.01]},
        }
    )
    found = performance(design, Builder()(design))
    (ours,), (own,) = found.margins, found.rival.margins
    assert ours.input == own.input == "cool"
    for response in (found.response, found.rival.response):
        assert response.u[-1, STEP] == pytest.approx([0.2, 0], abs=1e-3)
        assert response.u[-1, LOAD, 0] == pytest.approx(0, abs=1e-6)
    assert found.rival.response.u.min(axis=-1).max() == 0
    assert pid.paired(found.bench, 100).plant(np.ones(1)) == pytest.approx(10)
