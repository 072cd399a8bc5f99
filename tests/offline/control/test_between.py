"""The limits between two samples, against a fine simulation of the continuous plant."""

from functools import cache

import numpy as np
import pytest

import zonotube
from support import EXAMPLES
from support.continuous import continuous_spec, worst_excess
from zonotube.api import Builder
from zonotube.offline.errors import NotCertifiable, SpecError
from zonotube.offline.spec.reader import read_spec
from zonotube.offline.verify import verify


@cache
def designed(seed, features="", **controller):
    spec = continuous_spec(seed, *features.split()) | {"controller": controller}
    return spec, zonotube.design(spec)


def mass(h=0.5, **controller):
    """`p'' = f`. Under the largest force, p lies h²/8 off the chord between two samples."""
    return {
        "edition": 2,
        "sample_time": h,
        "states": {"p": {"min": -1, "max": 1, "setpoint": 0}, "v": {"min": -4, "max": 4}},
        "inputs": {"f": {"min": -1, "max": 1}},
        "model": {"continuous": True, "A": [[0, 1], [0, 0]], "B": [[0], [1]]},
        "noise": {"bound": [0.0, 0.0]},
        "controller": controller,
    }


@pytest.mark.parametrize(
    ("seed", "features", "controller"),
    [
        (0, "lag constraint centre", {}),
        (12, "delay disturbance observer constraint", {"precision": "single"}),
        (9, "delay disturbance stiff rate", {"planner": False}),
        (11, "delay", {"tube": "rigid"}),
    ],
)
def test_the_limits_hold_at_every_instant_and_are_still_used(seed, features, controller):
    spec, design = designed(seed, features, **controller)
    excess, count = worst_excess(spec, Builder()(design))
    assert count > 300
    assert -0.03 < excess.max() <= 0


def test_without_the_key_the_plant_leaves_its_limits_by_about_the_stated_bound():
    spec, design = designed(9, "delay disturbance stiff", between_samples=False)
    excess, _ = worst_excess(spec, Builder()(design))
    assert (excess <= design.between.margins).all()
    assert (excess[:2] > 0.5 * design.between.margins[:2]).all()


def test_the_bound_for_a_mass_is_stated_and_is_near_the_known_one():
    design = zonotube.design(mass())
    bound = design.between.margins[0] * design.scale.x[0]
    assert 0.5**2 / 8 <= bound <= 1.5 * 0.5**2 / 8
    stated = f"p by {np.ceil(1000 * bound) / 1000:g},"
    assert stated in " ".join(design.notes)
    assert stated in " ".join(verify(design.to_dict()).assumptions)


@pytest.mark.parametrize(("h", "rows", "margin"), [(0.05, 0, 0.05**2 / 2), (0.5, 1, 0.0)])
def test_a_mass_needs_a_margin_or_one_row(h, rows, margin):
    """From the limit itself, a parabola keeps it if its end does by h²/2, or `p + v h/2` does."""
    design = zonotube.design(mass(h, between_samples=True))
    assert design.between.margins[0] * design.scale.x[0] == pytest.approx(margin, abs=1e-5)
    assert len(design.rows.between if design.rows else ()) == rows
    if rows:
        row = design.rows.states[0] * design.rows.scale[0] / design.scale.x
        assert row == pytest.approx([1, h / 2])


def test_a_row_leaves_a_limit_nothing_to_pay_for_but_one_samples_noise():
    design = zonotube.design(mass(1.0, between_samples=True) | {"noise": {"bound": [0.2, 0.01]}})
    assert design.between.margins[0] * design.scale.x[0] == pytest.approx(0.2)
    assert design.rows.limits.upper * design.rows.scale == pytest.approx([0.8], abs=1e-5)


def test_a_state_that_is_heading_over_its_limit_is_uncertified_and_raises_no_alarm():
    controller = Builder()(zonotube.design(mass(between_samples=True)))
    result = controller.step([0.99, 0.2])
    assert (result.status.certified, result.alarms) == (False, frozenset())
    controller.reset()
    assert controller.step([1 - 1e-5, -0.2]).status.certified


def test_a_first_order_plant_needs_no_row_however_slowly_it_is_sampled():
    spec = mass(5.0, between_samples=True) | {"noise": {"bound": [0.01]}}
    spec["model"] |= {"A": [[-1]], "B": [[2]]}
    del spec["states"]["v"]
    design = zonotube.design(spec)
    assert design.rows is None
    assert design.between.margins * design.scale.x == pytest.approx([0.01], rel=1e-3)


@pytest.mark.parametrize("name", ["servo", "chamber"])
def test_a_fast_sample_rate_costs_no_row_and_next_to_no_range(name):
    design = zonotube.design(EXAMPLES / f"{name}.toml")
    width = design.limits.x.upper - design.limits.x.lower
    assert design.between.kept and design.rows is None
    assert (design.between.margins * design.scale.x < 1e-3 * width).all()


def test_a_plant_that_swings_too_far_is_refused_with_the_reason():
    spec = mass(1.0, between_samples=True)
    spec["model"] |= {"A": [[0, 200], [-200, -0.5]], "B": [[0], [100]]}
    with pytest.raises(NotCertifiable, match=r"between two samples.*shorter sample_time"):
        zonotube.design(spec)


def test_the_key_is_the_default_of_edition_3_and_needs_a_continuous_model():
    assert [read_spec(mass() | {"edition": e}).between_samples for e in (2, 3)] == [False, True]
    assert read_spec(read_spec(mass(between_samples=True))).between_samples
    discrete = mass() | {"edition": 3, "model": {"A": np.eye(2), "B": [[0], [1]]}}
    assert not read_spec(discrete).between_samples
    for spec in discrete, EXAMPLES / "tclab.toml":
        with pytest.raises(SpecError, match=r"between_samples` needs .*`model\.continuous = true`"):
            read_spec(spec, overrides=["controller.between_samples=true"])
