"""Plants behind a pty, and the command as a process, for the tests of `run` and `record`."""

import csv
import json
import random
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, redirect_stdout

import numpy as np
from tclab import TCLabModel

from zonotube.cli import main
from zonotube.hil.link.port import open_pty

HEATER_SPEC = """
name = "heater"
sample_time = 30
[data]
file = "heater.csv"
time = "Time"
[states.T1]
unit = "°C"
min = 45.0
max = 65.0
setpoint = 55.0
[inputs.Q1]
unit = "%"
min = 0.0
max = 100.0
weight = 1e-3
safe = 0.0
[controller]
horizon = 5
"""


class SimulatedBoard:
    """The `tclab` package's model behind the TCLab's protocol.

    Its clock moves on by `sample_time` after each `Q1` that follows a `T1`, so a loaded machine
    changes nothing. `tamper(command, reply)` may change or withhold a reply.
    """

    def __init__(self, port, sample_time, tamper):
        with redirect_stdout(None):
            self.model = TCLabModel(synced=False)
        self.name = port.name
        self.commands = []
        self.closing = False
        self._port, self._sample_time, self._tamper = port, sample_time, tamper
        self._now = self.model.tlast
        self._measured = False

    @property
    def heaters(self):
        return self.model.Q1(), self.model.Q2()

    def serve(self):
        pending = b""
        while not self.closing:
            *lines, pending = (pending + self._port.read(0.02)).split(b"\n")
            for command in (line.decode() for line in lines):
                reply = self._tamper(command, self._answer(*command.split()))
                self.commands.append(command)
                if reply is not None:
                    self._port.write(f"{reply}\r\n".encode())

    def _answer(self, word, value=None):
        if word in ("T1", "T2"):
            self._measured = True
            return f"{getattr(self.model, word):.2f}"
        if word in ("Q1", "Q2"):
            heater = getattr(self.model, word)(float(value))
            if word == "Q1" and self._measured:
                self._now, self._measured = self._now + self._sample_time, False
                self.model.update(self._now)
            return f"{heater:.2f}"
        if word == "VER":
            return "TCLab Firmware 2.0.1 Arduino Uno"
        self.model.Q1(0), self.model.Q2(0)
        return "Stop"


@contextmanager
def simulated_board(sample_time=30.0, tamper=lambda command, reply: reply, seed=0):
    random.seed(seed)
    with open_pty() as port:
        board = SimulatedBoard(port, sample_time, tamper)
        thread = threading.Thread(target=board.serve)
        thread.start()
        try:
            yield board
        finally:
            board.closing = True
            thread.join()


@contextmanager
def started(*words):
    """The command in a process and a group of its own."""
    with subprocess.Popen(
        [sys.executable, "-m", "zonotube", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def read_rows(path):
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def tank_spec(pole=0.9, sample_time=1.0, **tables):
    """A known first-order plant, `level⁺ = pole level + (1 - pole) flow`, held at 5."""
    return {
        "name": "tank",
        "sample_time": sample_time,
        "states": {"level": {"min": 0.0, "max": 10.0, "setpoint": 5.0, "unit": "m"}},
        "inputs": {"flow": {"min": 0.0, "max": 12.0, "safe": 4.0}},
        "model": {"A": [[pole]], "B": [[1 - pole]]},
        "noise": {"bound": [(1 - pole) / 2]},
        "controller": {"horizon": 4},
    } | tables


def command(capsys, *words):
    """The exit status and the JSON of a command, run in this process."""
    status = main([*map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])
