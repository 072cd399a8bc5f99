"""A serial monitor's lines of `name:value` or `name=value`, as columns."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from zonotube.offline.errors import DataError, Finding
from zonotube.offline.logs.cells import is_number
from zonotube.offline.logs.files import head_lines, too_many_columns
from zonotube.offline.logs.names import matches
from zonotube.offline.logs.rounds import Line, find_rounds
from zonotube.offline.spec import MAX_COLUMNS

_COMMON = 0.2
"""A signal is printed at least this part as often as the most frequent name. Others are chatter."""
_LONGEST_LINE = 4000
_SAMPLE = 2000
"""The lines from which it is found where a round begins."""
_FREE_CELLS = 100_000
"""Beyond these, the table may have a cell for each character of the file."""
_STAMP = re.compile(
    r"\[?\s*((?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:\d\d)?"
    r"|\d+(?:\.\d+)?(?![\w.]))\s*\]?\s*(?:->|[>:,;|-])?\s*"
)
_VALUE = re.compile(
    r"[:=]\s{0,20}([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?(?![\d.:x])"
    r"|(?:nan|true|false|on|off|-?inf|ovf)\b)",
    re.IGNORECASE,
)
_FAILED = ("inf", "-inf", "ovf")
"""What an Arduino prints for a reading that is no number."""
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_BREAK = re.compile(r"[,;|\t:>{}]|\s\s")
_UNIT = re.compile(r"[^\w\s].{0,4}|[mku]?[CFKVAWsgm]|deg\w*|rpm|[hk]?Pa|m?bar|k?Hz|mm|cm|ppm")


@dataclass(frozen=True)
class Printed:
    """A row for each round of printing. `interrupted` flags the rows that follow other text.

    With `stamped`, the first column holds the stamps that the monitor put before the lines.
    """

    headers: list[str]
    columns: list[list[str]]
    lines: list[int]
    interrupted: list[bool]
    stamped: bool
    notes: tuple[Finding, ...]


def is_printed(text: str) -> bool:
    """Whether more of the first lines hold named values than hold bare ones."""
    head = head_lines(text)
    parsed = [_parse(line)[1] for line in head]
    bare = sum(
        not pairs and sum(map(is_number, re.split(r"[,;|\s]+", line[:_LONGEST_LINE]))) > 1
        for line, pairs in zip(head, parsed, strict=True)
    )
    counts = Counter(name for pairs in parsed for name in pairs)
    return max(counts.values(), default=0) > max(bare, 1)


def read_printed(source: str, text: str, expected: Sequence[str]) -> Printed:
    """A row is a round of printing, whose values may be on one line or on several."""
    counts = Counter(name for _, _, pairs in _parsed(text) for name in pairs)
    names, most = list(counts), max(counts.values())
    asked = {names[index] for name in expected for index in matches(name, names)}
    kept = [name for name in names if counts[name] >= max(2, _COMMON * most) or name in asked]
    if len(kept) > MAX_COLUMNS:
        raise too_many_columns(source)
    columns: dict[str, list[str]] = {name: [] for name in kept}
    stamps: list[str] = []
    lines: list[int] = []
    interrupted: list[bool] = []
    ignored: list[int] = []
    rounds = find_rounds(list(islice(_lines(text, columns, []), _SAMPLE)), asked or set(kept))
    seen = set[str]()
    for line in _lines(text, columns, ignored):
        if not lines or rounds.begins(line) or not seen.isdisjoint(line.values):
            if len(lines) * len(columns) > _FREE_CELLS + len(text):
                raise DataError(f"{source} prints other names in each round, so it is no table.")
            for column in columns.values():
                column.append("")
            stamps.append(line.stamp)
            lines.append(line.number)
            interrupted.append(line.after_text and len(lines) > 1)
            seen = set()
        seen.update(line.values)
        for name, value in line.values.items():
            columns[name][-1] = value
    if not lines:
        raise DataError(f"{source} has no lines that repeat the same names with their values.")
    if not text.endswith("\n") and len(lines) > 1 and len(seen) < _filled(columns, -2):
        # The capture stopped within a round, perhaps within a number.
        for column in (stamps, *columns.values()):
            column.pop()
        interrupted.pop()
        ignored.append(lines.pop())
    if stamped := 2 * sum(map(bool, stamps)) > len(stamps):
        title = "stamp" if matches("time", list(columns)) else "time"
        columns = {title: stamps} | columns
    notes = [Finding("chatter", source=source, lines=ignored)] if ignored else []
    if rounds.ambiguous:
        notes.append(Finding("round_order", source=source, first=rounds.leader, stamped=stamped))
    return Printed(list(columns), list(columns.values()), lines, interrupted, stamped, (*notes,))


def _filled(columns: dict[str, list[str]], row: int) -> int:
    return sum(bool(column[row]) for column in columns.values())


def _lines(text: str, names: Collection[str], ignored: list[int]) -> Iterator[Line]:
    """Those whose values are mostly of these `names`. The others' numbers go into `ignored`."""
    last, then = 0, math.nan
    for number, stamp, pairs in _parsed(text):
        known = {name: value for name, value in pairs.items() if name in names}
        if 2 * len(known) <= len(pairs):
            ignored.append(number)
            continue
        now, after_text = _seconds(stamp), bool(ignored) and ignored[-1] > last
        yield Line(number, stamp, known, abs(now - then), number > last + 1, after_text)
        last, then = number, now


def _seconds(stamp: str) -> float:
    """A time of day's, or a plain number in its own unit. NaN without a stamp."""
    if clock := re.search(r"(\d+):(\d+):([\d.,]+)", stamp):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    return float(stamp or "nan")


def _parsed(text: str) -> Iterator[tuple[int, str, dict[str, str]]]:
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip():
            yield number, *_parse(line)


def _parse(line: str) -> tuple[str, dict[str, str]]:
    """Its stamp and its pairs. A line with a value that has no name, as in a CSV, has neither."""
    if len(line) > _LONGEST_LINE or (":" not in line and "=" not in line):
        return "", {}
    line = _COLOUR.sub("", line).replace('"', "").strip("\0 \t")
    stamp = _STAMP.match(line)
    *parts, tail = _VALUE.split(line[stamp.end() :] if stamp else line)
    pairs: dict[str, str] = {}
    for before, value in zip(parts[::2], parts[1::2], strict=True):
        *others, name = _BREAK.split(before.rstrip())
        if pairs and not others:
            name = _without_unit(name)
        name = name.strip()
        if not name[:1].isalpha() or any(is_number(other.strip()) for other in others):
            return "", {}
        pairs[name] = "" if value.lower() in _FAILED else value
    if any(is_number(other.strip()) for other in _BREAK.split(tail) if other):
        return "", {}
    return stamp[1] if stamp else "", pairs


def _without_unit(text: str) -> str:
    """What follows a value up to the next one: perhaps its unit, and then the next name."""
    first, _, rest = text.strip().partition(" ")
    return rest if rest and (not text.startswith(" ") or _UNIT.fullmatch(first)) else text
