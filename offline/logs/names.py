"""Finding a column by the name that the spec gives it, and the unit that its header states."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

_BRACKETED_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_GUARDED = re.compile(r"'+[=+\-@]")
_TIME = r"t|ts|t_\w+s|.*time.*|.*date.*|stamp|epoch|elapsed.*|clock|zeit.*|temps|tiempo"


def named(header: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, split_unit(header)[0], re.IGNORECASE))


def names_time(header: str) -> bool:
    """A capital T is a temperature more often than a time."""
    return named(header, _TIME) and split_unit(header)[0] != "T"


def unguarded(header: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a name such as `=1+1`."""
    return header[1:] if _GUARDED.match(header) else header


def split_unit(header: str) -> tuple[str, str]:
    """`Heater 1 (%)` as its name and its unit. The unit may be empty."""
    match = _BRACKETED_UNIT.fullmatch(header)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_\u200b]", "", _folded(name))


_LIKENESS: tuple[Callable[[str, str], bool], ...] = (
    lambda name, header: name.strip() == header,
    lambda name, header: name.strip() == unguarded(header),
    lambda name, header: _folded(name) == _folded(unguarded(header)),
    lambda name, header: name.strip() == split_unit(header)[0],
    lambda name, header: _squeezed(name) == _squeezed(header),
    lambda name, header: _squeezed(name) == _squeezed(split_unit(header)[0]),
)


def matches(name: str, headers: Sequence[str]) -> list[int]:
    """The headers most like `name`: equal, or else so but for case, spaces or a unit."""
    for alike in _LIKENESS:
        if found := [index for index, header in enumerate(headers) if alike(name, header)]:
            return found
    return []


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings, such as `degC` and `°C`, plainly mean one unit."""

    def bare(unit: str) -> str:
        return re.sub(r"deg(rees?)?|[°^\s]", "", _folded(unit.replace("º", "°")))

    return bare(first) == bare(second)
