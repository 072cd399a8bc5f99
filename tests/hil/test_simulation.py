import io
from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import example
from support.core import built
from support.loop import column, command, read_rows, tank_spec
from zonotube.hil.plot import plot_run
from zonotube.hil.simulation import Run, simulate
from zonotube.offline.design import Plant

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.fixture(scope="module")
def weather():
    design = example("weather")
    return design, built(design)


def test_a_run_follows_the_plant_and_stays_in_its_tube(weather):
    design, controller = weather
    done = []
    run = simulate(design, controller, 2500, "worst", progress=done.append)
    model, error = design.plant.model, run.x[:-1] - run.nominal
    w = run.x[1:] - (run.x[:-1] @ model.A.T + run.u @ model.B.T + run.d @ model.E.T)
    assert np.allclose(np.abs(w), [0.0199, 0.00199])
    assert (np.abs(error) <= design.tube.upper).all()
    assert (run.steps, sum(done), run.violations, run.certified.all()) == (2500, 2500, 0, True)


def test_without_x0_the_start_is_certified_and_far_outside_the_tube(weather):
    design, controller = weather
    for seed in range(4):
        run = simulate(replace(design, plant=Plant()), controller, 50, seed=seed)
        assert run.certified.all()
        assert (np.abs(run.x[0] - design.reference.x) > 2 * design.tube.upper).any()


def test_a_diverging_run_ends_early(weather):
    design, controller = weather
    unstable = replace(design.plant.model, A=3 * design.plant.model.A)
    run = simulate(replace(design, plant=Plant(unstable)), controller, 5000)
    assert 0 < run.violations <= run.steps + 1 < 30
    assert np.isfinite(run.x).all()


@pytest.mark.parametrize("name", ["rover", "crescent"])
def test_a_long_plot_keeps_the_extremes_and_shows_what_is_forbidden(name):
    design, steps = example(name), 20_000
    x = np.zeros((steps + 1, len(design.states)))
    x[12_345, 0] = -11.0
    u, d = np.zeros((steps, len(design.inputs))), np.zeros((steps, 0))
    words = ("optimal",) * steps, ("core",) * steps, ((),) * steps
    figure = plot_run(Run(design, x, u, d, x[:-1], *words))
    drawn = figure.axes[0].lines[0].get_ydata()
    assert len(drawn) < 2100
    assert drawn.min() == -11
    assert {"forbidden", "violation"} <= {text.get_text() for text in figure.legends[0].texts}
    figure.savefig(io.BytesIO(), dpi=20)


def test_the_command_excuses_a_recovery_and_keeps_names_as_text(tmp_path, capsys):
    states = {"=1+1": {"min": 0.0, "max": 10.0, "setpoint": 5.0, "unit": r"$\x$"}}
    inputs = {"status": {"min": 0.0, "max": 12.0}}
    zonotube.design(tank_spec(states=states, inputs=inputs)).save(tmp_path)
    status, result = command(capsys, "simulate", tmp_path, "--x0", "-3e0", "--steps", 40)
    rows = read_rows(tmp_path / "simulation.csv")
    assert (status, result["violations"], len(rows)) == (0, 0, 40)
    assert result["recovery_steps"] == (column(rows, "'=1+1") < 0).sum() == 3
    assert [row["status_"] for row in rows[2:4]] == ["uncertified", "optimal"]
    assert (tmp_path / "simulation.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_fails_on_a_plant_that_breaks_a_limit(tmp_path, capsys):
    zonotube.design(tank_spec(plant={"A": [[1.1]], "B": [[0.1]], "x0": [9.0]})).save(tmp_path)
    status, result = command(capsys, "simulate", tmp_path, "--steps", 10, "-o", tmp_path / "a.csv")
    assert status == 1
    assert result["broken"][0]["limit"] == "level above 10 m"
    assert result["alarms"]["model"] > 0
    assert (tmp_path / "a.png").exists()


def test_the_command_names_a_bad_start(tmp_path, capsys):
    example("radiator").save(tmp_path)
    status, result = command(capsys, "simulate", tmp_path, "--x0", "1,2,3")
    assert status == 2
    assert "T_in, T_w" in result["error"]
