"""Continuous models, delays and lags, against python-control."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zonotube.offline.errors import SpecError
from zonotube.offline.spec.reader import read_spec

H = 0.4
FINE = 8
"""The oracle's steps in a sample. Every delay below is a whole number of them."""
seeds = st.integers(0, 10**6)


def known(A, B, u=(), d=None, **model):
    content = {
        "sample_time": H,
        "states": {f"x{i}": {} for i in range(len(A))},
        "inputs": {"u": {"min": -1, "max": 1, **dict(u)}},
        "model": {"A": A, "B": B, **model},
        "noise": {"bound": np.zeros(len(A))},
    }
    return content | ({} if d is None else {"disturbances": {"d": {"min": -1, "max": 1, **d}}})


def drawn(seed):
    generator = np.random.default_rng(seed)
    n = generator.integers(1, 5)
    A, B, E, c = (generator.normal(size=(n, columns)) for columns in (n, 1, 1, 1))
    return A, B, E, c.ravel(), generator.uniform(-1, 1, (12, 2))


def sampled_by_control(A, B, h=H):
    return control.c2d(control.ss(A, B, np.eye(len(A)), 0), h)


def forced(A, b, values, delay=0.0, lag=0.0):
    """The states at each sample, from rest, on the oracle's finer grid."""
    system = control.ss(A, b, np.eye(len(A)), 0)
    if lag:
        system = control.series(control.ss(control.tf([1], [lag, 1])), system)
    fine = np.concatenate([np.zeros(round(delay / H * FINE)), np.repeat(values, FINE)])
    response = control.forced_response(control.c2d(system, H / FINE), U=fine, squeeze=False)
    return response.outputs.T[::FINE][: len(values)]


def remembered(spec, values):
    """The states at each sample by the spec's own model, with its cells as the C keeps them."""
    x, cells, states = np.zeros(len(spec.states)), dict.fromkeys(spec.cells, 0.0), []
    for u, d in values:
        states.append(x)
        now = {"u": u, "d": d} | {cell.name: value for cell, value in cells.items()}
        x = spec.model.A @ [*x, *cells.values()] + spec.model.B @ [u] + spec.model.E @ [d]
        cells = {c: c.keep * now[c.name] + (1 - c.keep) * now[c.source] for c in cells}
    return np.array(states)


@given(seeds)
def test_a_continuous_model_is_sampled_with_held_inputs(seed):
    A, B, E, c, _ = drawn(seed)
    model = read_spec(known(A, B, d={}, E=E, c=c, continuous=True)).model
    truth = sampled_by_control(A, np.column_stack([B, E, c]))
    np.testing.assert_allclose(model.A, truth.A, atol=1e-12)
    np.testing.assert_allclose(np.column_stack([model.B, model.E, model.c]), truth.B, atol=1e-12)


waits = st.fixed_dictionaries(
    {
        "delay": st.integers(0, 3 * FINE).map(lambda steps: steps * H / FINE),
        "lag": st.sampled_from([0.0, 0.0, 0.05, 0.3, 5.0]),
    }
)


@given(seeds, waits, waits, st.booleans())
def test_any_delay_and_lag_give_the_continuous_response(seed, u, d, continuous):
    A, B, E, _, values = drawn(seed)
    truth = forced(A, B, values[:, 0], **u) + forced(A, E, values[:, 1], **d)
    if not continuous:
        discrete = sampled_by_control(A, np.hstack([B, E]))
        A, (B, E) = discrete.A, np.hsplit(discrete.B, 2)
    spec = read_spec(known(A, B, u, d, E=E, continuous=continuous))
    np.testing.assert_allclose(remembered(spec, values), truth, atol=1e-8 * np.abs(truth).max())


@pytest.mark.parametrize(("delay", "cells"), [(0, 0), (0.1, 1), (0.4, 1), (1.2, 3), (1.21, 4)])
def test_a_delay_takes_no_more_cells_than_it_needs(delay, cells):
    assert len(read_spec(known([[-1]], [1], {"delay": delay}, continuous=True)).cells) == cells


def test_the_simulated_plant_is_sampled_and_delayed_like_the_model():
    A, B, _, _, values = drawn(3)
    waiting = {"delay": 0.5, "lag": 0.3}
    plant = read_spec(known(A, B, waiting, continuous=True) | {"plant": {"A": A, "B": 2 * B}}).plant
    system = control.ss(plant.model.A, plant.model.B, plant.C, 0, H)
    found = control.forced_response(system, U=values[:, 0], squeeze=False).outputs.T
    np.testing.assert_allclose(found, forced(A, 2 * B, values[:, 0], **waiting), atol=1e-5)


def test_a_read_spec_is_sampled_again_at_another_sample_time():
    spec = read_spec(known([[-2]], [1], {"delay": 0.4}, continuous=True))
    faster = read_spec(spec, overrides=["sample_time=0.1"])
    assert (faster.model.A[0, 0], len(faster.cells)) == (pytest.approx(np.exp(-0.2)), 4)


RATES = {
    "lag": [[-0.2]],
    "integrator": [[0]],
    "double integrator": [[0, 1], [0, 0]],
    "spring": [[0, 1], [-4, -0.4]],
    "pendulum": [[0, 1], [9.81, 0]],
    "building": [[-1e-3, 4e-4], [2e-5, -2e-5]],
    "pumped pendulum": [[0, 1], [9.81, 0.1]],
}


@pytest.mark.parametrize("A", RATES.values(), ids=RATES)
def test_only_unmarked_rates_get_the_warning(A):
    B = np.ones((len(A), 1))
    (note,) = read_spec(known(A, B)).notes
    assert "`model.continuous = true`" in str(note)
    assert not read_spec(known(A, B, continuous=False)).notes
    assert not read_spec(known(A, B, continuous=True)).notes
    assert not read_spec(known(sampled_by_control(A, B).A, B)).notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (known([[-0.5]], [1], {"delay": 0.1}), "no continuous plant has these samples"),
        (known([[1e4]], [1], continuous=True), "grows beyond any number"),
        (known([[0.5]], [1], {"delay": 1e20}), "`inputs.u.delay`; at most 40"),
    ],
)
def test_what_cannot_be_sampled_is_refused(content, message):
    with pytest.raises(SpecError, match=message):
        read_spec(content)
