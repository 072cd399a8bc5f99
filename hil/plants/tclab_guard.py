"""A process that turns a TCLab's heaters off when its owner dies or stalls.

The board itself has no time-out. This file runs as a script, with the port's descriptor and the
longest silence in seconds as arguments. Its standard input carries the owner's heartbeats.
"""

import os
import select
import signal
import sys
from contextlib import suppress

HEATERS_OFF = b"Q1 0\nQ2 0\nX\n"


def _turn_off(port: int) -> None:
    with suppress(OSError):
        os.write(port, HEATERS_OFF)


def _guard(port: int, patience: float) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit())
    try:
        while True:
            if not select.select([sys.stdin], [], [], patience)[0]:
                _turn_off(port)
            elif not os.read(sys.stdin.fileno(), 4096):
                return
    finally:
        _turn_off(port)


if __name__ == "__main__":
    _guard(int(sys.argv[1]), float(sys.argv[2]))
