"""The memory and the observer: their warm-up, and what starts it again."""

import numpy as np
import pytest

from support import example
from support.core import built
from support.features import ModelPlant, at_rest, feature_controller, keep_every_promise, run
from zonotube.codegen.project import pose


def uncertified_steps(results):
    """How many steps lead the certified ones, which have to last."""
    certified = [result.status.certified for result in results]
    assert certified[-1] and certified == sorted(certified)
    assert not any(result.alarms for result in results)
    return certified.index(True)


@pytest.mark.parametrize("name", ["pipe", "servo"])
@pytest.mark.parametrize("event", ["reset", "lost measurement"])
def test_the_warm_up_starts_again(name, event):
    controller = feature_controller(name, precision="single")
    design, plant = controller.design, at_rest(controller, quiet=False)
    warm_up = pose(design).warm_up
    assert run(controller, plant, warm_up + 20)[-1].status.certified
    if event == "reset":
        controller.reset()
    else:
        lost = controller.step(None, plant.d)
        assert lost.status == "bad_input" and (lost.u == design.safe_input).all()
        plant.step(lost.u)
    results = run(controller, plant, 1)
    assert controller.plan() is None and np.isnan(results[0].nominal).all()
    assert uncertified_steps(results + run(controller, plant, warm_up + 20)) == warm_up > 0


def test_a_held_input_leaves_only_the_disturbances_memory_to_warm_up():
    controller = feature_controller("pipe", precision="single")
    assert uncertified_steps(run(controller, at_rest(controller, quiet=False), 10)) == 1


@pytest.mark.parametrize(
    ("name", "start", "held"), [("pipe", [30], [90]), ("servo", [0.6, -0.4], [0])]
)
def test_the_warm_up_steers_from_a_wrong_guess_at_the_past(name, start, held):
    """The yardsticks are the gain on the true state and memory, and waiting at a steady input."""
    controller, errors, ends = feature_controller(name, precision="single"), [], []
    design = controller.design
    reference, limits = design.reference, design.limits.u
    for law in (
        lambda plant: controller.step(plant.read(), plant.d).u,
        lambda plant: reference.u + design.gain @ (plant.z - reference.x),
        lambda plant: reference.u,
    ):
        plant = ModelPlant(design, np.array(start), np.array(held), np.random.default_rng(0), True)
        errors.append(0.0)
        for _ in range(60):
            plant.step(law(plant).clip(limits.lower, limits.upper))
            errors[-1] += abs(plant.x[0] - reference.x[0])
        ends.append(plant.x[0])
    assert ends[0] == pytest.approx(reference.x[0], abs=0.01 * design.scale.x[0])
    warming, knowing, waiting = errors
    assert warming - knowing < waiting - warming


def test_a_disturbance_beyond_its_range_spoils_the_memory_of_it():
    controller = feature_controller("pipe", precision="single")
    plant = at_rest(controller)
    run(controller, plant, 5)
    plant.d = np.array([1.5])
    assert run(controller, plant, 1)[0][1::2] == ("uncertified", {"model"})
    plant.d = np.array([0.0])
    assert uncertified_steps(run(controller, plant, 60)) > 0


def test_a_sensors_glitch_raises_the_alarm_and_the_observer_warms_up_again():
    controller = feature_controller("servo", precision="single")
    plant, window = at_rest(controller), controller.design.observer.window
    run(controller, plant, window + 5)
    glitch = controller.step(plant.read() + 0.05)
    assert (glitch.status, "model" in glitch.alarms) == ("uncertified", True)
    plant.step(glitch.u)
    certified = [result.status.certified for result in run(controller, plant, window + 30)]
    assert not any(certified[: window - 1]) and certified[-1]


def test_a_cart_pole_with_two_encoders():
    controller = built(example("cart_pole", "edition=2"))
    design = controller.design
    assert keep_every_promise(controller, runs=12, steps=400).total() > 1000
    plant, worst = at_rest(controller, [0.1, 0, 0.02, 0], quiet=False), 0.0
    for _ in range(2000):
        result = controller.step(plant.read())
        if result.status.certified:
            errors = np.abs(result.nominal - plant.x) / design.scale.x / design.observer.error
            worst = max(worst, errors.max())
        plant.step(result.u)
    assert 0.3 < worst <= 1
