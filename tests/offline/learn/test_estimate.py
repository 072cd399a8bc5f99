"""The estimated model set holds the true plant, and its error bound holds the set."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import plants
from support.learning import structure
from support.logged import logged_plant
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.regression import slopes_of

NO_SEARCH = ['model.memory="none"', "noise.estimator=statistical"]


def corners(limits):
    return np.array([*product(*zip(limits.lower, limits.upper, strict=True))])


def worst_errors(learned, slopes, c, limits):
    """Of the nominal model against another, at the corners of the limits."""
    errors = corners(limits) @ (slopes - slopes_of(learned.model)).T + c - learned.model.c
    return np.abs(errors).max(axis=0)


def bound(learned):
    return np.diag(learned.basis) * learned.mismatch


@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(1, 2), st.sampled_from([0.0, 1e4]))
def test_the_bound_holds_the_true_plant_and_the_whole_set(seed, states, inputs, center):
    spec, data, (A, B, E, c, _) = logged_plant(seed, states, inputs, 300, "estimated", 1, center)
    found = structure(spec, data, NO_SEARCH)
    learned, limits = learn(found), found.limits
    assert (worst_errors(learned, np.hstack([A, B, E]), c, limits) <= bound(learned)).all()
    for model in learned.model_set.sample(np.random.default_rng(0), 20):
        assert (worst_errors(learned, slopes_of(model), model.c, limits) <= bound(learned)).all()


@given(st.integers(0, 10_000))
def test_the_bound_is_near_the_worst_corner(seed):
    spec, data, _ = logged_plant(seed, 3, 2, 200, "estimated")
    found = structure(spec, data, NO_SEARCH)
    learned = learn(found)
    models = learned.model_set
    points = models.regression.whiten(corners(found.limits))
    chance = np.linalg.norm(points @ models.spread, axis=2)
    exact = (chance + np.abs(models.shift @ points.T) / 2).max(axis=1)
    assert (exact <= bound(learned)).all()
    assert (bound(learned) <= 1.3 * exact + models.unseen.beyond(found.limits)).all()


@pytest.mark.parametrize("overrides", [NO_SEARCH, []])
@pytest.mark.parametrize("rows", [240, 2400, 24_000])
def test_a_long_log_from_a_coarse_sensor_is_not_overconfident(rows, overrides):
    oven, random = plants.oven(rows), np.random.default_rng(rows)
    found = structure(oven.spec(), oven.log(random), overrides)
    learned, limits = learn(found), found.limits
    # The plant rests near a limit, and is then pushed with full steps.
    errors = []
    for edge in limits.lower[0], limits.upper[0]:

        def choose(k, y, d, edge=edge):
            return [np.sign(0.95 * edge - y[0]) if k % 3 else random.uniform(-1, 1)]

        keys = overrides or [f"{key}={value}" for key, value in found.keys.items()]
        log = structure(oven.spec(), oven.run(random, 1500, choose), keys).transitions
        near = (log.x[:, 0] / edge > 0.85) & (log.x[:, 0] / edge <= 1)
        errors += [*learned.errors(log)[near, 0]]
    assert len(errors) > 500
    assert max(errors) <= 1


def test_the_bias_of_least_squares_stays_in_the_bound():
    oven = plants.oven(24_000)
    found = structure(oven.spec(), oven.log(np.random.default_rng(0)), NO_SEARCH)
    learned, truth = learn(found), np.hstack([oven.A, oven.B])
    stored = learned.proof.estimate
    assert abs(stored.unbiased.A[0, 0] - 0.95) < abs(stored.fit.A[0, 0] - 0.95) / 3
    assert worst_errors(learned, truth, 0.0, found.limits) <= bound(learned)


def test_more_rows_from_a_good_sensor_shrink_the_bound():
    bounds = []
    for rows in (200, 5000):
        spec, data, _ = logged_plant(0, 2, 1, rows, "estimated")
        bounds.append(bound(learn(structure(spec, data, NO_SEARCH))))
    assert (bounds[1] < bounds[0] / 2.5).all()


@pytest.mark.parametrize(("seed", "lag"), [(102, 2.8), (107, 7.2)])
def test_the_bound_allows_for_a_lag_that_is_a_little_wrong(seed, lag):
    """The motors' lags are 2.76 and 7.39 s. The logs' steps are small, and the trials' full."""
    random, keys = np.random.default_rng(seed), ['model.memory="none"', f"inputs.u0.lag={lag}"]
    motor = plants.motor(random)
    learned = learn(structure(motor.spec(), motor.log(random), keys))
    rough = structure(motor.spec(), motor.rough_log(random), keys).transitions
    assert 0.4 < learned.errors(rough)[np.abs(rough.x[:, 0]) <= 1].max() <= 1
