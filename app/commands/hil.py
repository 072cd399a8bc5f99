"""`zonotube hil`: the firmware in the loop with a simulated plant, checked against the host."""

from __future__ import annotations

import argparse
import math
import tempfile
from contextlib import ExitStack
from typing import Any

from tqdm import tqdm

from zonotube.api import load_certified
from zonotube.commands import common, links, plants, setpoints
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.link.ends import PlantEnd
from zonotube.hil.link.port import open_port
from zonotube.hil.link.protocol import Identity
from zonotube.hil.runs.account import new_account
from zonotube.hil.runs.comparison import TOLERANCE, Comparison, build_twin, compare
from zonotube.hil.runs.player import Player
from zonotube.hil.simulation import default_start
from zonotube.hil.steps import in_words
from zonotube.hil.target.boards import BOARDS, find_board
from zonotube.hil.target.emulator import check_emulated, emulate
from zonotube.hil.target.firmware import Firmware, build_firmware
from zonotube.hil.target.timing import Timing

_TIMEOUT = 5.0
_EMULATED_TIMEOUT = 60.0


def configure(parser: argparse.ArgumentParser) -> None:
    plants.add_run_options(parser, 1000, "log to this new file")
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--target",
        metavar="BOARD",
        help=f"build for {', '.join(BOARDS)} or a port's .c file, and run that under QEMU",
    )
    where.add_argument("--port", help="the serial port of a board that runs the firmware")
    setpoints.add_wish_option(parser)
    common.add_build_options(parser, precision=None)
    links.add_clock_option(parser)
    links.add_link_options(parser, f"{_TIMEOUT:g}, or {_EMULATED_TIMEOUT:g} under QEMU")


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    schedule, wishes = setpoints.chosen(args, design), setpoints.wished(args, design)
    plant = plants.simulated(args, design)
    firmware, clock = None, args.clock
    with plants.stop_signals(interrupt=True) as check, ExitStack() as held:
        scratch = held.enter_context(tempfile.TemporaryDirectory(prefix="zonotube-"))
        account = held.enter_context(new_account(design, args.output))
        if args.target is None:
            port = held.enter_context(open_port(args.port, args.baud))
            port.await_boot()
        else:
            board = find_board(args.target)
            check_emulated(board)
            clock = clock or board.clock
            common.progress("building the firmware")
            choices = args.backend, args.precision, args.target
            firmware = build_firmware(
                design, scratch, *choices, emulated_clock=args.clock or math.inf
            )
            port = held.enter_context(emulate(firmware.board, firmware.elf))
        timeout = args.timeout or (_TIMEOUT if args.target is None else _EMULATED_TIMEOUT)
        end = PlantEnd(port, Identity.of(design, args.precision))
        player = Player(
            design, plant, end, timeout, lambda _: check(), schedule, True, account, wishes
        )
        result = _compare(args, player, timeout, scratch)
        timing = Timing.observed(
            design, result.compute_ns, account.late_solves, clock, firmware, args.clock is not None
        )

    own = result.summary() | timing.summary()
    own |= {"backend": args.backend, "precision": end.agreed.precision}
    own |= {"repeated_requests": end.repeats, "damaged_frames": end.damaged}
    own |= {"late_solves": account.late_solves, "x": plants.finite(player.plant.x)}
    if firmware:
        own |= {"board": firmware.board.name, **firmware.sizes}
    tally = account.tally
    lines = [
        f"{design.name} on {port.name}: {counted_as(tally.steps, 'step')}, "
        f"{args.backend}, {end.agreed.precision} precision",
        f"End: {in_words(design.states, player.plant.x)}",
        *tally.aims(),
        *tally.describe(),
        *_describe(result, own, firmware),
        *timing.describe(),
        *[f"Wrote {args.output}"] * bool(args.output),
    ]
    return plants.conclude(args, tally, own, lines) or int(not result.agrees)


def _compare(args: argparse.Namespace, player: Player, timeout: float, scratch: str) -> Comparison:
    design, emulated = player.design, args.target is not None
    precision = player.connect(timeout).identity.precision
    assert precision is not None
    common.progress("building the same controller for this machine")
    twin = build_twin(design, scratch, args.backend, precision)
    if args.x0 is None:
        player.begin(plants.simulated(args, design, default_start(design, twin, args.seed)))
    with tqdm(total=args.steps, unit=" steps", delay=1, leave=False, disable=None) as bar:
        return compare(player, twin, args.steps, emulated, bar.update)


def _describe(result: Comparison, summary: dict[str, Any], built: Firmware | None) -> list[str]:
    error = summary["max_input_error"]
    if result.agrees:
        inputs = f"the inputs agree to {error:.2g} of their range" if error else "the same inputs"
        lines = [f"Against the host: {inputs}"]
    else:
        lines = [
            f"Against the host: DIFFERENT, first at step {result.first_difference:,}",
            f"  The inputs differ by up to {error:.2g} of their range; {TOLERANCE:g} is allowed.",
            "  Certification, zone, alarms or flags: "
            + counted_as(summary["outcome_mismatches"], "step"),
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
            f"Link: {counted_as(summary['repeated_requests'], 'request')} repeated, "
            f"{counted_as(summary['damaged_frames'], 'frame')} damaged"
        )
    if late := summary["late_solves"]:
        lines.append(f"Deadlines: {counted_as(late, 'solve')} cut short")
    return lines
