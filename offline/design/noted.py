"""Findings as a design stores them: as data, beside the `notes` that word them."""

from __future__ import annotations

import json
from dataclasses import asdict, is_dataclass, replace
from typing import Annotated, Any, Self, cast

from pydantic import PlainSerializer

from zonotube.offline.errors import Finding


def _plain(value: Any) -> Any:
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value.tolist()


def _dumped(findings: tuple[Finding, ...]) -> Any:
    """JSON has no infinity, so that becomes text."""
    return json.loads(json.dumps(findings, default=_plain), parse_constant=str)


Findings = Annotated[tuple[Finding, ...], PlainSerializer(_dumped)]


class Noted:
    """From format 3, `notes[i]` is the sentence for `findings[i]`, and is outside the hash."""

    notes: tuple[str, ...]
    findings: Findings

    def noting(self, *found: Finding) -> Self:
        """With these findings after its own."""
        notes, findings = (*self.notes, *map(str, found)), (*self.findings, *found)
        return cast(Self, replace(cast(Any, self), notes=notes, findings=findings))
