"""Rewrites the tables of docs/performance.md, each between its two marks. See scripts/benchmark."""

import os
import re
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

from support import EXAMPLES, ROOT
from support.benchmark_plants import CONVEX, NONCONVEX, chain_design
from support.design_cost import design_cost, write_chain
from zonotube.codegen.project import compiler
from zonotube.hil.bench.plot import picture
from zonotube.hil.bench.results import PARTS, WORKLOADS
from zonotube.hil.bench.session import Options, benchmark
from zonotube.hil.bench.table import quantity, ratio

PAGE = ROOT / "docs" / "performance.md"
PICTURE = ROOT / "docs" / "images" / "performance.png"
RADIATOR = "radiator, N = 3"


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


def convex():
    solvers = ("native", "daqp", "osqp", "casadi", "acados")
    everything = {name: measure(make(), *solvers, repeats=3) for name, make in CONVEX.items()}
    radiator = everything[RADIATOR]
    PICTURE.write_bytes(picture(radiator))
    for workload in WORKLOADS:
        rows = [
            [name, *(cell(results, solver, workload, "mean") for solver in solvers)]
            + [cell(results, solver, workload, "max") for solver in solvers[:2]]
            for name, results in everything.items()
        ]
        yield workload, table(["Design", *solvers, "native, slowest", "daqp, slowest"], rows)
    rows = []
    for name, results in everything.items():
        floor, *others = (results.traces[source].cost.mean() for source in PARTS.values())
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
    radiator = measure(CONVEX[RADIATOR](), "daqp", target="mps2-an386")
    rows = [
        [f"{solver}, `{workload}`"]
        + [cell(radiator, solver, workload, name) for name in ("mean", "median", "max")]
        for workload in WORKLOADS
        for solver in radiator.solvers
    ]
    for part in ("floor", "settled", "monitor"):
        figures = radiator.traces[PARTS[part]].statistics()
        rows.append([part, *(f"{figures[name]:,.0f}" for name in ("mean", "median", "max"))])
    yield "board", table(["Radiator, N = 3", "Mean", "Median", "Largest"], rows)
    everything = {RADIATOR: radiator} | {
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
    @cache
    def sized(states, horizon):
        return measure(chain_design(states, horizon), "daqp", steps=400)

    series = {
        "horizon": ("Horizon", {n: (4, n) for n in (5, 10, 20, 50)}),
        "states": ("States", {n: (n, 10) for n in (2, 4, 8, 12)}),
    }
    for mark, (heading, sizes) in series.items():
        rows = []
        for label, size in sizes.items():
            results = sized(*size)
            kinds = (("closed_loop", "mean"), ("jumps", "mean"), ("jumps", "max"))
            rows.append([label, *(cell(results, s, *k) for k in kinds for s in results.solvers)])
        header = ["`closed_loop`", "daqp", "`jumps`", "daqp", "Slowest jump", "daqp"]
        yield mark, table([heading, *header], rows)


def design():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def add(label, spec):
            seconds, megabytes = design_cost(spec, folder)
            rows.append([label, f"{seconds:.1f} s", f"{megabytes:.0f} MB"])

        for example in ("radiator", "oscillator", "crescent", "rover"):
            add(example, EXAMPLES / f"{example}.toml")
        for count in (2000, 10_000, 100_000):
            add(f"six states, {count:,} rows", write_chain(folder, 6, count))
    yield "design", table(["Spec", "Time", "Peak memory"], rows)


SECTIONS = {section.__name__: section for section in (design, convex, nonconvex, board, growth)}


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
