"""The nominal model agrees with the log's average, however lopsided the errors are."""

import numpy as np
import pytest

from support import plants, shared
from support.learning import structure
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.regression import slopes_of


def steady_input(learned, state):
    """Of one state and one input, whose cells all remember that input."""
    own, *others = slopes_of(learned.model)[0]
    return ((1 - own) * state - learned.model.c[0]) / sum(others)


@pytest.mark.parametrize("edition", [1, 2])
def test_the_exchanger_holds_its_average_with_its_average_flow(edition):
    overrides = [f"edition={edition}", "sample_time=1"]
    learned = learn(structure(shared("cases/exchanger.toml"), overrides=overrides))
    assert steady_input(learned, 96.9) == pytest.approx(0.37, abs=0.02)


@pytest.mark.parametrize("edition", [1, 2])
def test_rare_kicks_to_one_side_do_not_move_the_steady_state(edition):
    random, count = np.random.default_rng(0), 2000
    u, y = plants.steps(random, count, -1, 1, 0.2), np.zeros(count)
    w = random.uniform(-0.002, 0.002, count) + 0.15 * (random.random(count) < 0.005)
    for k in range(count - 1):
        y[k + 1] = 0.95 * y[k] + 0.05 * u[k] + w[k]
    spec = {
        "edition": edition,
        "sample_time": 1,
        "states": {"y": {"min": -1, "max": 1}},
        "inputs": {"u": {"min": -1, "max": 1}},
    }
    learned = learn(structure(spec, {"y": y, "u": u}))
    assert steady_input(learned, 0.0) == pytest.approx(0, abs=0.05)
