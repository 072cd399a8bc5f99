"""Growing tubes on random plants: the promise under a lying solver, and the optimum."""

import numpy as np
import pytest

from support.core import built, random_design, sabotaged
from support.features import assert_is_optimal, keep_every_promise

FAILS, LIES, MIXES = 1, 2, 3


@pytest.mark.parametrize("seed", range(24))
def test_a_random_plant(seed):
    rng = np.random.default_rng(seed)
    states, inputs = rng.integers(1, 7), rng.integers(1, 4)
    horizon, center = int(rng.choice([1, 2, 7, 15])), rng.choice([0.0, 1e5])
    precision, tracking = ("double", "single")[seed % 2], seed % 3 > 0
    design = random_design(seed, states, inputs, horizon, center, tube="growing", tracking=tracking)
    if design is None:
        pytest.skip("no design of this plant is certified")
    controller = built(design, precision)
    statuses = keep_every_promise(controller, runs=40, seed=seed)
    assert statuses["optimal"] > 0.8 * statuses.total() > 0
    if not tracking and precision == "double":
        assert_is_optimal(controller, runs=100, accuracy=1e-5)
    controller = built(design, precision, sabotaged)
    for mode in (FAILS, LIES, MIXES):
        controller.max_iterations = mode
        assert keep_every_promise(controller, runs=30, steps=30, seed=seed).total()
