"""A refusal is explained, and every change that it suggests gives a certified design."""

import json
import shlex
from dataclasses import asdict

import numpy as np
import pytest

from support import EXAMPLES, shared
from support.learning import designed
from support.logs import simulated, simulated_spec
from support.true_plants import draw
from zonotube.api import Builder
from zonotube.offline.diagnosis import diagnose
from zonotube.offline.diagnosis.findings import find_causes
from zonotube.offline.diagnosis.possible import find_possible
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.structure import Structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

INPUTS = np.random.default_rng(1).uniform(-1, 1, (150, 2))
SCALAR = {
    "sample_time": 1,
    "states": {"T in": {"min": -1, "max": 4, "setpoint": 0, "unit": "K"}},
    "inputs": {"u": {"min": -10, "max": 10}},
    "disturbances": {"d": {"min": -1, "max": 1}},
    "model": {"A": 0.5, "B": 0, "E": 0.4},
    "noise": {"bound": [0.3]},
}


def refusal(source, *overrides, data=None, built=None):
    """The diagnosis, once each of its changes has been applied as a user would.

    The list `built` gains each design that the diagnosis compiled.
    """

    def build(design):
        if built is not None:
            built.append(design)
        return Builder()(design)

    def read(*more):
        spec = read_spec(source, data=data, overrides=[*overrides, *more])
        return spec, read_transitions(spec) if spec.data else None

    with pytest.raises(NotCertifiable) as caught:
        designed(*read())
    diagnosis = diagnose(*read(), caught.value, build)
    for change in diagnosis.changes:
        words = shlex.split(change.flags)
        assert set(words[::2]) == {"--set"}
        assert designed(*read(*words[1::2])).share == pytest.approx(change.share)
        assert change.share < 1
        assert change.flags in diagnosis.text()
    json.dumps(asdict(diagnosis), allow_nan=False)
    return diagnosis


@pytest.fixture
def no_advice(monkeypatch):
    """For a test of the findings alone."""
    monkeypatch.setattr("zonotube.offline.diagnosis.find_changes", lambda trials, cause: ())


def changed_keys(diagnosis):
    return {each.rpartition("=")[0] for change in diagnosis.changes for each in change.overrides}


@pytest.mark.parametrize("name", ["building", "two_heaters"])
def test_measured_logs_that_no_sensible_change_helps_are_left_the_best_effort(name):
    diagnosis = refusal(shared(f"cases/{name}.toml"))
    assert diagnosis.cause == "tube"
    assert diagnosis.demands[0].share == pytest.approx(diagnosis.share)
    assert diagnosis.share > 1
    assert "--best-effort" in diagnosis.text().splitlines()[-1]
    assert not any(key.startswith("inputs.") for key in changed_keys(diagnosis))
    assert diagnosis.holdout.tested > 0


def test_the_split_is_that_of_the_geometric_series():
    diagnosis = refusal(SCALAR)
    worst = diagnosis.demands[0]
    assert (worst.name, worst.side, worst.limit, worst.available) == ("T in", "min", -1, 1)
    assert (worst.noise, worst.model, worst.disturbance) == pytest.approx((0.6, 0, 0.8), abs=0.02)
    assert "T in lacks 0.4" in diagnosis.findings[0]
    assert diagnosis.causes[0].values["lacks"] == pytest.approx(0.4, abs=0.04)
    assert {'states."T in".min', "noise.bound", "disturbances.d.max"} <= changed_keys(diagnosis)
    assert "sample_time" not in changed_keys(diagnosis)
    assert diagnosis == refusal(SCALAR)


def test_advice_for_a_planner_leaves_the_setpoint_on_which_no_proof_rests():
    diagnosis = refusal(SCALAR | {"edition": 3, "model": {"A": 0.5, "B": 0.01, "E": 1.5}})
    assert {"disturbances.d.max", 'states."T in".max'} <= changed_keys(diagnosis)
    assert 'states."T in".setpoint' not in changed_keys(diagnosis)


def test_a_setpoint_that_cannot_be_held_is_pointed_to_the_planner():
    diagnosis = refusal(SCALAR, "model.B=0.1", "model.E=0", 'states."T in".setpoint=3')
    assert diagnosis.cause == "reference"
    assert diagnosis.changes[0].overrides == ("edition=3",)
    assert "the nearest setpoint that can be held" in diagnosis.changes[0].description


def test_a_contradicting_log_gets_a_bound_that_fits():
    spec = simulated_spec(noise={"bound": [0.01, 0.2]})
    diagnosis = refusal(spec, data=simulated(INPUTS, 0.05))
    assert diagnosis.cause == "contradiction"
    (override,) = diagnosis.changes[0].overrides
    assert json.loads(override.removeprefix("noise.bound=")) == pytest.approx([0.05, 0.2], rel=0.1)


def test_two_faults_at_once_get_one_change():
    spec = simulated_spec(noise={"bound": [0.01, 0.01]})
    diagnosis = refusal(spec, "states.a.setpoint=4", data=simulated(INPUTS, 0.05))
    assert {"noise.bound", "states.a.setpoint"} <= changed_keys(diagnosis)


def test_a_faulty_row_is_pointed_out(no_advice):
    log = simulated(INPUTS, 0.02)
    log["b"][70] += 1
    diagnosis = refusal(simulated_spec(noise={"bound": [0.02, 0.02]}), data=log)
    assert any("noise of b" in each and "lines 71" in each for each in diagnosis.findings)


