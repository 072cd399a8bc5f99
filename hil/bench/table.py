"""A benchmark's results as text."""

from __future__ import annotations

from collections.abc import Sequence

from zonotube.hil.bench.results import PARTS, PLAIN, WORKLOADS, Results, WorstCase

_PART_NAMES = {
    "floor": "floor (one test, K x)",
    "settled": "settled step",
    "monitor": "monitor, settled",
    "monitor_jumps": "monitor, jumps",
}
_LEGEND = (
    "`pass` is a whole pass over its steps, and `vs` compares that. `unsettled` is the median\n"
    "over the states that need a solve. daqp_plain solves MPC with no tube and no terminal set.\n"
    "Peers solve on every step. Deployed, casadi and acados skip a settled one, as native does.\n"
    "`answers` compares with native: inputs as a share of their range, or the closed loop's cost."
)
_STATISTICS = ("pass", "mean", "median", "p99", "slowest")


def quantity(value: float, unit: str) -> str:
    """A time to three digits with its unit, or a whole count."""
    if unit != "ns":
        return f"{value:,.0f}"
    rounded = float(f"{value:.3g}")
    for size, name in ((1e9, "s"), (1e6, "ms"), (1e3, "µs")):
        if rounded >= size:
            return f"{rounded / size:#.3g}".rstrip(".") + f" {name}"
    return f"{value:.1f} ns" if value < 9.95 else f"{value:.0f} ns"


def ratio(value: float, base: float) -> str:
    if base <= 0:
        return "-"
    return f"{value / base:.1f}×" if value < 100 * base else f"{value / base:,.0f}×"


def title(results: Results) -> str:
    design = results.design
    place = f"the emulated {results.target}" if results.target else results.setting["processor"]
    return f"{design.name}, horizon {design.horizon}, {results.precision} precision, on {place}"


def describe(results: Results) -> str:
    rows: list[Sequence[str]] = []
    for workload in WORKLOADS:
        rows += [(), (workload, *_STATISTICS, "vs native", "unsettled", "answers")]
        for name in results.solvers:
            cells = _cells(results, (name, workload), ("native", workload))
            unsettled = quantity(results.unsettled_median(name, workload), results.unit)
            rows.append((f"  {name}", *cells, unsettled, _verdict(results, name, workload)))
    rows += [(), ("parts of the native step", *_STATISTICS, "vs floor")]
    rows += [
        (f"  {_PART_NAMES[part]}", *_cells(results, source, PARTS["floor"]))
        for part, source in PARTS.items()
    ]
    lines = [title(results), _method(results), _LEGEND, *map(_line, rows)]
    if results.worst_case:
        lines += ["", _worst_case(results.worst_case)]
    if results.skipped:
        lines += ["", *(f"{name} was left out: {why}" for name, why in results.skipped.items())]
    return "\n".join(lines)


def _method(results: Results) -> str:
    overhead = quantity(results.overhead, results.unit)
    if results.target:
        return f"Instructions for each step (not cycles), less {overhead} for an empty one."
    repeats = results.setting["repeats"]
    return (
        f"But for `pass`, each state's best time of {repeats}, less {overhead} for an empty step."
    )


def _cells(results: Results, source: tuple[str, str], base: tuple[str, str]) -> list[str]:
    statistics = results.traces[source].statistics()
    cells = [quantity(value, results.unit) for value in statistics.values()]
    return [*cells, ratio(statistics["pass"], results.traces[base].statistics()["pass"])]


def _verdict(results: Results, solver: str, workload: str) -> str:
    check = results.check(solver, workload)
    words = [f"{check[key]} {key}" for key in ("failed", "disagreed") if check.get(key)]
    certified = results.design.certified and solver != PLAIN
    whole = f"{check['steps']} {'certified' if certified else 'uncertified'}"
    if solver == "native":
        return ", ".join(words) or whole
    if "max_input_error" in check:
        words.append(f"within {check['max_input_error']:.0e}")
    if "cost_ratio" in check:
        words.append(f"cost {check['cost_ratio']:.3f}×")
    return ", ".join(words) or whole


def _line(cells: Sequence[str]) -> str:
    if not cells:
        return ""
    numbers = "".join(f" {cell:>9}" for cell in cells[1:8])
    return f"{cells[0]:<24}{numbers}  {''.join(cells[8:])}".rstrip()


def _worst_case(worst: WorstCase) -> str:
    return (
        f"Largest observed, states with no plan included: {worst.largest_observed:,} instructions, "
        f"and at most {worst.most_iterations} iterations.\n"
        f"At the cap of {worst.iteration_cap} iterations, recovery included: "
        f"{worst.at_cap:,} instructions = "
        f"{worst.outside_iterations:,} + {worst.iteration_cap} × {worst.dearest_iteration:,}.\n"
        "That extrapolates the dearest iteration counted; it is not a static proof."
    )
