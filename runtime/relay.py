"""The real-time loop on Windows: threads carry its link and its records over standard streams.

loop/windows.c is the other side.
"""

from __future__ import annotations

import struct
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Protocol

from zonotube.offline.errors import ToolError

PLANT, RECORDS = 0, 1
"""What the loop is given as its two descriptors."""

_HEADER = struct.Struct("<BH")
_LOOK_SECONDS = 0.05
_MOST_WAITING = 100_000
"""Records. Beyond that they are dropped, as by a full pipe, and the reader counts them."""


class Line(Protocol):
    """The plant's port. Either method raises ToolError once it is gone."""

    def read(self, timeout: float) -> bytes: ...
    def write(self, content: bytes) -> None: ...


class Relay:
    """`failure` is that of the line, if it is what stopped the loop."""

    def __init__(self, process: subprocess.Popen[bytes], line: Line) -> None:
        self.process = process
        self.failure: ToolError | None = None
        self._line = line
        self._records: SimpleQueue[bytes] = SimpleQueue()

    def read(self, timeout: float) -> bytes | None:
        """The records that have arrived. None if there are none yet, and empty after the last."""
        try:
            records = [self._records.get(timeout=timeout)]
        except Empty:
            return None
        while not self._records.empty():
            records.append(self._records.get())
        if not records[-1]:
            self._records.put(b"")
        return b"".join(records)

    def to_loop(self) -> None:
        pipe = self.process.stdin
        assert pipe is not None
        # The pipe is closed from either side when the run ends.
        with suppress(OSError, ValueError), pipe:
            try:
                while not pipe.closed and self.process.poll() is None:
                    pipe.write(self._line.read(_LOOK_SECONDS))
                    pipe.flush()
            except ToolError as error:
                self.failure = None if pipe.closed else error

    def from_loop(self) -> None:
        pipe = self.process.stdout
        assert pipe is not None
        try:
            while len(header := pipe.read(_HEADER.size)) == _HEADER.size:
                descriptor, size = _HEADER.unpack(header)
                if len(content := pipe.read(size)) < size:
                    return
                if descriptor == PLANT:
                    with suppress(ToolError):  # `to_loop` finds that out too.
                        self._line.write(content)
                elif self._records.qsize() < _MOST_WAITING:
                    self._records.put(content)
        finally:
            self._records.put(b"")


@contextmanager
def relayed(command: Sequence[str], line: Line) -> Iterator[Relay]:
    """Start the loop. The caller ends the process before it leaves the block."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
        relay = Relay(process, line)
        threads = [threading.Thread(target=job) for job in (relay.to_loop, relay.from_loop)]
        for thread in threads:
            thread.start()
        try:
            yield relay
        finally:
            for thread in threads:
                thread.join()
