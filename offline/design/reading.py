"""What the parsers of a spec's texts share: tokens, limits, and errors that point into the text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

MAX_LENGTH = 1000
MAX_NESTING = 20

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*|`[^`]+`|'[^']+'|"[^"]+")
      | (?P<sign><=|>=|=[<>=]?|\*\*|[-+*/^()<>≤≥])
      | (?P<other>[^ ])""",
    re.VERBOSE,
)
_HINTS = {
    "−": "Write a minus as -",
    "–": "Write a minus as -",
    "·": "Write a product with *",
    "×": "Write a product with *",
}
_AROUND = 40


class Misread(Exception):
    """What is wrong with the characters from `start` to `end`."""

    def __init__(self, problem: str, start: int, end: int) -> None:
        super().__init__(problem)
        self.start, self.end = start, end

    def pointing(self, where: str, text: str) -> str:
        """The problem, and then the text around it with a mark below the place."""
        first = max(self.start - _AROUND, 0)
        last = min(self.end, self.start + _AROUND) + _AROUND
        lead = "…" if first else ""
        excerpt = "".join(c if c.isprintable() else "?" for c in text[first:last])
        marks = "^" * max(min(self.end, last) - self.start, 1)
        return (
            f"{where}, at character {self.start + 1}: {self}.\n"
            f"  {lead}{excerpt}{'…' if last < len(text) else ''}\n"
            f"  {' ' * (len(lead) + self.start - first)}{marks}"
        )


class Token(NamedTuple):
    kind: str
    text: str
    start: int

    @property
    def name(self) -> str:
        """Without its quotes."""
        return self.text[1:-1] if self.text[0] in "`'\"" else self.text

    def error(self, problem: str) -> Misread:
        return Misread(problem, self.start, self.start + len(self.text))


class Reader:
    """The tokens of a text that are still to be read. `hints` go with those that are unexpected."""

    def __init__(self, text: str, hints: Mapping[str, str]) -> None:
        if len(text) > MAX_LENGTH:
            problem = f"it has {len(text):,} characters; at most {MAX_LENGTH:,} are supported"
            raise Misread(problem, MAX_LENGTH, MAX_LENGTH + 1)
        tokens = [Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        self._rest = [Token("end", "", len(text)), *reversed(tokens)]
        self._hints, self._depth = {**_HINTS, **hints}, 0

    @property
    def _next(self) -> Token:
        return self._rest[-1]

    def _take(self, *signs: str) -> Token | None:
        return self._rest.pop() if self._next.text in signs else None

    def _unexpected(self, wanted: str) -> Misread:
        token = self._next
        found = "the end" if token.kind == "end" else repr(token.text)
        hint = f". {self._hints[token.text]}" if token.text in self._hints else ""
        return token.error(f"expected {wanted}, and found {found}{hint}")

    def _end_product(self) -> None:
        if self._next.kind in ("name", "number") or self._next.text == "(":
            raise self._next.error("an operator is missing here. Write a product with *")

    def _end_power(self) -> None:
        if again := self._take("^", "**"):
            raise again.error("a power of a power needs brackets, as in (x^2)^3")

    @contextmanager
    def _nested(self, token: Token) -> Iterator[None]:
        """What follows a sign, or what stands between this bracket and the one that closes it."""
        if self._depth == MAX_NESTING:
            raise token.error(f"brackets and signs nest at most {MAX_NESTING} deep")
        self._depth += 1
        yield
        self._depth -= 1
        if token.text == "(" and not self._take(")"):
            raise self._unexpected(f"a ) for the ( at character {token.start + 1}")
