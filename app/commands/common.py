"""Options and output that the commands share."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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
