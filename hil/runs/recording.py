"""`zonotube record`: excite a plant on the sample grid, and log it as its spec expects."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Protocol

import numpy as np

from zonotube.hil.link.ends import ControllerEnd
from zonotube.hil.link.port import LinkError
from zonotube.hil.link.protocol import Reply
from zonotube.hil.plants.connection import Connection, identity
from zonotube.hil.plants.simulated import Dynamics
from zonotube.hil.runs.room import Room
from zonotube.hil.runs.table import Cell, Stream, free_name, new_stream
from zonotube.hil.steps import Signals
from zonotube.offline.design import Array
from zonotube.offline.errors import SpecError, ToolError

_LATE = 0.2
"""In real time, a measurement this part of a sample late is left out of the log."""
_LOOK_SECONDS = 0.1


class Excitation(Protocol):
    def choose(self, x: Array, d: Array, continues: bool) -> tuple[Array, bool]: ...


class Layout:
    """The log's columns, where the spec will look for them: by name or by 1-based number."""

    def __init__(
        self,
        signals: Signals,
        time_column: str | int | None = None,
        run_column: str | int | None = None,
        time_unit: float = 1.0,
    ) -> None:
        everything = signals.states + signals.inputs + signals.disturbances
        wanted = [(signal.column or signal.name, signal.name) for signal in everything]
        taken = [str(word) for pair in wanted for word in pair]
        time_name, run_name = free_name("t", taken), free_name("run", taken)
        wanted.insert(0, (time_column or time_name, time_name))
        if run_column:
            wanted.append((run_column, run_name))
        columns = [column for column, _ in wanted]
        if twice := next((column for column in columns if columns.count(column) > 1), None):
            raise SpecError(f"The spec reads two things from column `{twice}`.")
        free = (place for place in count() if place + 1 not in columns)
        self._places = [each - 1 if isinstance(each, int) else next(free) for each in columns]
        self._step = signals.sample_time / time_unit
        names = [name if isinstance(column, int) else column for column, name in wanted]
        self.header = [f"unused_{place + 1}" for place in range(max(self._places) + 1)]
        for place, name in zip(self._places, names, strict=True):
            self.header[place] = name

    def row(self, sample: int, values: Sequence[float]) -> list[Cell]:
        """`values` are the states, inputs and disturbances. All rows belong to run 1."""
        cells: list[Cell] = [""] * len(self.header)
        seconds = float(f"{sample * self._step:.12g}")
        for place, value in zip(self._places, [seconds, *values, 1], strict=False):
            cells[place] = value
        return cells


@dataclass
class Recorded:
    """`near` names the limit that stopped the recording, and `failure` a fault that did."""

    rows: int = 0
    transitions: int = 0
    near: str | None = None
    failure: ToolError | None = None


@dataclass(frozen=True)
class Recorder:
    """`watch` is given each sample's time, state and input. `stopping` is asked while it waits."""

    signals: Signals
    connection: Connection
    layout: Layout
    room: Room
    excitation: Excitation
    watch: Callable[[float, Array, Array], None]
    stopping: Callable[[], bool]

    def record(self, log: Path, steps: int, simulation: Callable[[], Dynamics]) -> Recorded:
        """Log up to `steps` transitions. A failure before the first row is raised."""
        recorded = Recorded()
        with new_stream(log, self.layout.header) as stream:
            try:
                with self.connection.open(self.signals, simulation) as port:
                    end = ControllerEnd(port, identity(self.signals), self._period)
                    try:
                        end.connect(self.connection.timeout)
                        self._excite(end, stream, steps, recorded)
                    finally:
                        end.close()
            except ToolError as error:
                if not stream.rows:
                    raise
                recorded.failure = error
        return recorded

    @property
    def _period(self) -> float:
        return self.signals.sample_time / self.connection.speed

    def _excite(self, end: ControllerEnd, stream: Stream, steps: int, recorded: Recorded) -> None:
        due, logged, usable = time.monotonic(), False, False
        for sample in range(steps + 1):
            if not self._wait(end, due):
                return
            measured = end.measure(self.connection.timeout)
            x, d = measured.x, measured.d
            if not np.isfinite([*x, *d]).all():
                raise LinkError(f"the plant on {end.port.name} sent a reading that is no number")
            late = time.monotonic() - due
            # An empty state drops both transitions that touch it, so none spans a fault.
            follows = logged and measured.continues
            logged = (follows or not logged) and (
                self.connection.lockstep or late <= _LATE * self._period
            )
            recorded.near = self.room.too_near(x)
            u, belongs = np.full(len(self.signals.inputs), np.nan), False
            if not recorded.near and sample < steps:
                u, belongs = self.excitation.choose(x, d, follows and logged)
                end.apply(Reply(u))
            values = [*np.where(logged, x, math.nan), *np.where(belongs, u, math.nan), *d]
            stream.write([self.layout.row(sample, [float(value) for value in values])])
            recorded.rows += 1
            recorded.transitions += usable and logged
            usable = logged and belongs
            self.watch(sample * self.signals.sample_time, x, u)
            if recorded.near:
                return
            due += self._period + (
                late if self.connection.lockstep and late > self._period / 2 else 0
            )

    def _wait(self, end: ControllerEnd, due: float) -> bool:
        while not self.stopping():
            left = due - time.monotonic()
            if left <= 0:
                return True
            end.idle(min(left, _LOOK_SECONDS))
        return False
