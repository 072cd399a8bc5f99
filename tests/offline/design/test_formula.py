"""The parser of rates, against Python's own reading of the same text."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zonotube import SpecError
from zonotube.hil.plants.rates import Program
from zonotube.offline.design.formula import FUNCTIONS, parse
from zonotube.offline.design.reading import MAX_LENGTH, MAX_NESTING

NAMES = ["x", "level", "flow in"]


def value(text, values=(2.0, 3.0, 5.0)):
    return Program([parse("rate", text, NAMES)], NAMES, {})(list(values))[0]


def compound(parts):
    """With no more brackets than chance gives, so that precedence decides."""
    return st.one_of(
        st.tuples(parts, st.sampled_from("+-*/"), parts).map(" ".join),
        st.tuples(st.sampled_from(["-", "+", *FUNCTIONS[:-2]]), parts).map("{0[0]}({0[1]})".format),
        parts.map("-{}".format),
        st.tuples(parts, st.sampled_from(["2", "-1", "x", "0.5"])).map("({0[0]})^{0[1]}".format),
        st.tuples(st.sampled_from(["min", "max"]), st.lists(parts, min_size=2, max_size=3)).map(
            lambda call: f"{call[0]}({', '.join(call[1])})"
        ),
    )


atoms = st.sampled_from(["x", "level", "2.", "0.0", ".5", "1e-1", "x^2"])


@settings(max_examples=300)
@given(st.recursive(atoms, compound, max_leaves=8), st.floats(-3, 3), st.floats(0.1, 3))
def test_a_formula_has_the_value_that_python_gives_it(text, x, level):
    scope = {name: getattr(math, name) for name in FUNCTIONS[:-3]} | {"x": x, "level": level}
    try:
        expected = eval(text.replace("^", "**"), scope)
    except (ValueError, ZeroDivisionError, OverflowError, TypeError):
        expected = None
    try:
        assert value(text, (x, level, 0.0)) == pytest.approx(expected, rel=1e-12, nan_ok=True)
    except (SpecError, OverflowError):
        # Python goes on with a complex root, and may find its way back.
        assert not isinstance(expected, float) or ("abs" in text and ")^" in text)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*"x1.e+-*/^(),'_ \0é", "max", "exp", "**", "9" * 400]), max_size=12)
)
def test_any_text_is_read_or_refused_with_a_mark_below_it(pieces):
    try:
        formula = parse("rate", "".join(pieces), NAMES)
    except SpecError as error:
        assert str(error).startswith("`rate`, at character ") and str(error).endswith("^")
    else:
        assert formula.fold(lambda _, sizes: 1 + sum(sizes)) == len(formula.operations)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("-x^2", -4), ("x**-1*level", 1.5), ("'flow in' - x - 1", 2), ("12/x/level", 2)],
)
def test_precedence_and_quoted_names(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "marked", "words"),
    [
        ("x + levle", "levle", "Did you mean `level`?"),
        ("1 + ln(x)", "ln", "no function"),
        ("2 level", "level", "operator is missing"),
        ("level(x + 1)", "(", "operator is missing"),
        ("1 + sqrt x", "sqrt", "Write sqrt(x)"),
        ("exp(1,5)", "exp", "takes one value"),
        ("min(x)", "min", "two or more"),
        ("x^2^3", "^", "needs brackets"),
        ("1e999*x", "1e999", "too large"),
        ("x > 0", ">", "no conditions"),
        ("x.real", ".", "expected an operator"),
        (
            "x + log(x - level)",
            "log",
            "log(-1) is undefined, and the plant gets to x = 2, level = 3",
        ),
        ("1/(x - 2)", "/", "(1) / (0) is undefined"),
    ],
)
def test_an_error_points_into_the_text(text, marked, words):
    with pytest.raises(SpecError) as raised:
        value(text)
    problem, shown, marks = str(raised.value).split("\n")
    assert words in problem and shown[marks.index("^") : len(marks)] == marked


def test_the_largest_texts_are_read_and_larger_ones_refused():
    assert value("+".join("x" * (MAX_LENGTH // 2))) == MAX_LENGTH
    assert value("abs(" * MAX_NESTING + "x" + ")" * MAX_NESTING) == 2
    for text in ("x" + "+x" * MAX_LENGTH, "abs(" * 21 + "x" + ")" * 21, "-" * 900 + "x"):
        with pytest.raises(SpecError, match="at most"):
            value(text)
