"""Zones, alarms and screening, against the design's own sets."""

import numpy as np
import pytest
from scipy.optimize import linprog

import zonotube
from support.core import built, example_controller, random_state
from support.logged import known_plant
from zonotube.hil.checks.limits import check_states
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.offline.layer_sets import layer_contains


def around(design, rng, count):
    """States in and a little beyond the limits."""
    reference = design.reference.x
    return np.array(
        [reference + 1.2 * (random_state(design, rng) - reference) for _ in range(count)]
    )


@pytest.mark.parametrize("name", ["radiator", "oscillator", "crescent", "rover"])
def test_zones_are_the_layers(name):
    controller = example_controller(name)
    design, layers = controller.design, controller.design.layers
    states = around(design, np.random.default_rng(0), 250)
    expected = np.select(
        [
            check_states(design, states).mask,
            *(
                layer_contains(design, layer, states)
                for layer in (layers.core, layers.scenario, layers.outer)
            ),
        ],
        ["outside", "core", "terminal", "envelope"],
        "transit",
    )
    assert [controller.zone(x) for x in states] == expected.tolist()
    assert {"outside", "core", "transit"} <= set(expected)
    for x, zone in zip(states[:40], expected, strict=False):
        controller.reset()
        result = controller.step(x)
        assert (result.zone, "limits" in result.alarms) == (zone, zone == "outside")
        assert zone != "outside" or result.status == "uncertified"


def test_a_region_with_constraints_has_witnesses():
    spec = known_plant(0.5 * np.eye(2), np.eye(2), 0.01, 3, 2, horizon=3)
    # x = (2 a, 2 b) with b - a² / 2 = c / 2: the band |x₂ - x₁² / 4| <= 1.
    spec["region"] = {
        "c": [0, 0],
        "G": [[2, 0], [0, 2]],
        "E": [[1, 0], [0, 1], [0, 0]],
        "A": [[1, -0.5, -0.5]],
        "b": [0],
        "R": [[0, 2, 0], [1, 0, 0], [0, 0, 1]],
    }
    controller = built(zonotube.design(spec), "single")
    states = np.random.default_rng(0).uniform(-2.5, 2.5, (2000, 2))
    depth = np.maximum(abs(states[:, 0]) / 2, abs(states[:, 1] - states[:, 0] ** 2 / 4))
    clear = abs(depth - 1) > 0.005
    found = np.array([controller.zone(x) != "outside" for x in states])
    assert (found == (depth < 1))[clear].all()


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_push_out_of_the_noise_set_raises_model_on_the_next_step(precision):
    controller = example_controller("oscillator", precision)
    design = controller.design
    loop, uncertainty = design.loop, design.uncertainty
    generators = np.hstack(
        [
            design.noise.generators / design.scale.x[:, None],
            uncertainty.basis * uncertainty.mismatch,
            np.diag(uncertainty.slack),
        ]
    )
    for angle in np.linspace(0, 2 * np.pi, 40):
        corner = generators @ np.sign([np.cos(angle), np.sin(angle)] @ generators)
        for size, alarms in ((0.999, set()), (1.02, {"model"})):
            controller.reset()
            x = np.array([-4.0, 3.0])
            u = (controller.step(x).u - design.reference.u) / design.scale.u
            moved = (
                loop.A @ ((x - design.reference.x) / design.scale.x) + loop.B @ u + size * corner
            )
            assert controller.step(design.reference.x + design.scale.x * moved).alarms == alarms


def test_a_stuck_actuator_is_detected():
    controller = example_controller("radiator")
    plant = LinearPlant(controller.design, "random", x0=controller.design.reference.x)
    alarms = []
    for _ in range(300):
        alarms.append(controller.step(plant.x).alarms)
        plant.step([32.0])
    assert alarms[:2] == [set(), {"model"}]
    assert sum("envelope" in raised for raised in alarms) == 1
    assert "limits" in alarms[-1]


def test_a_sensor_jump_is_detected_and_a_transient_is_not():
    controller = example_controller("oscillator")
    far = [-9.9, 13.9]
    assert not controller.may_meet(far)
    assert controller.step(far).alarms == set()
    controller.reset()
    controller.step(controller.design.reference.x)
    assert controller.step(far).alarms == {"model", "envelope"}


@pytest.mark.parametrize("name", ["radiator", "oscillator", "rover"])
def test_screening_never_denies_a_box_that_meets_the_envelope(name):
    controller = example_controller(name)
    design, envelope = controller.design, controller.design.layers.settled
    rng, answers = np.random.default_rng(0), []
    for centre in around(design, rng, 120):
        half = rng.uniform(0, 0.05, len(centre)) * design.scale.x
        box = (np.array([centre - half, centre + half]) - design.reference.x) / design.scale.x
        rows = np.vstack([envelope.normals, -envelope.normals])
        meets = linprog(
            0 * centre, rows, np.r_[envelope.upper, -envelope.lower], bounds=box.T
        ).success
        answers.append(controller.may_meet(centre - half, centre + half))
        assert answers[-1] == meets if len(centre) == 2 else answers[-1] >= meets
    assert set(answers) == {True, False}
    everywhere = np.full(len(centre), np.inf)
    assert controller.may_meet(-everywhere, everywhere) and controller.may_meet(np.nan * centre)
