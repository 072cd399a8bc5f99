"""The planner's design, against python-control and SciPy, and what the spec says of it."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

import zonotube
from support import EXAMPLES, example
from zonotube import NotCertifiable, SpecError
from zonotube.offline.planner.riccati import riccati
from zonotube.offline.spec.reader import read_spec

TANK = {
    "edition": 3,
    "name": "tank",
    "sample_time": 2,
    "states": {"level": {"min": 0, "max": 10, "setpoint": 5}, "flow": {"min": -4, "max": 4}},
    "inputs": {"pump": {"min": -5, "max": 5}},
    "model": {"A": [[0.95, 0.2], [0, 0.6]], "B": [[0], [0.4]], "c": [0.25, 0]},
    "noise": {"bound": [0.02, 0.02]},
}


def tank(*overrides):
    return zonotube.design(TANK, overrides=overrides)


def kinds(design):
    return {finding.kind: finding.values for finding in design.findings}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 3), st.floats(-5, 5))
def test_the_riccati_equation_agrees_with_scipy(seed, n, m, effort):
    random = np.random.default_rng(seed)
    A, B = random.normal(size=(n, n)) / np.sqrt(n), random.normal(size=(n, m))
    Q, R = np.diag(random.uniform(0.1, 1, n)), 10**effort * np.eye(m)
    expected = solve_discrete_are(A, B, Q, R)
    assert riccati(A, B, Q, R) == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_stated_weights_give_their_lqr_gain():
    design = tank("states.level.weight=3", "states.flow.weight=0.5", "inputs.pump.weight=0.2")
    expected = control.dlqr(TANK["model"]["A"], TANK["model"]["B"], np.diag([3, 0.5]), 0.2)[0]
    gain = design.planner.gain * design.scale.u[:, None] / design.scale.x
    assert gain == pytest.approx(-expected, rel=1e-6)
    assert [signal.weight for signal in design.states + design.inputs] == [3, 0.5, 0.2]


def test_the_proof_depends_on_no_tuning_and_no_setpoint():
    def proof(design):
        content = design.to_dict()
        return [content[key] for key in ("share", "gain", "reference", "growing", "terminal")]

    tuned = tank("inputs.pump.weight=50", "controller.horizon=3", "states.level.setpoint=9")
    assert proof(tuned) == proof(tank()) == proof(tank("controller.response_time=40"))
    assert (tuned.horizon, tuned.fallback_horizon) == (3, tank().fallback_horizon)


@pytest.mark.parametrize("setpoint", [9.99, 10, 25])
def test_no_setpoint_is_refused(setpoint):
    design = tank(f"states.level.setpoint={setpoint}")
    assert 9.7 < kinds(design)["out_of_reach"]["held"] == design.home.x[0] < 9.98
    assert design.home.x[0] == pytest.approx(design.tracking.setpoints.upper[0])
    A, B, c = (np.array(TANK["model"][key]) for key in "ABc")
    assert A @ design.home.x + B @ design.safe_input + c == pytest.approx(design.home.x)
    with pytest.raises(NotCertifiable):
        tank(f"states.level.setpoint={setpoint}", "edition=2")


def test_a_lone_limit_with_the_setpoint_on_it_is_not_refused():
    design = tank("states.level.min=", "states.level.setpoint=10", "noise.bound=[0.3,0.02]")
    assert design.certified and 10 - 5 * 0.3 < design.home.x[0] < 10 - 0.3


def test_limits_without_a_steady_state_are_refused():
    with pytest.raises(NotCertifiable, match="No steady state of the model lies inside"):
        tank("inputs.pump.min=3")


def test_a_dead_time_stops_the_response_time_and_design_says_so():
    missed = kinds(tank("inputs.pump.delay=10", "controller.response_time=4"))["response_missed"]
    assert missed["faster"] and 10 + 2 < missed["seconds"] < 10 + 2 * 2


@pytest.mark.parametrize(("weight", "end"), [(1e-6, "fastest"), (3, None), (1e6, "slowest")])
def test_design_says_where_the_weights_change_little(weight, end):
    stated = "states.flow.weight=0", f"inputs.pump.weight={weight}"
    assert kinds(tank(*stated))["weighted_response"]["end"] == end


def test_more_noise_gives_a_slower_planner_and_a_stated_speed_a_warning():
    quiet, noisy = tank(), tank("noise.bound=[0.2,0.02]")
    assert noisy.planner.response_time > 1.5 * quiet.planner.response_time
    assert kinds(noisy)["response_time"]["held_by"] == "noise"
    assert "restless" in kinds(tank("noise.bound=[0.2,0.02]", "controller.response_time=4"))


def test_design_says_which_inputs_rest_at_a_limit():
    assert kinds(example("chamber"))["resting"] == {"names": ["heat", "cool"]}
    assert "resting" not in kinds(tank("inputs.pump.setpoint=-5"))


def test_design_says_where_the_fallback_limits_the_speed():
    assert "held_back" not in kinds(example("servo"))
    assert example("servo").rounding.precision == "single"
    held = kinds(example("servo", "controller.gain=[[-0.78,-0.78]]"))["held_back"]
    assert held["state"].name == "speed" and 24 < held["upper"] < 80


@pytest.mark.parametrize(
    ("overrides", "planner"),
    [
        ((), True),
        (("controller.planner=false",), False),
        (("controller.tube=rigid",), False),
        (("inputs.pump.abs_weight=1",), False),
        (("edition=2",), False),
        (("edition=1", "controller.response_time=9"), True),
        (("edition=2", "inputs.pump.setpoint=0"), True),
    ],
)
def test_what_selects_the_planner(overrides, planner):
    spec = read_spec(TANK, overrides=overrides)
    again = read_spec(spec)
    assert (spec.planner, again.planner, again.weighted) == (planner, planner, False)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (("controller.response_time=0",), "controller.response_time"),
        (("controller.response_time=fast",), 'seconds, or "auto"'),
        (("inputs.pump.setpoint=6",), "within the input's limits"),
        (("controller.response_time=9", "controller.planner=false"), "needs the planner"),
        (("controller.planner=true", "inputs.pump.abs_weight=1"), "pump.abs_weight"),
        (("inputs.pump.setpoint=0", "controller.tube=rigid"), "pump.setpoint"),
    ],
)
def test_keys_that_are_refused(overrides, message):
    with pytest.raises(SpecError, match=message):
        read_spec(TANK, overrides=overrides)


def test_every_example_but_those_of_the_papers_method_is_of_the_newest_edition():
    older = {spec.stem for spec in EXAMPLES.glob("*.toml") if read_spec(spec).edition < 3}
    assert older == {"radiator", "oscillator", "crescent", "rover"}
