"""Specs as files, dicts and overrides; and a clear message for each way to get one wrong."""

import re
import tomllib
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import AS_CPZ, EXAMPLES, ROOT
from support.logs import small_spec
from zonotube.offline.errors import SpecError
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.keys import OUTPUT_KEYS, SIGNAL_KEYS, TABLE_KEYS, TOP_KEYS
from zonotube.offline.spec.reader import read_spec

RADIATOR, ROVER = EXAMPLES / "radiator.toml", EXAMPLES / "rover.toml"
CRESCENT = read_spec(EXAMPLES / "crescent.toml", overrides=AS_CPZ)
KNOWN = {
    "sample_time": 0.1,
    "states": {"p": {"max": 2}, "v": {}},
    "inputs": {"f": {"min": -np.inf}},
    "model": {"A": np.array([[1, 0.1], [0, 1]]), "B": np.array([0, 0.1])},
    "noise": {"bound": np.array([0.0, 0.01])},
}


def assert_same(first, second):
    np.testing.assert_equal(asdict(first), asdict(second))


def test_every_value_of_a_file_arrives():
    spec, raw = read_spec(ROVER), tomllib.loads(ROVER.read_text(encoding="utf-8"))
    assert [state.name for state in spec.states] == ["px", "py", "vx", "vy"]
    assert spec.data.logs == (EXAMPLES / "rover.csv",)
    assert (spec.offset, spec.controller.horizon, spec.inputs[0].weight) == (False, 12, 0.1)
    assert np.array_equal(spec.noise.generators, np.diag(raw["noise"]["bound"]))
    assert spec.plant.model.B.tolist() == raw["plant"]["B"]
    assert spec.plant.model.E.shape == (4, 0)
    ball, box = spec.keep_outs
    assert (ball.shape, ball.states, ball.radii.tolist()) == ("ellipsoid", (0, 1), [1.5, 1.5])
    assert (box.shape, box.center.tolist(), box.radii.tolist()) == ("box", [-0.5, 1.75], [1, 0.75])


def test_defaults():
    spec = read_spec(small_spec())
    assert (spec.noise.generators, spec.noise.margin, spec.offset) == (None, 1.2, True)
    assert (spec.controller.terminal, spec.scenarios.count, spec.scenarios.validation) == (
        "maximal",
        15,
        59,
    )


def test_a_known_model_from_arrays_may_lack_limits():
    spec = read_spec(KNOWN)
    assert [(s.lower, s.upper) for s in spec.signals] == [(None, 2), (None, None), (None, None)]
    assert (spec.model.B.shape, spec.model.c.tolist(), spec.data) == ((2, 1), [0, 0], None)


@pytest.mark.parametrize("source", [*sorted(EXAMPLES.glob("*.toml")), KNOWN], ids=str)
def test_a_spec_reads_back_as_itself(source):
    spec = read_spec(source)
    assert_same(read_spec(spec), spec)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_spec_saved_by_notepad(encoding, tmp_path):
    text = RADIATOR.read_text(encoding="utf-8").replace("\n", "\r\n")
    (tmp_path / "spec.toml").write_bytes(text.encode(encoding, errors="replace"))
    assert_same(read_spec(tmp_path / "spec.toml", data="x.csv"), read_spec(RADIATOR, data="x.csv"))


def test_the_log_may_stand_in_the_dict():
    columns = {"x": np.arange(3.0), "u": np.ones(3)}
    for data in (columns, pd.DataFrame(columns), {"file": columns}, [columns]):
        assert len(read_transitions(read_spec(small_spec() | {"data": data})).x) == 2


def test_overrides():
    source = tomllib.loads(ROVER.read_text(encoding="utf-8"))
    changes = [
        "controller.terminal=ellipsoid",
        "controller.precision = 'double'",
        "scenarios.target=0.1",
        "name=123",
        "noise.margin=1.5",
        "keep_out.1.radii=[1, 2]",
        "keep_out.2.states=[vx,vy]",
        "states.px.setpoint=",
        'disturbances."a=b.c".min=0',
        'disturbances."a=b.c".max=1',
        "plant=",
    ]
    spec = read_spec(source, overrides=changes)
    assert (spec.controller.terminal, spec.controller.precision) == ("ellipsoid", "double")
    assert (spec.name, spec.scenarios.target, spec.states[0].setpoint) == ("123", 0.1, None)
    assert (spec.noise.generators, spec.noise.margin, spec.plant.model) == (None, 1.5, None)
    assert (spec.keep_outs[0].radii.tolist(), spec.keep_outs[1].states) == ([1, 2], (2, 3))
    assert spec.disturbances[0].name == "a=b.c"
    assert source == tomllib.loads(ROVER.read_text(encoding="utf-8"))


