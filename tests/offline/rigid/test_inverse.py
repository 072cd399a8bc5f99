"""The inverse closed loop and the backward recursion, against the plant that made the logs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import support
import zonotube
from support.sets import seeds
from zonotube.examples.paper import oscillator
from zonotube.offline.control.assessment import assess
from zonotube.offline.design import Layer, Model
from zonotube.offline.errors import DataError, NotCertifiable
from zonotube.offline.layer_sets import design_sets, layer_set
from zonotube.offline.layers.scenarios import dynamics_of
from zonotube.offline.learn.learned import learn
from zonotube.offline.learn.structure import Structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.polytopes.invariant import maximal_invariant
from zonotube.offline.polytopes.slabs import from_box, intersection, preimage
from zonotube.offline.rigid.closed_loop import closed_loop_models, explaining
from zonotube.offline.rigid.inverse import backward_envelope, inverse_sets
from zonotube.offline.sets import Polytope, area
from zonotube.offline.spec.reader import read_spec

A = np.array([[0.8, 0.5], [-0.4, 1.2]])
B = np.array([[0.0], [1.0]])
E = np.array([[0.1], [0.3]])
OFFSET = np.array([0.3, -0.2])
NOISE = np.array([[0.06, 0.1], [0.01, 0.07]])
CENTER = np.array([0.2, -0.1])
PLANT = Model(A, B, E, OFFSET + CENTER)
GAIN = np.array([[0.1, -1.1]])


def admissible(states, inputs, gain):
    return intersection(from_box(states), preimage(from_box(inputs), gain))


def record(seed, runs, steps, gain=None, noise=1.0):
    """A log of the plant, under random inputs or under `gain` with some offset and feed-forward."""
    random, rows = np.random.default_rng(seed), []
    for run in range(runs):
        x = random.uniform(-8, 8, 2)
        for _ in range(steps + 1):
            d = random.uniform(1, 2, 1)
            u = random.uniform(-8, 8, 1) if gain is None else gain @ x + 0.4 - 0.2 * d
            rows.append([run, *x, *u, *d])
            x = A @ x + B @ u + E @ d + PLANT.c + noise * NOISE @ random.uniform(-1, 1, 2)
    return dict(zip(["run", "x1", "x2", "u", "d"], np.array(rows).T, strict=True))


def make_spec(closed_loop, seed=0, gain=GAIN, runs=10):
    """A plant with an offset, a measured disturbance and noise that is off-centre."""
    spec = read_spec(
        {
            "name": "loop",
            "sample_time": 1,
            "data": {"run": "run"},
            "states": {"x1": {"min": -9, "max": 11, "setpoint": 1}, "x2": {"min": -7, "max": 12}},
            "inputs": {"u": {"min": -15, "max": 15}},
            "disturbances": {"d": {"min": 1, "max": 2}},
            "noise": {"generators": NOISE.tolist(), "center": CENTER.tolist()},
            "controller": {"gain": gain.tolist()},
        },
        data=record(seed, runs, 2),
    )
    logs = () if closed_loop is None else (closed_loop,)
    return replace(spec, data=replace(spec.data, closed_loop=logs))


def enclose(seed):
    spec = make_spec(record(seed + 1, 60, 1, GAIN), seed)
    assessment = assess(learn(Structure.bare(spec, read_transitions(spec))))
    frame, loop = assessment.frame, assessment.loop
    models = closed_loop_models(assessment.learned.model_set, frame, loop.K)
    log = read_transitions(spec, spec.data.closed_loop)
    return assessment, models, inverse_sets(models, log, frame, loop)


def as_polytope(slabs):
    return Polytope.slabs(slabs.normals, slabs.lower, slabs.upper)


def test_the_closed_loop_cmz_is_the_set_of_models_that_explain_the_log():
    assessment, models, _ = enclose(0)
    log, scale = record(0, 10, 2), assessment.frame.scale.x
    steps = np.flatnonzero(np.diff(log["run"]) == 0)
    z = np.column_stack([log["x1"], log["x2"], log["u"], log["d"], np.ones(len(log["u"]))])
    rows = np.kron(np.linalg.inv(NOISE), z[steps])
    targets = (np.linalg.inv(NOISE) @ (z[steps + 1, :2] - CENTER).T).ravel()
    for direction in np.random.default_rng(0).normal(size=(5, 2, 2)):
        user = direction * scale / scale[:, None]
        cost = np.hstack([user, user @ GAIN.T, np.zeros((2, 2))]).ravel()
        best = linprog(
            -cost, np.vstack([rows, -rows]), np.r_[1 + targets, 1 - targets], bounds=(None, None)
        )
        assert models.theta.support(direction) == pytest.approx(-best.fun, abs=1e-6)


@given(seeds)
@settings(max_examples=10)
def test_the_papers_cmz_holds_exactly_the_matrices_that_explain_the_rows(seed):
    random = np.random.default_rng(seed)
    truth, regressors = random.normal(size=(2, 3)), random.normal(size=(8, 3))
    targets = regressors @ truth.T + random.uniform(-1, 1, (8, 2)) @ NOISE.T
    outer, exact = explaining(regressors, targets, NOISE)
    assert truth in exact and truth in outer
    for matrix in [*exact.sample(3, seed), *outer.sample(3, seed)]:
        factors = np.linalg.solve(NOISE, targets.T - matrix @ regressors.T)
        assert (matrix in exact) == (np.abs(factors).max() <= 1 + 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_true_inverse_lies_in_all_three_enclosures(seed):
    assessment, models, sets = enclose(seed)
    theta = assessment.frame.loop(PLANT, assessment.loop.K).theta
    assert theta in models.theta
    three = (sets.interval, sets.zonotope, sets.constrained)
    assert all(np.linalg.inv(theta) in enclosure for enclosure in three)
    assert all(np.linalg.inv(other) in sets.interval for other in models.theta.sample(10, seed))
    interval, zonotope, constrained = (enclosure.interval().radius for enclosure in three)
    assert (constrained < 0.6 * zonotope).all()
    assert (interval < zonotope).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_recursion_alone_closes_in_on_the_true_invariant_set_from_outside(seed):
    assessment, models, sets = enclose(seed)
    frame, loop = assessment.frame, assessment.loop
    domain = admissible(frame.x, frame.u, loop.K)
    truth = as_polytope(maximal_invariant(dynamics_of(PLANT, assessment), domain))
    outer = as_polytope(backward_envelope(domain, models, sets, loop, frame.d))
    assert outer.includes(truth)
    assert area(as_polytope(domain)) - area(truth) > 2 * (area(outer) - area(truth))


def test_a_closed_loop_log_keeps_the_layers_nested_around_the_true_set():
    spec = make_spec(record(1, 100, 1, GAIN))
    plain, design = zonotube.design(make_spec(None)), zonotube.design(spec)
    assert (plain.layers.outer_method, design.layers.outer_method) == ("preimage", "inverse")
    before, after = design_sets(plain), design_sets(design)
    assert before.outer.includes(after.outer)
    assert after.outer.includes(after.scenario)
    assert after.settled.includes(after.outer + after.tube)
    domain = admissible(design.tightened.x, design.tightened.u, design.loop.K)
    dynamics = dynamics_of(PLANT, assess(learn(Structure.bare(spec, design.transitions))))
    assert after.outer.includes(layer_set(design, Layer(maximal_invariant(dynamics, domain))))


def test_a_closed_loop_log_narrows_the_outer_layer_on_the_oscillator():
    example = oscillator.example_one()
    plain = support.example("oscillator", oscillator.GAIN)
    before, after = (design_sets(design).outer for design in (plain, example.design))
    truth = example.true_invariant
    assert after.includes(truth)
    assert area(after) - area(truth) < 0.7 * (area(before) - area(truth))


def test_a_singular_closed_loop_still_designs():
    gain = np.array([[0.0, -1.45]])
    assert np.linalg.det(A + B @ gain) == pytest.approx(0)
    design = zonotube.design(make_spec(record(1, 20, 2, gain), gain=gain, runs=30))
    assert design.layers.outer_method == "preimage"
    assert any("not proven invertible" in note for note in design.notes)


def test_a_closed_loop_log_of_one_step_is_not_used():
    design = zonotube.design(make_spec(record(1, 1, 1, GAIN)))
    assert design.layers.outer_method == "preimage"
    assert any("every direction" in note for note in design.notes)


def test_a_rounded_closed_loop_log_is_accepted():
    log = record(1, 20, 2, GAIN)
    assert (
        zonotube.design(make_spec(log | {"u": log["u"].round(1)})).layers.outer_method == "inverse"
    )


@pytest.mark.parametrize("gain", [None, 0.9 * GAIN, -GAIN])
def test_a_log_from_another_gain_is_refused(gain):
    with pytest.raises(DataError, match=r"not recorded under controller.gain: u is .* row \d+"):
        zonotube.design(make_spec(record(1, 20, 2, gain)))


def test_a_closed_loop_log_with_too_much_noise_is_refused():
    with pytest.raises(NotCertifiable, match="closed_loop contradicts the noise bound") as refusal:
        zonotube.design(make_spec(record(1, 20, 2, GAIN, noise=8.0)))
    assert refusal.value.cause == "contradiction"
