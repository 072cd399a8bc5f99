"""The step's speed beside its peers. These need a quiet machine."""

import pytest

from support import tool
from support.benchmark_plants import CONVEX, GROWING, NONCONVEX, starts_of
from zonotube.hil.bench.session import Options
from zonotube.hil.bench.session import benchmark as run_benchmark


def measure(design, *solvers, **options):
    return run_benchmark(design, Options(solvers, **options)).summary()


@pytest.mark.parametrize("name", GROWING)
def test_a_certified_step_beats_plain_mpc_and_tracking_costs_at_most_as_much_again(name):
    solvers = measure(GROWING[name](), "daqp_plain")["solvers"]
    native, plain = solvers["native"], solvers["daqp_plain"]
    for workload, factor in (("closed_loop", 1.5), ("jumps", 1)):
        assert plain[workload]["pass_ns"] >= factor * native[workload]["pass_ns"]
    with starts_of(GROWING[name]()):
        tracking = measure(GROWING[name](tracking=True), "native")["solvers"]["native"]
    assert tracking["closed_loop"]["pass_ns"] <= 2 * native["closed_loop"]["pass_ns"]


def test_instructions_of_the_quadrotor_on_a_cortex_m4():
    tool("qemu-system-arm")
    summary = measure(GROWING["quadrotor, 12 states"](), "native", target="mps2-an386", steps=400)
    assert summary["solvers"]["native"]["closed_loop"]["mean_instructions"] <= 200_000


@pytest.mark.parametrize("name", CONVEX)
def test_native_beats_daqp_and_acados(name):
    solvers = measure(CONVEX[name](), "daqp", "acados")["solvers"]
    native, daqp, acados = (solvers[solver] for solver in ("native", "daqp", "acados"))
    for workload, factor in (("closed_loop", 5), ("jumps", 2)):
        assert daqp[workload]["mean_ns"] >= factor * native[workload]["mean_ns"]
        assert daqp[workload]["max_ns"] >= native[workload]["max_ns"]
    assert acados["closed_loop"]["mean_ns"] >= 100 * native["closed_loop"]["mean_ns"]


@pytest.mark.parametrize("name", NONCONVEX)
def test_native_beats_acados_at_the_median(name):
    solvers = measure(NONCONVEX[name](), "acados", steps=200)["solvers"]
    for workload, native in solvers["native"].items():
        acados = solvers["acados"][workload]
        for median in ("median_ns", "unsettled_median_ns"):
            assert acados[median] >= 10 * native[median]


def test_the_settled_step_and_the_monitor_are_near_the_floor():
    parts = measure(CONVEX["radiator, N = 3"](), "native")["parts"]
    floor = parts["floor"]["mean_ns"]
    assert parts["settled"]["mean_ns"] <= 10 * floor
    assert max(parts["monitor"]["mean_ns"], parts["monitor_jumps"]["mean_ns"]) <= 5 * floor


def test_instructions_of_the_radiator_on_a_cortex_m4():
    tool("qemu-system-arm")
    summary = measure(CONVEX["radiator, N = 3"](), "native", target="mps2-an386")
    assert summary["parts"]["settled"]["max_instructions"] <= 1500
    assert summary["worst_case"]["largest_observed"] <= 15_000
