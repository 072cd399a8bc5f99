"""The slabs of the `model` alarm, against the error set that they stand for."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog

import zonotube
from support.core import built
from support.logged import known_plant
from zonotube.offline.layers.facets import enclosure


def gauge(generators, point):
    """The least t with the point in t times the zonotope."""
    count = generators.shape[1]
    equations = np.column_stack([generators, -point])
    bounds = [(-1, 1)] * count + [(0, None)]
    best = linprog(-np.eye(count + 1)[-1], A_eq=equations, b_eq=0 * point, bounds=bounds)
    return 1 / best.x[-1]


def corners(slabs, random, count):
    rows, ends = np.r_[slabs.normals, -slabs.normals], np.r_[slabs.upper, -slabs.lower]
    directions = random.normal(size=(count, rows.shape[1]))
    return [linprog(direction, rows, ends, bounds=(None, None)).x for direction in directions]


@pytest.mark.parametrize(("states", "count"), [(2, 5), (4, 4), (4, 6), (6, 7), (6, 12)])
def test_the_slabs_touch_the_set_and_exceed_it_no_more_than_is_said(states, count):
    random = np.random.default_rng(states + count)
    generators = random.normal(size=(states, count))
    slabs, excess = enclosure(generators)
    assert np.abs(slabs.normals @ generators).sum(axis=1) == pytest.approx(slabs.upper)
    assert max(gauge(generators, x) for x in corners(slabs, random, 20)) <= excess * (1 + 1e-6)
    assert excess <= 1.02 or count == 12


@pytest.mark.parametrize(("states", "count"), [(4, 6), (6, 12)])
def test_oblique_noise_beyond_the_stated_size_raises_the_alarm(states, count):
    random = np.random.default_rng(count)
    generators = 0.01 * random.normal(size=(states, count))
    spec = known_plant(0.5 * np.eye(states), np.ones((states, 1)), 0.0, tube="growing")
    design = zonotube.design(spec | {"noise": {"generators": generators}})
    said = re.search(r"misses errors of up to ([\d.]+) times", " ".join(design.notes))
    assert bool(said) == (count == 12)
    size, controller = float(said[1]) if said else 1.02, built(design)

    def alarms(noise):
        controller.reset()
        controller.step(np.zeros(states))
        return controller.step(noise).alarms

    for factors in random.choice([-1, 1], (15, count)):
        assert "model" not in alarms(generators @ factors)
    for point in corners(design.uncertainty.residual, random, 15):
        noise = point * design.scale.x
        assert "model" in alarms(1.001 * size * noise / gauge(generators, noise))
