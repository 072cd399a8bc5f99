"""What the two commands that play the plant on a link share."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from zonotube.commands import common, plants
from zonotube.hil.link.port import BAUD


def add_link_options(parser: argparse.ArgumentParser, default_timeout: str) -> None:
    """The command chooses the time-out where none is given."""
    parser.add_argument("--baud", type=common.positive_int, default=BAUD, help=f"(default {BAUD})")
    parser.add_argument(
        "--timeout",
        type=plants.positive_number,
        metavar="SECONDS",
        help=f"apply the safe input when the controller is this late (default {default_timeout})",
    )


@contextmanager
def terminable() -> Iterator[Callable[[], None]]:
    """SIGTERM acts as Ctrl-C does, so that the session is ended and nothing is left behind.

    A library can swallow the interrupt, so each step should call the function that is yielded.
    """
    received: list[int] = []

    def check() -> None:
        if received:
            raise KeyboardInterrupt

    def handle(number: int, _: object) -> None:
        received.append(number)
        check()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield check
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
