from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import example
from support import reference_sets as sets
from support.logged import known_plant
from zonotube.offline.design import Box, Layer, Tightened
from zonotube.offline.layer_sets import layer_contains
from zonotube.offline.layers.scenarios import clopper_pearson
from zonotube.offline.polytopes.invariant import Dynamics, maximal_invariant
from zonotube.offline.polytopes.slabs import from_box, from_tube

CASES = ["radiator", "oscillator", "crescent", "rover", "weather"]
KINDS = ["maximal", "scenario", "contractive", "ellipsoid"]


def corners(slabs):
    return sets.corners(*sets.half_spaces(slabs))


def inner_points(slabs, count=400):
    """Scaled points of a polytope, many of them near its boundary."""
    vertices, random = corners(slabs), np.random.default_rng(0)
    weights = random.dirichlet(np.full(len(vertices), 1.5 / len(vertices)), count)
    return 0.9999 * weights @ vertices


def contains(design, layer, points):
    return layer_contains(design, layer, design.reference.x + points * design.scale.x)


def true_set(design):
    plant = design.plant
    dynamics = sets.scaled_dynamics(design, plant.model, plant.noise_generators)
    return sets.unrolled(*dynamics, *sets.tight_limits(design))


@pytest.mark.parametrize("name", CASES)
def test_the_layers_are_nested(name):
    design = example(name)
    layers = design.layers
    assert layers.tightened
    for inner, outer in ((layers.core, layers.scenario), (layers.scenario, layers.outer)):
        assert sets.holds(*sets.half_spaces(outer.polytope), corners(inner.polytope)).all()
        points = inner_points(inner.polytope)
        points = points[contains(design, inner, points)]
        assert len(points) > 50
        assert contains(design, outer, points).all()


@pytest.mark.parametrize("name", CASES)
def test_the_core_contracts_for_the_true_plant_and_the_samples(name):
    design = example(name)
    rows, ends = sets.half_spaces(design.layers.core.polytope)
    for model in (design.plant.model, *design.scenarios.models):
        theta, noise, drift = sets.scaled_dynamics(design, model, design.noise.generators)
        successors = corners(design.layers.core.polytope) @ theta.T + drift
        room = design.layers.contraction * ends - np.abs(rows @ noise).sum(axis=1)
        assert sets.holds(rows, room, successors).all()


@pytest.mark.parametrize("name", CASES)
def test_the_scenario_set_lies_in_each_samples_invariant_set(name):
    design = example(name)
    for model in design.scenarios.models:
        dynamics = sets.scaled_dynamics(design, model, design.noise.generators)
        invariant = sets.unrolled(*dynamics, *sets.tight_limits(design))
        assert sets.holds(*invariant, corners(design.layers.scenario.polytope)).all()


@pytest.mark.parametrize("name", CASES)
def test_the_true_plants_invariant_set_lies_in_the_envelope(name):
    design = example(name)
    outer = sets.half_spaces(design.layers.outer.polytope)
    assert sets.holds(*outer, sets.corners(*true_set(design))).all()


@pytest.mark.parametrize("name", ["crescent", "rover"])
def test_a_state_outside_the_nonconvex_envelope_leaves_the_tightened_set(name):
    """Noise may be zero, so a state of the true invariant set stays free without it."""
    design = example(name)
    outer = design.layers.outer
    theta, _, drift = sets.scaled_dynamics(design, design.plant.model, design.noise.generators)
    points = inner_points(outer.polytope, 3000)
    points = points[~contains(design, outer, points)]
    assert len(points) > 20
    stayed = np.ones(len(points), dtype=bool)
    for _ in outer.levels:
        stayed &= contains(design, Layer(outer.polytope, (1,)), points)
        points = points @ theta.T + drift
    assert not stayed.any()


@pytest.mark.parametrize("name", ["radiator", "oscillator"])
def test_the_envelope_is_at_most_a_quarter_larger_than_the_true_set(name):
    design = example(name)
    outer = sets.half_spaces(design.layers.outer.polytope)
    assert sets.area(*outer) <= 1.25 * sets.area(*true_set(design))


@pytest.mark.parametrize("name", CASES)
def test_the_settled_envelope_holds_the_outer_layer_plus_the_tube(name):
    design = example(name)
    sums = corners(design.layers.outer.polytope)[:, None] + corners(from_tube(design.tube))
    settled = sets.half_spaces(design.layers.settled)
    assert sets.holds(*settled, sums.reshape(-1, len(design.states))).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["radiator", "oscillator", "crescent", "rover"])
def test_the_terminal_set_is_invariant_inside_the_tightened_limits(name, kind):
    design = example(name, f"controller.terminal={kind}")
    terminal, theta = design.terminal, design.loop.theta
    vertices = corners(terminal.polytope)
    assert terminal.kind == kind
    assert sets.holds(*sets.tight_limits(design), vertices).all()
    assert sets.holds(*sets.half_spaces(terminal.polytope), vertices @ theta.T).all()
    points = inner_points(terminal.polytope, 200)
    points = points[contains(design, terminal, points)]
    assert len(points) > 50
    assert contains(design, terminal, points @ theta.T).all()
    if kind == "scenario":
        assert contains(design, design.layers.scenario, points).all()


