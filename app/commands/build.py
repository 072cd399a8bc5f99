"""`zonotube build DIR`: write the controller's C project and compile it, here or for a board."""

from __future__ import annotations

import argparse

from zonotube.api import load_certified
from zonotube.codegen import project
from zonotube.commands.common import (
    add_build_options,
    add_directory,
    add_json,
    emit,
    folder,
    progress,
)
from zonotube.hil.target.boards import BOARDS
from zonotube.hil.target.firmware import build_firmware
from zonotube.offline.design import Precision


def configure(parser: argparse.ArgumentParser) -> None:
    add_directory(parser)
    add_build_options(parser, precision=None)
    parser.add_argument(
        "--target",
        metavar="BOARD",
        help=f"build firmware for {', '.join(BOARDS)}, or for the board port in this C file",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    directory = folder(args) / args.backend
    progress(f"generating and compiling the {args.backend} controller")
    if args.target is not None:
        firmware = build_firmware(design, directory, args.backend, args.precision, args.target)
        emit(args, firmware.summary(), firmware.describe())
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
    emit(args, result, text)
    return 0
