import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zonotube
from support import example, reference_sets
from support.logged import known_plant
from zonotube.offline.design import Box
from zonotube.offline.polytopes.invariant import Dynamics, maximal_invariant, minimal_reach
from zonotube.offline.polytopes.slabs import from_box, from_tube

RAKOVIC = {"A": [[1.0, 1.0], [0.0, 1.0]], "B": [[1.0], [1.0]], "gain": [[-1.17, -1.03]]}
RAKOVIC_HALF_WIDTHS = np.array([1.29870, 2.59740])


def box(size, n=2):
    return from_box(Box(np.full(n, -size), np.full(n, size)))


def test_the_minimal_reach_is_that_of_rakovic():
    theta = np.array(RAKOVIC["A"]) + np.array(RAKOVIC["B"]) @ RAKOVIC["gain"]
    reach = minimal_reach(theta, np.eye(2), np.eye(2)).sum(axis=1)
    assert reach == pytest.approx(RAKOVIC_HALF_WIDTHS, abs=1e-5)


@pytest.mark.parametrize("limit", [10.0, None])
def test_the_tube_of_a_prescribed_gain_is_within_5_percent_of_rakovic(limit):
    design = zonotube.design(
        known_plant(**RAKOVIC, bound=1.0, state_limit=limit, input_limit=limit)
    )
    assert design.gain.tolist() == RAKOVIC["gain"]
    assert (design.tube.upper >= RAKOVIC_HALF_WIDTHS).all()
    assert (design.tube.upper <= 1.05 * RAKOVIC_HALF_WIDTHS).all()


def test_a_tube_with_too_many_facets_gives_way_to_a_looser_one(monkeypatch):
    monkeypatch.setattr("zonotube.offline.rigid.tube.FEW_SLABS", 10)
    monkeypatch.setattr("zonotube.offline.rigid.tube.MAX_SLABS", 50)
    turn = 0.97 * np.array([[np.cos(0.1), -np.sin(0.1)], [np.sin(0.1), np.cos(0.1)]])
    design = zonotube.design(known_plant(turn, [[0.0], [1.0]], 0.01, gain=[[0.0, 0.0]]))
    minimal = reference_sets.series(turn, np.eye(2), 0.01 * np.eye(2))
    assert design.tube.upper == pytest.approx(1.3 * minimal, rel=0.01)
    assert "30% wider" in " ".join(design.notes)


def test_the_maximal_set_is_that_of_mpt3():
    slabs = maximal_invariant(Dynamics(np.array([[0.5, 0.0], [1.0, -0.5]]), np.eye(2)), box(10.0))
    assert slabs.normals == pytest.approx(np.array([[1, 0], [0, 1], [1, -0.5]]))
    assert slabs.upper == pytest.approx([10, 10, 9], abs=1e-5)
    assert slabs.lower == pytest.approx([-10, -10, -9], abs=1e-5)


def test_noise_that_piles_up_past_the_domain_leaves_no_set():
    assert maximal_invariant(Dynamics(0.9 * np.eye(2), np.eye(2)), box(9.9)) is None


def test_a_very_slow_pole_is_summed_to_its_end():
    assert minimal_reach(np.array([[0.99999]]), np.eye(1), np.eye(1)) == pytest.approx(1e5)


@given(st.integers(0, 10_000), st.integers(2, 3))
def test_the_maximal_set_matches_the_unrolled_constraints(seed, n):
    random = np.random.default_rng(seed)
    theta = random.normal(size=(n, n))
    theta *= 0.8 / np.abs(np.linalg.eigvals(theta)).max()
    generators = random.normal(size=(n, 2))
    generators *= 0.5 / reference_sets.series(theta, np.eye(n), generators, 200).max()
    drift = generators[:, 0] / 4
    slabs = maximal_invariant(Dynamics(theta, generators, drift), box(1.0, n))
    expected = reference_sets.unrolled(
        theta, generators, drift, *reference_sets.half_spaces(box(1.0, n)), steps=80
    )
    ours = reference_sets.half_spaces(slabs)
    assert reference_sets.holds(*expected, reference_sets.corners(*ours)).all()
    assert reference_sets.area(*ours) == pytest.approx(reference_sets.area(*expected), rel=1e-3)


@pytest.mark.parametrize("name", ["radiator", "oscillator", "crescent", "rover", "weather"])
def test_the_tube_is_invariant_and_within_5_percent_of_minimal(name):
    design = example(name)
    loop, parts, n = design.loop, design.uncertainty, len(design.states)
    pushes = np.hstack(
        [
            design.noise.generators / design.scale.x[:, None],
            parts.basis * parts.mismatch,
            (loop.E + loop.B @ loop.F)
            * (design.limits.d.upper - design.reference.d)
            / design.scale.d,
        ]
    )
    tube = from_tube(design.tube)
    for normal, bound in zip(tube.normals, tube.upper, strict=True):
        successor = reference_sets.support(tube, normal @ loop.theta)
        assert successor + np.abs(normal @ pushes).sum() <= bound
    directions = np.vstack([np.eye(n), loop.K])
    reach = np.array([reference_sets.support(tube, row) for row in directions])
    assert (reach <= 1.05 * reference_sets.series(loop.theta, directions, pushes)).all()
