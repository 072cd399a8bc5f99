"""The growing tube's gain and sets, against python-control and brute force."""

import itertools

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, HalfspaceIntersection

import zonotube
from support.logged import known_plant

A, B = np.array([[1.0, 0.2], [0.0, 1.0]]), np.array([[0.02], [0.2]])


def growing(A, B, bound, weights=(1.0, 1.0, 1.0), **options):
    spec = known_plant(A, B, bound, tube="growing", **options)
    for signal, weight in zip(
        [*spec["states"].values(), *spec["inputs"].values()], weights, strict=True
    ):
        signal["weight"] = weight
    return zonotube.design(spec)


def vertices(normals, lower, upper):
    sides = np.vstack([np.column_stack([normals, -upper]), np.column_stack([-normals, lower])])
    return HalfspaceIntersection(sides, np.zeros(normals.shape[1])).intersections


def corners(bound):
    return bound * np.array(list(itertools.product([-1, 1], repeat=2)))


@pytest.mark.parametrize("weights", [(1.0, 1.0, 1.0), (30.0, 0.1, 0.5)])
def test_the_gain_is_the_lqr_gain_where_its_tube_fits(weights):
    design = growing(A, B, 0.01, weights)
    assert design.gain == pytest.approx(-control.dlqr(A, B, np.diag(weights[:2]), weights[2])[0])
    assert not [note for note in design.notes if "LQR" in note]


def test_a_gain_whose_tube_does_not_fit_is_moved_no_further_than_needed():
    weights = (1e-4, 1e-4, 1.0)
    design = growing(A, B, 0.01, weights, state_limit=1.0)
    least = zonotube.design(known_plant(A, B, 0.01, state_limit=1.0))
    assert 3 * least.share < design.share < 0.65
    assert any("The LQR gain of the weights has a share of" in note for note in design.notes)


def test_each_stage_is_tightened_by_the_worst_noise_up_to_it():
    design = growing(A, B, 0.03, state_limit=2.0, input_limit=1.0, precision="double")
    theta, errors = A + B @ design.gain, np.zeros((1, 2))
    for upper in design.growing.stages.upper * np.r_[design.scale.u, design.scale.x]:
        for_input = 1.0 - (errors @ design.gain.T).max()
        errors = (errors[:, None] @ theta.T + corners(0.03)).reshape(-1, 2)
        exact = np.r_[for_input, 2.0 - errors.max(axis=0)]
        assert (upper <= exact).all() and upper == pytest.approx(exact, abs=1e-5)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.003, 0.3), st.floats(-1.0, 2.0), st.floats(0.05, 2.0))
def test_the_terminal_set_is_invariant_and_nearly_the_largest(period, spring, damping):
    plant = control.c2d(control.ss([[0, 1], [-spring, -damping]], [[0], [1]], np.eye(2), 0), period)
    bound = 0.02 * period
    design = growing(plant.A, plant.B, bound, state_limit=1.0, input_limit=1.0)
    theta, omega = plant.A + plant.B @ design.gain, design.terminal.polytope
    normals = omega.normals / design.scale.x
    points = vertices(normals, omega.lower, omega.upper)
    moved = (points[:, None] @ theta.T + corners(bound)).reshape(-1, 2) @ normals.T
    assert (omega.lower <= moved).all() and (moved <= omega.upper).all()

    rows, room, every = np.vstack([np.eye(2), design.gain]), np.ones(3), []
    for _ in range(round(15 / period)):
        every.append(np.column_stack([rows, room]))
        rows, room = rows @ theta, room - bound * np.abs(rows).sum(axis=1)
    every = np.vstack(every)
    largest = ConvexHull(vertices(every[:, :2], -every[:, 2], every[:, 2])).volume
    assert 0.8 * largest < ConvexHull(points).volume <= largest
    assert len(normals) < 25


def test_sampling_a_hundred_times_faster_gives_no_looser_tube():
    def share(period):
        plant = control.c2d(control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0), period)
        return growing(plant.A, plant.B, 0.05 * period, state_limit=1.0, input_limit=2.0).share

    assert share(0.001) < 1.05 * share(0.1)
