"""`zonotube simulate`: the compiled controller against a simulated plant."""

from __future__ import annotations

import argparse
import math
import tempfile
from pathlib import Path

from tqdm import tqdm

from zonotube.api import load_certified
from zonotube.codegen.project import build
from zonotube.commands import common, plants, setpoints
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.plot import save_plot
from zonotube.hil.simulation import simulate
from zonotube.offline.errors import SpecError

_NOISE = {"none": "no noise", "random": "random noise", "worst": "worst-case noise"}


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_directory(parser)
    parser.add_argument(
        "--steps", type=common.positive_int, default=200, metavar="N", help="(default 200)"
    )
    setpoints.add_option(parser)
    plants.add_simulation_options(parser)
    common.add_build_options(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="CSV",
        help="the plot goes beside it (default DIR/simulation.csv)",
    )
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    x0 = plants.first_state(args)
    schedule = setpoints.chosen(args, design)
    source = LinearPlant(design, x0=x0).source
    table = args.output or common.folder(args) / "simulation.csv"
    if table.suffix.lower() != ".csv":
        raise SpecError(f"-o names the CSV to write, such as run.csv, not {table}.")
    picture = table.with_suffix(".png")
    with tempfile.TemporaryDirectory(prefix="zonotube-") as scratch:
        controller = build(design, scratch, args.backend, args.precision)
    with tqdm(total=args.steps, unit=" steps", delay=1, leave=False, mininterval=0.5) as bar:
        result = simulate(
            design, controller, args.steps, args.noise, args.seed, x0, bar.update, setpoint=schedule
        )
    result.save(table)
    save_plot(result, picture)

    assert result.held is not None
    diverged = result.steps < args.steps
    aims = [None if rows is None else rows[-1] for rows in (result.setpoint, result.target)]
    lines = [
        f"{design.name}: {counted_as(result.steps, 'step')} of {source}, "
        f"with {_NOISE[args.noise]} (seed {args.seed})",
        f"Start: {plants.values(design.states, result.x[0])}"
        + f", after {plants.values(design.inputs, result.held)}" * bool(design.memory),
        f"End: {plants.values(design.states, result.x[-1])}" + " (diverged)" * diverged,
        *setpoints.describe(design, *aims),
        *result.tally.describe(),
        f"Wrote {table} and {picture}",
    ]
    summary = (
        result.summary()
        | setpoints.summary(*aims)
        | {
            "diverged": diverged,
            "x0": result.x[0].tolist(),
            "x": [value if math.isfinite(value) else None for value in result.x[-1].tolist()],
            "noise": args.noise,
            "seed": args.seed,
            "csv": str(table),
            "plot": str(picture),
        }
    )
    common.emit_about(design, args, summary, "\n".join(lines))
    return int(result.violations > 0 or diverged)
