"""The two Python ends against each other, and against hand-made messages."""

from dataclasses import replace

import numpy as np
import pytest

from support.link import Faults, ports, running, wire
from zonotube.hil.link.ends import (
    ControllerEnd,
    LinkTimeout,
    Mismatch,
    PlantEnd,
    SessionEnded,
    SessionLost,
)
from zonotube.hil.link.port import open_port
from zonotube.hil.link.protocol import Decoder, Identity, Kind, Message, Reply
from zonotube.offline.errors import ToolError

OURS = Identity(2, 1, 1, 0.1, "ab" * 32, "double")
X, D = np.array([1.0, 2.0]), np.array([3.0])
PATIENT = 20


def answer(controller, count):
    """Reply with each measurement's first state, and return the measurements."""
    seen = []
    for _ in range(count):
        seen.append(controller.measure(PATIENT))
        controller.apply(Reply(seen[-1].x[:1]))
    return seen


def sample(plant, x=X):
    plant.await_poll(PATIENT)
    return plant.exchange(x, D, PATIENT)


def test_a_controller_without_a_design_gets_states_and_disturbances():
    with ports() as (near, far):
        plant = PlantEnd(near, replace(OURS, precision=None))
        controller = ControllerEnd(far, Identity(2, 1, 1, precision="single"), period=0.0101)
        with running(lambda: (answer(controller, 3), controller.close())) as outcome:
            assert plant.connect(PATIENT).period_ms == 11
            assert [sample(plant, X + step).u for step in range(3)] == [1, 2, 3]
            with pytest.raises(SessionEnded, match="ended the session"):
                plant.await_poll(PATIENT)
    seen = outcome[0][0]
    assert [measured.continues for measured in seen] == [False, True, True]
    assert (seen[2].x.tolist(), seen[2].d.tolist()) == ([3, 4], [3])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"disturbances": 0},
            "2 states, 1 input and 0 disturbances, not 2 states, 1 input and 1",
        ),
        ({"sample_time": 0.2}, "sample time of 0.2 s, not 0.1 s"),
        ({"hash": "cd" * 32}, "another design, with hash cdcdcdcdcdcd, not abababababab"),
        ({"precision": "single"}, "single precision, not double"),
    ],
)
def test_both_ends_name_a_mismatch(change, words):
    with ports() as (near, far):
        controller = ControllerEnd(far, replace(OURS, **change), period=1)
        with (
            running(lambda: controller.connect(PATIENT)) as outcome,
            pytest.raises(Mismatch, match=words),
        ):
            PlantEnd(near, OURS).connect(PATIENT)
    assert isinstance(outcome[0], Mismatch)


def test_another_version_is_named():
    def newer_controller():
        hello = next(Decoder().feed(far.read(PATIENT)))
        far.write(Message(Kind.WELCOME, hello.session, 0, b"unknown", version=2).frame())

    with (
        ports() as (near, far),
        running(newer_controller),
        pytest.raises(Mismatch, match="protocol version 2, not 1"),
    ):
        PlantEnd(near, OURS).connect(PATIENT)


def test_a_plant_that_restarts_breaks_the_chain_of_samples():
    with ports() as (near, far):
        controller = ControllerEnd(far, OURS, period=1)
        with running(lambda: answer(controller, 4)) as outcome:
            for _ in range(2):
                plant = PlantEnd(near, OURS)
                plant.connect(PATIENT)
                sample(plant)
                sample(plant)
    assert [measured.continues for measured in outcome[0]] == [False, True, False, True]


def test_a_controller_that_restarts_is_noticed():
    with ports() as (near, far):
        plant = PlantEnd(near, OURS)
        with running(lambda: [answer(ControllerEnd(far, OURS, period=1), 1) for _ in range(2)]):
            plant.connect(PATIENT)
            sample(plant)
            with pytest.raises(SessionLost, match="was reset"):
                plant.await_poll(PATIENT)
            plant.connect(PATIENT)
            assert sample(plant).u == 1


def test_no_input_is_stale_when_the_controller_polls_over_a_faulty_line():
    def control():
        while answered < 200:
            try:
                controller.apply(Reply(controller.measure(0.05).x[:1]))
                controller.idle(0.002)
            except LinkTimeout:
                pass

    asked = answered = 0
    with wire(Faults(1, 0.2), Faults(2, 0.2)) as (near, far):
        plant, controller = PlantEnd(near, OURS, 0.001), ControllerEnd(far, OURS, 1, 0.001)
        with running(control):
            plant.connect(PATIENT)
            while answered < 200:
                asked += 1
                try:
                    assert sample(plant, X * asked).u == asked
                    answered += 1
                except LinkTimeout:
                    pass
                except SessionLost:
                    plant.connect(PATIENT)
    assert plant.damaged and controller.damaged


def test_silence_and_a_wrong_baud_rate_are_told_apart():
    with ports() as (near, far):
        with pytest.raises(LinkTimeout, match=r"no controller answered on \S+ within 0.01 s$"):
            PlantEnd(far, OURS).connect(0.01)
        near.write(b"\xf8\x80\x78")
        with pytest.raises(LinkTimeout, match="check the baud rate"):
            PlantEnd(far, OURS).connect(0.2)


def test_a_port_that_cannot_be_used_says_why(tmp_path):
    (tmp_path / "plain").touch()
    with ports() as (near, _):
        cases = {
            tmp_path / "absent": "No such file",
            tmp_path / "plain": "not a serial port",
            near.name: "another program is using it",
        }
        for name, words in cases.items():
            with pytest.raises(ToolError, match=words), open_port(str(name)):
                pass
