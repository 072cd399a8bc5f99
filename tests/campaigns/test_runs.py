"""Learned controllers on their true plants through `simulate` and `hil`, with every back end."""

import numpy as np
import pytest

import zonotube
from support import example, plants, tool
from support.backends import require
from support.core import built
from support.loop import command
from support.runs import case
from zonotube.hil.simulation import simulate

STEPS = 1200


def wild_schedule(design, seed):
    """By seconds. The setpoints lie within the limits and beyond, and hold briefly or for long."""
    random, tracked = np.random.default_rng(seed), list(design.tracked)
    lower, upper = design.limits.x.lower[tracked], design.limits.x.upper[tracked]
    steps = np.cumsum(random.choice([2, 10, 150], 40))
    shares = random.uniform(-0.5, 1.5, (len(steps), len(tracked)))
    return dict(zip(steps * design.sample_time, lower + shares * (upper - lower), strict=True))


def schedule_file(design, folder):
    names = [design.states[i].name for i in design.tracked]
    rows = [[seconds, *values] for seconds, values in wild_schedule(design, 0).items()]
    np.savetxt(
        folder / "plan.csv", rows, delimiter=",", header=",".join(["s", *names]), comments=""
    )
    return folder / "plan.csv"


def assert_promise_kept(result):
    assert result["violations"] == 0, result["broken"]
    assert result["first_certified_step"] == result["steps"] - result["certified_steps"] < 150


def assert_keeps_its_limits(design, folder, capsys):
    tool("arm-none-eabi-gcc")
    tool("qemu-system-arm")
    controller = built(design)
    for seed, noise in enumerate(["worst", "random"] * 2):
        schedule = wild_schedule(design, seed)
        assert_promise_kept(
            simulate(design, controller, STEPS, noise, seed, setpoint=schedule).summary()
        )
    design.save(folder)
    options = "--steps", STEPS // 2, "--noise", "worst", "--setpoint", schedule_file(design, folder)
    status, result = command(capsys, "hil", folder, "--target", "stm32f405", *options)
    assert_promise_kept(result)
    assert status == 0


@pytest.mark.parametrize("name", ["motor", "pipe", "tanks", "load", "cart_pole", "tclab"])
def test_a_simulated_case(name, tmp_path, capsys):
    assert_keeps_its_limits(example(name), tmp_path, capsys)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", [plants.motor, plants.pipe, plants.heater, plants.tanks])
def test_a_plant_drawn_at_random(family, seed, tmp_path, capsys):
    random = np.random.default_rng(seed)
    drawn = family(random)
    plant = {"A": drawn.A, "B": drawn.B, "C": drawn.C, "noise_generators": np.diag(drawn.noise)}
    for key in ("sensor_noise", "sensor_step"):
        plant[key] = np.full(len(drawn.C), getattr(drawn, key))
    design = zonotube.design(drawn.spec() | {"plant": plant}, data=drawn.log(random))
    assert_keeps_its_limits(design, tmp_path, capsys)


@pytest.mark.parametrize(
    ("backend", "words"),
    [
        *((each, "simulate") for each in ("casadi", "acados")),
        *((each, "run --plant sim --speed 200") for each in ("casadi", "acados")),
        ("casadi", "hil --target mps2-an500"),
    ],
)
def test_every_back_end_follows_a_schedule(backend, words, tmp_path, capsys):
    require(backend)
    case("duct").save(tmp_path)
    (tmp_path / "plan.csv").write_text("s,T\n0,500\n30,-500\n60,60\n")
    options = "--backend", backend, "--steps", 150, "--setpoint", tmp_path / "plan.csv"
    status, result = command(capsys, *words.split(), tmp_path, *options, "--noise", "none")
    assert_promise_kept(result)
    assert (status, result["target"]) == (0, pytest.approx([60]))
    assert result["statuses"]["optimal"] > 100
    assert result.get("x", [60]) == pytest.approx([60], abs=0.01)
