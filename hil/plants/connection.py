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
from zonotube.hil.link.port import BAUD, Disconnected, Port, SocketPort, open_port
from zonotube.hil.link.protocol import Identity, Situation
from zonotube.hil.plants.simulated import Dynamics
from zonotube.hil.plants.tclab import BOOT_SECONDS, Channels, open_tclab
from zonotube.hil.steps import Signals
from zonotube.offline.design import Array, Design, Signal
from zonotube.offline.errors import SpecError

SIMULATED = "sim"
TIMEOUT = 10.0
_TCLAB = "tclab"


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
    def open(
        self,
        signals: Signals,
        simulation: Callable[[], Dynamics],
        witness: Callable[[Array], object] = lambda _: None,
    ) -> Iterator[Port]:
        """The plant's port. Only for `sim`, `simulation` is called, and `witness` is given the
        true states of each sample."""
        if self.simulated:
            plant = simulation()
            device, start = _Simulation(plant, witness), plant.start
            with _bridge(device, signals, self.plant, start.input, start.rested) as port:
                yield port
        elif self.tclab:
            name = self.plant.partition(":")[2]
            if not name:
                raise SpecError("Give the TCLab's port, as in --plant tclab:/dev/ttyACM0.")
            channels = Channels(measured(signals), signals.inputs, signals.disturbances)
            boot, period = BOOT_SECONDS / max(self.speed, 1), signals.sample_time / self.speed
            with (
                open_tclab(
                    name, self.baud, channels, boot=boot, period=period, timeout=self.timeout
                ) as board,
                _bridge(board, signals, name, np.zeros(len(signals.inputs)), False) as port,
            ):
                yield port
        else:
            with open_port(self.plant, self.baud) as port:
                yield port


def measured(signals: Signals) -> tuple[Signal, ...]:
    """What a step takes: a design's outputs, or else the states."""
    if isinstance(signals, Design) and signals.observer:
        return tuple(Signal(each.name, None, None, each.unit) for each in signals.observer.outputs)
    return signals.states


def identity(signals: Signals) -> Identity:
    """An end of the link that accepts any design with these signals."""
    sizes = len(measured(signals)), len(signals.inputs), len(signals.disturbances)
    return Identity(*sizes, signals.sample_time)


class _Device(Protocol):
    def measure(self) -> tuple[Array, Array]: ...
    def apply(self, u: Array) -> None: ...


@dataclass(frozen=True)
class _Simulation:
    plant: Dynamics
    witness: Callable[[Array], object]

    def measure(self) -> tuple[Array, Array]:
        self.witness(self.plant.x)
        return self.plant.y, self.plant.d

    def apply(self, u: Array) -> None:
        self.plant.step(u)


@contextmanager
def _bridge(
    device: _Device, signals: Signals, name: str, held: Array, rested: bool
) -> Iterator[Port]:
    """A port with the device behind it. A failure of the device is raised on leaving."""
    near, far = socket.socketpair()
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(_serve, device, far, signals, held, rested)
        try:
            with near:
                yield SocketPort(near, name)
        finally:
            served.result()


def _serve(
    device: _Device, link: socket.socket, signals: Signals, held: Array, rested: bool
) -> None:
    """Answer each poll until the controller has left. It alone keeps time, and has setpoints."""
    end = PlantEnd(SocketPort(link, "the bridge"), identity(signals))
    with link, suppress(SessionEnded, Disconnected):
        end.connect(math.inf, extend=isinstance(signals, Design))
        while True:
            end.await_poll(math.inf)
            x, d = device.measure()
            try:
                reply = end.exchange(x, d, math.inf, Situation(held, rested))
            except LinkTimeout:
                continue
            device.apply(reply.u)
            held, rested = reply.u, False
