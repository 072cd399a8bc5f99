"""Wishes and flags: in a simulation, and over the link to the firmware and the real-time loop."""

import io
import re
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from released import version1

import zonotube
from support import ROOT
from support.core import built
from support.link import Faults, compile_host_firmware, host_board, ports, running, wire
from support.loop import column, command, read_rows
from support.runs import DUCT, case
from zonotube.codegen.project import generate
from zonotube.hil.link.ends import Mismatch, PlantEnd
from zonotube.hil.link.port import open_pty
from zonotube.hil.link.protocol import Decoder, Identity, Kind, Measurement, Reply, Situation
from zonotube.hil.plants.connection import Connection
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.plot import plot_run
from zonotube.hil.runs.live import build_loop, new_dial, run_live
from zonotube.hil.runs.player import Player
from zonotube.hil.runs.setpoints import Setpoints
from zonotube.hil.simulation import simulate
from zonotube.runtime.realtime import Schedule

pytestmark = pytest.mark.usefixtures("unoptimised")

PATIENT = 60
STEPS = 90


def hostile(step, _):
    return [45.0] if step < 5 else [1e9] if step < 50 else [np.nan] if step < 55 else [-np.inf]


@pytest.fixture(scope="module")
def duct():
    return zonotube.design(DUCT | {"edition": 3})


@pytest.fixture(scope="module")
def controller(duct):
    return built(duct)


@pytest.fixture(scope="module")
def expected(duct, controller):
    return simulate(duct, controller, STEPS, wish=hostile)


@pytest.fixture(scope="module")
def firmware(duct, tmp_path_factory):
    directory = tmp_path_factory.mktemp("firmware")
    return compile_host_firmware(generate(duct, directory), directory / "firmware")


def player_on(port, design, timeout=PATIENT, retry=0.05, **options):
    end = PlantEnd(port, Identity.of(design), retry)
    return Player(design, LinearPlant(design), end, timeout, **options)


def test_a_simulation_logs_counts_and_draws_what_the_filter_overrode(expected, tmp_path):
    assert expected.violations == 0 and expected.certified.all()
    assert expected.x.max() > 76 and expected.x.min() < 25
    assert ["overridden" in each for each in expected.flags] == [k >= 5 for k in range(STEPS)]
    assert expected.summary()["flags"] == {"overridden": STEPS - 5}
    assert "setpoint" not in expected.summary()
    expected.save(tmp_path / "run.csv")
    rows = read_rows(tmp_path / "run.csv")[4:6]
    assert [(row["Q_wish"], row["flags"]) for row in rows] == [
        ("45.0", ""),
        (str(1e9), "overridden"),
    ]
    figure = plot_run(expected)
    figure.savefig(io.BytesIO(), dpi=10)
    assert {"wish", "overridden"} <= {text.get_text() for text in figure.legends[0].texts}
    assert max(map(abs, figure.axes[1].get_ylim())) < 120


def test_worst_case_noise_presses_a_plant_that_rides_its_limit_against_it(duct, controller):
    runs = [simulate(duct, controller, 400, noise, wish=100) for noise in ("random", "worst")]
    assert runs[0].x.max() < runs[1].x.max() and 79.9 < runs[1].x.max() <= 80


def test_worst_case_noise_takes_a_planner_as_far_as_any_noise_can(duct, controller):
    def path(pulse):
        plant = LinearPlant(duct, "none", x0=[50])
        controller.reset(held_input=plant.start.input)
        for step in range(200):
            plant.load = pulse * plant.system.generators[:, 0] * (step == 20)
            yield plant.step(controller.step(plant.y).u)[0]

    reach = np.abs(np.subtract(list(path(1)), list(path(0)))).sum()
    run = simulate(duct, controller, 1500, "worst", x0=[50])
    assert np.abs(run.x - 50).max() == pytest.approx(reach, rel=0.05)


def test_the_firmware_filters_as_the_simulation_does(duct, firmware, expected):
    with ports() as (port, far), host_board(firmware, far):
        steps = list(islice(player_on(port, duct, wishes=hostile).play(), STEPS))
    assert np.array([step.u for step in steps]) == pytest.approx(expected.u)
    assert tuple(step.flags for step in steps) == expected.flags


def test_without_a_wish_the_planner_steers_and_its_flags_arrive(duct, firmware):
    setpoints = Setpoints.of(duct, {0: 55, 10: 500})
    with ports() as (port, far), host_board(firmware, far):
        steps = list(islice(player_on(port, duct, setpoints=setpoints).play(), 20))
    assert ["unreachable" in step.flags for step in steps] == [k >= 10 for k in range(20)]


