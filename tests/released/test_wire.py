"""A peer that knows only a released wire protocol keeps working, at either end."""

import struct
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from released import version1
from released.surface import DESIGNS, released

import zonotube
from support.link import compile_host_firmware, host_board, ports, running
from zonotube.codegen.project import generate
from zonotube.hil.link.ends import ControllerEnd, PlantEnd
from zonotube.hil.link.protocol import Identity, Reply
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.player import Player

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.fixture(scope="module")
def room():
    return zonotube.load(DESIGNS["room"])


@pytest.fixture(scope="module")
def pipe():
    return zonotube.load(DESIGNS["pipe"])


def test_the_peer_writes_the_released_manuals_example():
    written = version1.frame(version1.MEASURE, 0x11223344, 7, struct.pack("<B2f", 1, 21.5, 20))
    assert written.hex(" ") == (
        "00 08 01 04 44 33 22 11 07 01 01 02 01 01 03 ac 41 01 04 a0 41 96 03 bb e5 00"
    )


def test_the_firmware_gives_an_old_plant_the_released_inputs(room, tmp_path):
    recorded = released("release1", "steps_room")
    firmware = compile_host_firmware(generate(room, tmp_path, "native", "double"), tmp_path / "run")
    with ports() as (near, far), host_board(firmware, far):
        plant = version1.Plant(near, room)
        plant.connect()
        for row, then in zip(recorded["rows"], recorded["double"], strict=True):
            status, u = plant.exchange(row or [np.nan] * 3, applied=True)
            assert (status <= 2, u) == (then["certified"], pytest.approx(then["u"], abs=1e-6))
    assert not plant.unknown


def test_a_controller_that_polls_gets_an_old_plants_measurements(room):
    def control():
        for _ in range(3):
            measured = end.measure(version1.PATIENCE)
            end.apply(Reply(measured.x[:1] + measured.d + measured.continues))

    with ports() as (near, far):
        plant, end = version1.Plant(near, room), ControllerEnd(far, Identity.of(room), 1)
        with running(control):
            plant.connect()
            answers = [plant.exchange([step, 0, 10], applied=True)[1] for step in range(3)]
    assert answers == [[10], [12], [13]] and not plant.unknown


def test_the_plant_plays_for_an_old_controller(room):
    with ports() as (near, far):
        controller = version1.Controller(far, room)
        player = Player(room, LinearPlant(room), PlantEnd(near, Identity.of(room)), 30)
        with running(lambda: controller.serve([33.0])) as outcome, closing(player):
            samples = list(islice(player.play(), 3))
    assert [sample.u.tolist() for sample in samples] == [[33.0]] * 3
    assert outcome[0] == [(k > 0, *sample.x, *sample.d) for k, sample in enumerate(samples)]
    assert not controller.unknown


def test_the_firmware_gives_a_plant_with_the_extension_the_released_inputs(pipe, tmp_path):
    recorded = released("release2", "steps_pipe")
    aim, rest, *rows = recorded["rows"][: recorded["rows"].index(None)]
    firmware = compile_host_firmware(generate(pipe, tmp_path, "native", "double"), tmp_path / "run")
    with ports() as (near, far), host_board(firmware, far):
        plant = version1.ExtendedPlant(near, pipe)
        plant.connect()
        for k, (row, then) in enumerate(zip(rows, recorded["double"], strict=False)):
            status, *values = plant.sample(
                row + rest["held_input"] + aim["setpoint"], 1 if k else 2
            )
            assert (status <= 2) == then["certified"]
            assert values == pytest.approx(then["u"] + then["target"], abs=1e-5)
    assert not plant.unknown


def test_the_plant_plays_for_a_controller_with_the_extension(pipe):
    with ports() as (near, far):
        controller, plant = version1.ExtendedController(far, pipe), LinearPlant(pipe, "none")
        (x,), (held,) = plant.x, plant.start.input
        player = Player(pipe, plant, PlantEnd(near, Identity.of(pipe)), 30)
        with running(lambda: controller.serve(33.0, 49.0)) as outcome, closing(player):
            assert len(list(islice(player.play(), 2))) == 2
    assert outcome[0][0] == (2, x, held, 50) and outcome[0][1][::2] == (1, 33)
    assert not controller.unknown
