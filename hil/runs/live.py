"""`zonotube run`: the C loop joined to a plant, with its steps logged and counted."""

from __future__ import annotations

import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from zonotube.codegen.project import compile_host, generate
from zonotube.hil.checks.tally import Tally
from zonotube.hil.link.protocol import ALARMS, STATUSES, ZONES
from zonotube.hil.plants.connection import Connection
from zonotube.hil.plants.simulated import Dynamics
from zonotube.hil.runs.setpoints import Setpoints, stated
from zonotube.hil.runs.table import Stream, new_stream, run_header, run_row, run_values
from zonotube.offline.design import Array, Design, Precision
from zonotube.offline.errors import ToolError
from zonotube.runtime import realtime, system

_HERE = Path(__file__).parent
_WIRE = _HERE.parent / "link" / "c"
_GLUE = (_HERE / "c/link_plant.c", _WIRE / "zt_link.c", _WIRE / "zt_frame.c")


@dataclass(frozen=True)
class Step:
    """The latest step, for display. `y` is NaN if its measurement was lost."""

    seconds: float
    y: Array
    u: Array
    status: str
    alarms: tuple[str, ...]
    setpoint: Array


class Dial:
    """The setpoints of a run: its schedule, and the changes that any thread makes while it runs.

    A change holds from the next step until the schedule's next row.
    """

    def __init__(self, folder: Path, design: Design, schedule: Setpoints | None) -> None:
        self.files: tuple[Path, ...] = ()
        if design.tracking:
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
    """The account of one run. `failure` is what ended it, if the plant or the loop failed."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.tally = Tally(design)
        self.jitter = Durations()
        self.compute = Durations()
        self.missed_deadlines = 0
        self.late_solves = 0
        self.lost_measurements = 0
        self.unlogged_steps = 0
        self.finished = False
        self.setpoint: Array | None = None
        self.target: Array | None = None
        self.failure: ToolError | None = None
        self._next_sample = 0
        self._samples = count()
        self._truth: deque[tuple[int, Array]] = deque()

    @property
    def ended(self) -> str:
        return "failed" if self.failure else "finished" if self.finished else "stopped"

    def witness(self, x: Array) -> None:
        """Take the true states of a simulated plant's next sample."""
        self._truth.append((next(self._samples), x))

    def _states(self, records: realtime.Records) -> Array:
        """The true ones if the plant is simulated, or else those measured, if any are."""
        x = np.full((len(records), len(self.design.states)), np.nan)
        if not self._truth:
            return x if self.design.observer else np.array(records["y"])
        rows = {int(sample): row for row, sample in enumerate(records["sample"])}
        while self._truth and self._truth[0][0] <= records["sample"][-1]:
            sample, state = self._truth.popleft()
            if sample in rows:
                x[rows[sample]] = state
        return x

    def add(self, records: realtime.Records, stream: Stream) -> Step:
        """Log and count the next steps, and return the last."""
        seconds = (records["sample"] * self.design.sample_time).tolist()
        status = [STATUSES[int(code)] for code in records["status"]]
        zones = [ZONES[int(code)] for code in records["zone"]]
        alarms = [_alarms(int(bits)) for bits in records["alarms"]]
        x = self._states(records)
        columns = {name: records[name] for name in ("u", "d", "nominal", "y", "setpoint", "target")}
        values = run_values(self.design, x=x, **columns).tolist()
        timings = np.column_stack([records["jitter"], records["compute"]]).astype(int).tolist()
        rows = map(run_row, seconds, values, status, zones, alarms)
        stream.write([row + timing for row, timing in zip(rows, timings, strict=True)])

        self.tally.add(x, records["u"], status, alarms, records["held"])
        self.jitter.add(records["jitter"])
        self.compute.add(records["compute"])
        self.missed_deadlines += int(records["missed"].sum())
        self.late_solves += int(records["cut_short"].sum())
        self.lost_measurements += int(np.isnan(records["y"]).any(axis=1).sum())
        self.unlogged_steps = int(records["step"][-1]) + 1 - self.tally.steps
        self._next_sample = int(records["sample"][-1]) + 1
        last = records[-1]
        self.setpoint, self.target = last["setpoint"], last["target"]
        return Step(seconds[-1], last["y"], last["u"], status[-1], alarms[-1], last["setpoint"])

    def add_stop(self, stream: Stream, held: Array) -> None:
        """Log that the run was cut short, and the input that the plant was left with."""
        design = self.design
        values = run_values(design, held).tolist()
        row = run_row(self._next_sample * design.sample_time, values, "stopped", "", ())
        stream.write([[*row, "", ""]])

    def summary(self) -> dict[str, Any]:
        return self.tally.summary() | {
            "ended": self.ended,
            "missed_deadlines": self.missed_deadlines,
            "late_solves": self.late_solves,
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
    run, orders = LiveRun(design), dial.files if dial else ()
    with new_stream(log, run_header(design, "jitter_ns", "compute_ns")) as stream:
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
                    watch(run.add(records, stream))
                run.finished = loop.finished(port.name)
        except ToolError as error:
            if not run.tally.steps:
                raise
            run.failure = error
        if run.tally.steps and run.ended == "stopped":
            off = np.zeros_like(design.safe_input)
            run.add_stop(stream, off if connection.tclab else design.safe_input)
    return run


def _alarms(bits: int) -> tuple[str, ...]:
    return tuple(alarm for bit, alarm in enumerate(ALARMS) if bits >> bit & 1)
