"""Plants that are given by their rates, against solutions in closed form and published values."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import zonotube
from support.loop import column, command, read_rows, tank_spec
from support.runs import DUCT, case, case_controller
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.simulation import simulate
from zonotube.offline.spec.reader import read_spec

pytestmark = pytest.mark.usefixtures("unoptimised")


@cache
def tank():
    return zonotube.design(tank_spec())


def plant(noise="random", start=None, **keys):
    checked = read_spec(tank_spec(plant=keys)).plant
    return LinearPlant(replace(tank(), plant=checked), noise, x0=start)


def path(plant, inputs):
    return [plant.step([u])[0] for u in inputs]


def test_a_tank_drains_as_torricelli_says_and_stays_empty():
    tank = plant(rates={"level": "flow - k*sqrt(max(level, 0))"}, parameters={"k": 0.8}, x0=[9])
    expected = np.maximum(3 - 0.4 * np.arange(1, 11), 0) ** 2
    assert path(tank, [0] * 10) == pytest.approx(expected, abs=1e-7)


def test_robertsons_stiff_reactions_reach_the_published_values():
    rates = {"b": "0.04*level - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2", "level": "1e4*b*c - 0.04*level"}
    reactor = plant(rates=rates, x0=[1, 0, 0])
    path(reactor, [0] * 40)
    assert reactor.state == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-6)


def test_hidden_states_start_at_the_rest_that_holds_the_state():
    rates = {"level": "valve - sqrt(level)", "valve": "(flow/4)^2 - valve^3"}
    start = plant(rates=rates, start=[2.25], x0=[1, 1]).start
    assert start.rested and [*start.state, *start.input] == pytest.approx([2.25, 1.5, 4 * 1.5**1.5])
    assert not plant(rates=rates, x0=[1, 9]).start.rested


@pytest.mark.parametrize("keys", [{"delay": 2}, {"delay": 1.3}, {"delay": 0.6, "lag": 1.5}])
def test_a_plant_without_hidden_states_is_behind_the_stated_delays_and_lags(keys):
    """The matrices are sampled exactly, by other code."""
    spec = tank_spec(edition=2, model={"continuous": True, "A": [[-0.2]], "B": [[0.2]]})
    spec["inputs"]["flow"] |= keys
    design = zonotube.design(spec)
    own = read_spec(spec | {"plant": {"rates": {"level": "(flow - level)/5"}}}).plant
    inputs = np.random.default_rng(0).uniform(0, 12, 12)
    exact = path(LinearPlant(design, "none"), inputs)
    assert path(LinearPlant(replace(design, plant=own)), inputs) == pytest.approx(exact, rel=1e-5)


def test_it_has_only_the_noise_that_it_states_and_the_worst_is_aimed_by_its_tangent():
    rates = {"level": "valve - level/2", "valve": "flow/2 - valve"}
    assert path(plant("worst", rates=rates), [5] * 3) == pytest.approx([5] * 3)
    pushed = path(plant("worst", rates=rates, noise_generators=[[0], [0.1]]), [5] * 300)
    reach = 0.1 * 2 * (1 / (1 - np.exp(-0.5)) - 1 / (1 - np.exp(-1)))
    assert 0.9 * reach < np.abs(np.subtract(pushed, 5)).max() <= reach


@pytest.mark.parametrize("rate", ["T^2", "exp(T)", "50*T"])
def test_a_plant_that_escapes_ends_the_run(rate, capfd):
    escaping = read_spec(DUCT | {"plant": {"rates": {"T": rate, "other": 0}, "x0": [50, 0]}}).plant
    run = simulate(replace(case("duct"), plant=escaping), case_controller("duct"), 50)
    assert run.steps == 1 and run.violations == 1 and capfd.readouterr().out == ""


def test_where_a_rate_is_undefined_is_named():
    with pytest.raises(zonotube.SpecError, match=r"rates.level`, at character 7: sqrt\(-"):
        path(plant(rates={"level": "-1 + -sqrt(level)"}, x0=[5]), [0] * 9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rates": {"x": "1"}}, "lacks `level`"),
        ({"rates": {"level": "1"}, "A": [[1]]}, "`plant.A` does not go with"),
        ({"rates": {"level": "1"}, "C": [[1]]}, "outputs"),
        ({"rates": {"level": "1", "flow": "1"}}, "`plant.rates.flow` needs a name of its own"),
        ({"rates": {"level": "k"}, "parameters": {"k": 1, "kk": 2}}, "kk` is in none"),
        ({"rates": {"level": "k"}, "parameters": {"k": "1"}}, "must be a number"),
        ({"rates": {"level": ["1"]}}, "a formula in quotes"),
        ({"rates": {"level": "v", "v": "0"}, "x0": [1]}, "2 numbers"),
        ({"parameters": {"k": 1}}, "needs `plant.rates`"),
    ],
)
def test_a_mistake_in_the_spec_is_named(keys, words):
    with pytest.raises(zonotube.SpecError, match=words):
        read_spec(tank_spec(plant=keys))


HEATER = """
edition = 2
sample_time = 5
data.file = "log.csv"
states.T = { min = 30, max = 70, setpoint = 50 }
inputs.Q = { min = 0, max = 100, weight = 1e-2 }
model.memory = "none"
controller.horizon = 5

[plant]
rates.T = '''
    (gain*Q + 20 - T)/60
    - 2e-12*(T + 273)^4'''
parameters.gain = 0.5
sensor_noise = [0.01]
x0 = [45]
"""


def test_it_is_recorded_learned_stored_and_run(tmp_path, capsys):
    spec, log = tmp_path / "heater.toml", tmp_path / "run.csv"
    spec.write_text(HEATER)
    record = "record", spec, "--plant", "sim", "-o", tmp_path / "log.csv"
    assert command(capsys, *record, "--set", "plant.parameters.gain=0.6")[0] == 0
    zonotube.design(spec, overrides=["plant.parameters.gain=0.6"]).save(tmp_path)
    options = "--plant", "sim", "--speed", 1e4, "--steps", 60, "-o", log
    status, result = command(capsys, "run", tmp_path, *options)
    assert (status, result["certified_steps"]) == (0, 60)
    held = (30 + 60 * 2e-12 * 323**4) / 0.6
    assert column(read_rows(log), "Q")[-20:].mean() == pytest.approx(held, abs=0.3)
