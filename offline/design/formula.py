"""The text of a rate of change, as a list of operations. It is parsed, never evaluated as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") {"+" | "-"} atom]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from difflib import get_close_matches
from typing import NamedTuple, TypeVar

from zonotube.offline.design.reading import Misread, Reader, Token
from zonotube.offline.errors import SpecError

FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tanh", "abs", "min", "max")
_OF_SEVERAL = ("min", "max")
_HINTS = {
    ",": "Write decimals with a point",
    "|": "Write an absolute value as abs(x)",
    "=": "Write only what the rate is equal to",
} | dict.fromkeys(("<", ">", "<=", ">="), "There are no conditions; min, max and tanh can switch")

Value = TypeVar("Value")


class Operation(NamedTuple):
    """`kind` is `number`, `name`, `negate`, one of `+ - * / ^`, or one of FUNCTIONS.

    It takes the last `operands` values: none, one or two. A number is exactly its token's text.
    """

    kind: str
    operands: int
    token: Token


class Formula(NamedTuple):
    """`operations` are in postfix order. `key` is where the spec has the `text`."""

    key: str
    text: str
    operations: tuple[Operation, ...]

    @property
    def names(self) -> set[str]:
        return {each.token.name for each in self.operations if each.kind == "name"}

    def fold(self, apply: Callable[[Operation, Sequence[Value]], Value]) -> Value:
        """Its value in any arithmetic, which `apply` gives for one operation and its operands."""
        stack: list[Value] = []
        for operation in self.operations:
            first = len(stack) - operation.operands
            stack[first:] = [apply(operation, stack[first:])]
        return stack[0]

    def error(self, problem: Misread) -> SpecError:
        return SpecError(problem.pointing(f"`{self.key}`", self.text))


def parse(key: str, text: str, names: Collection[str]) -> Formula:
    """Raises SpecError. The work is bounded by the limits of `reading`, whatever the text."""
    try:
        return Formula(key, text, _Parser(text, names).whole())
    except Misread as problem:
        raise Formula(key, text, ()).error(problem) from None


class _Parser(Reader):
    def __init__(self, text: str, names: Collection[str]) -> None:
        super().__init__(text, _HINTS)
        self._names = names
        self._found: list[Operation] = []

    def whole(self) -> tuple[Operation, ...]:
        self._sum()
        if self._next.kind != "end":
            raise self._unexpected("an operator or the end")
        return tuple(self._found)

    def _sum(self) -> None:
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._found.append(Operation(sign.text, 2, sign))

    def _product(self) -> None:
        self._signed(self._power)
        while sign := self._take("*", "/"):
            self._signed(self._power)
            self._found.append(Operation(sign.text, 2, sign))
        self._end_product()

    def _signed(self, rest: Callable[[], None]) -> None:
        if not (sign := self._take("+", "-")):
            rest()
            return
        with self._nested(sign):
            self._signed(rest)
        if sign.text == "-":
            self._found.append(Operation("negate", 1, sign))

    def _power(self) -> None:
        self._atom()
        if sign := self._take("^", "**"):
            self._signed(self._atom)
            self._found.append(Operation("^", 2, sign))
            self._end_power()

    def _atom(self) -> None:
        if bracket := self._take("("):
            with self._nested(bracket):
                self._sum()
            return
        if self._next.kind not in ("number", "name"):
            raise self._unexpected("a number, a name or (")
        token = self._rest.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise token.error("this number is too large")
        elif self._next.text == "(" and (token.text in FUNCTIONS or token.name not in self._names):
            self._call(token)
            return
        elif token.name not in self._names:
            raise _unknown(token, "name", self._names)
        self._found.append(Operation(token.kind, 0, token))

    def _call(self, function: Token) -> None:
        if function.text not in FUNCTIONS:
            raise _unknown(function, "function", FUNCTIONS)
        several, count = function.text in _OF_SEVERAL, 1
        with self._nested(self._rest.pop()):
            self._sum()
            while self._take(","):
                self._sum()
                self._found.append(Operation(function.text, 2, function))
                count += 1
        if several != (count > 1):
            wanted = "two or more values" if several else "one value"
            raise function.error(f"{function.text} takes {wanted}, and here it has {count}")
        if not several:
            self._found.append(Operation(function.text, 1, function))


def _unknown(token: Token, noun: str, known: Collection[str]) -> Misread:
    hint = "".join(
        f" Did you mean `{close}`?"
        + f" Write it in quotes: '{close}'." * (not close.isidentifier())
        for close in get_close_matches(token.name, known, n=1, cutoff=0.4)
    )
    if token.text in FUNCTIONS:
        hint = f" Write {token.text}(x)."
    elif token.text[-1] in "²³":
        hint = " Write a power as x^2."
    return token.error(f"{token.name!r} is no {noun}.{hint} The {noun}s are {', '.join(known)}")
