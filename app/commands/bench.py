"""`zonotube bench`: time the controller's step beside other solvers."""

from __future__ import annotations

import argparse
import json

from zonotube.api import load_certified
from zonotube.commands.common import (
    PRECISIONS,
    add_directory,
    add_json,
    emit_about,
    folder,
    positive_int,
    progress,
)
from zonotube.commands.plants import add_seed
from zonotube.hil.bench.results import SOLVERS
from zonotube.hil.bench.session import Options, benchmark
from zonotube.hil.bench.table import describe
from zonotube.offline.design import write_atomically

MOST_STEPS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    add_directory(parser)
    parser.add_argument(
        "--solvers",
        metavar="NAME,...",
        type=_solvers,
        help=f"which of {', '.join(SOLVERS)} to run beside native (default: all that can run)",
    )
    parser.add_argument("--target", metavar="BOARD", help="count instructions on an emulated board")
    parser.add_argument(
        "--precision", choices=PRECISIONS, help="the C type (default: double, or the board's own)"
    )
    parser.add_argument(
        "--steps", type=_steps, default=Options.steps, help="in each workload (%(default)s)"
    )
    parser.add_argument(
        "--repeats",
        type=positive_int,
        default=Options.repeats,
        help="each state's time is the best of this many (%(default)s)",
    )
    add_seed(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from zonotube.hil.bench.plot import picture

    design = load_certified(args.directory)
    options = Options(
        args.solvers, args.precision, args.target, args.steps, args.repeats, args.seed
    )
    results = benchmark(design, options, progress)
    stem = f"bench-{results.target}" if results.target else "bench"
    data, plot = folder(args) / f"{stem}.json", folder(args) / f"{stem}.png"
    summary = results.summary()
    write_atomically(data, (json.dumps(summary, indent=2) + "\n").encode())
    write_atomically(plot, picture(results))
    emit_about(design, args, summary, f"{describe(results)}\n\nWrote {data} and {plot}.")
    return 0


def _solvers(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in SOLVERS:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(SOLVERS)}")
    return names


def _steps(text: str) -> int:
    if (steps := positive_int(text)) > MOST_STEPS:
        raise argparse.ArgumentTypeError(f"{steps:,} is more than the most, {MOST_STEPS:,}")
    return steps
