"""A serial line that misbehaves, and the firmware's own C running on the host."""

import os
import random
import select
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager

from support import ROOT
from zonotube.codegen.project import compile_host
from zonotube.hil.link.port import open_port, open_pty
from zonotube.hil.target.cross import TARGET
from zonotube.hil.target.firmware import SOURCES, WIRE

FAULTS = ("drop byte", "drop frame", "corrupt", "duplicate byte", "duplicate frame", "noise")
FAULTS += ("split", "late", "blackout")


class Faults:
    """Turns the bytes that go one way into the writes that arrive. `rate` is for each frame."""

    def __init__(self, seed, rate):
        self.counts = Counter()
        self._random = random.Random(seed)
        self._rate = rate
        self._late = []
        self._dark = 0

    def __call__(self, frame):
        self._late = [(wait - 1, held) for wait, held in self._late]
        due = [held for wait, held in self._late if wait == 0]
        self._late = [pair for pair in self._late if pair[0] > 0]
        if self._dark:
            self._dark -= 1
            return []
        return due + (self._spoil(frame) if self._random.random() < self._rate else [frame])

    def _spoil(self, frame):
        pick = self._random
        fault = pick.choices(FAULTS, [10] * (len(FAULTS) - 1) + [1])[0]
        self.counts[fault] += 1
        at = pick.randrange(len(frame))
        head, byte, tail = frame[:at], frame[at : at + 1], frame[at + 1 :]
        if fault == "late":
            self._late.append((pick.randint(1, 20), frame))
        if fault == "blackout":
            self._dark = 8
        return {
            "drop byte": [head + tail],
            "corrupt": [head + bytes([byte[0] ^ pick.randint(1, 255)]) + tail],
            "duplicate byte": [head + byte + byte + tail],
            "duplicate frame": [frame, frame],
            "noise": [pick.randbytes(pick.randint(1, 300)), frame],
            "split": [head, byte, tail],
        }.get(fault, [])


@contextmanager
def ports():
    """Both ends of a pty."""
    with open_pty() as near, open_port(near.name) as far:
        yield near, far


@contextmanager
def wire(outward, back):
    """Two ports, joined by a thread that passes each way's bytes through `Faults`."""
    stop, stopping = os.pipe()
    with ports() as (left, left_end), ports() as (right, right_end):
        routes = {left.descriptor: (left, right, outward), right.descriptor: (right, left, back)}

        def relay():
            while stop not in (ready := select.select([stop, *routes], [], [])[0]):
                for descriptor in ready:
                    source, sink, change = routes[descriptor]
                    received = source.read(0)
                    for part in change(received) if received else ():
                        sink.write(part)

        with running(relay):
            try:
                yield left_end, right_end
            finally:
                os.close(stopping)
    os.close(stop)


@contextmanager
def running(function):
    """Run `function` in a thread until it returns. Yields a list that gets its result or error."""
    outcome = []

    def run():
        try:
            outcome.append(function())
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield outcome
    finally:
        thread.join(60)


def compile_host_firmware(project, output):
    sources = [*SOURCES, ROOT / "tests/hil/c/host_board.c"]
    compile_host(project, output, sources, [f"-I{TARGET}", f"-I{WIRE}"])
    return output


@contextmanager
def host_board(executable, port):
    """Run the host's firmware on a port. Its `compute_ns` counts its steps."""
    with subprocess.Popen([executable], stdin=port.descriptor, stdout=port.descriptor) as process:
        try:
            yield process
        finally:
            process.kill()
