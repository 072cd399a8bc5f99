"""Logs from which no estimate can be trusted are refused before anything is learned."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import zonotube
from support import shared
from support.logs import simulated, simulated_spec
from support.true_plants import draw
from zonotube.offline.errors import DataError, NotCertifiable
from zonotube.offline.evidence import check_log
from zonotube.offline.evidence.sufficiency import check_memory_length
from zonotube.offline.learn.structure import Structure, part
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.memory import delays
from zonotube.offline.spec.reader import read_spec

INPUTS = np.random.default_rng(1).uniform(-1, 1, (200, 2))


def checked(source, data=None, *overrides):
    spec = read_spec(source, data=data, overrides=overrides)
    return check_log(spec, read_transitions(spec))


def under_pi(seed):
    """A first-order plant whose PI follows steps of its setpoint, with nothing added."""
    random, y, integral, rows = np.random.default_rng(seed), 0.0, 0.0, []
    for setpoint in np.repeat(random.uniform(-1, 1, 20), 40):
        integral += 0.2 * (setpoint - y)
        rows.append((len(rows), y, 2 * (setpoint - y) + integral))
        y += 0.1 * (rows[-1][2] - y) + random.uniform(-0.01, 0.01)
    spec = {
        "sample_time": 1,
        "data": {"time": "t"},
        "states": {"y": {"min": -2, "max": 2}},
        "inputs": {"u": {"min": -6, "max": 6}},
    }
    return spec, dict(zip("tyu", np.transpose(rows), strict=True))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("override", ["edition=1", "edition=2", "noise.bound=[0.5]"])
def test_an_input_that_followed_the_state_is_not_averaged(seed, override):
    with pytest.raises(NotCertifiable, match=r"under feedback: u followed.*random steps") as caught:
        checked(*under_pi(seed), "sample_time=4", override)
    assert caught.value.cause == "feedback"


def test_feedback_at_the_sample_time_is_only_noted():
    (note,) = checked(*under_pi(0))
    assert "under feedback" in str(note)


@pytest.mark.parametrize("kind", ["lag", "dead time", "spring", "smooth input", "measured"])
def test_an_input_that_was_set_in_advance_may_be_averaged(kind):
    for seed in (1, 3, 9):
        case = draw(seed, kind)
        assert checked(case.spec, case.data, "sample_time=2") == ()


def test_an_input_that_ramps_between_rows_is_not_taken_for_feedback():
    random = np.random.default_rng(0)
    u = lfilter([0.3], [1, -0.9], random.uniform(-1, 1, 2000))
    y = lfilter([0.1, 0.1], [1, -0.8], u) + lfilter([0.01], [1, -0.8], random.uniform(-1, 1, 2000))
    assert checked(under_pi(0)[0], {"t": np.arange(2000), "y": y, "u": u}) == ()


def test_feedback_from_a_state_that_is_not_logged_is_refused():
    case = draw(1, "hidden feedback")
    with pytest.raises(NotCertifiable, match="not among the states: u0"):
        checked(case.spec, case.data)
    with pytest.raises(NotCertifiable, match="not among the states: u"):
        checked(shared("cases/faults/balancer.toml"), None, "states.rate=", "plant=")


def test_a_balancer_under_its_own_feedback_gets_no_other_sample_time():
    with pytest.raises(NotCertifiable, match=r"under feedback.*independent") as caught:
        zonotube.design(shared("cases/faults/balancer.toml"))
    assert caught.value.diagnosis.changes == ()
    with pytest.raises(NotCertifiable, match=r"within the samples of 0\.3 s"):
        checked(shared("cases/faults/balancer.toml"), None, "sample_time=0.3", "plant=")


@pytest.mark.parametrize("transitions", [12, 20, 25])
def test_a_short_log_gives_no_estimate_but_serves_a_stated_bound(transitions):
    log = simulated(INPUTS[: transitions + 1], 0.01)
    with pytest.raises(NotCertifiable, match=f"has {transitions} transitions.*at least 26"):
        checked(simulated_spec(), log)
    assert checked(simulated_spec(noise={"bound": [0.01, 0.01]}), log) == ()


def test_a_plant_with_memory_needs_fifty_rows():
    spec = read_spec(simulated_spec(), data=simulated(INPUTS[:51], 0.01))
    bare = Structure.bare(spec, read_transitions(spec))
    remembering = replace(bare, cells=delays(spec.inputs[0], 1))
    check_memory_length(remembering)
    check_memory_length(bare.part(slice(49)))
    with pytest.raises(NotCertifiable, match="it has 49 rows, and needs at least 50"):
        check_memory_length(remembering.part(slice(49)))


def test_half_of_the_heaters_log_is_too_short():
    spec = read_spec(shared("cases/heater.toml"))
    transitions = read_transitions(spec)
    assert check_log(spec, transitions) == ()
    with pytest.raises(NotCertifiable, match="too short"):
        check_log(spec, part(transitions, slice(15, None)))


@pytest.mark.parametrize(
    ("right", "how"),
    [(1e-3 * INPUTS[:, 1], "moves over 0.1"), (np.arange(200) == 50, "fewer than 3 transitions")],
)
def test_an_input_that_hardly_moves_gives_no_estimate(right, how):
    log = simulated(np.column_stack([INPUTS[:, 0], right]), 0.05)
    with pytest.raises(NotCertifiable, match=f"right is not excited enough.*{how}"):
        checked(simulated_spec(), log)


def test_a_steady_mismatch_of_the_period_is_refused_and_jitter_is_not():
    log, source = simulated(INPUTS, 0.01), simulated_spec(data={"time": "t"})
    with pytest.raises(DataError, match="steady mismatch"):
        checked(source, log | {"t": np.arange(200)}, "sample_time=1.019")
    jitter = np.random.default_rng(0).uniform(-0.009, 0.009, 200)
    assert checked(source, log | {"t": np.arange(200) + jitter}) == ()