def test_twelve_states_and_horizon_fifty_are_allowed():
    states = {f"x{index}": {"min": 0, "max": 1} for index in range(12)}
    spec = read_spec(small_spec() | {"states": states}, overrides=["controller.horizon=50"])
    assert (len(spec.states), spec.controller.horizon) == (12, 50)


@pytest.mark.parametrize(
    ("source", "change", "message"),
    [
        (RADIATOR, "controler.horizon=3", r"Unknown key `controler`\. Did you mean `controller`"),
        (RADIATOR, "states.T_in.set_point=3", "Did you mean `setpoint`"),
        (RADIATOR, "states.Tin.min=3", "no `Tin`. Did you mean `T_in`"),
        (RADIATOR, "controller.terminal=maximum", "Did you mean `maximal`"),
        (RADIATOR, "controller.horizon", "KEY=VALUE"),
        (RADIATOR, "controller.horizon.x=1", "is a value"),
        (RADIATOR, "controller.gain=", "does not have it"),
        (RADIATOR, "controller.horizon=0", "whole number from 1 to 100, not 0"),
        (RADIATOR, "controller.horizon=2.5", "whole number"),
        (RADIATOR, "controller.horizon=true", "not true"),
        (RADIATOR, "controller.horizon=100000", "from 1 to 100"),
        (RADIATOR, "controller.contraction=1", "below 1"),
        (RADIATOR, "controller.gain=[[1,2],[3,4]]", "1 row .* but it has 2 rows and 2 columns"),
        (RADIATOR, "controller=3", "must be a table"),
        (RADIATOR, "sample_time=0", "above 0"),
        (RADIATOR, "sample_time=nan", "finite"),
        (RADIATOR, "sample_time=4 min", "a number, not the text '4 min'"),
        (RADIATOR, "sample_time=", "`sample_time` is missing"),
        (RADIATOR, "states.T_in.min=25", r"`states.T_in.min` \(25\) must be below `max` \(24\)"),
        (RADIATOR, "states.T_in.max=inf", "learning from a log needs both limits"),
        (RADIATOR, "states.T_in.weight=-1", "at least 0"),
        (RADIATOR, "states.T_in.column=0", "counted from 1"),
        (RADIATOR, "states.min=0", "belongs to no signal"),
        (RADIATOR, "inputs=", "has no inputs"),
        (RADIATOR, "inputs.T_in={min=0,max=1}", "Two signals are named `T_in`"),
        (RADIATOR, "inputs.T_mr.weight=0", "above 0"),
        (RADIATOR, "inputs.T_mr.safe=0", "within the input's limits, 28 to 42"),
        (RADIATOR, "disturbances.d={min=0}", "a disturbance needs its range"),
        (RADIATOR, "noise={margin=2,bound=[1,1]}", "Keep one"),
        (RADIATOR, "noise.margin=0.9", "at least 1"),
        (RADIATOR, "noise.bound=[1]", r"2 numbers \(one for each state\), but it has 1"),
        (RADIATOR, "noise.bound=[1,-1]", "cannot be negative"),
        (RADIATOR, "noise.generators=[[1,2],[3]]", "rows differ in length"),
        (RADIATOR, "noise.generators=[[1],['2']]", "finite numbers, not the text"),
        (RADIATOR, "noise={center=[0,0]}", "needs `noise.generators`"),
        (RADIATOR, "model.offset=no", "true or false"),
        (RADIATOR, "model.A=[[1,0],[0,1]]", "both `data` and a known model"),
        (RADIATOR, "data=", "needs a log"),
        (RADIATOR, "data.file=[1]", "must be a log's path"),
        (RADIATOR, 'data.file="logs\\test.csv"', "forward slashes"),
        (RADIATOR, "data.closed_loop=loop.csv", "needs the `controller.gain`"),
        (RADIATOR, "scenarios.delta=2", "below 1"),
        (RADIATOR, "plant.B=", "`plant.B` is missing"),
        (RADIATOR, "plant.x0=[1,2,3]", "but it has 3 numbers"),
        (KNOWN, "noise=", "A known model has no log"),
        (KNOWN, "disturbances.d={min=0,max=1}", "`model.E` is missing"),
        (CRESCENT, "region.E=[[1,0],[0,1]]", "3 columns .one for each column of `G`"),
        (CRESCENT, "region.E=[[1,0,0.5],[0,1,0]]", "whole numbers from 0 up"),
        (CRESCENT, "region.E=[[1,0,99],[0,1,0]]", "degree 99; at most 12"),
        (CRESCENT, "region.A=[[1]]", "lacks `b` and `R`"),
        (CRESCENT, "region={c=[0,0],G=[[1],[1]],E=[[1]],A=[[1]],b=[0],R=[[1],[1]]}", "row of `E`"),
        (ROVER, "keep_out.1.states=[px,pz]", "`pz`, which is no state"),
        (ROVER, "keep_out.1.states=[px,px]", "twice"),
        (ROVER, "keep_out.1.radii=[1,0]", "above 0"),
        (ROVER, "keep_out.1.min=[0,0]", "either `center` with `radii`"),
        (ROVER, "keep_out.2.min=[0,9]", "below `max` for py"),
        (ROVER, "keep_out.3.min=[0,9]", "has 2 of `keep_out`"),
        (ROVER, "keep_out={states=['px']}", r"\[\[keep_out\]\]"),
        (small_spec() | {"states": {f"x{i}": {} for i in range(500)}}, "name=a", "at most 20"),
    ],
)
def test_a_mistake_is_named(source, change, message):
    with pytest.raises(SpecError, match=message):
        read_spec(source, overrides=[change])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample_time = 0,5", "line 1.*decimals with a point"),
        ("name = “a”", "straight quotes"),
        ('file = "C:\\logs\\a.csv"', "forward slashes"),
        ("name = radiator", 'in "quotes"'),
        ("a = 1\n[states.T in]", "Quote such a name"),
        ("t,x,u\n0,1,2\n", "zonotube init"),
    ],
)
def test_broken_toml_gets_advice(text, message, tmp_path):
    (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
    with pytest.raises(SpecError, match=message):
        read_spec(tmp_path / "spec.toml")


KEYS = [f"{table}.{key}" for table, keys in TABLE_KEYS.items() for key in keys]
KEYS += [*TABLE_KEYS, *SIGNAL_KEYS, "states.x1", "inputs.u.safe", "name", "states.x1.column"]
KEYS += [f"inputs.u.{key}" for key in ("max_rate", "rate_weight", "delay", "lag")]
KEYS += ["edition", "constraints", "outputs", "outputs.y", "states.x1.history"]
VALUES = ["0", "-1", "1e400", "9" * 400, "nan", "true", "x", "[]", "[[]]", "[[[1]]]", "{}", "[{}]"]
VALUES += ["[1,2]", "[[1,2],[3,4]]", "[[1,[2]],[3,4]]", "2024-01-01", "''", "", "2", "0.15"]


@settings(max_examples=300)
@given(st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(VALUES)), min_size=1, max_size=2))
def test_any_value_is_read_or_refused_but_never_crashes(changes):
    try:
        spec = read_spec(CRESCENT, overrides=[f"{key}={value}" for key, value in changes])
    except SpecError:
        return
    assert_same(read_spec(spec), spec)


def test_every_key_is_documented():
    page = (ROOT / "docs" / "spec.md").read_text(encoding="utf-8")
    assert all(re.search(rf"`\[*{key}[`.\]]", page) for key in TOP_KEYS)
    for table, keys in (TABLE_KEYS | SIGNAL_KEYS | {"outputs": OUTPUT_KEYS}).items():
        assert table in page
        assert not [key for key in keys if not re.search(rf"`{key}(\.NAME)?`", page)]
