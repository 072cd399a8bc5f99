"""Plants with hidden states and sensors, and worst-case noise for designs of every kind."""

from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support.features import feature_controller, feature_design
from support.loop import column, read_rows, tank_spec
from support.runs import COUNT, case, case_controller
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.simulation import simulate

# A valve that lags feeds the tank. The plant's states are the valve's flow, and the level in cm.
VALVE = {"A": [[0.5, 0], [10, 0.9]], "B": [[0.5], [0]], "C": [[0, 0.01]]}
QUIET = {"noise_generators": [[0], [0]]}


def valve(**keys):
    return zonotube.design(tank_spec(plant=VALVE | QUIET | keys))


def test_hidden_states_start_at_rest_and_move_by_the_plants_own_matrices():
    plant = LinearPlant(valve(), x0=[3])
    assert plant.state == pytest.approx([3, 300]) and plant.start.rested
    assert plant.start.input == pytest.approx([3])
    assert [plant.step([7])[0] for _ in range(3)] == pytest.approx([3, 3.2, 3.48])


def test_a_dead_time_holds_the_very_input_of_a_start_that_cannot_be_held():
    start = LinearPlant(case("duct"), x0=[500]).start
    assert start.rested and start.input == [100]
    assert start.state[1:] == pytest.approx(100, abs=1e-12)


def test_a_plant_may_start_in_motion():
    assert not LinearPlant(valve(), x0=[20, 300]).start.rested


@pytest.mark.parametrize("step", [0, 0.25])
def test_a_sensor_adds_noise_and_rounds_and_the_state_stays_true(step):
    plant = LinearPlant(valve(sensor_noise=[0.2], sensor_step=[step]), x0=[3])
    x, y = np.transpose([(plant.step([3])[0], plant.y[0]) for _ in range(500)])
    assert x == pytest.approx(3)
    if step:
        assert set(y) == {2.75, 3, 3.25}
    else:
        assert 0.39 < np.ptp(y) <= 0.4


def test_a_stated_dead_time_is_simulated_without_a_plant():
    plant = LinearPlant(case("duct"), "none", x0=[50])
    assert [plant.step([60])[0] for _ in range(5)] == pytest.approx([50, 50, 50, 50.8, 51.52])


@pytest.mark.parametrize("noise", ["random", "worst"])
def test_a_motor_learned_from_its_encoder_keeps_its_limits_on_the_true_plant(noise, tmp_path):
    design = case("motor")
    schedule = {0: 100, 1: -100, 2: 3, 2.05: -100, 2.1: 100, 3: 1}
    run = simulate(design, case_controller("motor"), 400, noise, setpoint=schedule)
    start = design.memory.held_warm_up
    assert run.certified.tolist() == [False] * start + [True] * (400 - start)
    assert 5.5 < np.abs(run.x).max() < 6 and run.violations == 0
    assert run.x[-1] == pytest.approx(1, abs=0.05)
    assert "The memory was warming up" in "".join(run.tally.describe())
    run.save(tmp_path / "run.csv")
    rows = read_rows(tmp_path / "run.csv")
    counts = np.round(column(rows, "angle") / COUNT)
    assert column(rows, "angle_measured") == pytest.approx(counts * COUNT)


def test_limits_are_checked_on_the_true_state_and_not_on_the_reading():
    design = case("load")
    blind = replace(design, plant=replace(design.plant, sensor_step=np.array([110.0])))
    run = simulate(blind, case_controller("load"), 20, x0=[60])
    assert (run.y[:, 0] == 110).any() and run.violations == 0


@pytest.mark.parametrize(
    ("name", "kind"),
    [("mass", "growing"), ("pipe", "rigid"), ("pipe", "growing"), ("servo", "growing")],
)
def test_worst_case_noise_takes_every_kind_of_design_as_far_as_any_noise_can(name, kind):
    """That is the sum of the sizes of the running controller's answers to one pulse of each."""
    design, controller = feature_design(name, kind), feature_controller(name, kind)
    rest = design.reference.x[: len(design.states)]

    def first_state(push=0, error=0, d=0):
        plant, path = LinearPlant(design, "none", x0=rest), []
        controller.reset(held_input=plant.start.input)
        middle = plant.d
        for step in range(300):
            now = step == 100
            plant.load, plant.d = push * now, middle + d * now
            path.append(plant.step(controller.step(plant.y + error * now, plant.d).u)[0])
        return np.array(path)

    system, box = LinearPlant(design).system, design.limits.d
    pulses = [{"push": each} for each in system.generators.T]
    pulses += [{"error": each} for each in np.diag(system.sensor_noise)]
    pulses += [{"d": each} for each in np.diag(box.upper - box.lower) / 2]
    reach = sum(np.abs(first_state(**pulse) - first_state()).sum() for pulse in pulses)
    run = simulate(design, controller, 3000, "worst", x0=rest)
    assert np.abs(run.x[100:, 0] - rest[0]).max() == pytest.approx(reach, rel=0.05)
    assert run.violations == 0 and not run.tally.summary()["alarms"]


@pytest.mark.parametrize("name", ["rooms", "pipe", "servo"])
def test_worst_case_noise_and_wild_setpoints_break_nothing(name):
    design, random = feature_design(name), np.random.default_rng(0)
    rows = random.choice([-1e3, 0.5, 22, 1e3], (20, len(design.tracked))).repeat(50, axis=0)
    run = simulate(design, feature_controller(name), 1000, "worst", setpoint=rows)
    first = run.summary()["first_certified_step"]
    assert run.violations == 0 and first < 100 and run.certified[first:].all()
    assert not any(run.alarms[first:])
    assert np.abs(run.x[0] - design.reference.x[: len(design.states)]).max() > 0.1
