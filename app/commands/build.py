"""`zonotube build DIR`: write the controller's C project and compile it, here or for a board."""

from __future__ import annotations

import argparse

from zonotube.api import load_certified
from zonotube.codegen import project
from zonotube.commands.common import (
    add_build_options,
    add_directory,
    add_json,
    emit_about,
    folder,
    progress,
)
from zonotube.commands.links import add_clock_option
from zonotube.hil.target.boards import BOARDS
from zonotube.hil.target.firmware import Firmware, build_firmware
from zonotube.hil.target.timing import Timing, line_warning
from zonotube.offline.design import Design, Precision
from zonotube.offline.errors import SpecError, ToolError


def configure(parser: argparse.ArgumentParser) -> None:
    add_directory(parser)
    add_build_options(parser, precision=None)
    parser.add_argument(
        "--target",
        metavar="BOARD",
        help=f"build firmware for {', '.join(BOARDS)}, or for the board port in this C file",
    )
    parser.add_argument(
        "--serial", metavar="NAME", help="which of the board's serial ports to use, such as usart6"
    )
    add_clock_option(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    directory = folder(args) / args.backend
    if args.target is None and (args.clock or args.serial):
        raise SpecError("--clock and --serial describe a board, so they need --target BOARD.")
    progress(f"generating and compiling the {args.backend} controller")
    if args.target is not None:
        firmware = build_firmware(
            design, directory, args.backend, args.precision, args.target, args.serial
        )
        timing = _time(design, firmware, args.clock or firmware.board.clock)
        lines = [firmware.describe(), *timing.describe(), *line_warning(design, firmware)]
        emit_about(design, args, firmware.summary() | timing.summary(), "\n".join(lines))
        return 0
    precision: Precision = args.precision or "double"
    generated = project.generate(design, directory, args.backend, precision)
    project.load(generated, design)
    header = directory / "include" / f"{generated.name}.h"
    result = {
        "directory": str(directory),
        "header": str(header),
        "sources": [str(source) for source in generated.sources],
        "prefix": generated.name,
        "backend": args.backend,
        "precision": precision,
        "hash": design.hash,
    }
    text = (
        f"Built the {args.backend} controller in {precision} precision: {directory}\n"
        f"Its interface is {header}, and {directory / 'CMakeLists.txt'} builds it."
    )
    emit_about(design, args, result, text)
    return 0


def _time(design: Design, firmware: Firmware, clock: float | None) -> Timing:
    """The firmware is of use without QEMU too."""
    progress("counting the instructions of a step")
    try:
        return Timing.sampled(design, firmware, clock)
    except ToolError as error:
        return Timing(design.sample_time, clock, basis=f"not measured. {str(error).rstrip('.')}")
