"""Setpoints at run time, the offset estimate, and the inputs' rates."""

import daqp
import numpy as np
import pytest

import zonotube
from support.core import built
from support.features import (
    assert_inputs_keep_limits,
    assert_keeps_constraints,
    at_rest,
    feature_controller,
    feature_spec,
    run,
)
from support.logged import known_plant
from zonotube.offline.errors import SpecError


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


@pytest.mark.parametrize(
    ("name", "setpoint"), [("mass", [11.5]), ("rooms", [24, 22]), ("pipe", [70]), ("servo", [-0.8])]
)
def test_a_new_setpoint_is_reached(name, setpoint):
    controller = feature_controller(name, precision="single")
    plant = at_rest(controller)
    run(controller, plant, 60)
    controller.set_setpoint(setpoint)
    results = run(controller, plant, 200)
    assert all(result.status.certified and not result.alarms for result in results)
    assert plant.x[: len(setpoint)] == pytest.approx(setpoint, abs=1e-3)
    assert results[-1].target == pytest.approx(setpoint, abs=1e-3)


def nearest_held(design, setpoint):
    """By DAQP, in the norm of the states' own weights."""
    tracking, n = design.tracking, len(design.states)
    steady, held = design.scale.x[:n, None] * tracking.steady[:n], tracking.held
    weighed = steady.T * [state.weight for state in design.states]
    gap = setpoint - design.reference.x[:n]
    senses = np.zeros(len(held.lower), dtype=np.intc)
    theta = daqp.solve(
        weighed @ steady, -weighed @ gap, held.normals.copy(), held.upper, held.lower, senses
    )[0]
    return design.reference.x[:n] + steady @ theta


@pytest.mark.parametrize(("precision", "accuracy"), [("double", 1e-4), ("single", 1e-2)])
def test_the_target_is_the_nearest_steady_state_that_can_be_held(precision, accuracy):
    controller = feature_controller("rooms", precision=precision)
    for setpoint in np.random.default_rng(0).uniform(0, 45, (300, 2)):
        controller.set_setpoint(setpoint)
        expected = nearest_held(controller.design, setpoint)
        assert controller.target == pytest.approx(expected, abs=accuracy)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_an_unreachable_setpoint_ends_at_the_stated_range(side):
    controller = feature_controller("mass", precision="single")
    plant = at_rest(controller)
    controller.set_setpoint({"lower": -1e9, "upper": 1e9}[side])
    assert all(result.status.certified for result in run(controller, plant, 400))
    end = getattr(controller.design.tracking.setpoints, side)
    assert plant.x[:1] == pytest.approx(end, abs=1e-3)


def test_nothing_winds_up_against_a_limit():
    """The way back is the same after a short stay at the limits as after a long one."""
    controller, returns = feature_controller("rooms"), []
    for stay in (300, 3000):
        plant = at_rest(controller)
        plant.load = np.array([-0.025, -0.025])
        controller.set_setpoint([60, 60])
        run(controller, plant, stay)
        controller.set_setpoint([22, 21])
        returns.append(np.array([result.u for result in run(controller, plant, 40)]))
    assert returns[1] == pytest.approx(returns[0], abs=1e-2)
    assert plant.x == pytest.approx([22, 21], abs=0.01)


def test_a_reset_keeps_the_setpoint_and_a_bad_one_changes_nothing():
    controller = feature_controller("rooms")
    controller.set_setpoint([23, 22])
    for bad in ([np.nan, 20], [20, np.inf], [20], None):
        with pytest.raises(SpecError, match="setpoint"):
            controller.set_setpoint(bad)
    controller.reset()
    assert controller.target == pytest.approx([23, 22])
    with pytest.raises(SpecError, match="compiled in"):
        feature_controller("mass", "growing").set_setpoint(11)


@pytest.mark.parametrize("build", ["tracking-double", "tracking-single", "rigid-single"])
def test_the_rate_holds_exactly_whatever_is_measured(build):
    """In recovery too, out of iterations or time, and after the safe input."""
    controller, rng = feature_controller("rooms", *build.split("-")), np.random.default_rng(0)
    design, cap, seen = controller.design, controller.max_iterations, set()
    last, x = design.safe_input, None
    for step in range(4000):
        if step % 8 == 0:
            x = rng.uniform(15, 30, 2) * rng.choice([1, 1, 1, 0.5, 2, -1e20])
            controller.max_iterations = rng.choice([cap, cap, 2, 0])
            controller.set_deadline(rng.choice([None, None, lambda: rng.random() < 0.3]))
        result = controller.step(x if rng.random() < 0.98 else None, rng.uniform(-0.1, 1.1, 1))
        if result.status == "bad_input":
            assert (result.u == design.safe_input).all()
        else:
            assert_inputs_keep_limits(design, result.u, last)
            assert_keeps_constraints(design, x, result.u, states_too=False)
        last = result.u
        seen.add(result.status)
    assert seen >= {"optimal", "uncertified", "bad_input"}


@pytest.mark.parametrize("how", ["held_input", "last_input"])
def test_taking_over_from_manual_control(how):
    controller = feature_controller("rooms")
    controller.reset(**{how: [95, 20]})
    result = controller.step([26, 24], [0.5])
    assert result.status == "optimal" and 80 <= result.u[0] < 81
    for bad in ([100.1, 20], [np.nan, 20]):
        with pytest.raises(SpecError, match=r"Q1 = .* is not within its limits, 0 to 100"):
            controller.reset(**{how: bad})
    assert controller.plan() is not None


def test_a_rate_weight_smooths_the_input():
    spec = feature_spec("mass", "growing")
    spec["inputs"]["f"]["rate_weight"] = 5.0
    moves = []
    for controller in (feature_controller("mass", "growing"), built(zonotube.design(spec))):
        plant = at_rest(controller, [10.5, 0], quiet=False)
        inputs = [0.0, *(result.u[0] for result in run(controller, plant, 200))]
        moves.append(np.sum(np.diff(inputs) ** 2))
        assert plant.x[0] == pytest.approx(10, abs=0.2)
    assert moves[1] < moves[0] / 4


def test_with_more_setpoints_than_inputs_the_weights_decide():
    """One valve fills two tanks to the same level, and the second weighs three times as much."""
    spec = known_plant(0.8 * np.eye(2), [[0.2], [0.2]], 0.01, 10, 10, horizon=3) | {"edition": 2}
    for state, weight in zip(spec["states"].values(), (1.0, 3.0), strict=True):
        state.update(setpoint=0.0, weight=weight)
    controller = built(zonotube.design(spec))
    plant = at_rest(controller)
    controller.set_setpoint([1, 5])
    assert run(controller, plant, 100)[-1].target == pytest.approx([4, 4])
    assert plant.x == pytest.approx([4, 4])
