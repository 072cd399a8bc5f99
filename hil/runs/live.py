"""`zonotube run`: the C loop joined to a plant, with its steps logged and counted."""

from __future__ import annotations

import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from zonotube.codegen.project import compile_host, generate
from zonotube.hil.link.protocol import ALARMS, FLAGS, STATUSES, ZONES, raised
from zonotube.hil.plants.connection import Connection
from zonotube.hil.plants.simulated import Dynamics
from zonotube.hil.runs.account import Account, new_account
from zonotube.hil.runs.setpoints import Setpoints, stated
from zonotube.hil.steps import Step, tracked
from zonotube.offline.design import Array, Design, Precision
from zonotube.offline.errors import ToolError
from zonotube.runtime import realtime, system

_HERE = Path(__file__).parent
_WIRE = _HERE.parent / "link" / "c"
_GLUE = (_HERE / "c/link_plant.c", _WIRE / "zt_link.c", _WIRE / "zt_frame.c")
_SIGNALS = ("u", "d", "nominal", "y", "wish", "setpoint", "target")


class Dial:
    """The setpoints of a run: its schedule, and the changes that any thread makes while it runs.

    A change holds from the next step until the schedule's next row.
    """

    def __init__(self, folder: Path, design: Design, schedule: Setpoints | None) -> None:
        self.files: tuple[Path, ...] = ()
        if tracked(design):
            schedule = schedule or Setpoints.of(design, stated(design))
            self.files = folder / "schedule", folder / "changes"
            realtime.write_orders(self.files[0], schedule.steps, schedule.values)
            self.files[1].touch()

    def turn(self, values: Array) -> None:
        """NaN leaves a setpoint as it is."""
        realtime.write_orders(self.files[1], [0], [values])


@contextmanager
def new_dial(design: Design, schedule: Setpoints | None = None) -> Iterator[Dial]:
    with tempfile.TemporaryDirectory(prefix="zonotube-", ignore_cleanup_errors=True) as folder:
        yield Dial(Path(folder), design, schedule)


class Durations:
    """The distribution of a time to three digits, in constant memory."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def add(self, nanoseconds: Array) -> None:
        self._counts.update(float(f"{value:.3g}") for value in nanoseconds.tolist())

    def summary(self) -> dict[str, float]:
        values = sorted(self._counts) or [0.0]
        ranks = np.cumsum([self._counts[value] for value in values])
        return {
            name: values[int(np.searchsorted(ranks, share * ranks[-1]))]
            for name, share in (("median_ns", 0.5), ("p99_ns", 0.99), ("max_ns", 1.0))
        }


class LiveRun:
    """What the loop adds to its `account`. `failure` is what ended it, if something failed."""

    def __init__(self, account: Account) -> None:
        self.account = account
        self.jitter = Durations()
        self.compute = Durations()
        self.missed_deadlines = self.lost_measurements = self.unlogged_steps = 0
        self.finished = False
        self.failure: ToolError | None = None
        self.next_sample = 0
        self._samples = count()
        self._truth: deque[tuple[int, Array]] = deque()

    @property
    def ended(self) -> str:
        return "failed" if self.failure else "finished" if self.finished else "stopped"

    def witness(self, x: Array) -> None:
        """Take the true states of a simulated plant's next sample."""
        self._truth.append((next(self._samples), x))

    def _step(self, record: np.void) -> Step:
        """Its states are the true ones if the plant is simulated, or else any that are measured."""
        sample = int(record["sample"])
        x = None if self.account.design.observer else record["y"]
        while self._truth and self._truth[0][0] <= sample:
            x = self._truth.popleft()[1]
        return Step(
            status=STATUSES[int(record["status"])],
            zone=ZONES[int(record["zone"])],
            alarms=raised(ALARMS, int(record["alarms"])),
            flags=raised(FLAGS, int(record["flags"])),
            compute_ns=int(record["compute"]),
            jitter_ns=record["jitter"],
            late_poll=int(record["cut_short"]),
            sample=sample,
            x=x,
            before=record["held"],
            **{name: record[name] for name in _SIGNALS},
        )

    def add(self, records: realtime.Records) -> Step:
        """Log and count the next steps, and return the last."""
        steps = [self._step(record) for record in records]
        self.account.add(*steps)
        self.jitter.add(records["jitter"])
        self.compute.add(records["compute"])
        self.missed_deadlines += int(records["missed"].sum())
        self.lost_measurements += int(np.isnan(records["y"]).any(axis=1).sum())
        self.unlogged_steps = int(records["step"][-1]) + 1 - self.account.steps
        self.next_sample = steps[-1].sample + 1
        return steps[-1]

    def summary(self) -> dict[str, Any]:
        return {
            "ended": self.ended,
            "missed_deadlines": self.missed_deadlines,
            "late_solves": self.account.late_solves,
            "lost_measurements": self.lost_measurements,
            "unlogged_steps": self.unlogged_steps,
            "jitter": self.jitter.summary(),
            "compute": self.compute.summary(),
        }


def build_loop(design: Design, directory: Path, backend: str, precision: Precision) -> Path:
    """Compile the controller, the loop and the link into one program."""
    project = generate(design, directory, backend, precision)
    program = directory / f"zonotube-loop{system.PROGRAM_SUFFIX}"
    sources = realtime.WINDOWS_SOURCES if system.WINDOWS else realtime.SOURCES
    includes = [f"-I{folder}" for folder in (realtime.FOLDER, _WIRE)]
    compile_host(project, program, [*sources, *_GLUE], includes)
    return program


def run_live(
    design: Design,
    program: Path,
    connection: Connection,
    schedule: realtime.Schedule,
    log: Path,
    *,
    simulation: Callable[[], Dynamics],
    watch: Callable[[Step], None],
    stopping: Callable[[], bool],
    dial: Dial | None = None,
) -> LiveRun:
    """Run the program of `build_loop` until its last step, a failure, or `stopping()`.

    A failure before the first step is raised. A later one is returned, with the account so far.
    """
    with new_account(design, log, timed=True) as account:
        run, orders = LiveRun(account), dial.files if dial else ()
        try:
            with (
                connection.open(design, simulation, run.witness) as port,
                realtime.start_relayed_loop(program, design, port, schedule, orders)
                if system.WINDOWS
                else realtime.start_loop(
                    program, design, port.descriptor, schedule, orders
                ) as loop,
            ):
                for records in loop.records(stopping):
                    watch(run.add(records))
                run.finished = loop.finished(port.name)
        except ToolError as error:
            if not account.steps:
                raise
            run.failure = error
        if account.steps and run.ended == "stopped":
            left = np.zeros_like(design.safe_input) if connection.tclab else design.safe_input
            account.log(Step(left, "stopped", "", sample=run.next_sample))
    return run