@pytest.mark.parametrize(
    ("right", "finding"),
    [
        (np.full(150, 0.3), "right is not excited enough: it stays at 0.3"),
        (1e-3 * INPUTS[:, 1], "right is not excited enough: it lies between"),
        (
            INPUTS[:, 0] + 1e-3 * INPUTS[:, 1],
            "right is not excited enough: it moves together with left",
        ),
    ],
)
def test_the_signal_that_was_not_excited_is_named(right, finding, no_advice):
    log = simulated(np.column_stack([INPUTS[:, 0], right]), 0.05)
    diagnosis = refusal(simulated_spec(noise={"bound": [0.05, 0.05]}), data=log)
    assert any(each.startswith(finding) for each in diagnosis.findings)


@pytest.mark.parametrize(
    ("name", "override", "key"),
    [
        ("radiator", "states.T_in.setpoint=21", "states.T_in.setpoint"),
        ("radiator", "inputs.T_mr.min=28.3", "controller.terminal"),
        ("oscillator", "controller.gain=[0,1]", "controller.gain"),
        ("oscillator", "keep_out=[{states=['x1'],center=[0.1],radii=[0.5]}]", "states.x1.setpoint"),
    ],
)
def test_each_cause_has_its_own_repair(name, override, key):
    assert key in changed_keys(refusal(EXAMPLES / f"{name}.toml", override))


def test_a_stated_bound_is_diagnosed_though_its_log_would_be_refused_for_an_estimate():
    inputs = INPUTS * [0.1, 1] + np.outer((-1) ** np.arange(150), [0.9, 0])
    spec = simulated_spec(noise={"bound": [0.05, 0.05]})
    read = read_spec(spec, data=simulated(inputs, 0.05))
    bare = Structure.bare(read, read_transitions(read))
    assert "under_feedback" not in [cause.kind for cause in find_causes(bare, None, "gain")]


def test_a_sample_time_that_leaves_too_little_log_is_shortened():
    log = simulated(INPUTS, 0.01) | {"t": np.arange(150)}
    spec = simulated_spec(limit=30, sample_time=16, data={"time": "t"})
    diagnosis = refusal(spec, data=log)
    assert diagnosis.cause == "excitation"
    assert "sample_time" in changed_keys(diagnosis)


def test_a_tube_made_of_rounding_is_pointed_to_double_precision():
    far = {"x": {"min": 1e7 - 1, "max": 1e7 + 1}}
    spec = SCALAR | {"states": far, "model": {"A": 0.5, "B": 1, "E": 0, "c": 5e6}}
    diagnosis = refusal(spec, "controller.precision=single")
    assert "is rounding" in diagnosis.findings[0]
    assert diagnosis.changes[0].overrides == ("controller.precision=double",)


def test_no_change_is_offered_where_none_works():
    diagnosis = refusal(SCALAR, "model.A=1.5")
    assert diagnosis.changes == ()
    assert "None of the changes" in diagnosis.text()
    assert "--best-effort" not in diagnosis.text()


def test_another_sample_time_comes_first_then_the_newer_edition_and_only_advice_is_compiled():
    case = draw(0, "lag")
    built = []
    diagnosis = refusal(case.spec, data=case.data, built=built)
    first, second, *_ = diagnosis.changes
    assert [step.kind for step in first.steps] == ["resample"]
    assert built
    assert len(built) == len({design.hash for design in built})
    assert {design.share for design in built} <= {change.share for change in diagnosis.changes}
    assert [each.partition("=")[0] for each in first.overrides] == ["sample_time"]
    assert second.overrides == ("edition=3",)
    assert "learn any lag or dead time" in second.description


def test_a_log_whose_errors_persist_is_not_trusted_more():
    case = draw(2, "lag")
    case.spec["states"]["y0"] |= {"min": -1.5, "max": 1.5}
    spec = read_spec(case.spec, data=case.data, overrides=["noise.margin=1.05"])
    assert designed(spec, read_transitions(spec)).share < 1
    diagnosis = refusal(case.spec, data=case.data)
    assert any("persist" in each for each in diagnosis.findings)
    assert "noise.margin" not in changed_keys(diagnosis)


def test_advice_stays_within_what_is_physically_possible():
    random = np.random.default_rng(0)
    log = {name: random.uniform(0, top, 50) for name, top in (("h", 1), ("P", 8.3), ("v", 1))}
    source = {
        "sample_time": 1,
        "states": {"T": {"min": -200, "max": 100, "unit": "°C"}, "h": {"min": 0.2, "max": 2}},
        "inputs": {"P": {"min": 0, "max": 5, "unit": "kW"}, "v": {"min": -1, "max": 1}},
    }
    spec = read_spec(source, data=log | {"T": random.uniform(0, 20, 50)})
    ranges = find_possible(spec, read_transitions(spec)).ranges
    assert (ranges["T"], ranges["h"], ranges["v"]) == ((-273.15, 400), (0, 3.8), (-1, 1))
    assert ranges["P"][0] == 0
    assert 8 < ranges["P"][1] <= log["P"].max()


def test_an_input_that_nothing_shows_can_go_further_is_not_widened():
    diagnosis = refusal(SCALAR, "model.B=1", "model.A=1.5", "inputs.u.min=-0.5", "inputs.u.max=0.5")
    assert diagnosis.demands[0].name == "u"
    assert not any(key.startswith("inputs.") for key in changed_keys(diagnosis))


def test_a_refusal_after_a_search_names_its_structure(no_advice):
    case = draw(5, "dead time", edition=2)
    case.spec["states"]["y0"] |= {"min": -1e-3, "max": 1e-3}
    findings = refusal(case.spec, data=case.data).findings
    assert f"u0 acts after {case.plant.delay} s." in findings[-1]
