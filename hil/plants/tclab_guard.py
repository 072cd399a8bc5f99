"""What turns a TCLab's heaters off when its owner dies or stalls. The board has no time-out.

This file also runs as a script, in a process that outlives the owner. Its standard input carries
the owner's heartbeats. On a POSIX system it shares the port. Windows lets only one process have a
port, so there a thread watches for a stall, and the script opens the port once the owner is dead.
"""

import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

HEATERS_OFF = b"Q1 0\nQ2 0\nX\n"

Heartbeat = Callable[[], object]
"""Raises OSError if the guard has died."""

_BEAT, _FAREWELL = b".", b"!"
_OPEN_TRIES, _OPEN_PAUSE = 50, 0.1


@contextmanager
def sharing(descriptor: int, patience: float) -> Iterator[Heartbeat]:
    """A guard with the port's descriptor. `patience` is the longest silence, in seconds."""
    command = ["-I", "-S", __file__, "share", str(descriptor), str(patience)]
    with _started(command, (descriptor,)) as send:
        yield lambda: send(_BEAT)


@contextmanager
def reopening(
    name: str, baud: int, boot: float, write: Callable[[bytes], None], patience: float
) -> Iterator[Heartbeat]:
    """A guard that needs no descriptor. `write` is the port's, and `boot` the board's start-up."""
    alive, done = threading.Event(), threading.Event()

    def watch() -> None:
        while not done.is_set():
            if not alive.wait(patience):
                with suppress(Exception):
                    write(HEATERS_OFF)
            alive.clear()

    def beat() -> None:
        alive.set()
        send(_BEAT)

    with _started(["-P", __file__, "reopen", name, str(baud), str(boot)], ()) as send:
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield beat
        finally:
            done.set()
            while watcher.is_alive():
                alive.set()
                watcher.join(_OPEN_PAUSE)
            with suppress(OSError):
                send(_FAREWELL)


@contextmanager
def _started(words: list[str], descriptors: tuple[int, ...]) -> Iterator[Callable[[bytes], object]]:
    with subprocess.Popen(
        [sys.executable, *words],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=descriptors,
        # One or the other keeps Ctrl-C and a closed terminal from it.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as guard:
        assert guard.stdin is not None
        yield guard.stdin.write


def _turn_off(port: int) -> None:
    with suppress(OSError):
        os.write(port, HEATERS_OFF)


def _share(port: int, patience: float) -> None:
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


def _reopen(name: str, baud: int, boot: float) -> None:
    import serial

    while heard := sys.stdin.buffer.read(1):
        if heard == _FAREWELL:
            return
    for _ in range(_OPEN_TRIES):
        with suppress(OSError), serial.Serial(name, baud, write_timeout=1) as device:
            time.sleep(boot)
            device.write(HEATERS_OFF)
            device.flush()
            return
        time.sleep(_OPEN_PAUSE)


if __name__ == "__main__":
    if sys.argv[1] == "share":
        _share(int(sys.argv[2]), float(sys.argv[3]))
    else:
        _reopen(sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))
