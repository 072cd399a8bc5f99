"""`zonotube init` writes a spec that `design` can read."""

import json
import re
import shutil
import tomllib

import numpy as np
import pytest
from scipy.signal import lfilter

import zonotube
from support import EXAMPLES, shared
from zonotube.cli import main
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec


def init(log, folder, capsys):
    path = folder / "specs" / "spec.toml"
    assert main(["init", str(log), "-o", str(path), "--json"]) == 0
    return read_spec(path), json.loads(capsys.readouterr().out)


def names(signals):
    return [signal.name for signal in signals]


@pytest.mark.parametrize("name", ["radiator", "oscillator", "rover", "weather"])
def test_it_guesses_what_the_example_states(name, tmp_path, capsys):
    guess, result = init(EXAMPLES / f"{name}.csv", tmp_path, capsys)
    truth = read_spec(EXAMPLES / f"{name}.toml")
    for group in ("states", "inputs", "disturbances"):
        assert names(getattr(guess, group)) == names(getattr(truth, group)) == result[group]
    assert (guess.sample_time, guess.data.time, guess.data.run) == (truth.sample_time, "t", "run")
    for state, values in zip(guess.states, read_transitions(guess).x.T, strict=True):
        assert state.lower <= values.min() < values.max() <= state.upper


@pytest.mark.parametrize(
    ("log", "seconds"),
    [
        ("logs/building_hourly.csv", 3600),
        ("logs/tclab_two_heaters.txt", 10),
        ("cases/faults/long_format.csv", 60),
        ("cases/faults/milliseconds.csv", 0.02),
        ("cases/faults/serial_monitor.txt", 1),
        ("cases/faults/spreadsheet_days.csv", 3600),
    ],
)
def test_its_spec_reads_the_log_and_marks_each_guess(log, seconds, tmp_path, capsys):
    guess, result = init(shared(log), tmp_path, capsys)
    assert (guess.edition, guess.sample_time) == (3, seconds)
    assert (guess.controller.horizon, guess.response_time) == (None, "auto")
    assert len(read_transitions(guess).x) > 50
    guessed = re.findall(r"(?m)^(?:\[\w+\.|time_unit).*", result["spec"])
    assert len(guessed) >= len(guess.signals)
    assert all("# a guess: " in line for line in guessed)


@pytest.mark.parametrize(
    ("log", "limits"),
    [
        ("tclab_sine.csv", {"states.T1": (45, 65), "inputs.Q1": (0, 100)}),
        ("hairdryer.mat", {"states.column_2": (3, 6.5), "inputs.column_1": (3.41, 6.41)}),
        ("exchanger.dat", {"states.column_3": (92, 102), "inputs.column_2": (0.1, 0.7)}),
    ],
)
def test_a_measured_log_certifies_once_its_limits_are_filled_in(log, limits, tmp_path, capsys):
    guess, _ = init(shared(f"logs/{log}"), tmp_path, capsys)
    filled = [f"{key}.min={low}" for key, (low, _) in limits.items()]
    filled += [f"{key}.max={high}" for key, (_, high) in limits.items()]
    assert zonotube.design(guess, overrides=filled).certified


def test_a_slow_plant_that_is_logged_fast_gets_a_slower_sample_time(tmp_path, capsys):
    generator = np.random.default_rng(0)
    u = np.repeat(generator.uniform(0, 100, 30), 100)
    x = lfilter([0, 0.005], [1, -0.995], u) + generator.uniform(-0.02, 0.02, len(u))
    np.savetxt(tmp_path / "log.csv", np.c_[0.1 * np.arange(len(u)), u, x], "%.2f", ",")
    guess, _ = init(tmp_path / "log.csv", tmp_path, capsys)
    assert 20 / 20 <= guess.sample_time <= 20 / 5


def test_no_state_is_left_out_to_hide_a_feedback(tmp_path, capsys):
    guess, _ = init(shared("cases/faults/balancer.csv"), tmp_path, capsys)
    assert (guess.sample_time, names(guess.states)) == (0.01, ["tilt", "rate"])


def test_the_printed_spec_designs(tmp_path, monkeypatch, capsys):
    shutil.copy(EXAMPLES / "radiator.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["init", "radiator.csv"]) == 0
    (tmp_path / "spec.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert zonotube.design("spec.toml").noise.estimated


def test_awkward_names_stay_text(tmp_path, capsys):
    headers = [
        "T in [°C]",
        "1st",
        "*/",
        "<script>",
        "'=1+1",
        '"a ""b"" \\ #"',
        "x",
        "x",
        "",
        "note",
    ]
    rows = [[*(f"{(k * k * j) % 11},5" for j in range(1, 10)), "ok"] for k in range(30)]
    log = tmp_path / "my log.csv"
    log.write_text("\n".join(map(";".join, [headers, *rows])), encoding="cp1252")
    guess, result = init(log, tmp_path, capsys)
    expected = {"T in", "1st", "*/", "<script>", "=1+1", 'a "b" \\ #', "x", "column_8", "column_9"}
    assert set(names(guess.signals)) == expected
    assert len(read_transitions(guess).x) == 29
    assert tomllib.loads(result["spec"])["data"] == {"file": log.as_posix()}
    assert "`ok` is not a number" in result["spec"]


def test_it_never_overwrites(tmp_path, capsys):
    mine = tmp_path / "spec.toml"
    mine.write_text("mine")
    assert main(["init", str(EXAMPLES / "radiator.csv"), "-o", str(mine)]) == 2
    assert mine.read_text() == "mine"
    assert "exists" in capsys.readouterr().err


def test_a_log_without_signals_leaves_nothing_behind(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("t,x\n0,1\n1,3\n")
    assert main(["init", str(tmp_path / "log.csv"), "-o", str(tmp_path / "spec.toml")]) == 2
    assert "at least two columns" in capsys.readouterr().err
    assert not (tmp_path / "spec.toml").exists()
