"""The step and the monitor. A round is 1,000 steps in C, so its µs read as ns for one step."""

import ctypes
from functools import cache
from pathlib import Path

import pytest

from support.benchmark_plants import CONVEX, NONCONVEX
from zonotube.codegen.project import compile_host, generate, load, pose
from zonotube.hil.bench.subjects import C_FOLDER, Workshop
from zonotube.hil.bench.workloads import make_workloads, workload_source

STEPS = 1000
DESIGNS = CONVEX | NONCONVEX


@pytest.fixture(scope="module", params=DESIGNS)
def built(request, tmp_path_factory):
    """A design's controller, and a function that gives (subject, workload) as a callable."""
    design, folder = DESIGNS[request.param](), tmp_path_factory.mktemp("bench")
    project = generate(design, folder / "native")
    controller = load(project, design)
    workloads = make_workloads(design, controller, STEPS, seed=0)
    source = folder / "workloads.c"
    source.write_text(workload_source(design, workloads, "double"))

    @cache
    def library(name):
        subject = Workshop(pose(design), project, folder, print).subject(name)
        sources = [Path(__file__).parent / "play.c", C_FOLDER / "replay.c", source]
        flags = ["-shared", "-fPIC", "-Wl,-Bsymbolic", f"-I{C_FOLDER}", *subject.flags]
        compile_host(project, folder / f"{name}.so", [*sources, *subject.sources], flags)
        loaded = ctypes.CDLL(str(folder / f"{name}.so"))
        assert loaded.zt_subject_setup()
        return loaded

    def player(name, workload):
        play, index = library(name).play, [w.name for w in workloads].index(workload)
        return lambda: play(index)

    return design, controller, player


@pytest.mark.parametrize("workload", ["closed_loop", "jumps", "settled"])
def test_step(benchmark, built, workload):
    benchmark.group = f"1,000 steps, {workload}"
    assert benchmark(built[2]("native", workload)) == STEPS


@pytest.mark.parametrize("workload", ["jumps", "settled"])
def test_monitor(benchmark, built, workload):
    benchmark.group = f"1,000 zones, {workload}"
    assert benchmark(built[2]("monitor", workload)) == STEPS


def test_one_settled_step_from_python(benchmark, built):
    design, controller, _ = built
    benchmark.group = "one step through the Python binding"
    assert benchmark(controller.step, design.reference.x).status.certified
