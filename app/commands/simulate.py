"""`zonotube simulate`: the compiled controller against a simulated plant."""

from __future__ import annotations

import argparse
import tempfile

from tqdm import tqdm

from zonotube.api import load_certified
from zonotube.codegen.project import build
from zonotube.commands import common, plants, setpoints
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.plot import save_plot
from zonotube.hil.simulation import simulate
from zonotube.hil.steps import in_words
from zonotube.offline.errors import SpecError

_NOISE = {"none": "no noise", "random": "random noise", "worst": "worst-case noise"}


def configure(parser: argparse.ArgumentParser) -> None:
    plants.add_run_options(parser, 200, "the plot goes beside it (default DIR/simulation.csv)")
    setpoints.add_wish_option(parser)
    common.add_build_options(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    x0 = plants.first_state(args)
    schedule, wish = setpoints.chosen(args, design), setpoints.wished(args, design)
    source = LinearPlant(design, x0=x0).source
    table = args.output or common.folder(args) / "simulation.csv"
    if table.suffix.lower() != ".csv":
        raise SpecError(f"-o names the CSV to write, such as run.csv, not {table}.")
    picture = table.with_suffix(".png")
    with tempfile.TemporaryDirectory(prefix="zonotube-") as scratch:
        controller = build(design, scratch, args.backend, args.precision)
    with tqdm(total=args.steps, unit=" steps", delay=1, leave=False, mininterval=0.5) as bar:
        choices = args.steps, args.noise, args.seed, x0
        result = simulate(design, controller, *choices, bar.update, setpoint=schedule, wish=wish)
    result.save(table)
    save_plot(result, picture)

    diverged = result.steps < args.steps
    lines = [
        f"{design.name}: {counted_as(result.steps, 'step')} of {source}, "
        f"with {_NOISE[args.noise]} (seed {args.seed})",
        f"Start: {in_words(design.states, result.x[0])}"
        + f", after {in_words(design.inputs, result.held)}" * bool(design.memory),
        f"End: {in_words(design.states, result.x[-1])}" + " (diverged)" * diverged,
        *result.tally.aims(),
        *result.tally.describe(),
        f"Wrote {table} and {picture}",
    ]
    own = {"diverged": diverged, "x0": result.x[0].tolist(), "x": plants.finite(result.x[-1])}
    own |= {"noise": args.noise, "seed": args.seed, "csv": str(table), "plot": str(picture)}
    return plants.conclude(args, result.tally, own, lines) or int(diverged)
