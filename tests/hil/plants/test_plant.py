from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import example
from support.loop import tank_spec
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.offline.design import Model, Plant


def under_feedback(design, plant, steps):
    """The states, inputs, disturbances and noises under the design's linear law."""
    reference, model, rows = design.reference, plant.model, []
    for _ in range(steps):
        x, d = plant.x, plant.d
        u = reference.u + design.gain @ (x - reference.x) + design.feedforward @ (d - reference.d)
        w = plant.step(u) - (model.A @ x + model.B @ u + model.E @ d + model.c)
        rows.append((plant.x, u, d, w))
    return [np.array(values) for values in zip(*rows, strict=True)]


def noise_factors(plant, w):
    return np.linalg.solve(plant.generators, w.T)


def test_without_noise_it_is_the_plant_of_the_spec():
    design = example("weather")
    plant = LinearPlant(design, "none")
    assert plant.model is design.plant.model
    assert plant.x.tolist() == [21.0, 20.8]
    _, _, d, w = under_feedback(design, plant, 300)
    assert np.abs(w).max() < 1e-12
    assert not d.any()


def test_random_noise_fills_its_set_and_follows_the_seed():
    design = example("weather")
    plant = LinearPlant(design, seed=1)
    x, _, d, w = under_feedback(design, plant, 1000)
    assert 0.98 < np.abs(noise_factors(plant, w)).max() <= 1 + 1e-9
    assert -8 <= d.min() < -6 < 6 < d.max() <= 8
    assert (x == under_feedback(design, LinearPlant(design, seed=1), 1000)[0]).all()
    assert (x != under_feedback(design, LinearPlant(design, seed=2), 1000)[0]).any()


def test_worst_case_noise_takes_only_vertices():
    design = example("weather")
    plant = LinearPlant(design, "worst")
    _, _, d, w = under_feedback(design, plant, 500)
    assert np.allclose(np.abs(noise_factors(plant, w)), 1)
    assert (np.abs(d[1:]) == 8).all()


@pytest.mark.parametrize("name", ["oscillator", "radiator", "weather"])
def test_worst_case_noise_reaches_the_edge_of_the_minimal_tube(name):
    design = example(name)
    design = replace(design, plant=replace(design.plant, model=design.model))
    plant = LinearPlant(design, "worst", x0=design.reference.x)
    model, half_range = design.model, design.limits.d.upper - design.reference.d
    theta = model.A + model.B @ design.gain
    sources = np.hstack([plant.generators, (model.E + model.B @ design.feedforward) * half_range])
    reach = sum(np.abs(np.linalg.matrix_power(theta, k) @ sources).sum(1) for k in range(2000))
    x = under_feedback(design, plant, 8000)[0]
    assert np.abs(x - design.reference.x).max(axis=0) == pytest.approx(reach, rel=0.02)


def test_a_push_piles_up_through_a_slow_pole_toward_the_nearer_limit():
    states = {"level": {"min": 4.0, "max": 10.0, "setpoint": 5.0}}
    design = zonotube.design(tank_spec(0.999, states=states, controller={"gain": [[0.0]]}))
    x = under_feedback(design, LinearPlant(design, "worst"), 5000)[0]
    assert x[-1, 0] == pytest.approx(4.5, abs=0.01)


def test_worst_case_noise_pushes_into_a_keep_out_and_out_of_the_region():
    rover = example("rover")
    plant = LinearPlant(rover, "worst", x0=[-6.01, 0.2, 0, 0])
    assert plant.step([0, 0])[0] > -6.01
    crescent = example("crescent")
    for x0, outward in (([0, 5.9], 1), ([7, -3], -1)):
        plant = LinearPlant(crescent, "worst", x0=x0, steps=1)
        w = plant.step([0.0]) - plant.model.A @ x0
        normal = outward * np.array([-0.12 * x0[0], 1])
        assert normal @ w == pytest.approx(np.abs(normal @ plant.generators).sum())


def test_without_a_plant_it_draws_a_model_that_explains_the_log():
    design = replace(example("oscillator"), plant=Plant())
    log, drawn = design.transitions, set()
    for seed in range(8):
        plant = LinearPlant(design, seed=seed)
        w = log.x_next - log.x @ plant.model.A.T - log.u @ plant.model.B.T - plant.model.c
        assert np.abs(noise_factors(plant, w)).max() <= 1 + 1e-5
        drawn.add(plant.model.A.tobytes())
    assert len(drawn) > 1


@pytest.mark.parametrize("own_model", [False, True])
def test_off_centre_noise_is_added_once(own_model):
    design = zonotube.design(tank_spec(noise={"generators": [[0.01]], "center": [0.1]}))
    if own_model:
        model = Model(design.model.A, design.model.B, design.model.E, np.zeros(1))
        design = replace(design, plant=Plant(model))
    assert LinearPlant(design, "none", x0=[5.0]).step([5.0]) == pytest.approx(5.1)


@pytest.mark.parametrize("options", [{"x0": [1.0]}, {"x0": [1.0, np.nan]}, {"noise": "loud"}])
def test_bad_arguments_are_named(options):
    with pytest.raises(zonotube.SpecError, match=next(iter(options))):
        LinearPlant(example("radiator"), **options)
