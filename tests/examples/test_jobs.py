"""The examples' planners and filters, as compiled C, on their true plants."""

from functools import cache

import numpy as np
import pytest

import zonotube
from support import example
from support.core import built
from zonotube.examples.guardrail import __main__ as guardrail
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.simulation import close_loop, simulate


@cache
def controller(name, *overrides):
    return built(example(name, *overrides))


def certified_run(name, steps, *overrides, **options):
    """A run that keeps the limits, and is certified from the end of the warm-up."""
    compiled = controller(name, *overrides)
    design = compiled.design
    run = simulate(design, compiled, steps, **options)
    waits = (design.memory.warm_up if design.memory else 0) + (
        design.observer.window if design.observer else 0
    )
    assert run.certified[waits:].all() and run.violations == 0
    return run


@pytest.mark.parametrize("setpoint", [25, 26, 40, 70, 120, 180, 220, 228])
def test_the_oven_holds_every_setpoint(setpoint):
    run = certified_run("oven", 450, setpoint=[setpoint])
    assert np.abs(run.x[250:, 0] - setpoint).max() < 0.5 and run.x.max() < setpoint + 3


def test_a_setpoint_beyond_the_ovens_limit_settles_without_chatter():
    run, usual = (certified_run("oven", 450, setpoint=[each]) for each in (300, 220))
    assert all("unreachable" in flags for flags in run.flags) and not any(usual.flags[250:])
    assert 228 < run.x[250:].min() < run.x[250:].max() < run.x[250:].min() + 0.6
    assert run.u[250:].std() < 1.3 * usual.u[250:].std()
    assert run.target[-1] == pytest.approx(run.x[-1], abs=0.5)


def test_the_oven_wished_full_on_settles_near_its_limit():
    run = certified_run("oven", 600, wish=[100.0])
    assert 235 - 6 < run.x[300:].min() < run.x.max() < 235
    assert (run.u[:10] == 100).all() and not any(run.flags[:10])
    assert all("overridden" in flags for flags in run.flags[300:])


def test_the_filter_keeps_a_badly_tuned_pi_within_the_limit(tmp_path, monkeypatch, capsys):
    alone, guarded = guardrail.compare(controller("oven"))
    assert guarded.temperatures.max() < 235 < 245 < alone.temperatures.max()
    assert np.mean(guarded.duties == guarded.wishes) > 0.7
    monkeypatch.setattr(zonotube, "design", lambda spec: example("oven"))
    monkeypatch.setattr(zonotube, "build", lambda design, folder: controller("oven"))
    assert guardrail.main(["-o", str(tmp_path / "run.png")]) == 0
    assert f"reaches {alone.temperatures.max():.1f} °C" in capsys.readouterr().out
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("seed", range(3))
def test_the_room_makes_its_step_in_45_minutes(seed):
    compiled = controller("room")
    plant = LinearPlant(compiled.design, seed=seed, x0=[19, 0.4375])
    compiled.reset(held_input=[0.4375])
    compiled.set_setpoint([21])
    temperatures = [19]
    for _ in range(100):
        plant.d = np.array([5.0])
        temperatures.append(plant.step(compiled.step(plant.y, plant.d).u)[0])
    assert temperatures[45 // 5] >= 20.8 and max(temperatures) <= 21.15


@pytest.mark.parametrize(("wish", "outside"), [(0, -3), (0, 12), (1, -3), (1, 12)])
def test_a_safe_wish_at_the_inputs_limit_passes_in_any_weather(wish, outside):
    compiled = controller("room")
    assert compiled.design.feedforward[0, 0] < -0.01
    compiled.reset(held_input=[wish])
    result = compiled.filter([20.5], [wish], [outside])
    assert result.status.certified and result.u == [wish] and not result.flags


def test_the_servo_passes_50_radians_a_second_and_stops_on_its_setpoint():
    run = certified_run("servo", 700, setpoint={0: [0], 0.1: [10]})
    assert run.x[:, 1].max() > 50 and run.x[:, 0].max() < 10.1
    assert np.abs(run.x[-100:, 0] - 10).max() < 0.005


@pytest.mark.parametrize("setpoint", [8, 19, 20.5, 30])
def test_the_chamber_never_heats_and_cools_at_once(setpoint):
    run = certified_run("chamber", 400, setpoint=[setpoint], x0=[20])
    assert run.u[200:].min(axis=1).max() < 1e-6
    assert run.x[200:].mean() == pytest.approx(setpoint, abs=0.02)


def response_time(*overrides):
    """Of the compiled controller, for a small step of the chamber that only its heater makes."""
    compiled = controller("chamber", "inputs.cool.setpoint=", "inputs.heat.setpoint=", *overrides)
    plant = LinearPlant(compiled.design, "none", x0=[20])
    rise = close_loop(compiled.design, compiled, plant, 400, setpoint=[20.1]).x[:, 0] - 20
    return 60 * np.interp(0.1 * (1 - np.exp(-1)), rise, np.arange(len(rise))), compiled.design


@pytest.mark.parametrize("seconds", [120, 1200, 12000])
def test_the_response_time_does_what_it_says(seconds):
    assert response_time(f"controller.response_time={seconds}")[0] == pytest.approx(
        seconds, rel=0.03
    )


def test_a_hundred_times_the_inputs_weight_gives_about_ten_times_the_time():
    (fast, one), (slow, other) = (
        response_time(f"inputs.heat.weight={weight}", f"inputs.cool.weight={weight}")
        for weight in (1, 100)
    )
    assert 7 < slow / fast < 11
    stated = [design.planner.response_time for design in (one, other)]
    assert [fast, slow] == pytest.approx(stated, rel=0.03)


def test_a_best_effort_has_no_offset_over_the_whole_range():
    loaded = {
        "edition": 3,
        "name": "loaded",
        "sample_time": 1,
        "states": {"x": {"min": 0, "max": 10, "setpoint": 5}},
        "inputs": {"u": {"min": 0, "max": 1}},
        "model": {"A": [[0.9]], "B": [[1.5]]},
        "noise": {"bound": [6]},
        "plant": {"A": [[0.85]], "B": [[1.9]], "c": [-0.2], "noise_generators": [[0]], "x0": [5]},
    }
    design = zonotube.design(loaded, best_effort=True)
    compiled = built(design)
    assert not design.certified and design.filter is None
    for setpoint in (0, 5, 10):
        run = simulate(design, compiled, 600, setpoint=[setpoint])
        assert run.x[-1] == pytest.approx([setpoint], abs=1e-3) and not run.certified.any()
