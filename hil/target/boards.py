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


class Board(BaseModel):
    """`precision` is the default for its firmware, and `qemu` the machine that emulates it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    port: Path
    description: str = ""
    flags: tuple[str, ...]
    precision: Precision
    flash: Memory
    ram: Memory
    qemu: str | None = None

    @property
    def name(self) -> str:
        return self.port.stem


def find_board(target: str) -> Board:
    """One of BOARDS by its name, or any other by the path of its port."""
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
