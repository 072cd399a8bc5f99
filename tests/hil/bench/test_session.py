"""What the benchmark measures and checks. No test here depends on how fast anything is."""

import dataclasses
from importlib import metadata

import numpy as np
import pytest

from support import example, missing, tool
from support.core import ReferenceQP
from support.features import feature_design
from zonotube.hil.bench import subjects
from zonotube.hil.bench.host import typical
from zonotube.hil.bench.session import Options, benchmark
from zonotube.hil.bench.table import describe, quantity
from zonotube.hil.checks.limits import check_states
from zonotube.offline.errors import ToolError

QUICK = {"steps": 60, "repeats": 2}


@pytest.fixture(scope="module", autouse=True)
def quick_compiler():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("zonotube.codegen.project.HOST_FLAGS", ("-std=c99", "-O0"))
        yield


def run(design, solvers, **options):
    try:
        return benchmark(design, Options(solvers, **QUICK, **options))
    except ToolError as error:
        if "cannot fetch" in str(error):
            missing("the source of DAQP")
        raise


@pytest.fixture(scope="module")
def weather():
    """It has an absolute cost, a measured disturbance and a reference away from zero."""
    return run(example("weather"), ["daqp", "osqp"])


@pytest.mark.parametrize("solver", ["native", "daqp", "osqp"])
@pytest.mark.parametrize("workload", ["closed_loop", "jumps"])
def test_every_solver_gives_the_native_answers(weather, solver, workload):
    check = weather.check(solver, workload)
    assert (check["steps"], check["disagreed"]) == (60, 0)
    assert check["failed"] <= (3 if solver == "osqp" else 0), "only OSQP may run out of iterations"


def test_the_workloads_are_what_they_are_called(weather):
    design = weather.design
    loop, jumps = (weather.traces["native", name].x for name in ("closed_loop", "jumps"))
    assert not check_states(design, [*loop, *jumps]).limits
    assert all(ReferenceQP(design).solve(x) is not None for x in jumps)
    distances = np.abs((loop - design.reference.x) / design.scale.x).sum(axis=1).reshape(3, 20)
    assert distances[:, -1].mean() < distances[:, 0].mean()
    assert weather.traces["floor", "settled"].solved.all()


def test_the_floor_applies_the_settled_input(weather):
    floor, native = (weather.traces[name, "settled"].u for name in ("floor", "native"))
    assert np.allclose(floor, native, rtol=1e-12)


def test_a_wrong_answer_is_reported(weather):
    trace = weather.traces["daqp", "jumps"]
    u, solved = trace.u.copy(), trace.solved.copy()
    u[0], u[1], solved[2] = u[0] + 0.1, np.nan, False
    wrong = {("daqp", "jumps"): dataclasses.replace(trace, u=u, solved=solved)}
    results = dataclasses.replace(weather, traces=weather.traces | wrong)
    assert "1 failed, 2 disagreed" in describe(results)


@pytest.mark.parametrize("name", ["rooms", "servo"])
def test_a_peer_follows_a_design_with_tracking_memory_or_an_observer(name):
    results = run(feature_design(name), ["daqp", "daqp_plain"])
    for workload in ("closed_loop", "jumps"):
        assert results.check("native", workload)["failed"] == 0
        check = results.check("daqp", workload)
        assert (check["failed"], check["disagreed"]) == (0, 0)
    plain = results.summary()["solvers"]["daqp_plain"]["closed_loop"]
    assert plain["failed"] == 0 and 0.5 < plain["cost_ratio"] < 1.05
    assert plain["pass_ns"] > 0


def test_the_peers_of_a_planner_get_its_target_and_steer_as_it_does():
    results = run(feature_design("rooms", "planner"), ["daqp", "daqp_plain"])
    for solver in ("native", "daqp", "daqp_plain"):
        assert results.check(solver, "jumps")["failed"] == 0
        assert results.check(solver, "closed_loop")["failed"] == 0
    for solver in ("daqp", "daqp_plain"):
        assert results.check(solver, "closed_loop")["cost_ratio"] == pytest.approx(1, abs=0.05)
    assert results.unsettled_median("native", "jumps") > 0


def test_a_coarse_clock_and_interruptions_do_not_bias_a_short_step():
    starts = np.random.default_rng(0).uniform(0, 10, (32, 500))
    readings = 10 * np.floor((starts + 36.5) / 10)
    readings[3, ::7] += 50_000
    assert typical(readings).mean() == pytest.approx(36.5, abs=0.15)


@pytest.mark.parametrize(
    ("nanoseconds", "text"),
    [
        (6.54, "6.5 ns"),
        (126.4, "126 ns"),
        (999.7, "1.00 µs"),
        (69_120, "69.1 µs"),
        (2e6, "2.00 ms"),
    ],
)
def test_times_are_shown_to_three_digits(nanoseconds, text):
    assert quantity(nanoseconds, "ns") == text


def test_a_peer_that_cannot_run_is_left_out_with_its_reason(monkeypatch, tmp_path):
    def not_installed(package):
        raise metadata.PackageNotFoundError(package)

    monkeypatch.setattr(subjects.metadata, "version", not_installed)
    monkeypatch.setattr("zonotube.hil.bench.session.SOLVERS", ("native", "daqp", "acados"))
    monkeypatch.setenv("ZONOTUBE_HOME", str(tmp_path))
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    results = benchmark(example("oscillator"), Options(**QUICK))
    assert results.solvers == ("native",)
    assert "daqp was left out: it is not installed. Run `pip install" in describe(results)
    assert "zonotube setup acados" in results.summary()["skipped"]["acados"]


def test_instruction_counts_on_a_board():
    tool("qemu-system-arm")
    results = run(example("radiator"), ["daqp"], target="mps2-an386")
    summary, worst = results.summary(), results.worst_case
    assert results.precision == "single"
    assert np.ptp(results.traces["empty", "settled"].cost) == 0
    assert 0 < summary["parts"]["floor"]["max_instructions"] < worst.largest_observed
    assert worst.largest_observed >= summary["solvers"]["native"]["jumps"]["max_instructions"]
    assert 0 < worst.most_iterations <= worst.iteration_cap
    at_most = worst.outside_iterations + worst.most_iterations * worst.dearest_iteration
    assert worst.largest_observed <= at_most <= worst.at_cap
    assert summary["solvers"]["daqp"]["jumps"]["max_input_error"] < 1e-3
    assert "not a static proof" in describe(results)
