"""What `--plant` names, as a port that speaks the wire protocol.

A serial plant speaks it by itself. For a simulated plant or a TCLab, a thread speaks for it.
"""

from __future__ import annotations

import math
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from zonotube.hil.link.ends import LinkTimeout, PlantEnd, SessionEnded
from zonotube.hil.link.port import BAUD, Disconnected, Port, open_port
from zonotube.hil.link.protocol import Identity
from zonotube.hil.plants.simulated import Dynamics
from zonotube.hil.plants.tclab import BOOT_SECONDS, Channels, open_tclab
from zonotube.offline.design import Array, Signal
from zonotube.offline.errors import SpecError

SIMULATED = "sim"
TIMEOUT = 10.0
_TCLAB = "tclab"


class Signals(Protocol):
    """A design or a spec."""

    @property
    def sample_time(self) -> float: ...
    @property
    def states(self) -> tuple[Signal, ...]: ...
    @property
    def inputs(self) -> tuple[Signal, ...]: ...
    @property
    def disturbances(self) -> tuple[Signal, ...]: ...


@dataclass(frozen=True)
class Connection:
    """`plant` is `sim`, a serial port, or `tclab:PORT`. `timeout` is in wall-clock seconds."""

    plant: str
    speed: float = 1.0
    timeout: float = TIMEOUT
    baud: int = BAUD

    @property
    def simulated(self) -> bool:
        return self.plant == SIMULATED

    @property
    def tclab(self) -> bool:
        return self.plant.partition(":")[0] == _TCLAB

    @property
    def lockstep(self) -> bool:
        """Whether the plant is a simulation, which waits for a late controller."""
        return self.simulated or self.speed != 1

    @contextmanager
    def open(self, signals: Signals, simulation: Callable[[], Dynamics]) -> Iterator[Port]:
        """The plant's port. `simulation` is called only for `sim`."""
        if self.simulated:
            with _bridge(_Simulation(simulation()), signals, self.plant) as port:
                yield port
        elif self.tclab:
            name = self.plant.partition(":")[2]
            if not name:
                raise SpecError("Give the TCLab's port, as in --plant tclab:/dev/ttyACM0.")
            channels = Channels(signals.states, signals.inputs, signals.disturbances)
            boot, period = BOOT_SECONDS / max(self.speed, 1), signals.sample_time / self.speed
            with (
                open_tclab(
                    name, self.baud, channels, boot=boot, period=period, timeout=self.timeout
                ) as board,
                _bridge(board, signals, name) as port,
            ):
                yield port
        else:
            with open_port(self.plant, self.baud) as port:
                yield port


def identity(signals: Signals) -> Identity:
    """An end of the link that accepts any design with these signals."""
    sizes = len(signals.states), len(signals.inputs), len(signals.disturbances)
    return Identity(*sizes, signals.sample_time)


class _Device(Protocol):
    def measure(self) -> tuple[Array, Array]: ...
    def apply(self, u: Array) -> None: ...


@dataclass(frozen=True)
class _Simulation:
    plant: Dynamics

    def measure(self) -> tuple[Array, Array]:
        return self.plant.x, self.plant.d

    def apply(self, u: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self.plant.step(u)


@contextmanager
def _bridge(device: _Device, signals: Signals, name: str) -> Iterator[Port]:
    """A port with the device behind it. A failure of the device is raised on leaving."""
    near, far = socket.socketpair()
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(_serve, device, far, identity(signals))
        try:
            with near:
                yield Port(near.fileno(), name)
        finally:
            served.result()


def _serve(device: _Device, link: socket.socket, ours: Identity) -> None:
    """Answer each poll until the controller has left. It alone keeps time."""
    end = PlantEnd(Port(link.fileno(), "the bridge"), ours)
    with link, suppress(SessionEnded, Disconnected):
        end.connect(math.inf)
        while True:
            end.await_poll(math.inf)
            x, d = device.measure()
            try:
                reply = end.exchange(x, d, math.inf)
            except LinkTimeout:
                continue
            device.apply(reply.u)
