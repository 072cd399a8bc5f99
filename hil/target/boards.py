"""Boards. Each is one C file, whose first comment describes it in TOML (docs/porting.md)."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveInt, ValidationError

from zonotube.offline.design import Precision
from zonotube.offline.errors import SpecError

_PORTS = Path(__file__).parent / "ports"
BOARDS = tuple(sorted(path.stem for path in _PORTS.glob("*.c")))
_DESCRIPTION = re.compile(r"/\* zonotube board\s*\n(.*?)\*/", re.DOTALL)


class Memory(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    origin: NonNegativeInt
    size: PositiveInt


class Serial(BaseModel):
    """One of a board's serial ports. `flags` select it, and `qemu` is its number there."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    pins: str = ""
    note: str = ""
    flags: tuple[str, ...] = ()
    qemu: NonNegativeInt = 0


class Board(BaseModel):
    """`precision` is the default for its firmware, and `qemu` the machine that emulates it.

    `clock` is the core's, in Hz. The first of `serial` is the port in use.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    port: Path
    description: str = ""
    flags: tuple[str, ...]
    precision: Precision
    flash: Memory
    ram: Memory
    qemu: str | None = None
    clock: PositiveInt | None = None
    serial: dict[str, Serial] = {}

    @property
    def name(self) -> str:
        return self.port.stem

    @property
    def link(self) -> Serial:
        return next(iter(self.serial.values()), Serial())


def find_board(target: str, serial: str | None = None) -> Board:
    """One of BOARDS by its name, or any other by the path of its port. `serial` chooses a port."""
    board = _read_board(target)
    if serial is None:
        return board
    for name, link in board.serial.items():
        if name.casefold() == serial.casefold():
            return board.model_copy(update={"serial": {name: link} | board.serial})
    choices = ", ".join(f"{name} ({link.pins})" for name, link in board.serial.items())
    advice = f"Choose {choices}." if choices else "It has only one: leave --serial out."
    raise SpecError(f"{board.name} has no serial port {serial!r}. {advice}")


def _read_board(target: str) -> Board:
    port = _PORTS / f"{target}.c" if target in BOARDS else Path(target)
    if port.suffix != ".c" or not port.is_file():
        raise SpecError(
            f"there is no board {target!r}. Choose {', '.join(BOARDS)}, or a port's .c file."
        )
    comment = _DESCRIPTION.search(port.read_text(encoding="utf-8", errors="replace"))
    if comment is None:
        raise SpecError(f"{port} is not a board port: it has no `/* zonotube board` comment.")
    try:
        described = tomllib.loads(re.sub(r"(?m)^[ \t]*\*", "", comment[1]))
        return Board.model_validate({**described, "port": port.resolve()})
    except tomllib.TOMLDecodeError as error:
        raise SpecError(f"{port}: the board's description is not TOML: {error}") from error
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"])
        raise SpecError(f"{port}: `{key}` in the board's description: {first['msg']}") from error
