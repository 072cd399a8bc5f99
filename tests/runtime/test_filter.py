"""The filter in the compiled C: the promise for any wish, and how little it changes one."""

from itertools import count

import numpy as np
import pytest

from support.core import built
from support.features import (
    at_rest,
    feature_controller,
    feature_design,
    hostile_wish,
    keep_every_promise,
    run,
)
from support.planned import fallback_rows, least
from zonotube.offline.errors import SpecError

pytestmark = pytest.mark.usefixtures("unoptimised")
BUILDS = [
    *((name, "double") for name in ("mass", "rooms", "pipe", "servo")),
    *((name, "single") for name in ("rooms", "pipe", "servo")),
]


@pytest.mark.parametrize(("name", "precision"), BUILDS)
def test_hostile_wishes_and_worst_case_noise_break_no_promise(name, precision):
    statuses = keep_every_promise(feature_controller(name, "planner", precision), 12, 150)
    assert statuses.total() > 800
    assert statuses["optimal"] > 0.97 * statuses.total()


@pytest.mark.parametrize(("name", "precision"), [("mass", "double"), ("rooms", "single")])
@pytest.mark.parametrize("cap", [0, 3, None])
def test_nor_does_any_cap_or_deadline(name, precision, cap):
    controller, polls = feature_controller(name, "planner", precision), count()
    if cap is None:
        controller.set_deadline(lambda: next(polls) % 7 < 3)
    else:
        controller.max_iterations = cap
    statuses = keep_every_promise(controller, 10, 100)
    assert statuses["shifted"] > 10 and statuses["optimal"] > 100


@pytest.mark.parametrize(("name", "precision"), [*BUILDS[:3], BUILDS[4]])
def test_a_safe_wish_passes_unchanged_and_another_moves_as_little_as_it_can(name, precision):
    controller, rng = feature_controller(name, "planner", precision), np.random.default_rng(0)
    design, plant = controller.design, at_rest(controller, quiet=False)
    centre, scale, limits, m = design.reference, design.scale, design.limits.u, len(design.inputs)
    steps = np.array([(signal.max_rate or np.inf) * design.sample_time for signal in design.inputs])
    last, passed, changed = centre.u, 0, 0
    for step in range(500):
        if step % 25 == 0:
            aim = limits.lower + (limits.upper - limits.lower) * rng.choice([0, 1, rng.random()], m)
        lower = np.maximum(limits.lower, last - steps)
        upper = np.minimum(limits.upper, last + steps)
        wish = np.float32(np.clip(aim, lower + 1e-4 * (lower > limits.lower), upper - 1e-4))
        result = controller.filter(plant.read(), wish, plant.d)
        assert ("overridden" in result.flags) == (result.u != wish).any()
        z, d = (plant.z - centre.x) / scale.x, (plant.d - centre.d) / scale.d
        rows, low, high = fallback_rows(design, z, d)
        low[:m], high[:m] = (lower - centre.u) / scale.u, (upper - centre.u) / scale.u
        scaled, others = (wish - centre.u) / scale.u, np.eye(rows.shape[1] - 1)
        rows[:, -1] += rows[:, :m] @ scaled
        room = 1e-4 * (np.arange(len(rows)) >= m)
        weights = np.r_[(scale.u / (limits.upper - limits.lower)) ** 2, [1e-9] * (len(others) - m)]
        nearest = least(others * weights, 0 * weights, rows, low + room, high - room)
        if result.status.certified and nearest is not None:
            least_move = np.linalg.norm(np.sqrt(weights[:m]) * nearest[0][:m])
            move = np.linalg.norm((result.u - wish) / (limits.upper - limits.lower))
            assert move < least_move + 0.02, (step, result)
            applied = np.c_[
                rows[:, m:-1], rows[:, -1] + rows[:, :m] @ ((result.u - wish) / scale.u)
            ]
            rest = others[m:, m:]
            assert least(rest, 0 * rest[0], applied, low - 1e-7, high + 1e-7), "it begins no plan"
            still = np.abs(rows[:, m:-1]).max(axis=1) <= 1e-6
            kept = ((low + room <= rows[:, -1]) & (rows[:, -1] <= high - room))[still].all()
            if kept and least(rest, 0 * rest[0], rows[:, m:], low + room, high - room):
                assert (result.u == wish).all(), (step, result)
                passed += 1
            changed += least_move > 0.02
        plant.step(last := result.u)
    assert passed > 30 and changed > 30


def test_a_wish_that_is_no_number_is_the_safe_input():
    controller = feature_controller("pipe", "planner")
    plant = at_rest(controller)
    for wish in (None, [np.nan]):
        result = controller.filter(plant.x, wish, plant.d)
        assert (result.u, result.flags) == (10.0, {"overridden"})
    result = controller.filter([np.nan], [50.0], plant.d)
    assert (result.u, result.status, result.flags) == (10.0, "bad_input", {"overridden"})
    with pytest.raises(SpecError, match=r"the wish needs 1 values \(Q\)"):
        controller.filter(plant.x, [1.0, 2.0], plant.d)


def test_only_a_planners_step_has_a_plan_and_can_be_unreachable():
    controller = feature_controller("mass", "planner")
    controller.set_setpoint([50.0])
    plant = at_rest(controller)
    assert "unreachable" in controller.step(plant.x).flags
    assert controller.plan().states[0] == pytest.approx(plant.x)
    result = controller.filter(plant.x, [0.0])
    assert result.status == "optimal" and not result.flags and controller.plan() is None


def test_without_a_plan_the_planner_steers_and_not_the_wish():
    controller, rng = feature_controller("mass", "planner"), np.random.default_rng(0)
    plant = at_rest(controller, [14.0, 0.5])
    for _ in range(100):
        result = controller.filter(plant.x, hostile_wish(controller.design, rng))
        plant.step(result.u)
    assert result.status.certified and not result.alarms


def test_the_monitor_takes_a_certified_plant_to_be_anywhere_within_its_limits():
    controller = feature_controller("mass", "planner")
    assert controller.may_meet([12.0, 0.8]) and not controller.may_meet([12.001, 0.0], [13.0, 0.1])
    assert [controller.zone([p, 0.0]) for p in (9.6, 11.4, 12.1)] == ["core", "core", "outside"]
    plant = at_rest(controller)
    assert not run(controller, plant, 5)[-1].alarms
    assert controller.step([11.99, 0.79]).alarms == {"model", "envelope"}
    assert "envelope" not in controller.step([11.99, 0.79]).alarms


def test_a_design_with_no_planner_has_no_filter_and_no_flags():
    controller = built(feature_design("mass", "growing"))
    assert controller.step([10.0, 0.0]).flags == set()
    with pytest.raises(SpecError, match="edition = 3"):
        controller.filter([10.0, 0.0], [0.0])
