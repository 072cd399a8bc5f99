"""Instruction counts on an emulated board. They repeat exactly, so one pass is enough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from zonotube.codegen.online.problem import Problem
from zonotube.hil.bench.results import Trace, WorstCase
from zonotube.hil.bench.subjects import C_FOLDER, Subject
from zonotube.hil.target.emulator import run_program


def count(
    subject: Subject, target: str, workloads: Path, steps: int, problem: Problem
) -> list[Trace]:
    """A trace for each of the workloads in the C file, which have that many steps each."""
    program = replace(subject, sources=(C_FOLDER / "target.c", *subject.sources))
    whole = Trace.parse(_run(program, target, workloads), problem)
    return [whole.part(start, steps) for start in range(0, len(whole.cost), steps)]


def worst_case(
    native: Subject, target: str, workloads: Path, cap: int, observed: Sequence[Trace]
) -> WorstCase:
    """Split every native step at its iterations, and keep the dearest of each kind of piece.

    A step polls twice beside its iterations, so it has one more piece than it has iterations.
    """
    output = _run(replace(native, sources=(C_FOLDER / "iterations.c",)), target, workloads)
    head, iteration, tail, polls = map(int, np.frombuffer(output, dtype="<u4"))
    return WorstCase(
        iteration_cap=cap,
        outside_iterations=head + iteration + tail,
        dearest_iteration=iteration,
        largest_observed=int(max(trace.cost.max() for trace in observed)),
        most_iterations=max(polls - 1, 0),
    )


def _run(subject: Subject, target: str, workloads: Path) -> bytes:
    project = subject.project
    sources = [C_FOLDER / "replay.c", workloads, *subject.sources, *project.sources]
    includes = [f"-I{folder}" for folder in (C_FOLDER, *project.include_dirs)]
    flags = [*project.glue_flags, *project.compile_flags, *includes, *subject.flags]
    return run_program(target, sources, flags)
