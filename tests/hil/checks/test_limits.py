import numpy as np

from support import AS_CPZ, example
from zonotube.hil.checks.limits import check_inputs, check_states
from zonotube.hil.checks.region import RegionMap
from zonotube.offline.design import Region


def test_a_limit_itself_is_allowed_and_the_next_number_is_not():
    design = example("radiator")
    found = check_states(design, [[20, 22.1], [np.nextafter(20, 0), 21], [22, 22.2]])
    assert found.mask.tolist() == [False, True, True]
    assert list(found.limits) == ["T_in below 20 °C", "T_w above 22.1 °C"]
    assert check_inputs(design, [28, 42.001, np.nan]).mask.tolist() == [False, True, True]


def test_only_the_interior_of_a_keep_out_is_forbidden():
    places = [(-4.5, 0.2), (-3.0, 0.2), (-3.4, 1.3), (0.4, 2.4), (0.5, 2.0), (-1.0, 0.9)]
    found = check_states(example("rover"), [(*place, 0, 0) for place in places])
    assert found.mask.tolist() == [True, False, False, True, False, False]
    assert list(found.limits) == ["inside keep-out 1", "inside keep-out 2"]


def test_the_crescent_agrees_with_its_formula_up_to_its_edge():
    rng = np.random.default_rng(0)
    x1 = rng.uniform(-9.9, 9.9, 300)
    height = rng.choice([-6, 6], 300) * (1 + rng.choice([-0.5, -1e-7, 0, 1e-6, 0.01], 300))
    found = check_states(example("crescent", *AS_CPZ), np.column_stack([x1, height + 0.06 * x1**2]))
    assert (found.limits["outside the region"] == (np.abs(height) > 6)).all()
    assert found.undecided == 0


def test_no_point_of_a_constrained_region_is_called_outside():
    generators = np.array([[1.0, 0, 1, -1], [0, 1, 1, 1]])
    exponents = np.array([[1, 0, 1, 2], [0, 1, 1, 0], [0, 0, 1, 1]])
    constraint = np.array([[1, -0.5, 0.5]]), np.array([0.5])
    powers = np.array([[0, 1, 2], [1, 0, 0], [0, 1, 0]])
    region = RegionMap(Region(np.zeros(2), generators, exponents, *constraint, powers), np.zeros(3))
    a1, a3 = np.random.default_rng(0).uniform(-1, 1, (2, 300))
    factors = np.column_stack([a1, 0.5 + 0.5 * a1 * a3 - 0.5 * a1**2, a3])
    points = (factors[:, :, None] ** exponents).prod(axis=1) @ generators.T
    inside, outside = region.classify(points)
    assert inside.all()
    assert not outside.any()
    assert region.classify(np.array([[2.6, 0.0], [0.0, -1.1], [-1.6, 1.0]]))[1].all()
