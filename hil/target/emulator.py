"""Boards under QEMU. No emulator outlives the process that started it."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from zonotube.hil.link.port import Disconnected, Port, open_pty
from zonotube.hil.target.boards import Board, find_board
from zonotube.hil.target.cross import compile_program
from zonotube.offline.errors import SpecError, ToolError
from zonotube.runtime.system import need_posix

QEMU = "qemu-system-arm"
_SHIFT = 7
INSTRUCTION_NS = 2**_SHIFT
"""Emulated time for each instruction, as in zt_board.h. It spans several ticks of any board's
timer, so a time divided by this is an exact count."""

_END_OF_TRANSMISSION = b"\x04"

# Standard input is a pipe from this process, and closes however this process ends, SIGKILL
# included. The subshell then kills its process group, which holds only itself and the emulator.
_LEASH = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'


def check_emulated(board: Board) -> None:
    """Raise unless `emulate` can run this board."""
    if board.qemu is None:
        raise SpecError(f"{board.name} names no `qemu` machine. Flash it, and use --port.")
    need_posix("Running firmware under QEMU")
    if shutil.which(QEMU) is None:
        raise ToolError(f"{QEMU} is not on the PATH. On Debian or Ubuntu: sudo apt install {QEMU}")


@contextmanager
def emulate(board: Board, image: Path, options: Sequence[str] = ()) -> Iterator[Port]:
    """Run an ELF or a .bin, with more of QEMU's `options`. Yields the board's serial port."""
    check_emulated(board)
    with tempfile.TemporaryFile() as log, open_pty(held=False) as port:
        command = [
            *(QEMU, "-M", str(board.qemu), "-kernel", str(image)),
            *("-serial", "null") * board.link.qemu,
            *("-serial", port.name),
            *("-display", "none", "-monitor", "none", "-nic", "none"),
            *("-icount", f"shift={_SHIFT}", *options),
        ]
        # The emulator inherits the far end, so the port closes when the emulator ends.
        far = os.open(port.name, os.O_RDWR | os.O_NOCTTY)
        try:
            process = subprocess.Popen(
                ["/bin/sh", "-c", _LEASH, "sh", *command],
                stdin=subprocess.PIPE,
                stdout=far,
                stderr=log,
                start_new_session=True,
            )
        finally:
            os.close(far)
        port.name = f"the emulated {board.name}"
        with process:
            try:
                yield port
            except Disconnected as error:
                log.seek(0)
                lines = log.read().decode(errors="replace").splitlines()
                said = [line for line in lines if "warning:" not in line]
                raise Disconnected("\n".join([f"{error}: {QEMU} has stopped.", *said])) from error
            finally:
                process.kill()


def run_program(
    target: str | Board, sources: Iterable[Path], flags: Iterable[str] = (), timeout: float = 300.0
) -> bytes:
    """Compile a program as the firmware is, and emulate it until its `main` returns 0.

    Returns what it gave to `zt_board_write`. `zt_board.h` also has its timer.
    """
    board = find_board(target) if isinstance(target, str) else target
    check_emulated(board)
    output = bytearray()
    with tempfile.TemporaryDirectory() as directory:
        elf = Path(directory) / "program.elf"
        compile_program(board, elf, sources, flags)
        deadline = time.monotonic() + timeout
        with emulate(board, elf, ["-no-reboot"]) as port:
            try:
                while (left := deadline - time.monotonic()) > 0:
                    output += port.read(left)
            except Disconnected:
                if output.endswith(_END_OF_TRANSMISSION):
                    return bytes(output[:-1])
                raise ToolError(f"the program failed or faulted on {port.name}.") from None
    raise ToolError(f"the program did not finish on {port.name} within {timeout:g} s.")
