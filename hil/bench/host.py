"""Timing on this machine."""

from __future__ import annotations

import platform
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from zonotube.codegen.online.problem import Problem
from zonotube.codegen.project import compile_host
from zonotube.hil.bench.results import Trace
from zonotube.hil.bench.subjects import C_FOLDER, Subject
from zonotube.offline.design import Array
from zonotube.offline.errors import ToolError

_LONGEST_TICK_NS = 100


@dataclass(frozen=True)
class HostProgram:
    """A subject, compiled with the workloads and the clock."""

    path: Path
    problem: Problem

    @classmethod
    def build(cls, subject: Subject, workloads: Path, path: Path, problem: Problem) -> HostProgram:
        sources = [C_FOLDER / "host.c", C_FOLDER / "replay.c", workloads, *subject.sources]
        flags = [f"-I{C_FOLDER}", *subject.flags]
        compile_host(subject.project, path, sources, flags)
        return cls(path, problem)

    def repeat(self, workload: int, steps: int) -> Trace:
        """Time every step of a workload, in a fresh process."""
        records = self.path.with_suffix(".records")
        done = subprocess.run([self.path, str(workload), records], capture_output=True)
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip()
            raise ToolError(f"its program ended with status {done.returncode}. {said}".strip())
        passes = Trace.parse(records.read_bytes(), self.problem)
        whole = tuple(float(time) / steps for time in done.stdout.split())
        cost = typical(passes.cost.reshape(-1, steps))
        return replace(passes.part(0, steps), cost=cost, passes=whole)


def typical(readings: Array) -> Array:
    """The mean of each column of times, less the readings that an interruption has swollen.

    The clock may tick only every 10 ns, so the least reading of a short step would be too low.
    Their mean is not, because the ticks fall at random within the step.
    """
    undisturbed = readings <= 2 * readings.min(axis=0) + _LONGEST_TICK_NS
    return np.asarray(readings.mean(axis=0, where=undisturbed))


def best_of(repeats: Sequence[Trace]) -> Trace:
    """Each state's least time, and every whole pass. The repeats differ in nothing else."""
    passes = tuple(time for trace in repeats for time in trace.passes)
    cost = np.min([trace.cost for trace in repeats], axis=0)
    return replace(repeats[0], cost=cost, passes=passes)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"^model name\s*: (.+)$", info.read_text(), re.M) if info.exists() else None
    return f"{name[1]} ({platform.machine()})" if name else platform.machine()
