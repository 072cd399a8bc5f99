"""Instruction counts on an emulated board. They repeat exactly, so one pass is enough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from zonotube.codegen.problem import Problem
from zonotube.hil.bench.results import Trace, WorstCase
from zonotube.hil.bench.subjects import C_FOLDER, Subject
from zonotube.hil.emulator import run_program


def count(
    subject: Subject, target: str, workloads: Path, how_many: int, problem: Problem
) -> list[Trace]:
    """A trace for each of the workloads in the C file, which are of equal length."""
    output = _run(
        replace(subject, sources=(C_FOLDER / "target.c", *subject.sources)), target, workloads
    )
    size = len(output) // how_many
    return [
        Trace.parse(output[start : start + size], problem.design, problem.precision)
        for start in range(0, len(output), size)
    ]


def worst_case(
    native: Subject, target: str, workloads: Path, cap: int, observed: Sequence[Trace]
) -> WorstCase:
    """Split every native step at its iterations, and keep the dearest of each kind of piece."""
    output = _run(replace(native, sources=(C_FOLDER / "iterations.c",)), target, workloads)
    head, iteration, tail, polls = map(int, np.frombuffer(output, dtype="<u4"))
    return WorstCase(
        iteration_cap=cap,
        outside_iterations=head + tail,
        dearest_iteration=iteration,
        largest_observed=int(max(trace.cost.max() for trace in observed)),
        most_iterations=polls,
    )


def _run(subject: Subject, target: str, workloads: Path) -> bytes:
    project = subject.project
    sources = [C_FOLDER / "replay.c", workloads, *subject.sources, *project.sources]
    includes = [f"-I{folder}" for folder in (C_FOLDER, *project.include_dirs)]
    flags = [*project.glue_flags, *project.compile_flags, *includes, *subject.flags]
    return run_program(target, sources, flags)
