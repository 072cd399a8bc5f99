"""Setpoints that change during a simulation, and what its log and its picture show of them."""

import io

import numpy as np
import pytest

import zonotube
from support import EXAMPLES, example
from support.kinds import host, kind
from support.loop import column, command, read_rows
from support.runs import case, case_controller
from zonotube.hil.plot import plot_run
from zonotube.hil.runs.setpoints import Setpoints
from zonotube.hil.simulation import simulate

pytestmark = pytest.mark.usefixtures("unoptimised")


def load_run(steps, **options):
    return simulate(case("load"), case_controller("load"), steps, **options)


def legend(run):
    figure = plot_run(run)
    figure.savefig(io.BytesIO(), dpi=10)
    return figure, {text.get_text() for text in figure.legends[0].texts}


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (60, [60, 60, 60, 60]),
        ([[1], [2]], [1, 2, 2, 2]),
        ({2.5: 7, 1: [6]}, [50, 6, 6, 7]),
        ({0.2: 1, 0.7: 2, 1e300: 3}, [50, 2, 2, 2]),
    ],
)
def test_a_change_holds_from_the_first_step_at_or_after_its_time(wanted, expected):
    assert Setpoints.of(case("load"), wanted).at(range(4))[:, 0].tolist() == expected
    assert load_run(4, setpoint=wanted).setpoint[:, 0].tolist() == expected
    assert case_controller("load").setpoint.tolist() == [50]


@pytest.mark.parametrize("wanted", [[1, 2], np.nan, {}, {-1: 5}, {0: "warm"}, [[1], [2, 3]]])
def test_bad_setpoints_are_refused(wanted):
    with pytest.raises(zonotube.SpecError, match="setpoint"):
        load_run(4, setpoint=wanted)


def test_a_constant_load_leaves_no_offset():
    run = load_run(1500)
    assert np.abs(run.x[-500:] - 50).max() < 0.05
    assert (run.violations, run.tally.summary()["alarms"]) == (0, {})


def test_nothing_winds_up_against_a_limit():
    """However long the input was at its limit, the way back is the same."""
    ways = []
    for held in (600, 3000):
        run = load_run(held + 400, noise="none", setpoint={0: 200, held: 45})
        assert run.u.max() > 99.9 and run.violations == 0 and run.certified.all()
        assert run.x[held] == pytest.approx(run.target[held - 1], abs=0.01)
        assert 70 < run.x[held, 0] < 80
        ways.append(run.x[held:, 0])
    assert ways[0] == pytest.approx(ways[1], abs=0.01)
    assert ways[0].min() > 44.95 and ways[0][-1] < 45.05


def test_the_weather_example_follows_its_night_setback(tmp_path, capsys):
    example("weather", "edition=2").save(tmp_path)
    options = "--steps", 360, "--setpoint", EXAMPLES / "weather_setback.csv"
    status, result = command(capsys, "simulate", tmp_path, *options)
    assert (status, result["certified_steps"], result["alarms"]) == (0, 360, {})
    rows = read_rows(tmp_path / "simulation.csv")
    hours, asked = column(rows, "t") / 3600, column(rows, "T_in_setpoint")
    assert (asked == np.where((hours >= 6) & (hours < 14), 20.8, 22)).all()
    settled = (hours > 2) & ((hours - 6) % 8 > 2)
    assert np.abs(column(rows, "T_in") - asked)[settled].max() < 0.25
    assert np.abs(column(rows, "T_in_target") - asked)[settled].max() < 0.25
    assert np.ptp(column(rows, "T_out")) > 12


def test_the_picture_has_the_setpoint_and_the_target_at_the_scale_of_the_limits():
    run = load_run(30, setpoint={10: 85, 20: 1e300})
    figure, labels = legend(run)
    assert {"setpoint", "target", "off the scale"} <= labels and "tube" not in labels
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    assert lines["setpoint"][[9, 10]].tolist() == [50, 85]
    assert lines["target"][:30].tolist() == run.target[:, 0].tolist()
    assert 85 < figure.axes[0].get_ylim()[1] < 100


def test_a_best_effort_follows_setpoints_and_its_picture_promises_nothing():
    design = kind("best_effort")
    run = simulate(design, host("best_effort"), 100, "none", setpoint=5)
    assert run.x[-1] == pytest.approx(5, abs=0.01) and not run.certified.any()
    figure, labels = legend(run)
    assert "Best effort" in figure.legends[0].get_title().get_text()
    assert not [label for label in labels if "tube" in label]
