"""The protocol's extension, and what a controller with memory makes of a fault.

The duct's input acts three samples late, moves by at most 20 in a sample, and is safe at 30.
"""

import re
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import islice

import numpy as np
import pytest
from released import version1

from support import ROOT
from support.link import Faults, compile_host_firmware, host_board, ports, running, wire
from support.loop import column, read_rows
from support.runs import case, case_controller
from zonotube.codegen.project import generate
from zonotube.hil.link.ends import Mismatch, PlantEnd
from zonotube.hil.link.port import open_pty
from zonotube.hil.link.protocol import Decoder, Identity, Kind, Measurement, Reply, Situation
from zonotube.hil.plants.connection import Connection
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.live import build_loop, new_dial, run_live
from zonotube.hil.runs.player import Player
from zonotube.hil.runs.setpoints import Setpoints
from zonotube.hil.simulation import simulate
from zonotube.runtime.realtime import Schedule

pytestmark = pytest.mark.usefixtures("unoptimised")

PATIENT = 60
PLAN = {0: 70, 10: -500, 25: 40}
NONE = np.zeros(0)


@pytest.fixture(scope="module")
def duct():
    return case("duct")


@pytest.fixture(scope="module")
def firmware(duct, tmp_path_factory):
    directory = tmp_path_factory.mktemp("firmware")
    return compile_host_firmware(generate(duct, directory), directory / "firmware")


@pytest.fixture(scope="module")
def program(duct, tmp_path_factory):
    return build_loop(duct, tmp_path_factory.mktemp("loop"), "native", "double")


@pytest.fixture
def live(duct, program, tmp_path):
    """Runs the real-time loop in the background. Yields its dial, and a list for its result."""

    @contextmanager
    def run(plant, steps, plan=None):
        options = {"simulation": lambda: LinearPlant(duct), "watch": bool, "stopping": bool}
        arguments = Connection(plant), Schedule(0.01, PATIENT, steps, True), tmp_path / "run.csv"
        outcome = []
        with (
            new_dial(duct, plan and Setpoints.of(duct, plan)) as dial,
            ThreadPoolExecutor() as pool,
        ):
            future = pool.submit(run_live, duct, program, *arguments, dial=dial, **options)
            yield dial, outcome
            outcome += [future.result(), read_rows(tmp_path / "run.csv")]

    return run


def player_on(port, plan=PLAN, timeout=PATIENT, noise="random", **options):
    duct, samples = case("duct"), []
    end, schedule = PlantEnd(port, Identity.of(duct), **options), plan and Setpoints.of(duct, plan)
    player = Player(duct, LinearPlant(duct, noise), end, timeout, samples.append, schedule)
    player.samples = samples
    return player


def test_the_manuals_example_is_what_the_ends_send():
    manual = (ROOT / "docs" / "protocol.md").read_text("utf-8")
    frames = re.findall(r"^(?:SAMPLE|ANSWER) +(00 .*)$", manual, re.M)
    sample, answer = Decoder().feed(bytes.fromhex(" ".join(frames)))
    identity = Identity(2, 1, 0, precision="single")
    body = Situation([35], False, [30]).pack(Measurement([21.5, 20], NONE, True), identity, 1)
    assert sample[:4] == (Kind.SAMPLE, 0x11223344, 7, body)
    assert body == struct.pack("<B4f", 1, 21.5, 20, 35, 30)
    reply = Reply.unpack_answer(answer.body, identity, 1)
    assert (answer.kind, *reply.u, *reply.target, reply.late_poll) == (Kind.ANSWER, 42, 23.5, 0)
    for size in range(len(answer.body)):
        assert Reply.unpack_answer(answer.body[:size], identity, 1) is None


def test_the_firmware_follows_the_plants_schedule_as_the_simulation_does(duct, firmware):
    expected = simulate(duct, case_controller("duct"), 60, setpoint=PLAN)
    with ports() as (port, far), host_board(firmware, far):
        replies = list(islice(player_on(port).play(), 60))
    assert np.array([reply.u for reply in replies]) == pytest.approx(expected.u)
    assert np.array([reply.target for reply in replies]) == pytest.approx(expected.target)
    assert all(reply.certified for reply in replies)


def assert_warms_up_from_the_safe_input(replies):
    wait = case("duct").memory.warm_up
    assert [reply.certified for reply in replies[: wait + 1]] == [False] * wait + [True]
    assert wait >= 3 and abs(replies[0].u[0] - 30) <= 20


