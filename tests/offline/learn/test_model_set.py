from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import zonotube
from support import example
from support.logged import logged_plant
from zonotube.offline.learn import noise
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.model_set import identify, smallest_box
from zonotube.offline.learn.regression import regress
from zonotube.offline.learn.structure import Structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec


def prepared(*arguments, **options):
    spec, data, truth = logged_plant(*arguments, **options)
    spec = read_spec(spec, data=data)
    return spec, read_transitions(spec), truth


def regressors(transitions):
    return np.hstack(
        [transitions.x, transitions.u, transitions.d, np.ones((len(transitions.x), 1))]
    )


def coefficients(model):
    return np.column_stack([model.A, model.B, model.E, model.c])


def largest_prediction(transitions, generators, direction, point):
    """By the definition: the noise factors of every transition are variables."""
    z, n = regressors(transitions), len(direction)
    equations = np.hstack([np.kron(np.eye(n), z), np.kron(generators, np.eye(len(z)))])
    factors = generators.shape[1] * len(z)
    result = linprog(
        np.r_[-np.kron(direction, point), np.zeros(factors)],
        A_eq=equations,
        b_eq=transitions.x_next.T.ravel(),
        bounds=[(None, None)] * (n * z.shape[1]) + [(-1, 1)] * factors,
    )
    return -result.fun


@pytest.mark.parametrize("kind", ["box", "zonotope"])
def test_the_support_is_that_of_the_definition(kind, monkeypatch):
    monkeypatch.setattr("zonotube.offline.learn.model_set._NEAREST", 8)
    spec, transitions, (*_, generators) = prepared(3, rows=40, noise=kind)
    model_set = identify(Structure.bare(spec, transitions))
    point = np.array([0.7, -1.0, 0.4])
    regressor = model_set.regression.whiten(point[None])[0]
    for row, direction in enumerate(np.linalg.inv(model_set.basis)):
        ours = (
            direction @ model_set.regression.fit @ regressor + model_set.support(row, regressor)[0]
        )
        expected = largest_prediction(transitions, generators, direction, np.r_[point, 1.0])
        assert ours == pytest.approx(expected, abs=1e-4)


def test_the_smallest_box_is_the_chebyshev_fit():
    spec, transitions, _ = prepared(5, noise="estimated")
    z = regressors(transitions)
    rows = np.block([[z, -np.ones((len(z), 1))], [-z, -np.ones((len(z), 1))]])
    expected = [
        linprog(np.eye(5)[-1], rows, np.r_[column, -column], bounds=(None, None)).fun
        for column in transitions.x_next.T
    ]
    assert smallest_box(regress(Structure.bare(spec, transitions))) == pytest.approx(
        expected, rel=1e-5
    )


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10_000),
    states=st.integers(1, 3),
    inputs=st.integers(1, 2),
    kind=st.sampled_from(["box", "zonotope", "flat", "none"]),
    disturbances=st.integers(0, 1),
    center=st.sampled_from([0.0, 1e5]),
)
def test_the_true_plant_errs_within_the_mismatch(seed, states, inputs, kind, disturbances, center):
    spec, log, (A, B, E, c, _) = prepared(seed, states, inputs, 200, kind, disturbances, center)
    learned = learn(Structure.bare(spec, log))
    difference = np.column_stack([A, B, E, c]) - coefficients(learned.model)
    middle = np.r_[np.full(states, center), np.zeros(inputs + disturbances)]
    for signs in product((-1, 1), repeat=len(middle)):
        error = np.linalg.solve(learned.basis, difference @ np.r_[middle + signs, 1.0])
        assert (np.abs(error) <= learned.mismatch).all()


def test_a_large_model_splits_its_corners_and_stays_sound():
    spec, data, (A, B, E, c, _) = logged_plant(2, states=8, inputs=3, rows=400)
    design = zonotube.design(spec, data=data, overrides=["scenarios.validation=2"])
    assert len(design.proof.mismatch.groups) > 1
    difference = np.column_stack([A, B, E, c]) - coefficients(design.model)
    errors = np.linalg.solve(design.uncertainty.basis * design.scale.x[:, None], difference)
    assert (np.abs(errors).sum(axis=1) <= design.uncertainty.mismatch).all()


def test_the_radiators_mismatch_is_a_small_part_of_its_noise():
    design = example("radiator")
    mismatch = np.abs(design.uncertainty.basis * design.uncertainty.mismatch).sum(axis=1)
    ratio = 1 + mismatch * design.scale.x / np.abs(design.noise.generators).sum(axis=1)
    assert ratio == pytest.approx(1.06, abs=0.02)


@pytest.mark.parametrize("name", ["oscillator", "rover", "weather"])
def test_sampled_models_explain_the_log_and_differ(name):
    design = example(name)
    z, models = regressors(design.transitions), design.scenarios.models
    for model in models:
        residuals = design.transitions.x_next - z @ coefficients(model).T
        assert np.abs(np.linalg.solve(design.noise.generators, residuals.T)).max() <= 1 + 1e-4
    assert len({model.A.tobytes() for model in models}) == len(models) == 15


def test_off_centre_noise_joins_the_constant():
    spec, data, _ = logged_plant(1)
    spec["noise"]["center"] = [0.01, -0.02]
    shifted = zonotube.design(spec, data=data)
    del spec["noise"]["center"]
    assert shifted.model.c == pytest.approx(zonotube.design(spec, data=data).model.c, abs=1e-9)


@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(0, 3))
def test_the_facets_describe_the_zonotope(seed, n, extra):
    random = np.random.default_rng(seed)
    generators = random.normal(size=(n, n + extra)) * 10.0 ** random.uniform(-3, 3, (n, 1))
    point = generators @ random.normal(size=n + extra)
    count = generators.shape[1]
    sizes = np.abs(generators).sum(axis=1)
    gauge = linprog(
        np.eye(count + 1)[-1],
        np.column_stack([np.vstack([np.eye(count), -np.eye(count)]), -np.ones(2 * count)]),
        np.zeros(2 * count),
        np.column_stack([generators / sizes[:, None], np.zeros(n)]),
        point / sizes,
        bounds=(None, None),
    ).fun
    assert np.abs(noise.facets(generators) @ point).max() == pytest.approx(gauge, rel=1e-6)
