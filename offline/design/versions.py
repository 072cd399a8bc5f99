"""The versions of design.json. A design is written, and hashed, in the format that it was made in.

Flashed firmware carries the hash, so an older design must keep its bytes. Each later field is
declared with `added`, and its default is what an older design means by leaving it out.
"""

from __future__ import annotations

from dataclasses import field, fields, is_dataclass
from typing import Any, TypeVar

FORMAT = 3

Value = TypeVar("Value")


def added(default: Value, since: int = 2) -> Value:
    """A field that formats before `since` do not have."""
    return field(default=default, metadata={"since": since})


def in_format(value: Any, content: Any, version: int) -> Any:
    """The `content` that `value` was dumped to, without the fields that came after `version`."""
    if is_dataclass(value):
        return {
            part.name: in_format(getattr(value, part.name), content[part.name], version)
            for part in fields(value)
            if part.metadata.get("since", 1) <= version
        }
    if isinstance(value, tuple) and value and not isinstance(value[0], int | float | str):
        return tuple(in_format(*pair, version) for pair in zip(value, content, strict=True))
    return content


def later_field(value: Any, version: int) -> str | None:
    """A field of `value`, or of a part of it, that is set although it came after `version`."""
    parts: Any = value if isinstance(value, tuple) and value and is_dataclass(value[0]) else ()
    if is_dataclass(value):
        parts = [getattr(value, part.name) for part in fields(value)]
        for part, held in zip(fields(value), parts, strict=True):
            unset = type(held) is type(part.default) and held == part.default
            if part.metadata.get("since", 1) > version and not unset:
                return part.name
    return next(filter(None, (later_field(part, version) for part in parts)), None)
