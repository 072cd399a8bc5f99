"""Findings, and the errors that users see. An error carries the command line's exit status."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True, init=False)
class Finding:
    """What a stage found: a kind, and its values in user units.

    A value is a number, a name, an array, a dataclass such as another Finding, or a list of those.
    `str` gives the sentence, from `zonotube.words`, which sets `wording` on import.
    """

    kind: str
    values: dict[str, Any] = field(hash=False)
    wording: ClassVar[Callable[[Finding], str]] = repr

    def __init__(self, kind: str, /, **values: Any) -> None:
        vars(self).update(kind=kind, values=values)

    def __str__(self) -> str:
        return Finding.wording(self)


class ZonotubeError(Exception):
    """A failure whose message names its cause, and that needs no traceback."""

    exit_status = 2


class SpecError(ZonotubeError, ValueError):
    """A spec, a stored design or an argument is malformed."""


class DataError(ZonotubeError, ValueError):
    """A log is malformed or ambiguous."""


class NotCertifiable(ZonotubeError, RuntimeError):
    """The input is well formed, but the promise cannot be proven for it.

    `cause` is one word for programs: `excitation`, `feedback`, `contradiction`, `reference`,
    `gain`, `observer`, `tube`, `region`, `terminal`, `precision`, `structure` or `proof`.
    `diagnosis` explains the refusal, where the public API has worked that out.
    """

    exit_status = 3

    def __init__(self, message: Finding | str, cause: str = "proof") -> None:
        super().__init__(str(message))
        self.finding = message if isinstance(message, Finding) else Finding("text", text=message)
        self.cause = cause
        self.diagnosis: Any = None


class ToolError(ZonotubeError, RuntimeError):
    """A compiler, an emulator, a solver library or the link is missing or has failed."""

    exit_status = 4
