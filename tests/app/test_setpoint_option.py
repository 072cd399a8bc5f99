"""`--setpoint`, and what is typed during `run`."""

import argparse
import os
import queue
import sys

import numpy as np
import pytest
from released.surface import DESIGNS

import zonotube
from support import example
from support.features import feature_design
from support.kinds import kind
from support.loop import command, tank_spec
from zonotube.commands import setpoints

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.fixture
def chosen(tmp_path):
    """The setpoints of the two rooms on steps 0, 1 and 6, which are 10 s apart."""

    def choose(*words, table=None):
        if table is not None:
            words = [str(tmp_path / "day plan.csv")]
            (tmp_path / "day plan.csv").write_text(table)
        schedule = setpoints.chosen(argparse.Namespace(setpoint=words), feature_design("rooms"))
        return schedule.at([0, 1, 6]).tolist()

    return choose


@pytest.mark.parametrize(
    ("words", "expected"),
    [("25 -1e1", [25, -10]), ("25,19", [25, 19]), ("T2=19", [22, 19]), ("T2=1,T1=2", [2, 1])],
)
def test_constant_values(chosen, words, expected):
    assert chosen(*words.split()) == [expected] * 3


@pytest.mark.parametrize(
    "table",
    [
        "t,T1,T2\n10,25,\n60,,19\n",
        "T2;Time (min);T1\n;0,1;25\n19;1;\n",
        "seconds,hall,study\n10,25,21\n60,25,19\n",
        "hall,study,time\n25,21,10\n25,19,60\n",
        "T1,T2,time\n25,,00:00:10\n,19,00:01\n",
        "time (mm:ss),T1,T2\n0:10,25,\n01:00,,19\n",
        "10,25,21\n60,25,19\n",
        "t,T1,T2,Q1,T1_setpoint,T2_setpoint,status\n10,0,0,0,25,21,optimal\n60,0,0,0,25,19,optimal\n",
    ],
)
def test_a_schedule(chosen, table):
    assert chosen(table=table) == [[22, 21], [25, 21], [25, 19]]


@pytest.mark.parametrize(
    ("words", "table", "message"),
    [
        ("25", None, "one number for each of: T1, T2"),
        ("T1=nan", None, "finite number"),
        ("Q1=5", None, "`Q1` has no setpoint"),
        ("absent.csv", None, "neither numbers nor a file"),
        ("", "t,T1\n20,25\n10,24\n", "line 3"),
        ("", "t,T1,T3\n0,25,24\n", "T3"),
        ("", "t,Q1,Q2\n0,25,24\n", "one named for each setpoint"),
        ("", "t,T1\n0,25\n10,warm\n20,24\n", "warm"),
        ("", "t,T1\n0,25\n10,inf\n", "inf|finite"),
        ("", "t,T3,T4\n0,25,24\n", "T3"),
        ("", "t,T1,t1 \n0,25,24\n", "t1"),
        ("", "time (weeks),T1\n1,25\n", "weeks"),
        ("", "time_weeks,T1\n1,25\n", "weeks"),
        ("", "t,T1\n1700000000,25\n1700000060,24\n", "looks like a date"),
        ("", "t,T1\n2024-03-01 06:00,25\n", "from the start of the run"),
        ("", "t,T1\n22:00,25\n06:00,24\n", "line 3"),
        ("", "t,T1\n", "day plan.csv"),
    ],
)
def test_a_mistake_is_named(chosen, words, table, message):
    with pytest.raises((zonotube.SpecError, zonotube.DataError), match=message):
        chosen(*words.split(), table=table)


def test_a_lone_setpoint_takes_no_column_in_another_unit_or_of_another_signal(tmp_path, capsys):
    def read(table):
        (tmp_path / "plan.csv").write_text(table, "utf-8")
        option = argparse.Namespace(setpoint=[str(tmp_path / "plan.csv")])
        return setpoints.chosen(option, zonotube.load(DESIGNS["pipe"])).at([0, 21600]).tolist()

    assert read("time,T (degC)\n06:00,55\n") == [[50], [55]] and not capsys.readouterr().err
    assert read("setpoint,time\n45,0\n55,100\n") == [[45], [55]]
    assert "taking `time` as the time, and `setpoint` as T" in capsys.readouterr().err
    for header, words in (("T (°F)", "is in °F, and T is in °C"), ("T2", "`T2` names nothing")):
        with pytest.raises(zonotube.DataError, match=words):
            read(f"t,{header}\n0,120\n")


@pytest.mark.parametrize(
    "words", ["simulate", "run --plant sim", "hil --target mps2-an386", "plant --port pty"]
)
def test_compiled_in_setpoints_are_refused_with_the_remedy(words, tmp_path, capsys):
    example("radiator").save(tmp_path)
    status, result = command(capsys, *words.split(), tmp_path, "--setpoint", 21)
    assert status == 2 and "edition = 3" in result["error"]
    assert [path.name for path in tmp_path.iterdir()] == ["design.json"]


def test_each_typed_line_is_a_setpoint_and_a_bad_one_changes_nothing(monkeypatch):
    reader, writer = os.pipe()
    turned, said = [], queue.Queue()
    with os.fdopen(reader) as keyboard:
        monkeypatch.setattr(sys, "stdin", keyboard)
        with setpoints.typed(feature_design("rooms"), turned.append, said.put):
            os.write(writer, b"24 20\n\n\xff\nT2 = 19")
            os.close(writer)
            answers = [said.get(timeout=60) for _ in range(3)]
    assert np.array_equal(turned, [[24, 20], [np.nan, 19]], equal_nan=True)
    assert ["unchanged" in answer for answer in answers] == [False, True, False]


@pytest.mark.parametrize("words", ["simulate", "run --plant sim --speed 1000"])
def test_a_best_effort_takes_setpoints_and_says_what_it_is(words, tmp_path, capsys):
    kind("best_effort").save(tmp_path)
    options = "--steps", 50, "--noise", "none", "--setpoint", 5
    status, result = command(capsys, *words.split(), tmp_path, *options)
    assert (status, result["certified"], result["certified_steps"]) == (0, False, 0)
    assert result["setpoint"] == [5] == pytest.approx(result["target"], abs=0.01)


def test_the_remedy_names_what_rules_tracking_out(tmp_path, capsys):
    inputs = {"flow": {"min": 0.0, "max": 12.0, "abs_weight": 0.1}}
    zonotube.design(tank_spec(inputs=inputs)).save(tmp_path)
    assert "abs_weight" in command(capsys, "simulate", tmp_path, "--setpoint", 4)[1]["error"]