def test_a_faulty_line_never_turns_a_wish_into_a_step(duct, firmware):
    with wire(Faults(5, 0.2), Faults(6, 0.2)) as (port, far), host_board(firmware, far):
        player = player_on(port, duct, 0.004, 0.001, wishes=lambda *_: [35.0])
        player.connect(PATIENT)
        steps = list(islice((each for each in player.play(PATIENT) if each.certified), 200))
    assert {step.u[0] for step in steps} == {35} and player.account.tally.violations == 0


def test_the_loop_filters_a_plants_wishes(duct, expected, tmp_path):
    program, log = build_loop(duct, tmp_path, "native", "double"), tmp_path / "run.csv"
    with open_pty() as port, new_dial(duct) as dial, ThreadPoolExecutor() as pool:
        arguments = Connection(port.name), Schedule(0.01, PATIENT, STEPS, True), log
        options = {"simulation": None, "watch": bool, "stopping": bool, "dial": dial}
        future = pool.submit(run_live, duct, program, *arguments, **options)
        steps = list(player_on(port, duct, wishes=hostile).play(PATIENT))
    rows, account = read_rows(log), future.result().account
    assert np.array_equal(column(rows, "Q_wish"), expected.wish[:, 0], equal_nan=True)
    assert [row["flags"] for row in rows] == [" ".join(step.flags) for step in steps]
    assert account.late_solves or column(rows, "Q") == pytest.approx(expected.u[:, 0])


def test_the_firmware_says_nothing_new_to_older_plants(duct, firmware):
    with ports() as (port, far), host_board(firmware, far):
        first, second = version1.Plant(port, duct), version1.ExtendedPlant(port, duct)
        first.connect()
        assert [first.exchange([50], applied=True)[0] for _ in range(6)][-1] <= 2
        second.session += 1
        second.connect()
        status, u, target = second.sample([50, 50, 60], flags=2)
    assert status <= 2 and u > 50 and target == pytest.approx(60)
    assert not first.unknown and not second.unknown


def test_an_older_controller_is_played_to_but_cannot_be_given_a_wish(duct):
    with ports() as (near, far):
        older = version1.ExtendedController(far, duct)
        with running(lambda: older.serve(40.0, 50.0)):
            with pytest.raises(Mismatch, match="offers no filter"):
                player_on(near, duct, wishes=hostile).connect(PATIENT)
            with closing(player_on(near, duct)) as player:
                assert [step.u[0] for step in islice(player.play(), 3)] == [40] * 3


def test_the_manuals_example_is_what_the_ends_send():
    manual = (ROOT / "docs" / "protocol.md").read_text("utf-8")
    frames = re.findall(r"^(?:WISH|VERDICT) +(00 .*)$", manual, re.M)
    wish, verdict = Decoder().feed(bytes.fromhex(" ".join(frames)))
    identity, measured = Identity(2, 1, 0, precision="single"), Measurement([21.5, 20], [], True)
    body = Situation([35], False, wish=[100]).pack_wish(measured, identity, 1)
    assert (wish.kind, wish.body) == (Kind.WISH, body)
    assert body == struct.pack("<B5f", 5, 21.5, 20, 35, np.nan, 100)
    reply = Reply.unpack_verdict(verdict.body, identity, 1)
    assert (verdict.kind, *reply.u, reply.flags) == (Kind.VERDICT, 42, {"overridden"})
    assert not any(Reply.unpack_verdict(verdict.body[:k], identity, 1) for k in range(24))


def test_hil_compares_a_schedule_of_wishes_with_the_host(duct, firmware, tmp_path, capsys):
    duct.save(tmp_path)
    (tmp_path / "wish.csv").write_text("t,Q\n0,45\n10,1000\n")
    options = "--steps", 40, "--timeout", PATIENT, "--wish", tmp_path / "wish.csv"
    with open_pty() as port, host_board(firmware, port):
        status, result = command(capsys, "hil", tmp_path, "--port", port.name, *options)
    assert (status, result["outcome_mismatches"], result["flags"]) == (0, 0, {"overridden": 30})
    assert command(capsys, "simulate", tmp_path, "--wish", 1, "--setpoint", 50)[0] == 2
    case("duct").save(tmp_path)
    assert "edition = 3" in command(capsys, "simulate", tmp_path, "--wish", 1)[1]["error"]
