"""`zonotube demo [EXAMPLE]`: the whole way from a log to running C, on a bundled example."""

from __future__ import annotations

import argparse
import shlex
from importlib.resources import files
from pathlib import Path

from zonotube.codegen import project
from zonotube.commands.common import add_json, add_overrides, progress
from zonotube.commands.design import design_then
from zonotube.hil.plot import save_plot
from zonotube.hil.simulation import Run, simulate
from zonotube.offline.design import Design, write_atomically
from zonotube.offline.spec.reader import read_spec

EXAMPLES = Path(str(files("zonotube.examples")))
_WITH_A_PLANNER = "For a controller that follows setpoints, beside a PID, run: zonotube demo oven"


def configure(parser: argparse.ArgumentParser) -> None:
    names = sorted(spec.stem for spec in EXAMPLES.glob("*.toml"))
    parser.add_argument(
        "example",
        metavar="EXAMPLE",
        nargs="?",
        default="radiator",
        choices=names,
        help=f"one of {', '.join(names)} (default: radiator)",
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, help="default: zonotube-demo/EXAMPLE"
    )
    add_overrides(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    directory = args.output or Path("zonotube-demo", args.example)
    example = EXAMPLES / f"{args.example}.toml"
    read_spec(example, overrides=args.overrides)  # A bad override must leave nothing behind.
    source = _copied(example, directory)
    again = shlex.join(["zonotube", "design", str(source), "-o", str(directory)])

    def build_and_simulate(design: Design) -> tuple[Run, list[str]]:
        progress("generating and compiling the native controller")
        controller = project.build(design, directory / "native")
        progress("simulating")
        result = simulate(design, controller)
        result.save(directory / "simulation.csv")
        save_plot(result, directory / "simulation.png")
        return result, [
            f"Built the C controller in {directory / 'native'}, and simulated it:",
            *(f"  {line}" for line in result.tally.describe()),
            f"The spec, with any log beside it, is {source}. Edit it, and then run: {again}",
            *([] if design.planner else [_WITH_A_PLANNER]),
        ]

    return design_then(args, source, directory, build_and_simulate)


def _copied(example: Path, directory: Path) -> Path:
    """The spec's copy in `directory`, with its CSVs. An edited copy is kept, and used."""
    data = read_spec(example).data
    logs = () if data is None else (*data.logs, *data.closed_loop)
    schedules = sorted(EXAMPLES.glob(f"{example.stem}_*.csv"))
    for original in (example, *(log for log in logs if isinstance(log, Path)), *schedules):
        copy, content = directory / original.name, original.read_bytes()
        if not copy.exists():
            write_atomically(copy, content)
        elif copy.read_bytes() != content:
            progress(f"using {copy}, which differs from the example: delete it to start again")
    return directory / example.name
