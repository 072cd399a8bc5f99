"""The keys of edition 2: each arrives, has its default, and is refused where it cannot work."""

import numpy as np
import pytest

from support.logs import small_spec
from zonotube.cli import main
from zonotube.offline.errors import SpecError
from zonotube.offline.learn.structure import Structure
from zonotube.offline.spec.reader import read_spec

LOGGED = small_spec() | {"states": {"x": {"min": -9, "max": 9, "setpoint": 1}}}
KNOWN = {
    "sample_time": 1,
    "states": {"p": {"min": -2, "max": 2, "setpoint": 0}, "v": {"min": -2, "max": 2}},
    "inputs": {"u": {"min": -1, "max": 1}},
    "model": {"A": [[1, 1], [0, 1]], "B": [0.5, 1]},
    "noise": {"bound": [0, 0.01]},
}
SENSOR = "outputs.p={noise=0.1}"
RIGID = {
    "region": "region={c=[0,0],G=[[1,0],[0,1]],E=[[1,0],[0,1]]}",
    "constraints": "constraints=['p^2 + v^2 <= 1']",
    "keep_out": "keep_out=[{states=['p'],min=[1],max=[1.5]}]",
    "inputs.u.abs_weight": "inputs.u.abs_weight=1",
    "controller.terminal": "controller.terminal=ellipsoid",
}


def modes(source, *overrides):
    spec = read_spec(source, overrides=overrides)
    return spec.growing, spec.tracking, spec.searches_memory, spec.clear_path


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ([], (False, False, False, False)),
        (["edition=2"], (True, True, True, True)),
        (["controller.tube=growing"], (True, False, False, False)),
        (["controller.tracking=true"], (True, True, False, False)),
        (["model.memory=auto"], (False, False, True, False)),
        (["controller.clear_path=true"], (False, False, False, True)),
        (["edition=2", "controller.tube=rigid"], (False, False, True, True)),
        (["edition=2", "controller.tracking=false"], (True, False, True, True)),
        (["edition=2", "states.x.setpoint="], (True, False, True, True)),
        (["edition=2", "model.memory=none"], (True, True, False, True)),
        (["edition=2", "noise.bound=[1]"], (True, True, False, True)),
        (["edition=2", "controller.clear_path=false"], (True, True, True, False)),
    ],
)
def test_an_edition_only_changes_defaults(overrides, expected):
    assert modes(LOGGED, *overrides) == expected


@pytest.mark.parametrize(
    ("overrides", "estimator"),
    [
        ([], "box"),
        (["inputs.u.delay=0"], "statistical"),
        (["edition=2"], "statistical"),
        (["edition=2", "model.memory=none"], "box"),
        (["edition=2", "noise.estimator=box"], "box"),
        (["edition=3", "model.memory=none"], "statistical"),
        (["edition=3", "model.memory=none", "inputs.u.delay=0"], "statistical"),
        (["noise.estimator=box", "inputs.u.delay=0"], "box"),
        (["noise.estimator=statistical", "noise.margin=2"], "statistical"),
        (["noise.bound=[1]", "noise.estimator=statistical"], "statistical"),
        (["noise.estimator=statistical", "noise.bound=[1]"], "stated"),
    ],
)
def test_the_key_names_the_estimator_and_released_specs_keep_theirs(overrides, estimator):
    spec = read_spec(LOGGED, overrides=overrides)
    assert Structure.bare(spec, None).estimator == estimator
    assert Structure.bare(read_spec(spec), None).estimator == estimator


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("inputs.u.lag=2", r'"box"` cannot be combined with `inputs.u.lag`'),
        ("model.memory=auto", r'"box"` cannot be combined with `model.memory'),
        ("noise={bound=[1],estimator='box'}", "`bound` and `estimator`. Keep one"),
    ],
)
def test_the_box_takes_no_memory_and_no_stated_bound(override, message):
    with pytest.raises(SpecError, match=message):
        read_spec(LOGGED, overrides=["noise.estimator=box", override])


@pytest.mark.parametrize("key", RIGID)
def test_what_needs_the_rigid_tube_gets_it_by_default(key):
    assert modes(KNOWN, "edition=2", RIGID[key]) == (False, False, False, True)


@pytest.mark.parametrize("edition", [1, 2])
def test_each_key_arrives_and_reads_back_in_every_edition(edition):
    changes = ["inputs.u={min=0,max=1,max_rate=0.5,rate_weight=2,delay=3,lag=4}", "data.period=1"]
    changes += ["disturbances.d={min=0,max=1,delay=1,lag=2}", "states.x.history=2"]
    changes += ["plant={A=[[0.5,1],[0,0.5]],B=[0,1],E=[1,0],C=[1,0],sensor_noise=1,sensor_step=2}"]
    changes += [f"edition={edition}", "constraints=['x + 2*u <= 3']"]
    first = read_spec(LOGGED, overrides=changes)
    for spec in (first, read_spec(first)):
        (x,), (u,), (d,), plant = spec.states, spec.inputs, spec.disturbances, spec.plant
        assert (u.max_rate, u.rate_weight, u.delay, u.lag) == (0.5, 2, 3, 4)
        assert (d.delay, d.lag, x.history, spec.data.period, spec.edition) == (1, 2, 2, 1, edition)
        assert [*plant.C[0], *plant.sensor_noise, *plant.sensor_step] == [1, 0, 1, 2]
        (row,) = spec.constraints
        assert [*row.states, *row.inputs, row.upper] == [1, 2, 3]


