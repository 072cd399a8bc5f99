"""The statuses: recovery, bad measurements, jumps and the iteration cap."""

import numpy as np
import pytest

import zonotube
from support import example
from support.core import built, example_controller, random_state, sabotaged
from support.logged import known_plant
from zonotube.hil.checks.limits import check_inputs, check_states
from zonotube.hil.plants.simulated import LinearPlant


def recover(controller, start, steps):
    """The states of a run that has to start uncertified, and stay certified once it is."""
    controller.reset()
    plant = LinearPlant(controller.design, "worst", x0=start)
    results, states = [], []
    for _ in range(steps):
        results.append(controller.step(plant.x, plant.d))
        states.append(plant.step(results[-1].u))
    certified = [result.status.certified for result in results]
    assert results[0].status == "uncertified"
    assert certified[-1] and certified == sorted(certified)
    assert not check_inputs(controller.design, [result.u for result in results]).limits
    return states


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_cold_room_recovers(precision):
    controller = example_controller("radiator", precision)
    first = controller.step([15, 15])
    assert (first.zone, first.alarms) == ("outside", {"limits"})
    assert np.isnan(first.nominal).all() and controller.plan() is None
    assert first.u[0] > 41
    recover(controller, [15, 15], 150)


def test_recovery_keeps_the_limits_that_it_can():
    """A far cart has no plan of three steps, and still keeps its speed limit on the way in."""
    spec = known_plant([[1, 0.2], [0, 1]], [[0.02], [0.2]], 0.001, [20, 1], 1, horizon=3)
    controller = built(zonotube.design(spec))
    states = recover(controller, [-25, 0], 200)
    assert not check_states(controller.design, states[60:]).limits


def test_an_unstable_plant_recovers():
    recover(example_controller("oscillator"), [10.5, 14.5], 40)


@pytest.mark.parametrize("bad", [[np.nan, 21], [22, np.inf], None])
def test_a_bad_measurement_gives_the_safe_input_and_the_next_one_works(bad):
    controller = example_controller("radiator")
    expected = controller.step([20.5, 20.5])
    result = controller.step(bad)
    assert (result.status, result.alarms) == ("bad_input", set())
    assert result.u == pytest.approx(controller.design.safe_input)
    assert controller.plan() is None
    again = controller.step([20.5, 20.5])
    assert (again.status, again.alarms) == ("optimal", set())
    assert again.u == pytest.approx(expected.u)


def test_a_stale_plan_is_never_certified():
    """With a solver that fails, only a plan whose tube still holds the state may be used."""
    controller = example_controller("radiator", "double", sabotaged)
    design, rng = controller.design, np.random.default_rng(0)
    controller.max_iterations = 1
    seen = set()
    for _ in range(1000):
        controller.reset()
        controller.step([20.2, 20.0])
        expected = controller.plan().states[1]
        x = expected + rng.uniform(-2, 2, 2) * design.tube.upper
        result = controller.step(x)
        errors = design.tube.normals @ ((x - expected) / design.scale.x)
        assert result.status == (
            "shifted" if (abs(errors) < design.tube.bounds).all() else "uncertified"
        )
        assert 28 <= result.u[0] <= 42
        seen.add(result.status)
    assert len(seen) == 2


def test_a_settled_plan_does_not_survive_a_jump():
    controller = example_controller("radiator")
    expected = controller.step([20.1, 20.37]).u
    controller.step(controller.design.reference.x)
    result = controller.step([20.1, 20.37])
    assert result.status == "optimal" and result.u == pytest.approx(expected)


def test_with_no_iterations_the_plan_shifts():
    controller = example_controller("radiator")
    plant = LinearPlant(controller.design, "worst")
    plant.step(controller.step(plant.x).u)
    before = controller.plan()
    controller.max_iterations = 0
    result = controller.step(plant.x)
    assert result.status == "shifted"
    assert controller.plan().states[:-1] == pytest.approx(before.states[1:])
    assert controller.plan().inputs[:-1] == pytest.approx(before.inputs[1:])


def test_the_control_law_in_the_users_units():
    controller, rng = example_controller("weather"), np.random.default_rng(0)
    design = controller.design
    assert design.feedforward.any()
    for _ in range(100):
        x = random_state(design, rng)
        d = rng.uniform(design.limits.d.lower, design.limits.d.upper)
        result = controller.step(x, d)
        if result.status.certified:
            law = design.gain @ (x - result.nominal) + design.feedforward @ (d - design.reference.d)
            assert result.u == pytest.approx(controller.plan().inputs[0] + law)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_disturbance_beyond_its_range(precision):
    controller = example_controller("weather", precision)
    x, highest = controller.design.reference.x, controller.design.limits.d.upper
    edge = controller.step(x, highest)
    assert (edge.status, edge.alarms) == ("optimal", set())
    controller.reset()
    beyond = controller.step(x, highest + 1)
    assert (beyond.status, beyond.alarms) == ("uncertified", {"model"})
    assert beyond.u == pytest.approx(edge.u)
    assert controller.step(x, [np.nan]).status == controller.step(x).status == "bad_input"


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_state_on_its_limit_starts_certified(precision):
    controller = example_controller("radiator", precision)
    limits = example("radiator").limits.x
    assert controller.step([22, limits.upper[1] - 0.2]).status.certified
    for x in ([limits.lower[0], 21], [22.0, limits.lower[1]]):
        controller.reset()
        assert controller.step(x)[1:4] == ("optimal", "transit", set())
