"""The `zonotube` command: it picks a module of `commands` and turns errors into exit statuses."""

from __future__ import annotations

import argparse
import io
import json
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from zonotube.offline.errors import ZonotubeError

COMMANDS = {
    "demo": "design, build, simulate and report on an example",
    "init": "write a starter spec from a log's columns",
    "design": "learn and certify a controller from a spec",
    "verify": "prove a stored design again, in exact arithmetic",
    "build": "generate and compile the C controller, or its firmware",
    "simulate": "run the compiled controller against a simulated plant",
    "run": "run the controller here, in real time",
    "record": "excite a plant and log it",
    "plant": "play the plant here, for a controller on a serial link",
    "hil": "test the firmware in the loop, on an emulated or a real board",
    "export": "write the controller as an Arduino library or an FMU",
    "bench": "time the controller's step beside other solvers",
    "setup": "install an optional solver",
}
INTERRUPTED = 130


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the options of the chosen command only: the others are never imported."""
    parser = argparse.ArgumentParser(
        prog="zonotube", description="From a plant's log to a certified controller in C."
    )
    parser.add_argument("--version", action="version", version=f"zonotube {version('zonotube')}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = import_module(f"zonotube.commands.{name}")
            module.configure(command)
            command.set_defaults(handler=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = build_parser(words[0] if words else None).parse_args(words)
    try:
        return int(args.handler(args))
    except ZonotubeError as error:
        return _fail(args, str(error), error.exit_status)
    except OSError as error:
        return _fail(args, str(error), ZonotubeError.exit_status)
    except KeyboardInterrupt:
        return _fail(args, "interrupted", INTERRUPTED)


def _fail(args: argparse.Namespace, message: str, status: int) -> int:
    print(f"zonotube: {message}", file=sys.stderr)
    if getattr(args, "json", False):
        print(json.dumps({"error": message, "status": status}, indent=2))
    return status
