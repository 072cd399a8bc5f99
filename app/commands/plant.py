"""`zonotube plant`: a simulated plant on a serial link, for any controller on the other end."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from zonotube.api import load_certified
from zonotube.commands import common, links, plants, setpoints
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.link.ends import PlantEnd
from zonotube.hil.link.port import LinkError, open_port, open_pty
from zonotube.hil.link.protocol import Identity
from zonotube.hil.plants.simulated import LinearPlant
from zonotube.hil.runs.player import Player, Sample
from zonotube.hil.runs.table import Stream, new_stream, run_header
from zonotube.offline.design import Array, Design

_NEW_PTY = "pty"
_STEPS = 1000
_TIMEOUT = 2.0
_WAIT = 60.0


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_directory(parser)
    parser.add_argument(
        "--port", required=True, help=f"a serial port, or `{_NEW_PTY}` for a new pseudo-terminal"
    )
    parser.add_argument(
        "--steps",
        type=common.positive_int,
        metavar="N",
        help=f"(default {_STEPS}, or until a controller that keeps the clock leaves)",
    )
    parser.add_argument(
        "--speed",
        type=plants.positive_number,
        metavar="FACTOR",
        help="pace the samples at this multiple of real time (default: as fast as answers come)",
    )
    parser.add_argument(
        "--wait",
        type=plants.positive_number,
        default=_WAIT,
        metavar="SECONDS",
        help=f"for a controller, at the start and after a fault (default {_WAIT:g})",
    )
    links.add_link_options(parser, f"{_TIMEOUT:g}")
    parser.set_defaults(timeout=_TIMEOUT)
    setpoints.add_option(parser)
    plants.add_simulation_options(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="CSV", help="log to this new file")
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    plant = LinearPlant(design, args.noise, args.seed, plants.first_state(args), args.steps)
    schedule = setpoints.chosen(args, design)
    status, failure = 0, {}
    with links.terminable() as check, ExitStack() as held:
        log = args.output and held.enter_context(new_stream(args.output, run_header(design)))
        port = held.enter_context(
            open_pty(linger=args.timeout)
            if args.port == _NEW_PTY
            else open_port(args.port, args.baud)
        )
        watcher = _Watcher(design, log, held.enter_context(plants.live_line(design)))
        end = PlantEnd(port, Identity.of(design))
        player = Player(design, plant, end, args.timeout, watcher, schedule)
        try:
            with closing(player):
                ended = _play(args, player, check)
        except KeyboardInterrupt:
            ended = "stopped"
        except LinkError as error:
            print(f"zonotube: {error}", file=sys.stderr)
            ended, status = "the link failed", error.exit_status
            failure = {"error": str(error), "status": status}

    summary: dict[str, Any] = {
        **player.tally.summary(),
        **setpoints.summary(*watcher.aims),
        "watchdog_steps": watcher.watchdog_steps,
        "x": [value if np.isfinite(value) else None for value in plant.x.tolist()],
        "u": player.input.tolist(),
    }
    lines = [
        f"{design.name}: {ended} after {counted_as(player.tally.steps, 'step')} of {plant.source}",
        *setpoints.describe(design, *watcher.aims),
        *player.tally.describe(),
        f"Watchdog: the safe input on {counted_as(watcher.watchdog_steps, 'step')}",
        f"End: {plants.values(design.states, plant.x)}, "
        f"under the safe input, {plants.values(design.inputs, player.input)}",
    ]
    common.emit_about(design, args, summary | failure, "\n".join(lines))
    return status or int(player.tally.violations > 0)


def _play(args: argparse.Namespace, player: Player, check: Callable[[], None]) -> str:
    """Returns how the run ended."""
    common.progress(f"waiting for a controller on {player.end.port.name}")
    player.end.port.await_boot()
    polled = player.connect(args.wait).period_ms > 0
    steps = args.steps or (None if polled else _STEPS)
    period = args.speed and player.design.sample_time / args.speed
    for played, _ in enumerate(player.play(args.wait, period), 1):
        if played == steps:
            return "finished"
        check()
    return "the controller left"


class _Watcher:
    """Logs and shows each sample, and says when the watchdog takes over and hands back."""

    def __init__(self, design: Design, log: Stream | None, show: Callable[..., None]) -> None:
        self.watchdog_steps = 0
        self.aims: tuple[Array | None, Array | None] = None, None
        """The last setpoints that were sent, and the target that answered them."""
        self._design = design
        self._log = log
        self._show = show
        self._step = 0
        self._faulty = False

    def __call__(self, sample: Sample) -> None:
        reply, seconds = sample.reply, self._step * self._design.sample_time
        if self._log:
            self._log.write([sample.row(self._design, self._step)])
        if sample.fault and not self._faulty:
            common.progress(f"step {self._step:,}: {sample.fault}; applying the safe input")
        elif self._faulty and not sample.fault:
            common.progress(f"step {self._step:,}: the controller answers again")
        self._show(seconds, sample.y, reply.u, reply.status, *reply.alarms)
        if reply.target is not None and np.isfinite(sample.setpoint).all():
            self.aims = sample.setpoint, reply.target
        self._faulty = sample.fault is not None
        self.watchdog_steps += self._faulty
        self._step += 1
