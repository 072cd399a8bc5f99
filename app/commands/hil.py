"""`zonotube hil`: the firmware in the loop with a simulated plant, checked against the host."""

from __future__ import annotations

import argparse
import math
import tempfile
from collections import deque
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

from tqdm import tqdm

from zonotube.api import load_certified
from zonotube.commands import common, links, plants, setpoints
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.link.ends import PlantEnd
from zonotube.hil.link.port import Port, open_port
from zonotube.hil.link.protocol import Identity
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.comparison import TOLERANCE, Comparison, build_twin, compare
from zonotube.hil.runs.player import Player, Sample
from zonotube.hil.runs.table import new_stream, run_header
from zonotube.hil.simulation import default_start
from zonotube.hil.target.boards import BOARDS, find_board
from zonotube.hil.target.emulator import check_emulated, emulate
from zonotube.hil.target.firmware import Firmware, build_firmware
from zonotube.hil.target.timing import Timing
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
    links.add_clock_option(parser)
    setpoints.add_option(parser)
    plants.add_simulation_options(parser)
    links.add_link_options(parser, f"{_TIMEOUT:g}, or {_EMULATED_TIMEOUT:g} under QEMU")
    parser.add_argument("-o", "--output", type=Path, metavar="CSV", help="log to this new file")
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    schedule = setpoints.chosen(args, design)
    plant = LinearPlant(design, args.noise, args.seed, plants.first_state(args), args.steps)
    firmware, clock = None, args.clock
    with links.terminable() as check, ExitStack() as held:
        scratch = held.enter_context(tempfile.TemporaryDirectory(prefix="zonotube-"))
        log = args.output and held.enter_context(new_stream(args.output, run_header(design)))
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
        steps, played = count(), deque[Sample](maxlen=1)

        def observe(sample: Sample) -> None:
            played.append(sample)
            if log:
                log.write([sample.row(design, next(steps))])
            check()

        timeout = args.timeout or (_TIMEOUT if args.target is None else _EMULATED_TIMEOUT)
        end = PlantEnd(port, Identity.of(design, args.precision))
        player = Player(design, plant, end, timeout, observe, schedule, extend=True)
        result = _compare(args, player, timeout, scratch)
        timing = Timing.observed(
            design, result.compute_ns, result.late_solves, clock, firmware, args.clock is not None
        )

    aims = played[-1].setpoint, played[-1].reply.target
    summary = result.summary() | setpoints.summary(*aims) | {"backend": args.backend}
    summary |= timing.summary()
    summary["x"] = [value if math.isfinite(value) else None for value in player.plant.x.tolist()]
    if firmware:
        summary |= {"board": firmware.board.name, **firmware.sizes}
    lines = _describe(design, port, result, summary, firmware) + timing.describe()
    lines.insert(1, f"End: {plants.values(design.states, player.plant.x)}")
    lines[2:2] = setpoints.describe(design, *aims)
    common.emit_about(
        design, args, summary, "\n".join(lines + [f"Wrote {args.output}"] * bool(log))
    )
    return int(result.tally.violations > 0 or not result.agrees)


def _compare(args: argparse.Namespace, player: Player, timeout: float, scratch: str) -> Comparison:
    design, emulated = player.design, args.target is not None
    precision = player.connect(timeout).identity.precision
    assert precision is not None
    common.progress("building the same controller for this machine")
    twin = build_twin(design, scratch, args.backend, precision)
    if args.x0 is None:
        start = default_start(design, twin, args.seed)
        player.begin(LinearPlant(design, args.noise, args.seed, start, args.steps))
    with tqdm(total=args.steps, unit=" steps", delay=1, leave=False, disable=None) as bar:
        return compare(player, twin, args.steps, emulated, bar.update)


def _describe(
    design: Design, port: Port, result: Comparison, summary: dict[str, Any], built: Firmware | None
) -> list[str]:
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
    if result.late_solves:
        lines.append(f"Deadlines: {counted_as(result.late_solves, 'solve')} cut short")
    return lines
