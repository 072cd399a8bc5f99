"""The step responses and the free run, against the plant that made the log."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import zonotube
from support.logged import logged_plant
from support.stored import named
from zonotube.offline.learn.structure import part
from zonotube.report.learned import free_run, step_responses

NUMERATOR, DENOMINATOR = [0, 0, 0, 0.1], [1, -0.9]


@pytest.fixture(scope="module")
def delayed():
    random = np.random.default_rng(0)
    u = random.uniform(-1, 1, 100).repeat(4)
    x = lfilter(NUMERATOR, DENOMINATOR, u) + lfilter([1], DENOMINATOR, random.normal(0, 2e-3, 400))
    spec = {
        "name": "delayed",
        "edition": 2,
        "sample_time": 1.0,
        "states": {"x": {"min": -1.0, "max": 1.0}},
        "inputs": {"u": {"min": -1.0, "max": 1.0, "delay": 2.0}},
        "model": {"memory": "none"},
    }
    return zonotube.design(spec, data={"x": x, "u": u})


def test_the_band_holds_the_true_step_response(delayed):
    found = step_responses(delayed, delayed.transitions)
    true = lfilter(NUMERATOR, DENOMINATOR, np.ones(len(found.nominal)))
    assert true[-1] > 0.98
    assert (found.least[:, 0, 0] <= true).all() and (true <= found.most[:, 0, 0]).all()
    assert (found.most - found.least).max() < 0.1


def test_a_free_run_never_looks_at_the_held_out_states(delayed):
    log = delayed.transitions
    honest = free_run(delayed, log)
    assert len(honest.logged) == pytest.approx(len(log.x) / 4, abs=1)
    assert honest.errors[0] < 0.01
    x, x_next = log.x.copy(), log.x_next.copy()
    x[honest.fitted + 1 :] += 0.5
    x_next[honest.fitted :] += 0.5
    shifted = free_run(delayed, replace(log, x=x, x_next=x_next))
    assert shifted.simulated == pytest.approx(honest.simulated, abs=1e-9)
    assert shifted.errors[0] == pytest.approx(0.5, abs=0.01)


def test_a_free_run_starts_again_after_each_gap():
    design = named("stated")
    found = free_run(design, design.transitions)
    noise = np.abs(logged_plant(1, rows=80, noise="zonotope", disturbances=1)[2][-1]).sum(axis=1)
    assert (found.errors < 5 * noise).all()
    assert (found.logged.std(axis=0) > 50 * noise).all()


def test_an_unstable_model_runs_only_for_a_stretch():
    random, x, u = np.random.default_rng(0), [0.0], []
    for _ in range(400):
        u.append(-0.8 * x[-1] + random.uniform(-0.3, 0.3))
        x.append(1.3 * x[-1] + u[-1] + random.uniform(-1e-3, 1e-3))
    limits = {"min": -1.0, "max": 1.0}
    spec = {"name": "unstable", "sample_time": 1.0, "noise": {"bound": [1e-3]}}
    spec |= {"states": {"x": limits}, "inputs": {"u": limits}}
    design = zonotube.design(spec, data={"x": x[:-1], "u": u})
    found = free_run(design, design.transitions)
    assert found.stretch == int(np.log(10) / np.log(1.3))
    assert found.errors[0] < 0.02


def test_too_short_a_log_has_no_free_run(delayed):
    assert free_run(delayed, part(delayed.transitions, slice(4))) is None
