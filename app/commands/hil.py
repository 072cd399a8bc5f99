"""`zonotube hil`: the firmware in the loop with a simulated plant, checked against the host."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from tqdm import tqdm

from zonotube.api import load_certified
from zonotube.commands import common, links, plants
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.link.ends import PlantEnd
from zonotube.hil.link.port import Port, open_port
from zonotube.hil.link.protocol import Identity
from zonotube.hil.plants.player import Player
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.comparison import TOLERANCE, Comparison, build_twin, compare
from zonotube.hil.simulation import default_start
from zonotube.hil.target.boards import BOARDS, find_board
from zonotube.hil.target.emulator import check_emulated, emulate
from zonotube.hil.target.firmware import Firmware, build_firmware
from zonotube.offline.design import Design

_TIMEOUT = 5.0
_EMULATED_TIMEOUT = 60.0


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_directory(parser)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--target",
        metavar="BOARD",
        help=f"build for {', '.join(BOARDS)} or a port's .c file, and run that under QEMU",
    )
    where.add_argument("--port", help="the serial port of a board that runs the firmware")
    parser.add_argument(
        "--steps", type=common.positive_int, default=1000, metavar="N", help="(default 1000)"
    )
    common.add_build_options(parser, precision=None)
    plants.add_simulation_options(parser)
    links.add_link_options(parser, f"{_TIMEOUT:g}, or {_EMULATED_TIMEOUT:g} under QEMU")
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    firmware = None
    with links.terminable() as check, ExitStack() as held:
        scratch = held.enter_context(tempfile.TemporaryDirectory(prefix="zonotube-"))
        if args.target is None:
            port = held.enter_context(open_port(args.port, args.baud))
        else:
            check_emulated(find_board(args.target))
            common.progress("building the firmware")
            firmware = build_firmware(design, scratch, args.backend, args.precision, args.target)
            port = held.enter_context(emulate(firmware.board, firmware.elf))
        result = _compare(args, design, port, scratch, check)

    summary = result.summary() | {"backend": args.backend}
    if firmware:
        summary |= {"board": firmware.board.name, **firmware.sizes}
    common.emit(args, summary, _describe(design, port, result, summary, firmware))
    return int(result.tally.violations > 0 or not result.agrees)


def _compare(
    args: argparse.Namespace, design: Design, port: Port, scratch: str, check: Callable[[], None]
) -> Comparison:
    end = PlantEnd(port, Identity.of(design, args.precision))
    plant = LinearPlant(design, args.noise, args.seed, plants.first_state(args), args.steps)
    emulated = args.target is not None
    timeout = args.timeout or (_EMULATED_TIMEOUT if emulated else _TIMEOUT)
    player = Player(design, plant, end, timeout, lambda _: check())
    precision = player.connect(timeout).identity.precision
    assert precision is not None
    common.progress("building the same controller for this machine")
    twin = build_twin(design, scratch, args.backend, precision)
    if args.x0 is None:
        plant.x = default_start(design, twin, args.seed)
    with tqdm(total=args.steps, unit=" steps", delay=1, leave=False, disable=None) as bar:
        return compare(player, twin, args.steps, emulated, bar.update)


def _describe(
    design: Design, port: Port, result: Comparison, summary: dict[str, Any], built: Firmware | None
) -> str:
    lines = [
        f"{design.name} on {port.name}: {counted_as(result.tally.steps, 'step')}, "
        f"{summary['backend']}, {summary['precision']} precision",
        *result.tally.describe(),
    ]
    error = summary["max_input_error"]
    if result.agrees:
        inputs = f"the inputs agree to {error:.2g} of their range" if error else "the same inputs"
        lines.append(f"Against the host: {inputs}")
    else:
        lines += [
            f"Against the host: DIFFERENT, first at step {result.first_difference:,}",
            f"  The inputs differ by up to {error:.2g} of their range; {TOLERANCE:g} is allowed.",
            f"  Certification, zone or alarms: {counted_as(summary['outcome_mismatches'], 'step')}",
            f"  Was the firmware built by this zonotube, with --backend {summary['backend']}?",
        ]
    if built:
        median, most = summary["instructions"].values()
        lines.append(f"Instructions in a step: median {median:,}, at most {most:,}")
        stack = "without" if built.stack is None else "with"
        lines.append(
            f"Memory: {built.flash:,} bytes of flash, {built.ram:,} of RAM {stack} the stack"
        )
    else:
        median, most = (ns / 1000 for ns in summary["compute_ns"].values())
        lines.append(f"Time in a step: median {median:,.1f} µs, at most {most:,.1f} µs")
        lines.append(
            f"Link: {counted_as(result.repeats, 'request')} repeated, "
            f"{counted_as(result.damaged, 'frame')} damaged"
        )
    return "\n".join(lines)
