"""Which of a log's columns the spec means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from zonotube.offline.errors import DataError
from zonotube.offline.logs.long import Entries
from zonotube.offline.logs.names import matches
from zonotube.offline.text import counted, listed, quoted, shortened, suggest

Wanted = Mapping[str, str | int]
"""For each key of the spec that chooses a column, that column's name or 1-based number."""


def chosen_columns(source: str, headers: Sequence[str], wanted: Wanted | None) -> list[int]:
    if wanted is None:
        return list(range(len(headers)))
    taken: dict[int, str] = {}
    for key, column in wanted.items():
        index = _index(source, headers, key, column)
        if index in taken:
            raise DataError(
                f"{source}: `{taken[index]}` and `{key}` both mean column {index + 1} "
                f"(`{headers[index]}`). Each needs a column of its own."
            )
        taken[index] = key
    return list(taken)


def _index(source: str, headers: Sequence[str], key: str, column: str | int) -> int:
    if isinstance(column, int):
        if column > len(headers):
            raise DataError(
                f"{source} has {counted(len(headers), 'column')}, but `{key}` is {column}."
            )
        return column - 1
    found = matches(column, headers)
    if len(found) > 1:
        raise DataError(
            f"{source} is ambiguous: columns {listed([index + 1 for index in found])} could each "
            f"be `{column}`. Set `{key}` to the number of the right one."
        )
    if found:
        return found[0]
    named = [shortened(header) for header in headers if header]
    if not named:
        raise DataError(
            f"{source} has no header row to find `{column}` in. Add one, or set `{key}` to the "
            "column's number."
        )
    raise DataError(
        f"{source} has no column `{column}`. {suggest(column, named, 'columns')} "
        f"Set `{key}` to the right name or number."
    )


def chosen_signals(source: str, entries: Entries, wanted: Wanted) -> list[str]:
    """The names in a long log."""
    taken: dict[str, str] = {}
    for key, column in wanted.items():
        found = entries.find(str(column))
        if not found:
            known = [shortened(name) for name in list(entries.rows)[:1000]]
            raise DataError(
                f"{source} is in long format, and has no signal `{column}`. "
                f"{suggest(str(column), known, 'signals')} Set `{key}` to the right name."
            )
        if len(found) > 1:
            raise DataError(
                f"{source} is ambiguous: {quoted(found)} could each be `{column}`. "
                f"Set `{key}` to the whole name."
            )
        if found[0] in taken:
            raise DataError(f"{source}: `{taken[found[0]]}` and `{key}` both mean `{found[0]}`.")
        taken[found[0]] = key
    return list(taken)
