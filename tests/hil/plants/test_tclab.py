"""The TCLab's protocol, against the `tclab` package's simulator behind a pty."""

import os
import signal
import subprocess
import sys
from itertools import count

import numpy as np
import pytest

import zonotube
from support.loop import (
    HEATER_SPEC,
    column,
    command,
    read_rows,
    simulated_board,
    started,
    wait_until,
)
from zonotube.hil.link.port import BAUD, open_pty
from zonotube.hil.plants.tclab import Channels, open_tclab
from zonotube.offline.design import Signal

pytestmark = pytest.mark.usefixtures("unoptimised")

SENSORS = [Signal("t1", 0, 90), Signal("other", 0, 90, column="T2")]
HEATER = [Signal("Q1", 0, 100)]


def board_on(name, timeout=60.0, period=60.0):
    channels = Channels(SENSORS, HEATER, [])
    return open_tclab(name, BAUD, channels, boot=0, period=period, timeout=timeout)


@pytest.fixture
def spec(tmp_path):
    path = tmp_path / "heater.toml"
    path.write_text(HEATER_SPEC, encoding="utf-8")
    return path


def test_record_design_and_run_hold_the_setpoint(spec, tmp_path, capsys):
    log, out = tmp_path / "heater.csv", tmp_path / "out"
    with simulated_board() as board:
        plant = "--plant", f"tclab:{board.name}", "--timeout", 60
        status, recorded = command(capsys, "record", spec, *plant, "--speed", 1e6, "-o", log)
        assert (status, recorded["transitions"], board.heaters) == (0, 200, (0, 0))
    temperature = column(read_rows(log), "T1")
    assert temperature[0] < 22
    assert 45 < temperature[15:].min() < temperature.max() < 65

    zonotube.design(spec).save(out)
    with simulated_board(seed=1) as board:
        plant = "--plant", f"tclab:{board.name}", "--timeout", 60
        options = "--speed", 3000, "--steps", 100, "-o", out / "run.csv"
        status, result = command(capsys, "run", out, *plant, *options)
        assert (status, result["violations"], board.heaters) == (0, 0, (0, 0))
    rows = read_rows(out / "run.csv")
    assert 0 < result["recovery_steps"] == 100 - result["certified_steps"] < 10
    assert np.abs(column(rows[40:], "T1") - 55).max() < 1
    assert result["noise_estimated"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP])
def test_the_heaters_go_off_whatever_happens_to_the_command(spec, tmp_path, number):
    log = tmp_path / "heater.csv"
    options = "--speed", 300, "--timeout", 2 if number == signal.SIGSTOP else 60, "-o", log
    with (
        simulated_board() as board,
        started("record", spec, "--plant", f"tclab:{board.name}", *options) as process,
    ):
        wait_until(lambda: len(read_rows(log)) >= 3)
        assert board.heaters[0] > 0
        os.killpg(process.pid, number)
        wait_until(lambda: "X" in board.commands)
        assert board.heaters == (0, 0)
    assert len(read_rows(log)) >= 3


def test_garbled_and_stray_replies_are_never_taken_for_a_reading():
    turn = count()

    def tamper(command, reply):
        faults = {4: "2\x00.4", 7: "nan", 12: f"{reply}\r\n99.00", 16: "0.00"}
        return faults.get(next(turn), reply)

    with simulated_board(0.0, tamper) as board, board_on(board.name) as lab:
        for _ in range(6):
            assert lab.measure()[0] == pytest.approx([21, 21], abs=0.5)
            lab.apply(np.array([37.5]))
            assert board.heaters == (37.5, 0)
    assert board.commands.count("VER") > 3


def test_a_board_that_falls_silent_is_reported_and_still_told_to_stop():
    def tamper(command, reply):
        return None if command == "T1" else reply

    with simulated_board(tamper=tamper) as board:
        with pytest.raises(zonotube.ToolError, match="`T1`"), board_on(board.name, 1.5) as lab:
            lab.apply(np.array([80.0]))
            lab.measure()
        wait_until(lambda: board.heaters == (0, 0))


def test_a_port_without_a_board_is_named():
    with (
        open_pty() as port,
        pytest.raises(zonotube.ToolError, match=f"no TCLab answered on {port.name}"),
        board_on(port.name, 0.05),
    ):
        pass


@pytest.mark.parametrize(
    ("states", "inputs", "message"),
    [
        ([Signal("room", 0, 90)], HEATER, "no `room`"),
        (SENSORS, [Signal("Q1", 0, 255)], "0 to 100"),
        ([*SENSORS, Signal("T2", 0, 90)], HEATER, "Two signals"),
    ],
)
def test_signals_that_the_board_lacks_are_refused(states, inputs, message):
    with pytest.raises(zonotube.SpecError, match=message):
        Channels(states, inputs, [])


@pytest.mark.parametrize("number", [signal.SIGKILL, None], ids=["killed", "stalled"])
def test_the_heaters_go_off_where_a_port_cannot_be_shared(number):
    owner = f"""
import os, sys, time, numpy
from zonotube.hil.plants.tclab import Channels, Signal, open_tclab, system
system.is_posix = lambda: False
channels = Channels([], [Signal("Q1", 0, 100)], [])
timeout = {60 if number else 2}
with open_tclab(sys.argv[1], {BAUD}, channels, boot=0, period=0, timeout=timeout) as lab:
    lab.apply(numpy.array([80.0]))
    time.sleep(100)
"""
    with (
        simulated_board() as board,
        subprocess.Popen([sys.executable, "-c", owner, board.name]) as process,
    ):
        try:
            wait_until(lambda: board.heaters[0] > 0)
            if number:
                process.send_signal(number)
            wait_until(lambda: "X" in board.commands)
            assert board.heaters == (0, 0)
        finally:
            process.kill()
