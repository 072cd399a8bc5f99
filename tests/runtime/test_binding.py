import numpy as np
import pytest

from support import example
from support.core import example_controller
from zonotube.offline.errors import SpecError


@pytest.mark.parametrize(
    ("x", "d", "message"),
    [
        ([22], None, r"x needs 2 values \(T_in, T_w\)"),
        (22, None, "x needs 2 values"),
        (np.zeros((2, 2)), None, r"its shape is \(2, 2\)"),
        (["warm", 21], None, "not an array of numbers"),
        ([22, 21], [1.0], "d needs 0 values"),
    ],
)
def test_malformed_arguments(x, d, message):
    with pytest.raises(SpecError, match=message):
        example_controller("radiator").step(x, d)


def test_any_vector_will_do():
    controller = example_controller("radiator")
    expected = controller.step([21, 21]).u
    for x in ((21, 21), np.full((2, 1), 21), np.full(4, 21, "f4")[::2]):
        controller.reset()
        assert controller.step(x).u == expected


def test_results_are_not_overwritten():
    controller = example_controller("radiator")
    first = controller.step([20.1, 20.4])
    kept = first.u.copy(), first.nominal.copy()
    controller.step([23.0, 21.5])
    assert (first.u == kept[0]).all() and (first.nominal == kept[1]).all()


def test_a_value_beyond_single_precision_is_a_bad_input():
    assert example_controller("radiator", "single").step([1e300, 21]).status == "bad_input"


def test_bad_settings():
    controller = example_controller("radiator")
    for cap in (-1, 1.5, 2**31):
        with pytest.raises(SpecError, match="max_iterations"):
            controller.max_iterations = cap
    with pytest.raises(SpecError, match="lower corner"):
        controller.may_meet([23, 21], [22, 21])


def test_the_advice_on_fixed_setpoints_names_what_stands_in_the_way():
    with pytest.raises(SpecError, match=r"without `abs_weight` and `controller\.terminal`, and"):
        example_controller("radiator").set_setpoint([21.0])
    advised = ("edition=2", "inputs.T_mr.abs_weight=", "controller.terminal=")
    assert example("radiator", *advised).tracking is not None
