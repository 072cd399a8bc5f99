"""The `zonotube` command: it picks a module of `commands` and turns errors into exit statuses."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from zonotube import process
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


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the options of the chosen command only: the others are never imported."""
    from importlib.metadata import version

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
    """Without `argv`, the process is the command's own."""
    words = list(sys.argv[1:] if argv is None else argv)
    process.escape_unprintable()
    as_json = "--json" in words
    try:
        with process.owned() if argv is None else nullcontext():
            args = build_parser(words[0] if words else None).parse_args(words)
            as_json = getattr(args, "json", False)
            return int(args.handler(args))
    except ZonotubeError as error:
        message, status = str(error), error.exit_status
    except OSError as error:
        message, status = str(error), ZonotubeError.exit_status
    except KeyboardInterrupt as interrupt:
        message, status = "interrupted", process.exit_status(interrupt)
    print(f"zonotube: {message}", file=sys.stderr)
    if as_json:
        print(json.dumps({"error": message, "status": status}, indent=2))
    return status
