"""Options and output that the commands share."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zonotube.offline.design import Design

BACKENDS = ("native", "casadi", "acados")
PRECISIONS = ("double", "single")


def add_directory(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", type=Path, help="a folder with a design.json")


def folder(args: argparse.Namespace) -> Path:
    """The design's folder, which may have been named by its design.json."""
    path: Path = args.directory
    return path if path.is_dir() else path.parent


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="overrides",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change one key of the spec, such as controller.horizon=8",
    )


def add_build_options(parser: argparse.ArgumentParser, precision: str | None = "double") -> None:
    """With `precision` None, the command chooses the default."""
    parser.add_argument("--backend", choices=BACKENDS, default="native", help="the solver")
    parser.add_argument("--precision", choices=PRECISIONS, default=precision, help="the C type")


def add_steps(parser: argparse.ArgumentParser, default: int | str) -> None:
    """A default in words is for the command to apply."""
    parser.add_argument(
        "--steps",
        type=positive_int,
        default=default if isinstance(default, int) else None,
        metavar="N",
        help=f"(default: {default})",
    )


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def progress(message: str) -> None:
    """Say what is being worked on. It goes to stderr, so that `--json` output stays clean."""
    print(f"  {message}", file=sys.stderr, flush=True)


def emit(args: argparse.Namespace, result: Mapping[str, Any], text: str) -> None:
    """Print a command's result, for programs with `--json` and for people without."""
    print(json.dumps(result, indent=2) if args.json else text)


def emit_about(
    design: Design, args: argparse.Namespace, result: Mapping[str, Any], text: str
) -> None:
    """`emit` for a command that used a design. A best-effort one is named so, first."""
    if design.best_effort is not None:
        result = {**result, "certified": False, "best_effort": design.best_effort}
        text = f"{best_effort_notice(design)}\n{text}"
    emit(args, result, text)


def best_effort_notice(design: Design) -> str:
    """What everyone who uses a best-effort design must know."""
    assert design.best_effort is not None
    made = f"was designed for {100 * design.best_effort:.3g}% of the noise and the model's error"
    made = "is the planner alone, with no filter" if design.planner else made
    return f"BEST EFFORT: nothing proves that {design.name} keeps its limits. It {made}."
