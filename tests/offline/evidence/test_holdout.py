"""The held-out test of an estimated noise bound."""

import numpy as np
import pytest
from scipy.optimize import linprog

import zonotube
from support.logs import simulated, simulated_spec
from zonotube.offline.evidence.holdout import holdout
from zonotube.offline.learn.structure import Structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

INPUTS = np.random.default_rng(1).uniform(-1, 1, (121, 2))


def held_out(log, **changes):
    spec = read_spec(simulated_spec(**changes), data=log)
    transitions = read_transitions(spec)
    return holdout(Structure.bare(spec, transitions)), transitions


def least_bound(regressors, targets):
    """The least largest error of a linear fit, by another solver's front end."""
    ones = np.ones((len(targets), 1))
    rows = np.block([[regressors, -ones], [-regressors, -ones]])
    cost = np.r_[np.zeros(regressors.shape[1]), 1]
    return linprog(cost, rows, np.r_[targets, -targets], bounds=(None, None)).fun


def test_steady_noise_is_not_missed():
    result, _ = held_out(simulated(INPUTS, 0.05))
    assert (result.fitted, result.tested, result.misses, result.rows) == (90, 30, 0, ())
    assert "misses none of the last 30" in result.text()
    assert result.miss_rate == pytest.approx(1 - 0.05 ** (1 / 30))


def test_no_miss_in_four_allows_53_percent():
    result, _ = held_out(simulated(INPUTS[:18], 0.05), noise={"margin": 5})
    assert (result.tested, result.misses) == (4, 0)
    assert "miss rate of up to 53%" in result.text()


def test_a_stated_bound_is_tested_where_inputs_were_averaged():
    log = simulated(INPUTS, 0.05) | {"t": np.arange(121)}
    changes = {"sample_time": 2, "data": {"time": "t"}, "noise": {"bound": [1, 1]}}
    result, transitions = held_out(log, **changes)
    assert transitions.averaged
    assert (result.fitted, result.tested) == (45, 15)


def test_a_log_that_cannot_spare_an_end_says_so():
    inputs = INPUTS.copy()
    inputs[25:, 0] = inputs[:-25, 1] = 0
    design = zonotube.design(simulated_spec(), data=simulated(inputs, 0.005))
    assert design.findings[-1].kind == "untested"
    assert design.notes[-1].startswith("Held-out test: not possible")


def test_a_miss_is_a_transition_that_no_model_of_the_first_part_explains():
    noise = np.full((121, 2), 0.05)
    noise[91:, 1] = 0.15
    result, steps = held_out(simulated(INPUTS, noise))
    z, b = np.column_stack([steps.x, steps.u, np.ones(120)]), steps.x_next[:, 1]
    bound = 1.2 * least_bound(z[:90], b[:90])
    with_one_more = {k: np.r_[:90, k] for k in range(90, 120)}
    missed = [k for k, rows in with_one_more.items() if least_bound(z[rows], b[rows]) > bound]
    assert missed
    assert result.rows == tuple(steps.rows[missed])
    assert (result.misses, result.worst_state) == (len(missed), "b")
    assert 1 < result.worst < 3
    assert f"misses {len(missed)} of the last 30" in result.text()


def test_there_is_nothing_to_test_with_stated_noise_or_a_short_log():
    assert held_out(simulated(INPUTS, 0.05), noise={"bound": [0.05, 0.05]})[0] is None
    assert held_out(simulated(INPUTS[:12], 0.05))[0] is None
