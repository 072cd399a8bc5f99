"""`zonotube export DIR`: the controller as an Arduino library, or as an FMU."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from zonotube.api import load_certified
from zonotube.codegen.emit.c_text import c_prefix
from zonotube.commands import common
from zonotube.hil.export.arduino import export_arduino
from zonotube.hil.export.fmu import export_fmu
from zonotube.hil.export.fmu_binaries import PLATFORMS
from zonotube.hil.export.fmu_description import STEPS_IN_A_SAMPLE
from zonotube.hil.export.names import library_name
from zonotube.hil.export.parts import check_destination
from zonotube.offline.design import Design, Precision
from zonotube.offline.errors import SpecError

_SUFFIXES = {"arduino": ".zip", "fmu": ".fmu"}


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_directory(parser)
    parser.add_argument(
        "--format",
        required=True,
        choices=_SUFFIXES,
        help="a library for the Arduino IDE and PlatformIO, or an FMI 2.0 co-simulation",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="(default DIR/NAME.zip or DIR/NAME.fmu)"
    )
    parser.add_argument(
        "--precision",
        choices=common.PRECISIONS,
        help="the C type (default: single for Arduino, and double for an FMU)",
    )
    parser.add_argument(
        "--platform",
        dest="platforms",
        action="append",
        default=[],
        choices=PLATFORMS,
        help="add a binary for this system to the FMU, beside this machine's; needs ziglang",
    )
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    name = c_prefix(design.name)
    prefix = library_name(design.name) if args.format == "arduino" else name
    path = args.output or common.folder(args) / (name + _SUFFIXES[args.format])
    check_destination(path)
    details, lines = (_fmu if args.format == "fmu" else _arduino)(args, design, path)
    result = {"format": args.format, "file": str(path), "prefix": prefix, "hash": design.hash}
    common.emit_about(design, args, result | details, "\n".join(lines))
    return 0


def _arduino(
    args: argparse.Namespace, design: Design, path: Path
) -> tuple[dict[str, Any], list[str]]:
    if args.platforms:
        raise SpecError("--platform applies only to --format fmu.")
    precision: Precision = args.precision or design.rounding.precision
    export_arduino(design, path, precision)
    lines = [
        f"Wrote the Arduino library {path}, in {precision} precision.",
        "Add it with Sketch > Include Library > Add .ZIP Library. Its examples are:",
        "  Control       controls a plant from analogRead; enter your pins and ranges first",
        "  WireProtocol  lets `zonotube hil DIR --port PORT` test the board",
    ]
    if (name := library_name(design.name)) != c_prefix(design.name):
        lines.append(f"Arduino has a use for {c_prefix(design.name)}, so the library is {name}.")
    if precision == "double":
        lines.append("An AVR, such as the Uno's, has no double precision: it needs a 32-bit board.")
    return {"precision": precision}, lines


def _fmu(args: argparse.Namespace, design: Design, path: Path) -> tuple[dict[str, Any], list[str]]:
    precision: Precision = args.precision or "double"
    common.progress("compiling the FMU")
    platforms = export_fmu(design, path, precision, args.platforms)
    lines = [
        f"Wrote the FMU {path}, in {precision} precision, with its sources and a binary for "
        f"{' and '.join(platforms)}.",
        f"Step it at a whole fraction of {design.sample_time:g} s. The default is "
        f"{design.sample_time / STEPS_IN_A_SAMPLE:g} s, as a master may apply its outputs a step "
        "late.",
    ]
    if design.certified:
        lines.append(
            "The proof does not cover that delay, so `certified` stays false until you set a "
            "parameter:\n"
            "  sequential_master  if the master steps this FMU and the plant in turn\n"
            "  modelled_delay     to the step, if you have added that to each input's `delay`"
        )
    return {"precision": precision, "platforms": platforms}, lines
