"""One benchmark: the same workloads for every solver, measured in turn."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from zonotube.codegen.project import generate, host_flags, load, pose
from zonotube.hil.bench import host, target
from zonotube.hil.bench.results import PARTS, SOLVERS, WORKLOADS, Results, Trace, WorstCase
from zonotube.hil.bench.subjects import Subject, Workshop
from zonotube.hil.bench.workloads import Workload, make_workloads, workload_source
from zonotube.hil.target import cross
from zonotube.hil.target.boards import find_board
from zonotube.hil.target.emulator import check_emulated
from zonotube.offline.design import Design, Precision
from zonotube.offline.errors import NotCertifiable, ToolError
from zonotube.runtime.system import need_posix

TARGET_SOLVERS = ("native", "daqp", "daqp_plain")
"""Those that a board runs unless others are asked for."""
_OURS = ("native", "empty", "floor", "monitor")


@dataclass(frozen=True)
class Options:
    """Without `solvers`, every one that can run takes part. The native one always does."""

    solvers: Sequence[str] | None = None
    precision: Precision | None = None
    target: str | None = None
    steps: int = 1000
    repeats: int = 5
    seed: int = 0


def benchmark(
    design: Design, options: Options, progress: Callable[[str], None] = lambda message: None
) -> Results:
    """Measure the design's step beside its peers, here or on an emulated board."""
    need_posix("`bench`")
    precision: Precision = "double"
    if options.target:
        board = find_board(options.target)
        check_emulated(board)
        precision = board.precision
    problem = pose(design, options.precision or precision)
    with tempfile.TemporaryDirectory(prefix="zonotube-bench-") as name:
        folder = Path(name)
        progress("building the controller and drawing the workloads")
        native = generate(design, folder / "native", "native", problem.precision)
        controller = load(native, design)
        workloads = make_workloads(design, controller, options.steps, options.seed)
        session = _Session(Workshop(problem, native, folder, progress), options, workloads)
        if options.target:
            return session.on_target(controller.max_iterations + problem.recovery_iterations)
        return session.on_host()


@dataclass
class _Session:
    workshop: Workshop
    options: Options
    workloads: Sequence[Workload]
    skipped: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    def on_host(self) -> Results:
        """The repeats take turns among the subjects, so that a slow spell hits them all."""
        shop, names = self.workshop, [workload.name for workload in self.workloads]
        timed = self.workloads[: len(WORKLOADS) + 1]
        every = self._names(SOLVERS)
        first = ["native"] if shop.problem.plan.states > shop.problem.entries else every
        programs = self._compile(first, self._source("workloads", timed))
        if first is not every:
            steps = self.options.steps
            aimed = [
                w.aiming_at(programs["native"].repeat(i, steps).target) for i, w in enumerate(timed)
            ]
            every.remove("native")
            programs |= self._compile(every, self._source("aimed", aimed))
        repeats: dict[tuple[str, str], list[Trace]] = {}
        for number in range(self.options.repeats):
            shop.progress(f"timing, repeat {number + 1} of {self.options.repeats}")
            for name, program in programs.items():
                for workload in () if name in self.skipped else _measured_on(name):
                    with self._optional(name):
                        trace = program.repeat(names.index(workload), self.options.steps)
                        repeats.setdefault((name, workload), []).append(trace)
        traces = {key: host.best_of(found) for key, found in repeats.items()}
        setting = {"processor": host.processor(), "repeats": self.options.repeats}
        return self._results(traces, {**setting, "flags": " ".join(host_flags())})

    def _compile(self, names: Sequence[str], source: Path) -> dict[str, host.HostProgram]:
        """The compilers run side by side, and are all done before anything is timed."""
        shop, builds, programs = self.workshop, {}, {}
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            for name in names:
                with self._optional(name):
                    subject, path = self._subject(name), shop.folder / f"time_{name}"
                    builds[name] = pool.submit(
                        host.HostProgram.build, subject, source, path, shop.problem
                    )
        for name, build in builds.items():
            with self._optional(name):
                programs[name] = build.result()
        return programs

    def on_target(self, iteration_cap: int) -> Results:
        board, problem = str(self.options.target), self.workshop.problem
        traces: dict[tuple[str, str], Trace] = {}
        for name in self._names(TARGET_SOLVERS):
            with self._optional(name):
                if name == "acados":
                    raise ToolError("its libraries are built for this machine, not for a board.")
                wanted = [
                    w if name == "native" else w.aiming_at(traces["native", w.name].target)
                    for w in self.workloads
                    if name == "native" or w.name in _measured_on(name)
                ]
                source = self._source(name, wanted)
                subject, steps = self._subject(name), self.options.steps
                counts = target.count(subject, board, source, steps, problem)
                traces |= {(name, w.name): trace for w, trace in zip(wanted, counts, strict=True)}
        results = self._results(traces, {"flags": " ".join(cross.FLAGS)})
        return replace(results, worst_case=self._worst_case(results, iteration_cap))

    def _worst_case(self, results: Results, cap: int) -> WorstCase:
        self.workshop.progress("counting the native solver's iterations")
        observed = [results.traces["native", workload.name] for workload in self.workloads]
        native, source = self.workshop.subject("native"), self._source("native", self.workloads)
        return target.worst_case(native, str(self.options.target), source, cap, observed)

    def _names(self, default: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*_OURS, *(self.options.solvers or default)]))

    def _subject(self, name: str) -> Subject:
        subject = self.workshop.subject(name)
        if name in SOLVERS:
            self.workshop.progress(f"{'counting' if self.options.target else 'compiling'} {name}")
        if subject.version:
            self.versions[name.removesuffix("_plain")] = subject.version
        return subject

    def _source(self, name: str, workloads: Sequence[Workload]) -> Path:
        problem, path = self.workshop.problem, self.workshop.folder / f"{name}_steps.c"
        path.write_text(workload_source(problem.design, workloads, problem.precision), "utf-8")
        return path

    @contextmanager
    def _optional(self, name: str) -> Iterator[None]:
        """A peer that cannot run is left out with its reason, unless it was asked for by name."""
        try:
            yield
        except (ToolError, NotCertifiable) as error:
            if name in _OURS:
                raise
            if self.options.solvers:
                raise ToolError(f"{name} cannot take part: {error}") from error
            self.skipped[name] = str(error)

    def _results(self, traces: dict[tuple[str, str], Trace], setting: dict[str, Any]) -> Results:
        problem, options = self.workshop.problem, self.options
        overhead = float(np.median(traces["empty", "settled"].cost))
        net = {
            key: replace(trace, cost=np.maximum(trace.cost - overhead, 0.0))
            for key, trace in traces.items()
            if key[0] not in self.skipped
        }
        setting |= {"seed": options.seed, "versions": self.versions}
        board = find_board(options.target).name if options.target else None
        return Results(
            problem.design, problem.precision, board, net, overhead, self.skipped, setting
        )


def _measured_on(subject: str) -> list[str]:
    parts = [
        workload for name, workload in (*PARTS.values(), ("empty", "settled")) if name == subject
    ]
    return [*WORKLOADS, *parts] if subject in SOLVERS else parts
