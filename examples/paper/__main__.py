"""Reproduce the paper: print its tables, and write its pictures and results.json."""

from __future__ import annotations

import argparse
import io
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from zonotube.examples.paper import comparison, figures, published
from zonotube.examples.paper.cases import load_case
from zonotube.examples.paper.oscillator import example_one
from zonotube.offline.design import Array, write_atomically
from zonotube.offline.errors import ZonotubeError
from zonotube.offline.layer_sets import design_sets
from zonotube.offline.sets import area
from zonotube.offline.text import aligned

PLOTTED_HORIZON = 3


def table_one(weather: Array, folder: Path) -> dict[str, Any]:
    runs = {
        method: {N: published.replay(method, N, weather) for N in published.HORIZONS}
        for method in published.PRINTED
    }
    counts = {
        m: [sum(run.feasible) for run in by_horizon.values()] for m, by_horizon in runs.items()
    }
    rows: dict[str, list[int]] = {}
    for method, printed in published.PRINTED.items():
        rows |= {f"Method {method}": counts[method], f"  printed for {method}": printed}
    title = f"Table I, uncertified: the steps of {published.STEPS} that have a plan"
    _print_table(
        title + ("" if weather.any() else ", in calm weather"), published.HORIZONS, rows, "d"
    )
    plotted = {method: by_horizon[PLOTTED_HORIZON] for method, by_horizon in runs.items()}
    _save(figures.radiator_runs(plotted, PLOTTED_HORIZON), folder / "radiator.png")
    return {"certified": False, "horizons": list(published.HORIZONS), "feasible_steps": counts}


def first_example(folder: Path) -> dict[str, Any]:
    example = example_one()
    widths = {
        log: {name: float(2 * one.interval().radius.mean()) for name, one in enclosures.items()}
        for log, enclosures in example.enclosures.items()
    }
    rows = {log: list(row.values()) for log, row in widths.items()}
    names = next(iter(widths.values()))
    _print_table("Example 1: the mean width of the inverse's entries", names, rows, ".3f")
    held = all(
        one.contains(example.true_inverse).inside
        for enclosures in example.enclosures.values()
        for one in enclosures.values()
    )
    print(f"The true inverse lies in {'each' if held else 'NOT every'} enclosure.")
    sets, scenarios = design_sets(example.design), example.design.scenarios
    layers = {
        "X_st": sets.core,
        "X_sc": sets.scenario,
        "true": example.true_invariant,
        "X_out": sets.outer,
    }
    areas = {name: area(layer) for name, layer in layers.items()}
    _print_table("Example 1: the layers", areas, {"area": list(areas.values())}, ".1f")
    print(
        f"X_sc fails for {scenarios.violations} of {scenarios.validation} fresh models. "
        f"Its failure rate is at most {scenarios.bound:.3f}, "
        f"with confidence {1 - scenarios.delta:g}."
    )
    _save(figures.inverse_enclosures(example), folder / "inverse.png")
    _save(figures.layered_sets(example, load_case("crescent").design()), folder / "layers.png")
    return {
        "widths": widths,
        "holds_true_inverse": held,
        "areas": areas,
        "violations": scenarios.violations,
    }


def certified_comparison(folder: Path) -> dict[str, Any]:
    cases = {
        kind: load_case("radiator", f"controller.terminal={kind}") for kind in comparison.TERMINALS
    }
    designs = {kind: case.design() for kind, case in cases.items()}
    shares = {
        kind: [comparison.feasible_share(design, N) for N in published.HORIZONS]
        for kind, design in designs.items()
    }
    title = "Certified: the part of the radiator's limits that has a plan, by terminal set"
    _print_table(title, published.HORIZONS, shares, ".1%")
    tubes = comparison.tubes(cases["maximal"])
    columns = ("Z_phi / noise", "T_in (K)", "T_w (K)", "share")
    rows = {
        name: [one.growth, *one.tube.bounding_box()[1], one.share] for name, one in tubes.items()
    }
    _print_table(
        "The minimal tube, by model set. A share of 1 or more does not fit", columns, rows, ".3f"
    )
    _save(figures.certified_comparison(designs, shares, tubes), folder / "certified.png")
    by_column = {name: dict(zip(columns, row, strict=True)) for name, row in rows.items()}
    return {"horizons": list(published.HORIZONS), "feasible_share": shares, "tubes": by_column}


def _print_table(
    title: str, columns: Iterable[object], rows: Mapping[str, Sequence[float]], form: str
) -> None:
    lines = [["N" if columns is published.HORIZONS else "", *map(str, columns)]]
    lines += [[name, *(format(value, form) for value in row)] for name, row in rows.items()]
    print(f"\n{title}", *aligned(lines), sep="\n", flush=True)


def _save(figure: Figure, path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    write_atomically(path, picture.getvalue())


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m zonotube.examples.paper", description=__doc__)
    parser.add_argument(
        "--weather", type=Path, metavar="CSV", help="120 rows with a T_out column (default: calm)"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("paper"), metavar="DIR", help="default: paper"
    )
    args = parser.parse_args(argv)
    try:
        results = {
            "table_one": table_one(published.read_weather(args.weather), args.output),
            "example_one": first_example(args.output),
            "certified": certified_comparison(args.output),
        }
        write_atomically(args.output / "results.json", json.dumps(results, indent=2).encode())
    except ZonotubeError as error:
        print(f"zonotube: {error}", file=sys.stderr)
        return error.exit_status
    print(f"\nThe pictures and results.json are in {args.output}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
