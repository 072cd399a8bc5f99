"""What the commands for boards and links share."""

from __future__ import annotations

import argparse
from contextlib import suppress

from zonotube.commands import common, plants
from zonotube.hil.link.port import BAUD

_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}


def add_link_options(parser: argparse.ArgumentParser, default_timeout: str) -> None:
    """The command chooses the time-out where none is given."""
    parser.add_argument("--baud", type=common.positive_int, default=BAUD, help=f"(default {BAUD})")
    parser.add_argument(
        "--timeout",
        type=plants.positive_number,
        metavar="SECONDS",
        help=f"apply the safe input when the controller is this late (default {default_timeout})",
    )


def add_clock_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--clock",
        type=_frequency,
        metavar="HZ",
        help="the core's clock to judge a step by, such as 168e6 or 168MHz (default: the board's)",
    )


def _frequency(text: str) -> float:
    number = text.lower().removesuffix("hz")
    factor = _PREFIXES.get(number[-1:])
    with suppress(ValueError):
        hertz = float(number[:-1]) * factor if factor else float(number)
        if 1 <= hertz <= 1e12:
            return hertz
    raise argparse.ArgumentTypeError(f"{text!r} is not a frequency, such as 168e6 or 168MHz")
