"""The real-time loop (loop/*.c) as a process: start it, read its steps, and stop it."""

from __future__ import annotations

import os
import select
import signal
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zonotube.offline.design import Design
from zonotube.offline.errors import ToolError
from zonotube.runtime import relay, system

FOLDER = Path(__file__).parent / "loop"
SOURCES = (FOLDER / "loop.c", FOLDER / "host.c")
"""The loop needs these, a generated project, and an implementation of plant.h."""
WINDOWS_SOURCES = (FOLDER / "loop.c", FOLDER / "windows.c")

Records = NDArray[np.void]

_FINISHED, _STOPPED, _PLANT_FAILED = range(3)
_SCALARS = (
    "step",
    "sample",
    "status",
    "zone",
    "alarms",
    "flags",
    "jitter",
    "compute",
    "missed",
    "cut_short",
)
_LONGEST = 1e9
_LOOK_SECONDS = 0.1
_EXIT_PATIENCE = 5.0


@dataclass(frozen=True)
class Schedule:
    """Times are wall-clock seconds. Without `steps` the loop runs until it is stopped.

    With `lockstep` the plant is a simulation: a late step delays the rest, and none is skipped.
    """

    period: float
    timeout: float
    steps: int | None = None
    lockstep: bool = False
    priority: int | None = None
    lock_memory: bool = False

    def __post_init__(self) -> None:
        if self.priority or self.lock_memory:
            what = "Real-time priority" if self.priority else "Locking the memory"
            system.need_posix(what, "The loop also runs without it.")

    def arguments(self) -> list[int]:
        times = [max(1, round(min(time, _LONGEST) * 1e9)) for time in (self.period, self.timeout)]
        return [*times, self.steps or 0, self.lockstep, self.priority or 0, self.lock_memory]


def record_type(design: Design) -> np.dtype[np.void]:
    """loop.c's `record_t`. `jitter` and `compute` are nanoseconds, and NaN is an unknown value."""
    n, m, nd = len(design.states), len(design.inputs), len(design.disturbances)
    tracked = len(design.tracked) if design.tracking else 0
    sizes = {"y": len(design.measured), "u": m, "d": nd, "nominal": n, "held": m}
    sizes |= {"wish": m, "setpoint": tracked, "target": tracked}
    fields: list[Any] = [(name, "f8") for name in _SCALARS]
    return np.dtype(fields + [(name, "f8", (size,)) for name, size in sizes.items()])


def write_orders(path: Path, samples: ArrayLike, values: ArrayLike) -> None:
    """Add to a file that a loop reads (loop/orders.h): row i holds from sample `samples[i]` on."""
    with path.open("ab") as file:
        file.write(np.column_stack([samples, values]).astype("f8").tobytes())


class LoopProcess:
    """A running loop. It stops by itself if this process dies. `records` is a pipe, or a relay."""

    def __init__(
        self, process: subprocess.Popen[bytes], records: int | relay.Relay, design: Design
    ) -> None:
        self._process = process
        self._records = records
        self._type = record_type(design)

    def records(self, stopping: Callable[[], bool]) -> Iterator[Records]:
        """The steps as they arrive, until the loop has ended. It is stopped once `stopping()`."""
        while True:
            if stopping():
                self.stop()
            content = self._read()
            if content == b"":
                return
            if content:
                yield np.frombuffer(content, self._type)

    def _read(self) -> bytes | None:
        if isinstance(self._records, relay.Relay):
            return self._records.read(_LOOK_SECONDS)
        if select.select([self._records], [], [], _LOOK_SECONDS)[0]:
            return os.read(self._records, 1024 * self._type.itemsize)
        return None

    def stop(self) -> None:
        """Tell the loop to leave the plant on its safe input, and to end."""
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def finished(self, plant_name: str) -> bool:
        """Once it has ended: whether it took all its steps. Raises ToolError if it has failed."""
        assert self._process.stderr is not None
        message = self._process.stderr.read().decode(errors="replace").strip()
        status = self._process.wait()
        if status == _STOPPED and isinstance(self._records, relay.Relay) and self._records.failure:
            status, message = _PLANT_FAILED, "closed the link"
        if status in (_FINISHED, _STOPPED):
            return status == _FINISHED
        if status == _PLANT_FAILED:
            raise ToolError(f"the plant on {plant_name} {message}.")
        if status < 0:
            raise ToolError(f"the control loop died: {signal.strsignal(-status)}.")
        raise ToolError(message or f"the control loop died, with status {status:#x}.")


@contextmanager
def start_loop(
    program: Path, design: Design, plant: int, schedule: Schedule, orders: Sequence[Path] = ()
) -> Iterator[LoopProcess]:
    """Run the compiled loop on the plant's descriptor. It never outlives the block.

    It reads setpoints from up to two files of `orders`. The first order must state them all.
    """
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb", buffering=0):
        try:
            os.set_blocking(writer, False)
            numbers = [f"{number:d}" for number in (plant, writer, *schedule.arguments())]
            process = subprocess.Popen(
                [program, *numbers, *orders],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                pass_fds=(plant, writer),
                start_new_session=True,
            )
        finally:
            os.close(writer)
        with process, _ending(process, LoopProcess(process, reader, design)) as loop:
            yield loop


@contextmanager
def start_relayed_loop(
    program: Path,
    design: Design,
    plant: relay.Line,
    schedule: Schedule,
    orders: Sequence[Path] = (),
) -> Iterator[LoopProcess]:
    """`start_loop` for a program of WINDOWS_SOURCES, which needs no descriptor."""
    numbers = [f"{number:d}" for number in (relay.PLANT, relay.RECORDS, *schedule.arguments())]
    with (
        relay.relayed([str(word) for word in (program, *numbers, *orders)], plant) as relayed,
        _ending(relayed.process, LoopProcess(relayed.process, relayed, design)) as loop,
    ):
        yield loop


@contextmanager
def _ending(process: subprocess.Popen[bytes], loop: LoopProcess) -> Iterator[LoopProcess]:
    try:
        yield loop
    finally:
        loop.stop()
        try:
            process.wait(_EXIT_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
