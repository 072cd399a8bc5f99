"""Rewrites the tables of docs/performance.md, each between its two marks. See scripts/benchmark."""

import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import zonotube
from support import EXAMPLES, ROOT, example
from support.benchmark_plants import CONVEX, GROWING, NONCONVEX, growing_chain, starts_of
from support.design_cost import design_cost, write_chain
from zonotube.codegen.project import compiler
from zonotube.examples.against_pi import __main__ as comparison
from zonotube.hil.bench.plot import picture
from zonotube.hil.bench.results import PARTS, WORKLOADS
from zonotube.hil.bench.session import Options, benchmark
from zonotube.hil.bench.table import quantity, ratio
from zonotube.hil.simulation import simulate

PAGE = ROOT / "docs" / "performance.md"
PICTURE = ROOT / "docs" / "images" / "performance.png"
RADIATOR = "radiator, N = 3"
ON_BOARD = ("2 states", "quadrotor, 12 states")


def measure(design, *solvers, **options):
    print(f"  {design.name}, {len(design.states)} states, N = {design.horizon}", flush=True)
    return benchmark(design, Options(solvers, **options))


def table(header, rows):
    rule = ["---"] + ["---:"] * (len(header) - 1)
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows))


def cell(results, solver, workload, statistic):
    """A figure, and for a peer its multiple of the native one."""

    def figure(name):
        if statistic == "unsettled":
            return results.unsettled_median(name, workload)
        return results.traces[name, workload].statistics()[statistic]

    text = quantity(figure(solver), results.unit)
    if solver != "native":
        text += f" ({ratio(figure(solver), figure('native'))})"
    return text


def answers(everything):
    """For each peer, over all the designs: what the check of its answers found."""
    rows = []
    for solver in next(iter(everything.values())).solvers:
        checks = [results.check(solver, w) for results in everything.values() for w in WORKLOADS]
        counts = [f"{sum(check[key] for check in checks):,}" for key in ("steps", "failed")]
        worst = max(check["max_input_error"] for check in checks)
        rows.append([solver, *counts, "" if solver == "native" else f"{worst:.0e}"])
    return table(["Solver", "Steps", "Unsolved", "Largest difference from the native input"], rows)


def against_pi():
    with tempfile.TemporaryDirectory() as folder:
        trials = comparison.compare(zonotube.build(example("tclab"), folder))
    header, *rows = comparison.scores(trials)
    PICTURE.with_name("against_pi.png").write_bytes(comparison.picture(trials))
    yield "pi", table(header, rows)


def jobs():
    def run(name, steps, **options):
        design = example(name)
        with tempfile.TemporaryDirectory() as folder:
            return simulate(design, zonotube.build(design, folder), steps, **options).x

    held = max(abs(run("oven", 450, setpoint=[at])[250:] - at).max() for at in (25, 120, 228))
    full = run("oven", 600, wish=[100.0])[300:]
    move = run("servo", 700, setpoint={0: [0], 0.1: [10]})
    rows = [
        ["`oven`: the largest settled error, for 25, 120 and 228 °C", f"{held:.2f} K"],
        ["`oven`: wished full on for ever, with a limit of 235 °C", f"{full.mean():.1f} °C"],
        ["`servo`: top speed in a step of 10 rad, with a limit of 100", f"{move.max():.0f} rad/s"],
    ]
    yield "jobs", table(["On the true plant", ""], rows)


def planner():
    solvers, rows = ("native", "daqp_plain"), []
    for name in ("tclab", "oven", "chamber", "servo", "quadrotor"):
        results = measure(example(name), *solvers, steps=400)
        cells = (cell(results, solver, w, "pass") for w in WORKLOADS for solver in solvers)
        rows.append([f"{name}, N = {example(name).horizon}", *cells])
    header = [heading for w in WORKLOADS for heading in (f"`{w}`", *solvers[1:])]
    yield "planner", table(["Design", *header], rows)


def growing():
    solvers = ("native", "daqp_plain", "daqp")
    everything = {name: measure(make(), *solvers) for name, make in GROWING.items()}
    rows = [
        [name, *(cell(results, solver, w, "pass") for w in WORKLOADS for solver in solvers)]
        for name, results in everything.items()
    ]
    header = [heading for w in WORKLOADS for heading in (f"`{w}`", *solvers[1:])]
    yield "growing", table(["Design", *header], rows)
    rows = []
    for name, fixed in everything.items():
        design, cells = GROWING[name](tracking=True), []
        with starts_of(fixed.design):
            same = measure(design, "native")
        own = measure(design, "native")
        for moving, workload in [(same, "settled"), *itertools.product((same, own), WORKLOADS)]:
            figure, base = (
                each.traces["native", workload].statistics()["pass"] for each in (moving, fixed)
            )
            cells.append(f"{quantity(figure, 'ns')} ({ratio(figure, base)})")
        rows.append([name, *cells])
    header = [f"`{w}`, {starts} starts" for starts in ("same", "own") for w in WORKLOADS]
    yield "tracking", table(["With tracking", "Settled", *header], rows)