def test_outputs_read_the_states_by_name_or_by_a_matrix():
    assert read_spec(KNOWN, overrides=["outputs.v={noise=0}"]).C.tolist() == [[0, 1]]
    spec = read_spec(KNOWN, overrides=["outputs.y={noise=0.1,unit='mm'}", "model.C=[1000,0]"])
    assert np.array_equal(spec.C, [[1000, 0]])
    assert [(each.name, each.noise, each.unit) for each in spec.outputs] == [("y", 0.1, "mm")]


CONFLICTS = [
    *((KNOWN, ["controller.tube=growing", RIGID[key]], "controller.tube", key) for key in RIGID),
    *((KNOWN, ["controller.tracking=true", RIGID[k]], "controller.tracking", k) for k in RIGID),
    *((KNOWN, [SENSOR, RIGID[key]], "outputs", key) for key in list(RIGID)[:3]),
    (KNOWN, ["controller={tracking=true,tube='rigid'}"], "controller.tracking", "controller.tube"),
    (KNOWN, [RIGID["region"], RIGID["constraints"]], "region", "constraints"),
    (KNOWN, [SENSOR, "states.p.history=1"], "outputs", "states.p.history"),
    (KNOWN, ["states.p.history=1"], "states.p.history", "model.A"),
    (KNOWN, ["model.memory=auto"], "model.memory", "model.A"),
    (KNOWN, ["data.period=1"], "data", "model.A"),
    (KNOWN, ["controller.tracking=true", "states.p.setpoint="], "controller.tracking", "setpoint"),
    (LOGGED, ["outputs.x={noise=0}"], "outputs", "data"),
    (LOGGED, ["model.continuous=true"], "model.continuous", "model.A"),
]


@pytest.mark.parametrize(("source", "overrides", "first", "second"), CONFLICTS)
def test_an_unsupported_combination_names_both_keys(source, overrides, first, second):
    with pytest.raises(SpecError, match=f"`{first}[` ].*`{second}[` ]"):
        read_spec(source, overrides=overrides)


def test_an_unsupported_combination_has_status_2(tmp_path, capsys):
    (tmp_path / "spec.toml").write_text(
        "sample_time = 1\ndata.file = 'log.csv'\nstates.x = { min = 0, max = 1 }\n"
        "inputs.u = { min = 0, max = 1, abs_weight = 1 }\ncontroller.tube = 'growing'\n"
    )
    assert main(["design", str(tmp_path / "spec.toml"), "-o", str(tmp_path / "out")]) == 2
    assert "cannot be combined with `inputs.u.abs_weight`" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["edition=4"], "`edition` must be a whole number from 1 to 3"),
        (["controller.edition=2"], "at the top of the file"),
        (["controller.tube=grow"], "Did you mean `growing`"),
        (["controller.tracking=1"], "true or false"),
        (["model.memory=full"], "`none` and `auto`"),
        (["inputs.u.max_rate=0"], "`inputs.u.max_rate` must be above 0"),
        (["inputs.u.rate_weight=-1"], "at least 0"),
        (["inputs.u.delay=-1"], "at least 0"),
        (["inputs.u.lag=nan"], "finite"),
        (["states.p.delay=1"], "Unknown key `states.p.delay`"),
        (["states.p.history=1.5"], "whole number from 0 to 40"),
        (["constraints=[1]"], "a list of inequalities"),
        (["model.C=[1,0]"], r"`model.C` needs an \[outputs.NAME\]"),
        (["outputs.y={noise=0}"], "`model.C` is missing"),
        (["outputs.y={noise=0}", "model.C=[0,0]"], "`y` measures nothing"),
        (["outputs.y={noise=0}", "model.C=[[1,0],[0,1]]"], "1 row .one for each output"),
        (["outputs.p={unit='m'}"], "`outputs.p.noise` is missing"),
        (["outputs.u={noise=0}"], "Two signals are named `u`"),
        (["plant.sensor_step=[1,-1]"], "cannot be negative"),
        ([SENSOR, "plant.sensor_noise=[1,1]"], "1 number .one for each output"),
        (["plant={A=[[1]],B=[1],C=[[1,0],[0,1]]}"], "one for each row of `plant.A`"),
    ],
)
def test_a_mistake_is_named(overrides, message):
    with pytest.raises(SpecError, match=message):
        read_spec(KNOWN, overrides=overrides)
