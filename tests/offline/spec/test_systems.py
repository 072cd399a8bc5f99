"""python-control and SciPy systems as the model, against python-control's own responses."""

import re
import subprocess
import sys
import tomllib

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import zonotube
from support import ROOT
from zonotube.offline.errors import SpecError
from zonotube.offline.spec.reader import read_spec

H = 0.5
ABOVE, BELOW = [1, 2], [5, 7, 4, 1]
THIRD = control.tf(ABOVE, BELOW)
SPRING = control.ss([[0, 1], [-1, -1]], [[0], [1]], [[1, 0]], 0, states=["p", "v"])


def content(model, states=("y",), inputs=("u",), **more):
    return {
        "edition": 2,
        "sample_time": H,
        "model": model,
        "states": {name: {"min": -2, "max": 2} for name in states},
        "inputs": {name: {"min": -2, "max": 2} for name in inputs},
        "noise": {"bound": [0.001] * len(states)},
        **more,
    }


def assert_responds_as(spec, truth):
    """The spec's first states are the outputs of the continuous system."""
    B = np.hstack([spec.model.B, spec.model.E])
    ours = control.ss(spec.model.A, B, np.eye(truth.noutputs, len(B)), 0, H)
    pushes = np.random.default_rng(0).uniform(-1, 1, (truth.ninputs, 30))
    found, expected = (
        control.forced_response(each, U=pushes, squeeze=False).outputs
        for each in (ours, control.c2d(truth, H))
    )
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


FORMS = {
    "control.tf": lambda: THIRD,
    "control.zpk": lambda: control.zpk(THIRD.zeros(), THIRD.poles(), 0.2),
    "control.ss": lambda: control.ss(THIRD),
    "control.c2d": lambda: control.c2d(THIRD, H),
    "a cancelled pole": lambda: THIRD * control.tf([3, 1], [3, 1]),
    "signal.lti": lambda: signal.lti(ABOVE, BELOW),
    "signal.ZerosPolesGain": lambda: signal.lti(ABOVE, BELOW).to_zpk(),
    "signal.StateSpace": lambda: signal.lti(ABOVE, BELOW).to_ss(),
    "signal.dlti": lambda: signal.lti(ABOVE, BELOW).to_ss().to_discrete(H),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_system_responds_alike(form):
    spec = read_spec(content(FORMS[form]()))
    assert [state.name for state in spec.states] == ["y", "y_rate", "y_rate2"]
    assert ([output.name for output in spec.outputs], spec.C.tolist()) == (["y"], [[1, 0, 0]])
    assert "y_rate within" in str(spec.notes[0])
    assert_responds_as(spec, THIRD)


@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2), st.booleans())
def test_any_system_responds_through_its_outputs(seed, outputs, inputs, as_fractions):
    generator = np.random.default_rng(seed)
    n = outputs + generator.integers(1, 3)
    A, B, C = (generator.normal(size=size) for size in ((n, n), (n, inputs), (outputs, n)))
    truth = control.ss(A - 2 * np.eye(n), B, C, 0)
    model = control.tf(truth) if as_fractions else truth
    assert_responds_as(read_spec(content(model, "yz"[:outputs], "uw"[:inputs])), truth)


def test_the_last_inputs_of_a_system_are_the_disturbances():
    truth = control.ss(-0.2, [[1, -3]], 1, 0)
    spec = read_spec(content(truth, disturbances={"d": {"min": 0, "max": 1}}))
    assert (spec.model.E / spec.model.B).item() == pytest.approx(-3)
    assert_responds_as(spec, truth)


def test_labels_decide_the_order():
    spec = read_spec(content(SPRING, "vp", outputs={"y": {"noise": 0.01}}))
    np.testing.assert_allclose(spec.model.A, control.c2d(SPRING, H).A[::-1, ::-1])
    assert spec.C.tolist() == [[0, 1]]


def test_a_state_that_is_not_the_output_is_never_taken_for_it_silently():
    scaled = control.ss(-0.2, 1, 0.4, 0, outputs=["y"])
    assert "C was not used" in str(read_spec(content(scaled, "x")).notes[0])
    assert_responds_as(read_spec(content(scaled, "y")), scaled)
    assert not read_spec(content(control.ss(-0.2, 1, 1, 0))).notes


@pytest.mark.parametrize(("C", "D"), [([[1], [-0.2]], [[0], [1]]), (0.4, 1)])
def test_a_feedthrough_to_an_output_that_is_not_measured_is_never_dropped_silently(C, D):
    spec = read_spec(content(control.ss(-0.2, 1, C, D)))
    assert "D was not used" in str(spec.notes[-1])
    assert_responds_as(spec, control.ss(-0.2, 1, 1, 0))


def test_a_discrete_system_gives_the_sample_time():
    assert read_spec(content(control.c2d(THIRD, 0.25), sample_time=None)).sample_time == 0.25


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (content(control.c2d(THIRD, 0.2)), "period of 0.2 s, but `sample_time` is 0.5 s"),
        (content(control.tf([1, 1], [2, 1])), "straight to an output"),
        (content(control.ss(-1, 1, 1, 1), outputs={"z": {"noise": 0}}), "straight to an output"),
        (content(control.ss(-1, 1, 1, 1)), "straight to an output"),
        (content(control.ss(0.9, 1, 1, 0, dt=None)), "dt=None, so it may be continuous or"),
        (content(control.tf([1], [1, -0.9], dt=None)), "dt=None"),
        (content(control.tf([0], [1, 1], dt=0)), "is zero|straight"),
        (content(control.ss(np.nan, 1, 1, 0)), "finite, real"),
        (content(control.nlsys(lambda t, x, u, p: -x, states=1, inputs=1)), "must be linear"),
        (content(THIRD, inputs="uw"), "has 1 input, but the spec names 2"),
        (content(THIRD, "abcd"), "is of order 3, but the spec has 4 states"),
        (content(signal.lti([1], np.ones(300))), "299 states; at most 20"),
        (
            content({"system": THIRD, "A": [[1]]}),
            "`model.system` cannot be combined with `model.A`",
        ),
        (content({"system": "G"}), "must be a python-control or SciPy system"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(source, message):
    with pytest.raises(SpecError, match=message):
        read_spec(source)


def test_the_manual_s_models_certify():
    page = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", page))
    assert zonotube.design(tomllib.loads(blocks["toml"])).certified
    exec(blocks["python"], names := {})
    assert names["design"].certified
    assert names["design"].home.u == pytest.approx([0.5])


def test_python_control_is_never_imported():
    script = (
        "import sys; sys.modules['control'] = None\n"
        "from scipy.signal import lti\n"
        "from zonotube.offline.spec.reader import read_spec\n"
        f"read_spec({content(None)} | dict(model=lti([1], [1, 2, 1])))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
