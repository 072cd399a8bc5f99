"""A serial port or a pseudo-terminal, as a lossy stream of bytes."""

from __future__ import annotations

import errno
import os
import select
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from zonotube.offline.errors import ToolError

BAUD = 115200
_WRITE_PATIENCE = 0.05
_ADVICE = {
    errno.EAGAIN: "another program is using it",
    errno.EACCES: "permission denied. On Linux, the `dialout` group may use serial ports",
}


class LinkError(ToolError):
    """The link has failed. The plant's end applies the safe input on any of these."""


class Disconnected(LinkError):
    """The port itself is gone."""


class Port:
    """The caller keeps the descriptor open while the port is in use."""

    def __init__(self, descriptor: int, name: str) -> None:
        os.set_blocking(descriptor, False)
        self.descriptor = descriptor
        self.name = name

    def read(self, timeout: float) -> bytes:
        """What has arrived, after waiting up to `timeout` seconds for the first byte."""
        if not select.select([self.descriptor], [], [], timeout)[0]:
            return b""
        try:
            received = os.read(self.descriptor, 4096)
        except BlockingIOError:
            return b""
        except OSError:
            received = b""
        if not received:
            raise Disconnected(f"the link on {self.name} was closed")
        return received

    def write(self, content: bytes) -> None:
        """Send `content`. What a stalled port does not take is lost, as on a broken wire."""
        try:
            while content and select.select([], [self.descriptor], [], _WRITE_PATIENCE)[1]:
                with suppress(BlockingIOError):
                    content = content[os.write(self.descriptor, content) :]
        except OSError as error:
            raise Disconnected(f"the link on {self.name} was closed") from error


@contextmanager
def open_port(name: str, baud: int = BAUD) -> Iterator[Port]:
    """The serial device `name`, raw and for this process alone: 8 bits, no parity, 1 stop bit."""
    try:
        device = serial.Serial(name, baud, exclusive=True)
    except (OSError, ValueError, OverflowError) as error:
        code = getattr(error, "errno", None)
        reason = f"it is not a serial port that runs at {baud} baud"
        if code:
            reason = _ADVICE.get(code, os.strerror(code))
        raise ToolError(f"cannot open {name}: {reason}.") from error
    with device:
        yield Port(device.fileno(), name)


@contextmanager
def open_pty(held: bool = True, linger: float = 0.0) -> Iterator[Port]:
    """One end of a new pseudo-terminal. Other programs open the other end by the port's name.

    Without `held`, the port is disconnected whenever no program has the other end open. Closing
    discards what is still unread there, so it waits up to `linger` seconds for a held end's reader.
    """
    near, far = os.openpty()
    with os.fdopen(near, "rb", 0), os.fdopen(far, "rb", 0) as far_end:
        tty.setraw(far)
        port = Port(near, os.ttyname(far))
        if not held:
            far_end.close()
        yield port
        deadline = time.monotonic() + linger
        while held and time.monotonic() < deadline and select.select([far], [], [], 0)[0]:
            time.sleep(_WRITE_PATIENCE)
