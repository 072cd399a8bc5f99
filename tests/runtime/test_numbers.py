"""What the C does about NaN under a compiler's flags, and about the range of a float."""

import numpy as np
import pytest

import zonotube
from support import tool
from support.core import built
from support.features import feature_design
from support.kinds import ONE_STATE
from zonotube.offline.errors import NotCertifiable, ToolError


@pytest.mark.parametrize(
    ("flag", "precision"), [("-fno-honor-nans", "single"), ("-fno-honor-infinities", "double")]
)
def test_a_value_that_is_not_finite_is_refused_whatever_the_flags(monkeypatch, flag, precision):
    monkeypatch.setenv("CC", f"{tool('clang')} {flag}")
    controller = built(feature_design("pipe"), precision)
    for bad in (np.nan, -np.nan, np.inf, -np.inf):
        for x, d in ((bad, 0), (50, bad)):
            result = controller.step([x], [d])
            assert (result.status, result.u) == ("bad_input", 10)
    assert controller.may_meet([np.nan]) and controller.zone([np.nan]) == "outside"
    assert controller.step([50], [0]).status != "bad_input"


def test_fast_math_stops_the_build(monkeypatch):
    monkeypatch.setenv("CC", f"{tool('gcc')} -ffast-math")
    with pytest.raises(ToolError, match="relies on IEEE arithmetic"):
        built(zonotube.design(ONE_STATE))


def test_single_precision_is_refused_beyond_its_range():
    unit = 1e-40
    spec = ONE_STATE | {
        "states": {"x": {"min": 0, "max": 10 * unit, "setpoint": 4 * unit}},
        "model": {"A": [[0.9]], "B": [[0.8 * unit]]},
        "noise": {"bound": [0.05 * unit]},
    }
    design = zonotube.design(spec)
    with pytest.raises(NotCertifiable, match=r"single.precision"):
        built(design, "single")
    assert built(design).step([5 * unit]).status == "optimal"
