"""What setpoints, memory and sensors are lowered to, against what can be worked out by hand."""

import numpy as np
import pytest

import zonotube
from support import example
from support.features import feature_design, feature_spec
from support.logged import known_plant


def heater(**input_keys):
    """It rests at 20 + 0.4 Q."""
    return {
        "edition": 2,
        "name": "heater",
        "sample_time": 1.0,
        "states": {"T": {"min": 25.0, "max": 80.0, "setpoint": 40.0}},
        "inputs": {"Q": {"min": 0.0, "max": 100.0, "weight": 0.01, **input_keys}},
        "model": {"A": [[0.9]], "B": [[0.04]], "c": [2.0]},
        "noise": {"bound": [0.02]},
    }


def test_the_setpoints_that_can_be_held_end_at_a_state_limit_and_at_an_input_limit():
    design = zonotube.design(heater())
    held, tube = design.tracking.setpoints, design.tube.upper[0]
    assert 25 + tube < held.lower[0] < 25 + tube + 0.6
    most = 20 + 0.4 * (100 - abs(design.gain[0, 0]) * tube)
    assert most - 0.7 < held.upper[0] < most


@pytest.mark.parametrize(
    ("keys", "warm_up"), [({"max_rate": 5.0}, 0), ({"rate_weight": 1.0}, 0), ({"delay": 3.0}, 3)]
)
def test_the_warm_up_lasts_only_while_a_cell_is_unknown(keys, warm_up):
    memory = zonotube.design(heater(**keys)).memory
    assert (memory.warm_up, memory.held_warm_up) == (warm_up, 0)


def test_a_rate_limit_shares_the_cell_of_a_delay():
    assert len(zonotube.design(heater(delay=2.0, max_rate=5.0)).cells) == 2


def test_an_observers_error_stays_within_its_bound_after_the_window():
    design, rng = feature_design("servo"), np.random.default_rng(0)
    observer, scale, spec = design.observer, design.scale.x, feature_spec("servo")
    A, C = np.array(spec["model"]["A"]), np.array(spec["model"]["C"])
    gain, largest = scale[:, None] * observer.gain / observer.scale, np.zeros(2)
    errors = rng.uniform(-1, 1, (2000, 2))
    for step in range(observer.window + 60):
        noise = rng.choice([-1, 1], (len(errors), 3)) * [*spec["noise"]["bound"], 1e-3]
        missed = errors @ A.T + noise[:, :2]
        errors = missed - (missed @ C.T + noise[:, 2:]) @ gain.T
        if step >= observer.window:
            largest = np.maximum(largest, np.abs(errors).max(axis=0))
    assert (0.6 * observer.error * scale < largest).all() and (
        largest < observer.error * scale
    ).all()


def test_an_unobservable_model_is_refused_with_the_states_that_cannot_be_seen():
    spec = known_plant([[0.9, 0.1, 0], [0, 0.8, 0], [0, 0.1, 0.7]], [[0], [1], [0]], 0.01)
    spec["model"]["C"], spec["outputs"] = [[0, 1, 0]], {"y": {"noise": 0.01}}
    with pytest.raises(zonotube.NotCertifiable, match="cannot show x0, x2,"):
        zonotube.design(spec)


@pytest.mark.parametrize("name", ["quadrotor", "cart_pole", "tclab"])
def test_an_example_certifies_with_room_to_move_its_setpoints(name):
    design = example(name)
    held, limits, tracked = design.tracking.setpoints, design.limits.x, list(design.tracked)
    assert design.certified and design.share < 0.4 and design.rounding.precision == "single"
    assert (held.upper - held.lower > 0.7 * (limits.upper - limits.lower)[tracked]).all()


def test_a_best_effort_is_made_for_the_part_of_the_noise_that_fits():
    spec = heater() | {"noise": {"bound": [12.0]}}
    design = zonotube.design(spec, best_effort=True)
    assert not design.certified and 0 < design.best_effort < 0.5
    assert design.notes[0].startswith("No proof: The tube does not fit")
    assert zonotube.design(heater(), best_effort=True).certified
