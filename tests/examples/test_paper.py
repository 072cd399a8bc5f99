"""The reproduction of the paper, against its printed figures and the compiled controller."""

import json

import numpy as np
import pytest

import support
import zonotube
from zonotube.examples.paper import comparison, published
from zonotube.examples.paper.__main__ import main


def test_the_weather_file_gives_both_columns_of_table_one():
    weather = published.read_weather(support.shared("logs/outside_temperature.csv"))
    counts = {
        method: [sum(published.replay(method, N, weather).feasible) for N in range(2, 12)]
        for method in "AB"
    }
    assert counts == {"A": [96, 101, 105, 108, 110, 112, 114, 116, 118, 120], "B": [120] * 10}


def test_the_command_runs_calm_without_a_weather_file(tmp_path, capsys):
    assert main(["-o", str(tmp_path)]) == 0
    assert "Table I, uncertified" in capsys.readouterr().out
    pictures = {path.stem for path in tmp_path.glob("*.png")}
    assert pictures == {"radiator", "inverse", "layers", "certified"}
    table, example, certified = json.loads((tmp_path / "results.json").read_text()).values()

    assert table["certified"] is False
    assert table["feasible_steps"]["A"] == [98, 102, 106, 108, 111, 113, 114, 116, 118, 120]

    areas = example["areas"]
    assert example["holds_true_inverse"]
    widths = example["widths"]["30 runs of 2 steps"]
    assert widths["CMZ"] < widths["interval"] < widths["matrix zonotope"]
    assert areas["X_st"] <= min(areas["X_sc"], areas["true"])
    assert max(areas["X_sc"], areas["true"]) <= areas["X_out"] <= 1.25 * areas["true"]

    shares, tubes = certified["feasible_share"], certified["tubes"]
    assert (np.diff(shares["ellipsoid"]) > 0).all()
    assert shares["ellipsoid"][-1] < min(shares["scenario"][0], shares["maximal"][0])
    assert tubes["pseudo-inverse"]["Z_phi / noise"] == pytest.approx(4.36, abs=0.01)
    assert tubes["exact"]["share"] < 0.48 < 1 < tubes["pseudo-inverse"]["share"]


def test_the_feasible_region_is_where_the_compiled_controller_certifies(tmp_path):
    design = support.example("radiator", "controller.terminal=ellipsoid")
    controller = zonotube.build(design, tmp_path)
    region = comparison.feasible_region(design, design.horizon)
    starts = np.random.default_rng(0).uniform(design.limits.x.lower, design.limits.x.upper, (40, 2))
    certified = []
    for start in starts:
        controller.reset()
        certified.append(controller.step(start).status.certified)
    assert certified == [start in region for start in starts]
    assert 0 < sum(certified) < len(starts)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        ("", "is empty"),
        ("step,outside\n0,1\n", "T_out column"),
        ("T_out\n1\n2\n", "first 120 rows"),
        ("T_out\n1\nmild\n" + "1\n" * 120, "`mild` is not a number"),
    ],
)
def test_a_bad_weather_file_is_named(tmp_path, capsys, content, message):
    weather = tmp_path / "weather.csv"
    if content is not None:
        weather.write_text(content)
    assert main(["--weather", str(weather), "-o", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
