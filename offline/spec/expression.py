"""The text of an inequality, as exact polynomials in the signals. It is parsed, never evaluated.

inequality = sum comparison sum [comparison sum]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom [("^" | "**") digits]
atom       = number | name | "(" sum ")"
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from zonotube.offline.design.reading import Reader, Token
from zonotube.offline.spec import MAX_DEGREE, MAX_MAGNITUDE, MAX_MONOMIALS
from zonotube.offline.text import nearest, quoted

MAX_DIGITS = 600
"""Of the numerator or the denominator of any coefficient on the way."""

Monomial = tuple[int, ...]
"""The signals that it multiplies, in order, with repeats: x₀ x₂² is (0, 2, 2)."""
Terms = dict[Monomial, Fraction]

_RISING = {"<=": True, "<": True, "≤": True, ">=": False, ">": False, "≥": False}
_ABSOLUTE = "For an absolute value, write both sides: -5 <= x <= 5"
_HINTS = {
    "=": "An equality leaves no room for noise. Write <= or >=",
    "==": "An equality leaves no room for noise. Write <= or >=",
    "=<": "Write <=",
    "=>": "Write >=",
    ",": "Write decimals with a point, and each inequality as a text of its own",
    "|": _ABSOLUTE,
}
_TOO_LONG = 10**MAX_DIGITS


class Chain(NamedTuple):
    """Two or three sides, each at most the next if `rising`, and else at least the next.

    `mentions` has the first place of each signal that is named.
    """

    sides: list[Terms]
    rising: bool
    mentions: dict[int, Token]


def parse(text: str, names: Sequence[str]) -> Chain:
    """Raises Misread. The work is bounded by the limits on size, whatever the text."""
    return _Parser(text, names).chain()


def added(first: Terms, second: Terms, sign: int = 1) -> Terms:
    result = dict(first)
    for monomial, value in second.items():
        result[monomial] = result.get(monomial, 0) + sign * value
    return {monomial: value for monomial, value in result.items() if value}


def multiplied(first: Terms, second: Terms) -> Terms:
    result: Terms = {}
    for left, a in first.items():
        for right, b in second.items():
            monomial = tuple(sorted(left + right))
            result[monomial] = result.get(monomial, 0) + a * b
    return {monomial: value for monomial, value in result.items() if value}


def degree(terms: Terms) -> int:
    return max(map(len, terms), default=0)


class _Parser(Reader):
    def __init__(self, text: str, names: Sequence[str]) -> None:
        super().__init__(text, _HINTS)
        self._names = list(names)
        self._mentions: dict[int, Token] = {}

    def chain(self) -> Chain:
        sides, senses = [self._sum()], list[bool]()
        while comparison := self._take(*_RISING):
            senses.append(_RISING[comparison.text])
            if len(senses) > 2:
                raise comparison.error("one text holds at most two comparisons")
            if senses[-1] != senses[0]:
                raise comparison.error("both comparisons must point the same way")
            sides.append(self._sum())
        if not senses or self._next.kind != "end":
            raise self._unexpected("an operator or the end" if senses else "<= or >=")
        return Chain(sides, senses[0], self._mentions)

    def _sum(self) -> Terms:
        terms = self._product()
        while sign := self._take("+", "-"):
            terms = _bounded(added(terms, self._product(), 1 if sign.text == "+" else -1), sign)
        return terms

    def _product(self) -> Terms:
        terms = self._signed()
        while sign := self._take("*", "/"):
            other = self._signed()
            if sign.text == "/":
                if degree(other) or not other:
                    raise sign.error("only a number other than 0 can divide")
                other = {(): 1 / other[()]}
            terms = _times(terms, other, sign)
        if self._next.text in ("and", "or"):
            raise self._next.error("write each inequality as a text of its own; all must hold")
        self._end_product()
        return terms

    def _signed(self) -> Terms:
        if sign := self._take("+", "-"):
            with self._nested(sign):
                return added({}, self._signed(), 1 if sign.text == "+" else -1)
        base = self._atom()
        if not (sign := self._take("^", "**")):
            return base
        power = self._next
        if power.kind != "number" or not power.text.isdigit() or int(power.text) > MAX_DEGREE:
            raise power.error(f"a power is a whole number from 0 to {MAX_DEGREE}")
        self._rest.pop()
        self._end_power()
        terms: Terms = {(): Fraction(1)}
        for _ in range(int(power.text)):
            terms = _times(terms, base, sign)
        return terms

    def _atom(self) -> Terms:
        if bracket := self._take("("):
            with self._nested(bracket):
                return self._sum()
        if self._next.kind == "number":
            return _number(self._rest.pop())
        if self._next.kind == "name":
            return {(self._signal(self._rest.pop()),): Fraction(1)}
        raise self._unexpected("a number, a signal's name or (")

    def _signal(self, token: Token) -> int:
        name = token.name
        if name in self._names:
            self._mentions.setdefault(self._names.index(name), token)
            return self._names.index(name)
        if self._next.text == "(":
            hint = _ABSOLUTE if name == "abs" else "Use + - * / and ^"
            raise token.error(f"there are no functions. {hint}")
        close, hint = nearest(name, self._names, cutoff=0.4), ""
        if name[-1] in "²³":
            hint = " Write a power as x^2."
        elif close:
            hint = f" Did you mean `{close}`?"
            hint += "" if close.isidentifier() else f" Write it in quotes: '{close}'."
        raise token.error(f"{name!r} is no signal.{hint} The signals are {quoted(self._names)}")


def _number(token: Token) -> Terms:
    if not token.text.lower().partition("e")[0].strip("0."):
        return {}
    if not MAX_MAGNITUDE**-1 <= float(token.text) <= MAX_MAGNITUDE:
        raise token.error(f"a number is 0, or from {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}")
    return _bounded({(): Fraction(token.text)}, token)


def _times(first: Terms, second: Terms, place: Token) -> Terms:
    if (total := degree(first) + degree(second)) > MAX_DEGREE:
        raise place.error(f"this gives a term of degree {total}; at most {MAX_DEGREE} is supported")
    # Counting the terms first is far cheaper than multiplying their coefficients.
    _count({tuple(sorted(left + right)) for left in first for right in second}, place)
    return _bounded(multiplied(first, second), place)


def _count(monomials: set[Monomial], place: Token) -> None:
    if len(monomials) > MAX_MONOMIALS:
        raise place.error(f"multiplied out, this has more than {MAX_MONOMIALS} terms")


def _bounded(terms: Terms, place: Token) -> Terms:
    _count(set(terms), place)
    if any(max(abs(value.numerator), value.denominator) >= _TOO_LONG for value in terms.values()):
        raise place.error(f"this gives a number of more than {MAX_DIGITS} digits")
    return terms