def rigid():
    solvers = ("native", "daqp", "osqp", "casadi", "acados")
    everything = {name: measure(make(), *solvers, repeats=3) for name, make in CONVEX.items()}
    radiator = everything[RADIATOR]
    PICTURE.write_bytes(picture(radiator))
    for workload in WORKLOADS:
        rows = [
            [name, *(cell(results, solver, workload, "pass") for solver in solvers)]
            + [cell(results, solver, workload, "max") for solver in solvers[:2]]
            for name, results in everything.items()
        ]
        yield workload, table(["Design", *solvers, "native, slowest", "daqp, slowest"], rows)
    rows = []
    for name, results in everything.items():
        floor, *others = (results.traces[at].statistics()["pass"] for at in PARTS.values())
        cells = (f"{quantity(value, 'ns')} ({ratio(value, floor)})" for value in others)
        rows.append([name, quantity(floor, "ns"), *cells])
    yield "parts", table(["Design", "Floor", "Settled step", "Monitor", "Monitor, jumps"], rows)
    yield "answers", answers(everything)
    yield "machine", machine(radiator.setting)


def machine(setting):
    def first_line(*command):
        return subprocess.check_output([*command, "--version"], text=True).splitlines()[0]

    rows = [
        ["Processor", f"{setting['processor']}, {os.cpu_count()} cores"],
        ["Compiler", f"{first_line(*compiler())}, `{setting['flags']}`"],
        ["Cross compiler", first_line("arm-none-eabi-gcc")],
        ["Peers", ", ".join(f"{name} {number}" for name, number in setting["versions"].items())],
    ]
    return table(["Measured with", ""], rows).replace("---:", "---")


def nonconvex():
    solvers, rows = ("native", "casadi", "acados"), []
    for name, make in NONCONVEX.items():
        results = measure(make(), *solvers, steps=400, repeats=3)
        for workload in WORKLOADS:
            cells = [cell(results, solver, workload, "unsettled") for solver in solvers]
            slowest = [cell(results, solver, workload, "max") for solver in solvers[::2]]
            rows.append([f"{name}, `{workload}`", *cells, *slowest])
    yield "nonconvex", table(["Design", *solvers, "native, slowest", "acados, slowest"], rows)


def board():
    designs = {RADIATOR: CONVEX[RADIATOR]} | {name: GROWING[name] for name in ON_BOARD}
    solvers = ("native", "daqp_plain", "daqp")
    everything = {
        name: measure(make(), *solvers, target="mps2-an386", steps=400)
        for name, make in designs.items()
    }
    rows = [
        [
            name,
            *(cell(results, solver, w, "mean") for w in WORKLOADS for solver in solvers),
            cell(results, "native", "settled", "mean"),
        ]
        for name, results in everything.items()
    ]
    header = [heading for w in WORKLOADS for heading in (f"`{w}`", *solvers[1:])]
    yield "board", table(["Mean", *header, "Settled"], rows)
    everything |= {
        name: measure(make(), "native", target="mps2-an386", steps=200)
        for name, make in NONCONVEX.items()
    }
    rows = []
    for name, results in everything.items():
        worst = results.worst_case
        planned = max(results.traces["native", workload].cost.max() for workload in WORKLOADS)
        figures = (planned, worst.largest_observed, worst.iteration_cap, worst.at_cap)
        rows.append([name, *(f"{figure:,.0f}" for figure in figures)])
    header = ["Design", "Largest with a plan", "Largest observed", "Iteration cap", "At the cap"]
    yield "worst", table(header, rows)


def growth():
    solvers, rows = ("native", "daqp_plain", "daqp"), []
    for horizon in (5, 10, 20, 50):
        results = measure(growing_chain(4, horizon=horizon), *solvers, steps=400)
        rows.append([horizon, *(cell(results, s, w, "pass") for w in WORKLOADS for s in solvers)])
    header = [heading for w in WORKLOADS for heading in (f"`{w}`", *solvers[1:])]
    yield "horizon", table(["Horizon", *header], rows)


def design():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def add(label, spec):
            seconds, megabytes = design_cost(spec, folder)
            rows.append([label, f"{seconds:.1f} s", f"{megabytes:.0f} MB"])

        for spec in ("radiator", "oscillator", "crescent", "rover", "tclab", "quadrotor"):
            add(spec, EXAMPLES / f"{spec}.toml")
        for count in (2000, 10_000, 100_000):
            add(f"six states, {count:,} rows", write_chain(folder, 6, count))
    yield "design", table(["Spec", "Time", "Peak memory"], rows)


SECTIONS = {
    section.__name__: section
    for section in (against_pi, jobs, planner, design, growing, rigid, nonconvex, board, growth)
}


def replace(mark, content):
    pattern = re.compile(f"(<!-- {mark} -->\n).*?(<!-- end -->)", re.DOTALL)
    page, count = pattern.subn(lambda m: f"{m[1]}\n{content}\n\n{m[2]}", PAGE.read_text("utf-8"))
    assert count == 1, f"{PAGE} has no table marked {mark}"
    PAGE.write_text(page, "utf-8")


def main(names):
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
    for name in names or SECTIONS:
        start = time.monotonic()
        for mark, content in SECTIONS[name]():
            replace(mark, content)
        print(f"{name}: done in {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
