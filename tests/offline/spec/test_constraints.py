"""The `constraints` key: what each text becomes, and where an error points."""

import pytest

from support.logged import known_plant
from zonotube.offline.errors import SpecError
from zonotube.offline.spec.reader import read_spec


def read(*texts, **keys):
    spec = known_plant([[0.5, 0], [0, 0.5]], [[1], [1]], 0.1) | {"constraints": list(texts)}
    spec["model"]["E"], spec["disturbances"] = [[1], [0]], {"wind": {"min": -1, "max": 1}}
    return read_spec(spec | keys)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("x0 + 2*u0 <= 3", [([1, 0, 2], None, 3)]),
        ("3 >= x0 - 1", [([1, 0, 0], None, 4)]),
        ("x1 >= (x0 - 4)/2", [([-0.5, 1, 0], -2, None)]),
        ("5 > x0 - x1 > -1", [([1, -1, 0], -1, 5)]),
        ("x0 - 1 <= u0 <= x1 + 2", [([1, 0, -1], None, 1), ([0, -1, 1], None, 2)]),
        ("(x0 + 1)^2 - x0^2 <= 4", [([2, 0, 0], None, 3)]),
    ],
)
def test_a_linear_text_becomes_rows(text, rows):
    spec = read(text, text)
    assert [([*c.states, *c.inputs], c.lower, c.upper) for c in spec.constraints] == rows
    assert not spec.curved


def test_one_text_may_be_both_linear_and_curved():
    text = "x0^2 - 4 <= x1 <= 3"
    spec = read(text)
    assert spec.curved == (text,)
    assert [(c.states.tolist(), c.upper) for c in spec.constraints] == [([0, 1], 3)]


@pytest.mark.parametrize(
    ("before", "place", "after", "message"),
    [
        ("x0 + ", "x2", " <= 1", "'x2' is no signal. Did you mean"),
        ("2", "x0", " <= 1", "Write a product with *"),
        ("x0 ", "==", " 1", "An equality leaves no room"),
        ("", "abs", "(x0) <= 1", "write both sides"),
        ("x0^", "0.5", " <= 1", "a whole number"),
        ("1 ", "/", " x0 <= 1", "only a number other than 0 can divide"),
        ("(x0 + 1 ", "<=", " 2", "a ) for the ( at character 1"),
        ("0 <= x0 ", ">=", " 1", "the same way"),
        ("x0 <= 1", ",", "5", "Write decimals with a point"),
        ("x0 <= 1 ", "and", " x1 <= 1", "a text of its own"),
        ("x0*", "u0", " <= 1", "an input can only be in a linear inequality"),
        ("x0 + ", "wind", " <= 1", "a disturbance cannot be constrained"),
        ("", "x0 - x0 <= 1", "", "depends on no signal"),
        ("", "2 <= x0 <= 1", "", "its lower end must be below"),
        ("x0 + " * 100, "y", " + x0" * 50 + " <= 1", "'y' is no signal"),
    ],
)
def test_an_error_points_at_its_place(before, place, after, message):
    with pytest.raises(SpecError) as refusal:
        read("x1 <= 5", before + place + after)
    said, excerpt, marks = str(refusal.value).splitlines()
    assert said.startswith(f"`constraints` 2, at character {len(before) + 1}: ")
    assert message in said
    assert excerpt[marks.index("^") : len(marks)] == place
    assert len(excerpt) < 100


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([f"x0 + x1 <= {k + 1}" for k in range(33)], "33 texts; at most 32"),
        ([f"-9 <= x0*x1 <= {k + 1}" for k in range(7)], "14 polynomial comparisons; at most 12"),
    ],
)
def test_their_number_is_limited(texts, message):
    with pytest.raises(SpecError, match=message):
        read(*texts)


@pytest.mark.parametrize(
    ("keys", "other"),
    [
        ({"region": {"c": [0, 0], "G": [[9, 0], [0, 9]], "E": [[1, 0], [0, 1]]}}, "region"),
        ({"controller": {"tube": "growing"}}, "controller.tube"),
        ({"controller": {"tracking": True}}, "controller.tracking"),
    ],
)
def test_what_a_polynomial_cannot_be_combined_with_is_named(keys, other):
    with pytest.raises(SpecError, match="cannot be combined") as refusal:
        read("x0*x1 <= 4", **keys)
    assert "`constraints`" in str(refusal.value) and f"`{other}" in str(refusal.value)
    assert refusal.value.exit_status == 2
