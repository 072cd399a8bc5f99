"""The checker's own reading of an inequality's text, as exact polynomials.

Numbers and names are swapped for placeholders, and Python's parser gives the tree. Only its
arithmetic nodes are read, and nothing is evaluated.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from zonotube.offline.verify.claims import Unproven, require
from zonotube.offline.verify.rational import Rational, collect, difference, product

_LONGEST = 1000
_HIGHEST_POWER = 12
_OPERAND = re.compile(
    r"""((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|([^\W\d]\w*)|([`'"])(.+?)\3"""
)


def excesses(text: str, names: Sequence[str], values: Sequence[Rational]) -> list[Rational]:
    """For each comparison, from the least side up, a polynomial that it holds to at most 0.

    Each name stands for its polynomial in `values`.
    """
    require(len(text) <= _LONGEST, "a constraint's text is too long")
    reader = _Reader(dict(zip(names, values, strict=True)))
    try:
        source = _OPERAND.sub(reader.placeholder, text)
        require(not set(source) - set(" _0123456789+-*/^()<>=≤≥"), f"`{text}` is no inequality")
        source = source.replace("^", "**").replace("≤", "<=").replace("≥", ">=")
        tree = ast.parse(source.strip(), mode="eval").body
        if not isinstance(tree, ast.Compare):
            raise Unproven(f"`{text}` is no inequality")
        sides = [reader.read(side) for side in (tree.left, *tree.comparators)]
    except (SyntaxError, ValueError, KeyError, RecursionError, MemoryError) as error:
        raise Unproven(f"`{text}` cannot be read") from error
    if all(isinstance(sign, ast.Gt | ast.GtE) for sign in tree.ops):
        sides.reverse()
    else:
        require(
            all(isinstance(s, ast.Lt | ast.LtE) for s in tree.ops), f"`{text}` is no inequality"
        )
    return [difference(less, more) for less, more in pairwise(sides)]


class _Reader:
    def __init__(self, signals: dict[str, Rational]) -> None:
        self._signals, self._operands = signals, dict[str, Rational]()
        self._one = (0,) * len(next(iter(next(iter(signals.values())))))

    def placeholder(self, match: re.Match[str]) -> str:
        name = f"_{len(self._operands)}"
        if not match[1]:
            self._operands[name] = self._signals[match[2] or match[4]]
        elif not match[1].lower().partition("e")[0].strip("0."):
            self._operands[name] = {}
        else:
            require(0 < float(match[1]) < 1e300, "a constraint's number is out of range")
            self._operands[name] = {self._one: Fraction(match[1])}
        return f" {name} "

    def read(self, node: ast.expr) -> Rational:
        match node:
            case ast.Name(name):
                return self._operands[name]
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.read(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return difference({}, self.read(operand))
            case ast.BinOp(left, operator, right):
                return self._combine(self.read(left), operator, self.read(right))
        raise ValueError(node)

    def _combine(self, left: Rational, operator: ast.operator, right: Rational) -> Rational:
        number = right.get(self._one, Fraction(0)) if set(right) <= {self._one} else None
        match operator:
            case ast.Add():
                return collect([*left.items(), *right.items()])
            case ast.Sub():
                return difference(left, right)
            case ast.Mult():
                return product(left, right)
            case ast.Div() if number:
                return product(left, {self._one: 1 / number})
            case ast.Pow() if number is not None and number in range(_HIGHEST_POWER + 1):
                result = {self._one: Fraction(1)}
                for _ in range(int(number)):
                    result = product(result, left)
                return result
        raise ValueError(operator)
