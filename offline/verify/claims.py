"""What the checker answers. A claim is a list of conditions, and it holds if they all do."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from zonotube.offline.verify.exact import UPWARD

CERTIFIED = "certified"
"""The claim that every best-effort design breaks."""


class Unproven(Exception):
    """A condition fails, so that the rest of its claim cannot be checked."""


class Condition(NamedTuple):
    """`needed <= available` for one `subject`, or `<` if `strict`."""

    subject: str
    needed: Decimal
    available: Decimal
    strict: bool = False

    @property
    def holds(self) -> bool:
        return self.needed < self.available if self.strict else self.needed <= self.available

    @property
    def slack(self) -> float:
        size = max(abs(self.needed), abs(self.available))
        return float(UPWARD.divide(self.available - self.needed, size)) if size else 0.0


Conditions = Iterator[Condition]


def require(fact: bool, otherwise: str) -> None:
    """A condition that has no slack to report."""
    if not fact:
        raise Unproven(otherwise)


@dataclass(frozen=True)
class Claim:
    """`slack` is the relative room in the tightest inequality, which `detail` names.

    A claim that has no inequality, or that broke before it came to one, has no slack.
    """

    name: str
    statement: str
    holds: bool
    slack: float | None
    detail: str

    def __str__(self) -> str:
        return f"{self.name} ({self.detail})" if self.detail else self.name


def judge(name: str, statement: str, conditions: Iterable[Condition] | None) -> Claim:
    tightest = min(conditions or (), key=lambda each: (each.holds, each.slack), default=None)
    if tightest is None:
        return Claim(name, statement, True, None, "")
    detail = tightest.subject
    if not tightest.holds:
        detail += f": needs {float(tightest.needed):.9g}, has {float(tightest.available):.9g}"
    return Claim(name, statement, tightest.holds, tightest.slack, detail)


@dataclass(frozen=True)
class Verdict:
    """The promise follows from all the `claims` together with the `assumptions`."""

    claims: tuple[Claim, ...]
    assumptions: tuple[str, ...]

    @property
    def failed(self) -> tuple[Claim, ...]:
        return tuple(claim for claim in self.claims if not claim.holds)

    @property
    def ok(self) -> bool:
        return not self.failed

    @property
    def well_formed(self) -> bool:
        """Whether all holds but `certified`. Of a best-effort design, only the form is checked."""
        return all(claim.name == CERTIFIED for claim in self.failed)
