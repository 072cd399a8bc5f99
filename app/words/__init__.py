"""The sentence for each kind of Finding, and the section of the report that it belongs in.

Each area's file has a table for each section that it uses. An entry is a function of the values,
or a format string. Beside Python's own formats, that may use those of `_FORMATS`.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain, repeat
from string import Formatter
from typing import Any

from zonotube.offline.design import Design, Transitions
from zonotube.offline.errors import Finding
from zonotube.offline.text import counted, listed, on_lines, shortened
from zonotube.words import control, diagnosis, evidence, learning, logs, planner

SECTIONS = ("REFUSALS", "LOG", "STRUCTURE", "EVIDENCE", "STEERING", "CAUTIONS")
KINDS: dict[str, tuple[str, str | Callable[..., str]]] = {
    "text": ("CAUTIONS", "{text}"),
    "unproven": ("REFUSALS", "The design's proof does not hold in exact arithmetic: {claims:+; }."),
} | {
    kind: (section, words)
    for area in (logs, learning, control, planner, evidence, diagnosis)
    for section in SECTIONS
    for kind, words in getattr(area, section, {}).items()
}
_FORMATS: dict[str, Callable[[Any, str], str]] = {
    "and": lambda items, _: listed(items),
    "lines": lambda lines, _: on_lines(lines),
    "short": lambda text, _: shortened(text),
    "unit": lambda unit, _: f" {unit}".rstrip(),
    "+": lambda items, between: between.join(map(str, items)),
    "#": counted,
    "?": lambda condition, choices: [*choices.split("|"), ""][0 if condition else 1],
}
"""As in `{value:g}{unit:unit}`, `{names:+, }`, `{count:#row}` and `{stated:?yes|no}`."""


class _Formatter(Formatter):
    def format_field(self, value: Any, spec: str) -> str:
        special = _FORMATS.get(spec) or _FORMATS.get(spec[:1])
        return special(value, spec[1:]) if special else format(value, spec)


def sentence(finding: Finding) -> str:
    words = KINDS[finding.kind][1]
    if callable(words):
        return words(**finding.values)
    return _Formatter().vformat(words, (), finding.values)


def by_section(design: Design) -> dict[str, list[str]]:
    """Its log's notes and its own. Before format 3 they have no kinds, and go by their place."""
    pairs = _placed(design.transitions, "LOG", "LOG") if design.transitions else []
    pairs += _placed(design, "CAUTIONS" if design.certified else "REFUSALS", "CAUTIONS")
    return {name: [note for note, section in pairs if section == name] for name in SECTIONS}


def _placed(noted: Design | Transitions, first: str, others: str) -> list[tuple[str, str]]:
    known = [KINDS.get(each.kind, [others])[0] for each in noted.findings]
    return list(zip(noted.notes, chain(known or [first], repeat(others)), strict=False))


Finding.wording = sentence
