"""The parser of inequalities, against arithmetic on the tree that a text was printed from."""

import operator
from fractions import Fraction
from itertools import pairwise
from math import prod

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from zonotube.offline.design.reading import MAX_LENGTH, MAX_NESTING, Misread
from zonotube.offline.spec import expression
from zonotube.offline.spec.expression import added, parse
from zonotube.offline.verify.expression import excesses

NAMES = ["x", "T_2", "flow rate", "é"]
UNITS = [{tuple(int(i == j) for j in range(4)): Fraction(1)} for i in range(4)]
SUM, PRODUCT, SIGNED, POWER, ATOM = range(5)
BINARY = {"+": (SUM, operator.add), "-": (SUM, operator.sub), "*": (PRODUCT, operator.mul)}

numbers = st.sampled_from(["1", "2", "0.1", ".5", "3.", "007", "1e-3", "2.5E+2"])
trees = st.recursive(
    numbers | st.just("0") | st.integers(0, 3),
    lambda inner: (
        st.tuples(st.sampled_from(list(BINARY)), inner, inner)
        | st.tuples(st.just("/"), inner, numbers)
        | st.tuples(st.sampled_from(["^", "**"]), inner, st.integers(0, 3))
        | st.tuples(st.just("minus"), inner)
    ),
    max_leaves=8,
)
points = st.lists(st.fractions(-3, 3, max_denominator=7), min_size=4, max_size=4)


def printed(tree, point, gap, context=SUM):
    """The text of a tree, with only the brackets that it needs, and its value."""
    match tree:
        case int(signal):
            name = NAMES[signal]
            rank, text, value = ATOM, name if name.isidentifier() else f"'{name}'", point[signal]
        case str(number):
            rank, text, value = ATOM, number, Fraction(number)
        case ("minus", inner):
            text, value = printed(inner, point, gap, SIGNED)
            rank, text, value = SIGNED, f"-{text}", -value
        case ("^" | "**" as sign, inner, power):
            text, value = printed(inner, point, gap, ATOM)
            rank, text, value = POWER, f"{text}{gap}{sign}{power}", value**power
        case (sign, left, right):
            rank, combine = BINARY.get(sign, (PRODUCT, operator.truediv))
            (a, x), (b, y) = printed(left, point, gap, rank), printed(right, point, gap, rank + 1)
            text, value = f"{a}{gap}{sign}{gap}{b}", combine(x, y)
    return f"({text})" if rank < context else text, value


def both_readings(text):
    """Each comparison's excess, by the design's parser and by the checker's."""
    chain = parse(text, NAMES)
    sides = chain.sides if chain.rising else chain.sides[::-1]
    own = [
        {tuple(map(key.count, range(4))): value for key, value in added(*pair, -1).items()}
        for pair in pairwise(sides)
    ]
    return own, excesses(text, NAMES, UNITS)


@settings(max_examples=200)
@given(trees, trees, st.sampled_from(["<=", "<", "≤", ">=", ">", "≥"]), points, st.booleans())
def test_a_text_has_the_value_of_its_tree(left, right, sign, point, spaced):
    (a, x), (b, y) = (printed(tree, point, " " * spaced) for tree in (left, right))
    try:
        (own,), (checkers,) = both_readings(f"{a} {sign} {b}")
    except Misread as error:
        assume("at most 12" not in str(error))
        raise
    value = sum(weight * prod(map(pow, point, powers)) for powers, weight in own.items())
    assert value == (x - y if sign[0] in "<≤" else y - x)
    assert own == checkers


PIECES = [*"x+-*/^()2.e0 <>='`é²\n\0", "T_2", "<=", "**", "'flow rate'", "1e400", "and", "٣"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join) | st.text(), st.booleans())
def test_any_text_is_read_as_the_checker_does_or_is_refused_at_a_place_in_it(junk, framed):
    text = f"x {junk} <= 1" if framed else junk
    try:
        own, checkers = both_readings(text)
    except Misread as error:
        assert 0 <= error.start <= error.end <= len(text)
    else:
        assert own == checkers


def test_code_is_not_run(tmp_path):
    with pytest.raises(Misread, match="no functions"):
        parse(f"open('{tmp_path / 'made'}', 'w') <= 1", NAMES)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("longest", "beyond", "message"),
    [
        ("x <= 1".ljust(MAX_LENGTH), "x <= 1".ljust(MAX_LENGTH + 1), "at most 1,000"),
        ("(" * MAX_NESTING + "x" + ")" * MAX_NESTING + " <= 1", "(" * 900, "at most 20 deep"),
        ("-" * MAX_NESTING + "x <= 1", "-" * 900 + "x <= 1", "at most 20 deep"),
        ("x^12 <= 1", "x^13 <= 1", "from 0 to 12"),
        ("x^12 <= 1", "x^" + "9" * 900 + " <= 1", "from 0 to 12"),
        ("x^6*é^6 <= 1", "(x^6*é)^2 <= 1", "degree 14; at most 12"),
        ("(x+é+1)^12 <= 1", "(x+é+T_2+1)^12 <= 1", "more than 128 terms"),
        ("x <= 1e30", "x <= 1e999999999", "from 1e-30 to 1e.30"),
        ("x <= 0e999999999", "x <= " + "(" * 19 + "9" + "^12)" * 19, "more than 600 digits"),
    ],
)
def test_each_limit_is_as_stated_and_bounds_the_work(monkeypatch, longest, beyond, message):
    assert len(parse(longest, NAMES).sides) == 2
    products, multiplied = [], expression.multiplied

    def counted(first, second):
        products.append(len(first) * len(second))
        return multiplied(first, second)

    monkeypatch.setattr(expression, "multiplied", counted)
    with pytest.raises(Misread, match=message):
        parse(beyond, NAMES)
    assert sum(products) < 2000
