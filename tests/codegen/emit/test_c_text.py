import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zonotube.codegen.emit.c_text import c_prefix, comment, literal, rounded, table


@pytest.mark.parametrize(
    ("name", "prefix"),
    [
        ("radiator", "radiator"),
        ("T in", "T_in"),
        ("1st", "mpc_1st"),
        ("Kühler", "Kuhler"),
        ("../../x", "x"),
        ("暖房", "mpc"),
        ("math", "mpc_math"),
        ("pid", "mpc_pid"),
        ("uint8", "mpc_uint8"),
        ("zt_qp", "mpc_zt_qp"),
    ],
)
def test_prefixes(name, prefix):
    assert c_prefix(name) == prefix


@given(st.text())
def test_any_name_gives_an_identifier(name):
    assert re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", c_prefix(name))


@given(st.text("*/?\\\n\r a"))
def test_no_text_escapes_a_comment(text):
    assert not re.search(r"\*/|/\*|\?\?|[\n\r]|\\$", comment(text))


@given(st.floats(-1e30, 1e30))
def test_rounding_keeps_its_side_and_literals_read_back(value):
    below, above = (float(rounded(value, "single", side)) for side in (-1, 1))
    assert below <= value <= above <= np.nextafter(np.float32(below), np.float32(np.inf))
    assert np.float32(literal(below, "single")[:-1]) == below
    assert float(literal(value, "double")) == value


def test_integer_tables_take_the_least_type():
    kinds = [table("t", values, "single").split()[2] for values in ([0, 255], [256], [-1, 128])]
    assert kinds == ["uint8_t", "uint16_t", "int16_t"]
