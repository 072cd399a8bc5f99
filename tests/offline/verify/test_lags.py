"""A stated lag is exact, however slow it is, and `verify` sees one that is not."""

import math

import numpy as np
import pytest

import zonotube
from support import plants
from zonotube.offline.design.versions import in_format
from zonotube.offline.errors import SpecError
from zonotube.offline.verify import verify

SLOW = {
    "edition": 2,
    "sample_time": 1,
    "states": {
        "p": {"min": -10, "max": 10, "setpoint": 0},
        "v": {"min": -1, "max": 1, "weight": 1e-3},
    },
    "inputs": {"u": {"min": -1, "max": 1, "lag": 900, "weight": 1e-3}},
    "noise": {"bound": [1e-4, 1e-4]},
    "model": {"continuous": True, "A": [[0, 0.02], [0, -0.5]], "B": [0, 45]},
    "controller": {"horizon": 40},
}


def test_a_slow_lag_keeps_the_limits_of_the_plant_that_has_it(tmp_path):
    A, B = plants.sampled([[0, 0.02, 0], [0, -0.5, 45], [0, 0, -1 / 900]], [[0], [0], [1 / 900]], 1)
    controller, x, speeds = zonotube.build(zonotube.design(SLOW), tmp_path), np.zeros(3), []
    controller.reset(held_input=[0.0])
    for step in range(3000):
        controller.set_setpoint([9.0 if step % 1500 < 750 else -9.0])
        result = controller.step(x[:2])
        assert result.status.certified and "model" not in result.alarms
        x = A @ x + B @ result.u + np.r_[0, 1e-4 * np.sign(x[1]), 0]
        speeds.append(abs(x[1]))
    assert 0.99 < max(speeds) <= 1


@pytest.mark.parametrize(("lag", "holds"), [(900, False), (9, True)])
def test_a_rounded_lag_fails_unless_an_old_format_has_it_below_the_noise(monkeypatch, lag, holds):
    monkeypatch.setattr("zonotube.offline.spec.memory._KEEP_STEPS", 2**20)
    monkeypatch.setattr("zonotube.offline.pipeline.certified", lambda design: design)
    rounded = zonotube.design(SLOW, overrides=[f"inputs.u.lag={lag}", f"model.B=[0,{lag / 20}]"])
    assert rounded.cells[0].keep != pytest.approx(math.exp(-1 / lag), abs=1e-9)
    assert [claim.name for claim in verify(rounded.to_dict()).failed] == ["lags"]
    old = verify(in_format(rounded, rounded.to_dict(), 2) | {"format": 2})
    assert [claim.name for claim in old.failed] == ([] if holds else ["lags"])
    assert any("Each lag is as stored" in text for text in old.assumptions)


def test_a_lag_that_could_never_warm_up_is_refused():
    with pytest.raises(SpecError, match=r"`lag` of u lasts 1e\+12 samples"):
        zonotube.design(SLOW, overrides=["inputs.u.lag=1e12"])
