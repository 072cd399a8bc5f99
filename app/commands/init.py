"""`zonotube init`: a commented starter spec from a log's columns."""

from __future__ import annotations

import argparse
import os
import shlex
import sys
from pathlib import Path

from zonotube.commands.common import add_json, emit
from zonotube.offline.design import write_atomically
from zonotube.offline.errors import SpecError
from zonotube.offline.logs.survey import survey
from zonotube.offline.spec.keys import SIGNAL_KEYS
from zonotube.offline.spec.starter import sample_time, starter_spec
from zonotube.offline.text import listed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", type=Path, help="a CSV file or an .xlsx workbook")
    parser.add_argument(
        "-o",
        "--output",
        metavar="SPEC",
        type=Path,
        help="the new file to write; without it, the spec is printed",
    )
    parser.add_argument("--sheet", help="the workbook's sheet, if it has several")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    output: Path | None = args.output
    if output and os.path.lexists(output):
        raise SpecError(f"{output} exists and was left as it is. Give -o a new file name.")
    found = survey(args.log, args.sheet)
    text = starter_spec(found, _seen_from(output, args.log), args.sheet)
    roles = {
        group: [s.name for s in found.signals if s.group == group and not s.unused]
        for group in SIGNAL_KEYS
    }
    result = {"file": output and str(output), "sample_time": sample_time(found), **roles}
    if output is None:
        emit(args, result | {"spec": text}, text.rstrip())
        print("Add -o SPEC.toml to save this spec.", file=sys.stderr)
        return 0
    write_atomically(output, text.encode(errors="replace"))
    lines = [f"Wrote {output}, with a sample time of {sample_time(found):g} s and these guesses:"]
    lines += [f"  {group}: {listed(names, most=20)}" for group, names in roles.items() if names]
    lines.append("Check the roles, the limits and the setpoints in it. Then run:")
    lines.append(f"  zonotube design {shlex.quote(str(output))} -o out")
    emit(args, result | {"spec": text}, "\n".join(lines))
    return 0


def _seen_from(spec: Path | None, log: Path) -> Path:
    """The log's path for the spec: relative, so that the two can move together."""
    if spec is None:
        return log
    folder, full = spec.resolve().parent, log.parent.resolve() / log.name
    if log.is_absolute() and not full.is_relative_to(folder):
        return log
    return Path(os.path.relpath(full, folder))
