"""The `constraints` key: texts to linear constraints and polynomial inequalities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from zonotube.offline.design import Constraint, Signal
from zonotube.offline.design.reading import Misread
from zonotube.offline.errors import SpecError
from zonotube.offline.spec import MAX_CONSTRAINTS, MAX_MAGNITUDE
from zonotube.offline.spec.expression import Chain, Terms, added, degree, parse

MAX_TEXTS = 32
_LARGEST = Fraction(MAX_MAGNITUDE)


def read_constraints(
    texts: Sequence[str],
    states: Sequence[Signal],
    inputs: Sequence[Signal],
    disturbances: Sequence[Signal] = (),
) -> tuple[tuple[Constraint, ...], tuple[str, ...]]:
    """The linear constraints, and the texts that hold a polynomial one. Or SpecError.

    A text with two comparisons may be among both. A repeated text counts once.
    """
    if len(texts) > MAX_TEXTS:
        raise SpecError(
            f"`constraints` has {len(texts):,} texts; at most {MAX_TEXTS} are supported."
        )
    names = [signal.name for signal in (*states, *inputs, *disturbances)]
    linear, curved = list[Constraint](), list[str]()
    for text in dict.fromkeys(texts):
        try:
            chain = _checked(text, names, len(states), len(inputs))
            linear += _linear(text, chain, len(states), len(inputs))
        except Misread as error:
            raise SpecError(
                error.pointing(f"`constraints` {texts.index(text) + 1}", text)
            ) from None
        curved += [text for terms in _excesses(chain) if degree(terms) > 1]
    if len(curved) > MAX_CONSTRAINTS:
        raise SpecError(
            f"`constraints` has {len(curved)} polynomial comparisons; at most {MAX_CONSTRAINTS} "
            "are supported."
        )
    return tuple(linear), tuple(dict.fromkeys(curved))


def polynomials(text: str, signals: Sequence[Signal]) -> list[Terms]:
    """The nonlinear comparisons of a checked text, each as a polynomial that is at most 0."""
    chain = parse(text, [signal.name for signal in signals])
    return [terms for terms in _excesses(chain) if degree(terms) > 1]


def _excesses(chain: Chain) -> list[Terms]:
    sides = chain.sides if chain.rising else chain.sides[::-1]
    return [added(less, more, -1) for less, more in pairwise(sides)]


def _checked(text: str, names: Sequence[str], states: int, inputs: int) -> Chain:
    chain = parse(text, names)
    for terms in _excesses(chain):
        if not degree(terms):
            raise Misread("a comparison depends on no signal", 0, len(text))
        for signal in sorted({signal for monomial in terms for signal in monomial}):
            if signal >= states + inputs:
                raise chain.mentions[signal].error("a disturbance cannot be constrained")
            if signal >= states and degree(terms) > 1:
                raise chain.mentions[signal].error("an input can only be in a linear inequality")
    return chain


def _linear(text: str, chain: Chain, states: int, inputs: int) -> Iterator[Constraint]:
    """Each keeps the sign that it was written with, and a range between numbers is one."""
    found: list[Constraint] = []
    for left, right in pairwise(chain.sides):
        is_upper = chain.rising == bool(degree(left))
        terms = added(left, right, -1) if degree(left) else added(right, left, -1)
        if degree(terms) > 1:
            continue
        if not all(_LARGEST**-1 <= abs(value) <= _LARGEST for value in terms.values()):
            raise Misread(f"a coefficient is beyond {MAX_MAGNITUDE:g} or its inverse", 0, len(text))
        row = np.array([float(terms.get((signal,), 0)) for signal in range(states + inputs)])
        bound = float(-terms.get((), 0))
        lower, upper = (None, bound) if is_upper else (bound, None)
        found.append(Constraint(text, row[:states], row[states:], lower, upper))
    if len(found) == 2 and not degree(chain.sides[0]) and not degree(chain.sides[2]):
        below, above = found if chain.rising else found[::-1]
        assert below.lower is not None and above.upper is not None
        if below.lower >= above.upper:
            raise Misread("its lower end must be below its upper end", 0, len(text))
        found = [Constraint(text, below.states, below.inputs, below.lower, above.upper)]
    yield from found
