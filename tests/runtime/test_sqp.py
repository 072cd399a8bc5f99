"""The native back end on nonconvex designs, against the user's own limits and against IPOPT."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from support import example
from support.core import keep_the_promise, plan_cost
from support.layouts import SPECS, layout
from support.oracle import Oracle, closed_loop_cost
from zonotube.codegen import project
from zonotube.codegen.project import pose
from zonotube.hil.bench.host import HostProgram
from zonotube.hil.bench.subjects import Workshop
from zonotube.hil.bench.workloads import make_workloads, workload_source
from zonotube.hil.checks.limits import check_states
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.simulation import simulate

pytestmark = pytest.mark.usefixtures("unoptimised")
EXAMPLES = ("crescent", "rover")
BUILDS = [(name, precision) for name in EXAMPLES for precision in ("double", "single")]
BUILDS += [(name, "single") for name in SPECS]
STRICT = ("-O1", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wdouble-promotion", "-Werror")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Builds each controller once, with warnings as errors, and hands it out reset."""

    @cache
    def once(name, precision):
        design = example(name) if name in EXAMPLES else layout(name)
        made = project.generate(design, tmp_path_factory.mktemp("sqp"), "native", precision)
        controller = project.load(dataclasses.replace(made, compile_flags=STRICT), design)
        return design, controller, controller.max_iterations

    def fresh(name, precision="single"):
        design, controller, controller.max_iterations = once(name, precision)
        controller.reset()
        return design, controller

    return fresh


def first_step(controller, x):
    controller.reset()
    return controller.step(x)


def hindered_states(design, controller, count):
    """Free states whose convex optimum is not free, or that get no plan."""
    box = design.limits.x
    draws = np.random.default_rng(1).uniform(box.lower, box.upper, (2000, len(box.lower)))
    states = (x for x in draws if controller.zone(x) != "outside")
    return [x for x in states if first_step(controller, x).status != "optimal"][:count]


@pytest.mark.parametrize(("name", "precision"), BUILDS[:4])
def test_an_example_goes_from_its_start_to_the_tube(built, name, precision):
    design, controller = built(name, precision)
    run = simulate(design, controller, 80, "worst")
    assert run.certified.all() and not run.violations
    assert run.status[0] == "feasible", "the example's obstacle should be in the way"
    error = run.x[-20:] - design.reference.x
    assert np.all((error >= design.tube.lower) & (error <= design.tube.upper))


@pytest.mark.parametrize(("name", "precision"), BUILDS)
def test_worst_case_noise_never_leaves_the_free_space(built, name, precision):
    statuses = keep_the_promise(built(name, precision)[1], steps=1500, run_length=15)
    assert statuses["feasible"] > 0, "no run met an obstacle"
    assert statuses["shifted"] <= 15


@pytest.mark.parametrize(("name", "precision"), [*BUILDS[:4], ("ring", "single")])
def test_a_cap_of_one_iteration_keeps_the_promise(built, name, precision):
    design, controller = built(name, precision)
    cap, states = controller.max_iterations, []
    for seed, start in enumerate(hindered_states(design, controller, 15)):
        controller.max_iterations = cap
        result, plant = first_step(controller, start), LinearPlant(design, "worst", seed, start)
        controller.max_iterations = 1
        for _ in range(30 if result.status.certified else 0):
            states.append(plant.step(result.u))
            result = controller.step(plant.x)
            assert result.status.certified and not result.alarms
    assert len(states) >= 150 and not check_states(design, states).limits


@pytest.mark.parametrize("name", [*EXAMPLES, *SPECS])
def test_first_plans_match_multistart_ipopt(built, name):
    """Only on the hard starts: at the others, the plan is the convex optimum."""
    design, controller = built(name)
    oracle, ratios = Oracle(design, starts=3), []
    for start in hindered_states(design, controller, 24 if name in EXAMPLES else 6):
        if best := oracle.solve(start):
            certified = first_step(controller, start).status.certified
            plan = controller.plan()
            ratios.append(
                plan_cost(design, plan.states, plan.inputs) / best.cost if certified else np.inf
            )
    assert len(ratios) >= 2
    assert np.mean(np.array(ratios) <= 1.05) >= 0.95


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_closed_loop_costs_what_multistart_ipopt_does(built, name):
    design, _ = built(name)
    oracle, plant, states, inputs = Oracle(design, starts=6), LinearPlant(design), [], []
    for step in range(16):
        states.append(plant.x)
        inputs.append(oracle.step(plant.x, starts=None if step == 0 else 1))
        plant.step(inputs[-1])
    for precision in ("double", "single"):
        run = simulate(*built(name, precision), steps=16)
        ratio = closed_loop_cost(design, run.x[:-1], run.u) / closed_loop_cost(
            design, states, inputs
        )
        assert ratio <= 1.05


def test_a_path_through_the_very_centre_of_a_hole_goes_round_it(built):
    design, controller = built("ring")
    run = simulate(design, controller, 20, "none", x0=[9.0, 0.0])
    assert run.certified.all() and not run.violations
    assert np.abs(run.x[:, 1]).max() > 2


def test_a_start_inside_a_keep_out_is_not_certified(built):
    _, controller = built("rover")
    assert controller.step([-4.5, 0.2, 0.0, 0.0]).status == "uncertified"


@pytest.mark.parametrize("name", ["cup and post", "wall", "two holes"])
def test_the_search_is_clean_under_the_sanitizers(built, tmp_path, name):
    design, controller = built(name)
    problem, source = pose(design, "single"), tmp_path / "workloads.c"
    anywhere = make_workloads(design, controller, 200, seed=0)[-1]
    source.write_text(workload_source(design, [anywhere], "single"))
    made = project.generate(design, tmp_path / "native", "native", "single")
    flags = ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    subject = Workshop(problem, made, tmp_path, print).subject("native")
    subject = dataclasses.replace(subject, flags=(*subject.flags, *flags))
    trace = HostProgram.build(subject, source, tmp_path / "program", problem).repeat(0, 200)
    assert trace.solved.any() and not trace.solved.all()
