"""`zonotube plant`: a simulated plant on a serial link, for any controller on the other end."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import ExitStack, closing

from zonotube.api import load_certified
from zonotube.commands import common, links, plants, setpoints
from zonotube.hil.checks.tally import counted_as
from zonotube.hil.link.ends import PlantEnd
from zonotube.hil.link.port import LinkError, open_port, open_pty
from zonotube.hil.link.protocol import Identity
from zonotube.hil.runs.account import new_account
from zonotube.hil.runs.player import Player
from zonotube.hil.steps import Step, in_words
from zonotube.offline.design import Design

_NEW_PTY = "pty"
_STEPS = 1000
_TIMEOUT = 2.0
_WAIT = 60.0


def configure(parser: argparse.ArgumentParser) -> None:
    steps = f"{_STEPS}, or until a controller that keeps the clock leaves"
    plants.add_run_options(parser, steps, "log to this new file")
    parser.add_argument(
        "--port", required=True, help=f"a serial port, or `{_NEW_PTY}` for a new pseudo-terminal"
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
    setpoints.add_wish_option(parser)
    links.add_link_options(parser, f"{_TIMEOUT:g}")
    parser.set_defaults(timeout=_TIMEOUT)


def run(args: argparse.Namespace) -> int:
    design = load_certified(args.directory)
    plant = plants.simulated(args, design)
    schedule, wishes = setpoints.chosen(args, design), setpoints.wished(args, design)
    failure = None
    with plants.stop_signals(interrupt=True) as check, ExitStack() as held:
        account = held.enter_context(new_account(design, args.output))
        port = held.enter_context(
            open_pty(linger=args.timeout)
            if args.port == _NEW_PTY
            else open_port(args.port, args.baud)
        )
        watch = _watcher(design, held.enter_context(plants.live_line(design)))
        end = PlantEnd(port, Identity.of(design))
        player = Player(design, plant, end, args.timeout, watch, schedule, False, account, wishes)
        try:
            with closing(player):
                ended = _play(args, player, check)
        except KeyboardInterrupt:
            ended = "stopped"
        except LinkError as error:
            ended, failure = "the link failed", error

    own = {
        "watchdog_steps": account.faults,
        "x": plants.finite(plant.x),
        "u": player.input.tolist(),
    }
    lines = [
        f"{design.name}: {ended} after {counted_as(account.steps, 'step')} of {plant.source}",
        *account.tally.aims(),
        *account.tally.describe(),
        f"Watchdog: the safe input on {counted_as(account.faults, 'step')}",
        f"End: {in_words(design.states, plant.x)}, "
        f"under the safe input, {in_words(design.inputs, player.input)}",
    ]
    return plants.conclude(args, account.tally, own, lines, failure)


def _play(args: argparse.Namespace, player: Player, check: Callable[[], object]) -> str:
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


def _watcher(design: Design, show: plants.LiveLine) -> Callable[[Step], None]:
    """Shows each step, and says when the watchdog takes over and hands back."""
    faulty = False

    def watch(step: Step) -> None:
        nonlocal faulty
        if step.fault and not faulty:
            common.progress(f"step {step.sample:,}: {step.fault}; applying the safe input")
        elif faulty and not step.fault:
            common.progress(f"step {step.sample:,}: the controller answers again")
        faulty = step.fault is not None
        words = step.status, *sorted(step.alarms | step.flags)
        show(step.sample * design.sample_time, step.y, step.u, *words)

    return watch