def test_after_a_reset_the_board_warms_up_and_has_the_setpoint_again(firmware):
    with ports() as (port, far), closing(player_on(port, {0: 70})) as player:
        samples = player.play(PATIENT)
        with host_board(firmware, far):
            assert list(islice(samples, 30))[-1].u > 60
        with host_board(firmware, far):
            assert next(samples).u == [30]
            assert_warms_up_from_the_safe_input(list(islice(samples, 60)))
    assert player.plant.x == pytest.approx(70, abs=1) and player.account.tally.violations == 0


def test_after_a_lost_measurement_it_warms_up_again(firmware):
    with ports() as (port, far), host_board(firmware, far):
        player = player_on(port, {0: 70})
        samples = player.play()
        list(islice(samples, 30))
        player.plant.y = np.array([np.nan])
        assert next(samples).status == "bad_input"
        replies = list(islice(samples, 10))
    assert not replies[0].certified and replies[-1].certified and abs(replies[0].u[0] - 30) <= 20


def test_a_faulty_line_breaks_no_limit_and_no_rate(duct, firmware):
    with wire(Faults(3, 0.2), Faults(4, 0.2)) as (port, far), host_board(firmware, far):
        plan = {seconds: (60, 40)[seconds // 20 % 2] for seconds in range(0, 600, 20)}
        with closing(player_on(port, plan, 0.004, "worst", retry=0.001)) as player:
            player.connect(PATIENT)
            answered = (sample for sample in player.play(PATIENT) if not sample.fault)
            assert len(list(islice(answered, 600))) == 600
    samples, wait = player.samples, duct.memory.warm_up
    faults = [step for step, sample in enumerate(samples) if sample.fault]
    assert faults and player.account.tally.violations == 0
    assert not any(each.certified for step in faults for each in samples[step:][: wait + 1])


def test_the_loop_follows_its_schedule_as_the_simulation_does(duct, live):
    with live("sim", 40, PLAN) as (_, outcome):
        pass
    result, rows = outcome
    expected = simulate(duct, case_controller("duct"), 40, setpoint=PLAN)
    assert column(rows, "T_setpoint").tolist() == expected.setpoint[:, 0].tolist()
    assert (result.account.tally.certified_steps, result.account.tally.violations) == (40, 0)
    if not result.account.late_solves:
        assert column(rows, "Q") == pytest.approx(expected.u[:, 0])
        assert column(rows, "T_target") == pytest.approx(expected.target[:, 0])


def test_a_turn_of_the_dial_holds_until_the_schedules_next_row(live):
    with open_pty() as port, live(port.name, 30, {0: 55, 20: 45}) as (dial, outcome):
        for step, _ in enumerate(player_on(port, None).play(PATIENT)):
            if step == 9:
                dial.turn(np.array([62.0]))
    assert column(outcome[1], "T_setpoint").tolist() == [55] * 10 + [62] * 10 + [45] * 10


def test_the_loop_takes_a_plants_own_setpoints(live):
    with open_pty() as port, live(port.name, 12) as (_, outcome):
        samples = list(player_on(port).play(PATIENT))
    assert column(outcome[1], "T_setpoint").tolist() == [70] * 10 + [-500] * 2
    assert 20 < samples[-1].target[0] < 25


def old_plant_steps(port, duct):
    plant = version1.Plant(port, duct)
    plant.connect()
    answers = [plant.exchange([50], applied=True) for _ in range(6)]
    assert not plant.unknown
    assert [status <= 2 for status, _ in answers] == [k >= duct.memory.warm_up for k in range(6)]
    assert abs(answers[0][1][0] - 30) <= 20
    return answers[-1][1][0]


def test_the_firmware_holds_the_specs_setpoint_for_a_version_1_plant(duct, firmware):
    with ports() as (port, far), host_board(firmware, far):
        assert 40 < old_plant_steps(port, duct) < 60


def test_the_loop_follows_its_schedule_for_a_version_1_plant(duct, live):
    with open_pty() as port, live(port.name, 6, {0: 70}):
        version1.Plant(port, duct).receive(version1.NO_SESSION)
        assert old_plant_steps(port, duct) > 70


def test_a_version_1_controller_is_played_to_but_cannot_be_given_setpoints(duct):
    with ports() as (near, far), running(lambda: version1.Controller(far, duct).serve([40.0])):
        with pytest.raises(Mismatch, match="takes no setpoints over the link"):
            player_on(near).connect(PATIENT)
        with closing(player_on(near, None)) as player:
            assert [each.u[0] for each in islice(player.play(), 3)] == [40] * 3
