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
from zonotube.offline.logs.survey import Clock, survey
from zonotube.offline.spec.keys import SIGNAL_KEYS
from zonotube.offline.starter.text import starter_spec
from zonotube.offline.starter.trial import propose
from zonotube.offline.text import listed


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", type=Path, help="a text file, .xlsx or .mat")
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
    proposal = propose(survey(args.log, args.sheet), args.log, args.sheet)
    found, pace = proposal.survey, proposal.pace
    text = starter_spec(proposal, _seen_from(output, args.log), args.sheet)
    roles = {group: [signal.name for signal in found.used(group)] for group in SIGNAL_KEYS}
    result = {"file": output and str(output), "sample_time": pace.sample_time, **roles}
    if output is None:
        emit(args, result | {"spec": text}, text.rstrip())
        print("Add -o SPEC.toml to save this spec.", file=sys.stderr)
        return 0
    write_atomically(output, text.encode(errors="replace"))
    lines = [f"Wrote {output}, with a sample time of {pace.sample_time:g} s and these guesses:"]
    lines.append(f"  time: {_time(found.clock)}")
    lines += [f"  {group}: {listed(names, most=20)}" for group, names in roles.items() if names]
    if unused := [signal.name for signal in found.signals if signal.unused]:
        lines.append(f"  left out: {listed(unused, most=20)}")
    lines.append("Check the roles, the limits and the setpoints in it. Then run:")
    lines.append(f"  zonotube design {shlex.quote(str(output))} -o out")
    emit(args, result | {"spec": text}, "\n".join(lines))
    return 0


def _time(clock: Clock | None) -> str:
    if clock is None:
        return "none, so set `sample_time` and `data.period` to the seconds between the rows"
    column = "" if clock.column is None else f"column {clock.column}, "
    unit = f", taking its unit to be {clock.unit}" if clock.unit else ""
    return f"{column}rows {clock.period:.3g} s apart{unit}"


def _seen_from(spec: Path | None, log: Path) -> Path:
    """The log's path for the spec: relative, so that the two can move together."""
    if spec is None:
        return log
    folder, full = spec.resolve().parent, log.parent.resolve() / log.name
    if log.is_absolute() and not full.is_relative_to(folder):
        return log
    return Path(os.path.relpath(full, folder))
