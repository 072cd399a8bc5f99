"""The TCLab heater board, over its own line protocol."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from zonotube.hil.link.ends import LinkTimeout
from zonotube.hil.link.port import BOOT_SECONDS as BOOT_SECONDS
from zonotube.hil.link.port import Disconnected, LinkError, Port, open_port
from zonotube.hil.plants import tclab_guard
from zonotube.offline.design import Array, Signal
from zonotube.offline.errors import SpecError
from zonotube.runtime import system

_SENSORS = ("T1", "T2")
_HEATERS = ("Q1", "Q2")
_STILL_ON = "Its heaters may still be on: unplug their power supply."
_REPLY_SECONDS = 1.0
_ECHO_TOLERANCE = 1.0
"""Firmware before 1.4 sets a heater in whole percent."""


class Channels:
    """The board's channel for each signal: its name, or else its column."""

    def __init__(
        self, states: Sequence[Signal], inputs: Sequence[Signal], disturbances: Sequence[Signal]
    ) -> None:
        self.states = [_channel(signal, _SENSORS) for signal in states]
        self.disturbances = [_channel(signal, _SENSORS) for signal in disturbances]
        self.inputs = [_channel(signal, _HEATERS) for signal in inputs]
        used = self.states + self.disturbances + self.inputs
        if twice := next((channel for channel in used if used.count(channel) > 1), None):
            raise SpecError(f"Two signals stand for the TCLab's {twice}.")
        for signal in inputs:
            if (
                signal.lower is None
                or signal.upper is None
                or signal.lower < 0
                or signal.upper > 100
            ):
                raise SpecError(f"{signal.name} needs limits within a TCLab heater's 0 to 100 %.")


def _channel(signal: Signal, channels: tuple[str, str]) -> str:
    for label in (signal.name, str(signal.column)):
        if label.strip().upper() in channels:
            return label.strip().upper()
    raise SpecError(
        f"A TCLab has no `{signal.name}`. Make its name or its `column` {' or '.join(channels)}."
    )


class TCLab:
    """Every reply is checked, and a command is repeated for up to `timeout` seconds."""

    def __init__(
        self, port: Port, channels: Channels, heartbeat: tclab_guard.Heartbeat, timeout: float
    ) -> None:
        self._port = port
        self._channels = channels
        self._heartbeat = heartbeat
        self._timeout = timeout
        self._received = b""

    def connect(self) -> None:
        deadline = time.monotonic() + self._timeout
        while not self._synchronise():
            if time.monotonic() >= deadline:
                raise LinkTimeout(
                    f"no TCLab answered on {self._port.name} within {self._timeout:g} s. "
                    "Check the port, and that the board has the TCLab firmware."
                )
        self.turn_off()

    def measure(self) -> tuple[Array, Array]:
        x, d = self._channels.states, self._channels.disturbances
        return np.array([self._ask(name) for name in x]), np.array([self._ask(name) for name in d])

    def apply(self, u: Array) -> None:
        try:
            self._heartbeat()
        except OSError as error:
            raise LinkError("the process that guards the TCLab's heaters has died.") from error
        for name, value in zip(self._channels.inputs, u.tolist(), strict=True):
            self._ask(f"{name} {value:.4f}", echo=value)

    def turn_off(self) -> None:
        for name in _HEATERS:
            self._ask(f"{name} 0", echo=0.0)

    def _ask(self, command: str, echo: float | None = None) -> float:
        try:
            return self._insist(command, echo)
        except Disconnected as error:
            raise LinkError(
                f"the TCLab on {self._port.name} was disconnected. {_STILL_ON}"
            ) from error

    def _insist(self, command: str, echo: float | None) -> float:
        deadline = time.monotonic() + self._timeout
        in_step = not (self._received or self._port.read(0))
        while time.monotonic() < deadline:
            if in_step or self._synchronise():
                value = _number(next(self._replies(command), ""))
                if math.isfinite(value) and (echo is None or abs(value - echo) <= _ECHO_TOLERANCE):
                    return value
            in_step = False
        raise LinkTimeout(
            f"the TCLab on {self._port.name} gave no valid answer to `{command}` "
            f"within {self._timeout:g} s. {_STILL_ON}"
        )

    def _synchronise(self) -> bool:
        """Replies do not name their command, so skip all that come before a fresh one to VER."""
        return any("tclab" in line.casefold() for line in self._replies("VER"))

    def _replies(self, command: str) -> Iterator[str]:
        self._port.write(f"{command}\n".encode())
        deadline = time.monotonic() + min(_REPLY_SECONDS, self._timeout)
        while True:
            while b"\n" in self._received:
                line, self._received = self._received.split(b"\n", 1)
                yield line.decode(errors="replace")
            if (left := deadline - time.monotonic()) <= 0:
                return
            self._received += self._port.read(left)


def _number(line: str) -> float:
    try:
        return float(line)
    except ValueError:
        return math.nan


@contextmanager
def open_tclab(
    name: str, baud: int, channels: Channels, *, boot: float, period: float, timeout: float
) -> Iterator[TCLab]:
    """The board on a port, with its heaters off before and after.

    A guard turns the heaters off if this process is killed, or sets no input
    for `timeout` seconds longer than the `period`.
    """
    with open_port(name, baud) as port:
        patience = min(period + timeout, 1e6)
        with (
            tclab_guard.sharing(port.descriptor, patience)
            if system.is_posix()
            else tclab_guard.reopening(name, baud, boot, port.write, patience)
        ) as heartbeat:
            board = TCLab(port, channels, heartbeat, timeout)
            time.sleep(boot)
            board.connect()
            try:
                yield board
            except BaseException:
                with suppress(LinkError):
                    port.write(tclab_guard.HEATERS_OFF)
                raise
            board.turn_off()