def test_the_maximal_terminal_set_is_the_largest():
    design = example("oscillator", "controller.terminal=maximal")
    nominal = sets.unrolled(
        design.loop.theta, np.zeros((2, 1)), np.zeros(2), *sets.tight_limits(design)
    )
    ours = sets.area(*sets.half_spaces(design.terminal.polytope))
    assert ours == pytest.approx(sets.area(*nominal), rel=1e-3)


def test_the_ellipsoid_terminal_set_is_just_inside_a_level_set():
    design = example("oscillator", "controller.terminal=ellipsoid")
    vertices, cost = corners(design.terminal.polytope), design.cost.terminal
    level = np.einsum("ij,jk,ik->i", vertices, cost, vertices).max()
    ellipse = np.pi * level / np.sqrt(np.linalg.det(cost))
    assert sets.area(*sets.half_spaces(design.terminal.polytope)) > 0.95 * ellipse


def test_an_intersection_of_invariant_sets_need_not_be_invariant():
    first, second = np.array([[0.6, 0], [-1, 0.5]]), np.array([[0.4, 0.2], [-0.7, 0.8]])
    box, point = from_box(Box(-np.ones(2), np.ones(2))), np.array([-0.8, 0.35])
    both = [
        sets.half_spaces(maximal_invariant(Dynamics(theta, np.zeros((2, 1))), box))
        for theta in (first, second)
    ]
    assert all(sets.holds(*invariant, point) for invariant in both)
    assert not all(sets.holds(*invariant, first @ point) for invariant in both)


def test_clopper_pearson():
    assert clopper_pearson(0, 59, 0.05) == pytest.approx(0.0495, abs=5e-5)
    p = clopper_pearson(2, 20, 0.1)
    assert (1 - p) ** 20 + 20 * p * (1 - p) ** 19 + 190 * p**2 * (1 - p) ** 18 == pytest.approx(0.1)
    assert clopper_pearson(20, 20, 0.1) == 1


def test_scenarios_are_added_until_the_target_is_met():
    plain, aimed = (
        example("oscillator").scenarios,
        example("oscillator", "scenarios.target=0.15").scenarios,
    )
    assert plain.bound == clopper_pearson(plain.violations, 59, 0.05) > 0.15
    rounds = 1 + np.log2(len(aimed.models) / 15)
    assert aimed.bound == clopper_pearson(aimed.violations, aimed.validation, 0.05 / 2**rounds)
    assert aimed.bound <= 0.15
    assert plain.acceptance == 1


def test_a_known_model_has_no_violation():
    design = zonotube.design(known_plant([[1.0, 1.0], [0.0, 1.0]], [[0.5], [1.0]], 0.1))
    assert design.scenarios.violations == 0


def test_without_room_for_the_noise_twice_the_layers_only_monitor():
    spec = known_plant([[1.0]], [[1.0]], 0.7, state_limit=1.0)
    design = zonotube.design(spec)
    assert not design.layers.tightened
    assert "monitoring only" in " ".join(design.notes)
    with pytest.raises(zonotube.NotCertifiable, match='terminal = "maximal"'):
        zonotube.design(spec, overrides=["controller.terminal=scenario"])


def test_a_contraction_that_cannot_be_met_is_refused_with_one_that_can():
    with pytest.raises(zonotube.NotCertifiable, match=r"contraction = 0\.5 .* 0\.9+ works"):
        example("radiator", "controller.contraction=0.5")


def test_a_singular_closed_loop_designs():
    spec = known_plant([[1.0, 1.0], [0.0, 1.0]], [[0.0], [1.0]], 0.1, gain=[[-1.0, -2.0]])
    design = zonotube.design(spec, overrides=["controller.terminal=scenario"])
    assert np.linalg.det(design.loop.theta) == 0
    assert design.layers.outer_method == "preimage"


@pytest.mark.parametrize("name", ["oscillator", "weather"])
def test_the_true_plants_invariant_set_lies_between_a_growing_tubes_layers(name):
    design = example(name, 'controller.tube="growing"', 'controller.terminal="maximal"')
    reference, scale, limits = design.reference, design.scale, design.limits
    fed = np.abs(design.feedforward) @ (limits.d.upper - limits.d.lower) / 2
    x = Box((limits.x.lower - reference.x) / scale.x, (limits.x.upper - reference.x) / scale.x)
    u = Box(
        (limits.u.lower + fed - reference.u) / scale.u,
        (limits.u.upper - fed - reference.u) / scale.u,
    )
    rows, bounds = true_set(replace(design, tightened=Tightened(x, u)))
    assert contains(design, design.layers.outer, 0.9999 * sets.corners(rows, bounds)).all()
    assert (corners(design.layers.core.polytope) @ rows.T <= bounds + 1e-9).all()
