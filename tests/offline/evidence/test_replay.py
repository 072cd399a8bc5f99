"""The replay of a log's own disturbances."""

from types import SimpleNamespace

import numpy as np
import pytest

import zonotube
from support.logged import known_plant
from zonotube.offline.evidence.replay import replay


class Idle:
    """Holds the input at zero."""

    def reset(self, held_input=None):
        pass

    def step(self, x, d):
        return SimpleNamespace(u=np.zeros(1))


def gusty(u, gusts, d):
    """A plant with a dead time of one sample."""
    x = np.zeros(len(u))
    for k in range(1, len(u) - 1):
        x[k + 1] = 0.8 * x[k] + 0.5 * u[k - 1] + 0.1 * d[k] + gusts[k]
    return x


def test_the_excursions_are_those_of_the_true_plant_in_the_same_gusts():
    random = np.random.default_rng(0)
    u, d = random.uniform(-1, 1, (2, 2000))
    gusts = random.uniform(-0.01, 0.01, 2000)
    gusts[[300, 900, 1500]] = 2, -3, 1
    spec = {
        "sample_time": 1,
        "states": {"x": {"min": -1.5, "max": 1.5, "setpoint": 0, "unit": "m"}},
        "inputs": {"u": {"min": -1, "max": 1, "delay": 1}},
        "disturbances": {"d": {"min": -1, "max": 1}},
    }
    log = {"x": gusty(u, gusts, d), "u": u, "d": d}
    design = zonotube.design(spec, data=log, overrides=["model.memory=none"], best_effort=True)
    assert not design.certified

    result, true = replay(design, Idle()), gusty(0 * u, gusts, d)
    assert result.x[:, 0] == pytest.approx(true[1:-1], abs=0.1)
    (excursion,) = result.excursions
    assert result.outside == excursion.steps == pytest.approx(np.sum(np.abs(true) > 1.5), abs=1)
    assert excursion.farthest == pytest.approx(np.abs(true).max() - 1.5, abs=0.05)
    assert f"left in {result.outside} of 1,998 steps" in result.text()
    assert f"x by up to {excursion.farthest:.3g} m" in result.text()


def test_a_known_model_that_can_be_proven_is_certified_and_has_no_log_to_replay():
    design = zonotube.design(known_plant([[0.5]], [[1.0]], 0.1), best_effort=True)
    assert design.certified
    assert replay(design, Idle()) is None
