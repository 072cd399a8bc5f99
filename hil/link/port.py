"""A serial port, a socket or a pseudo-terminal, as a lossy stream of bytes."""

from __future__ import annotations

import errno
import os
import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from zonotube.offline.errors import ToolError
from zonotube.runtime.system import need_posix

if TYPE_CHECKING:
    import serial

BAUD = 115200
BITS_PER_BYTE = 10
BOOT_SECONDS = 2.0
"""Opening its port resets an Arduino, whose boot loader must be left alone for this long."""

_CHUNK = 4096
_WRITE_PATIENCE = 0.05
_READ_PATIENCE = 0.002
_LONGEST_WRITE = 512
_BUSY = "another program is using it"
_ADVICE = {
    errno.EAGAIN: _BUSY,
    errno.EACCES: "permission denied. On Linux, the `dialout` group may use serial ports",
}


class LinkError(ToolError):
    """The link has failed. The plant's end applies the safe input on any of these."""


class Disconnected(LinkError):
    """The port itself is gone."""


class Port:
    """A POSIX descriptor. The caller keeps it open while the port is in use."""

    def __init__(self, descriptor: int, name: str) -> None:
        os.set_blocking(descriptor, False)
        self._descriptor = descriptor
        self.name = name

    @property
    def descriptor(self) -> int:
        """For another process to use the port, on a POSIX system."""
        return self._descriptor

    def read(self, timeout: float) -> bytes:
        """What has arrived, after waiting up to `timeout` seconds for the first byte."""
        if not select.select([self.descriptor], [], [], timeout)[0]:
            return b""
        try:
            received = self._take()
        except BlockingIOError:
            return b""
        except OSError:
            received = b""
        if not received:
            raise self._closed()
        return received

    def write(self, content: bytes) -> None:
        """Send `content`. What a stalled port does not take is lost, as on a broken wire."""
        try:
            while content and select.select([], [self.descriptor], [], _WRITE_PATIENCE)[1]:
                with suppress(BlockingIOError):
                    content = content[self._give(content) :]
        except OSError as error:
            raise self._closed() from error

    def await_boot(self) -> None:
        """Wait for a board that opening the port may have reset."""

    def _take(self) -> bytes:
        return os.read(self.descriptor, _CHUNK)

    def _give(self, content: bytes) -> int:
        return os.write(self.descriptor, content)

    def _closed(self) -> Disconnected:
        return Disconnected(f"the link on {self.name} was closed")


class SocketPort(Port):
    """One end of a pair of sockets, which Windows cannot read as a file."""

    def __init__(self, end: socket.socket, name: str) -> None:
        end.setblocking(False)
        self._end, self._descriptor, self.name = end, end.fileno(), name

    def _take(self) -> bytes:
        return self._end.recv(_CHUNK)

    def _give(self, content: bytes) -> int:
        return self._end.send(content)


class SerialPort(Port):
    """A device of pyserial's. Its time-outs never change: that would set the port up again."""

    def __init__(self, device: serial.Serial, name: str) -> None:
        self._device, self.name = device, name

    @property
    def descriptor(self) -> int:
        return self._device.fileno()

    def read(self, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        try:
            received = b""
            while not (received or self._device.in_waiting) and time.monotonic() < deadline:
                received = self._device.read(1)
            return received + self._device.read(self._device.in_waiting)
        except OSError as error:
            raise self._closed() from error

    def write(self, content: bytes) -> None:
        import serial

        try:
            with suppress(serial.SerialTimeoutException):
                self._device.write(content)
        except OSError as error:
            raise self._closed() from error

    def await_boot(self) -> None:
        if {self.name, self.name.upper(), str(Path(self.name).resolve())} & set(_usb_ports()):
            time.sleep(BOOT_SECONDS)


@contextmanager
def open_port(name: str, baud: int = BAUD) -> Iterator[Port]:
    """The serial device `name`, raw and for this process alone: 8 bits, no parity, 1 stop bit."""
    try:
        import serial
    except ImportError as error:
        raise ToolError(f"cannot open {name}: pyserial does not load here ({error}).") from error
    patience = _WRITE_PATIENCE + _LONGEST_WRITE * BITS_PER_BYTE / max(baud, 1)
    try:
        device = serial.Serial(
            name, baud, timeout=_READ_PATIENCE, write_timeout=patience, exclusive=True
        )
    except (OSError, ValueError, OverflowError) as error:
        raise ToolError(f"cannot open {name}: {_reason(error, baud)}.") from error
    with device:
        yield SerialPort(device, name)


def _reason(error: Exception, baud: int) -> str:
    """On Windows, pyserial has the system's error only in its message."""
    code = getattr(error, "errno", None)
    if code == errno.ENOENT or "FileNotFoundError(" in str(error):
        present = ", ".join(_usb_ports())
        return os.strerror(errno.ENOENT) + f". The USB serial ports are {present}" * bool(present)
    if code:
        return _ADVICE.get(code, os.strerror(code))
    if "PermissionError(" in str(error):
        return _BUSY
    return f"it is not a serial port that runs at {baud} baud"


def _usb_ports() -> list[str]:
    from serial.tools.list_ports import comports

    return sorted(port.device for port in comports() if port.vid is not None)


@contextmanager
def open_pty(held: bool = True, linger: float = 0.0) -> Iterator[Port]:
    """One end of a new pseudo-terminal. Other programs open the other end by the port's name.

    Without `held`, the port is disconnected whenever no program has the other end open. Closing
    discards what is still unread there, so it waits up to `linger` seconds for a held end's reader.
    """
    need_posix("A pseudo-terminal", "Name a serial port instead.")
    import tty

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
