"""The errors that users see. Each carries the exit status of the command line."""

from __future__ import annotations

from typing import Any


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

    def __init__(self, message: str, cause: str = "proof") -> None:
        super().__init__(message)
        self.cause = cause
        self.diagnosis: Any = None


class ToolError(ZonotubeError, RuntimeError):
    """A compiler, an emulator, a solver library or the link is missing or has failed."""

    exit_status = 4
