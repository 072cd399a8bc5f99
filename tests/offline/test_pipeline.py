import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zonotube
from support import EXAMPLES, example, reference_sets
from support.logged import known_plant, logged_plant
from zonotube.offline import pipeline
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec


def refusal(spec, data=None, overrides=()):
    spec = read_spec(spec, data=data, overrides=overrides)
    with pytest.raises(zonotube.NotCertifiable) as caught:
        pipeline.design(spec, spec.data and read_transitions(spec))
    return caught.value.cause, str(caught.value)


@pytest.mark.parametrize(
    ("name", "share"), [("radiator", 0.48), ("oscillator", 0.3), ("heater", 0.6)]
)
def test_the_gain_search_reaches_a_small_share(name, share):
    assert example(name).share <= share


def test_only_estimated_noise_is_marked_so():
    assert example("heater").noise.estimated
    assert not example("radiator").noise.estimated


def test_the_gain_is_as_good_as_the_best_of_a_grid():
    A, B = np.array([[0.9, 0.3], [-0.2, 1.05]]), np.array([[0.2], [0.6]])
    design = zonotube.design(known_plant(A, B, 0.1, state_limit=2.0, input_limit=1.0))
    shares = []
    for gain in np.stack(np.meshgrid(*[np.linspace(-2, 1, 31)] * 2), axis=-1).reshape(-1, 1, 2):
        if np.abs(np.linalg.eigvals(A + B @ gain)).max() < 0.9:
            rows = np.vstack([np.eye(2) / 2, gain])
            shares.append(reference_sets.series(A + B @ gain, rows, 0.1 * np.eye(2), 100).max())
    assert design.share <= 1.03 * min(shares)


def test_feed_forward_cancels_a_disturbance_that_enters_with_the_input():
    spec = known_plant([[0.9]], [[1.0]], 0.01, state_limit=1.0)
    spec["model"]["E"] = [[0.5]]
    spec["disturbances"] = {"d": {"min": 1.0, "max": 3.0}}
    design = zonotube.design(spec)
    assert design.feedforward[0, 0] == pytest.approx(-0.5, abs=0.06)
    assert design.reference.u == pytest.approx([-1.0])
    assert design.share < 0.1


def test_the_design_never_reads_the_plant_and_repeats_its_bytes(tmp_path):
    first = example("oscillator")
    again = zonotube.design(EXAMPLES / "oscillator.toml")
    other = example("oscillator", "plant.A=[[0.1, 0.0], [0.0, 0.1]]")
    assert first.save(tmp_path / "a").read_bytes() == again.save(tmp_path / "b").read_bytes()
    assert other.hash == first.hash != example("oscillator", "controller.horizon=6").hash


def test_a_reference_off_the_setpoints_is_noted():
    spec = known_plant([[0.5, 0.0], [0.0, 0.5]], [[1.0], [1.0]], 0.01)
    spec["states"]["x1"]["setpoint"] = 2.0
    design = zonotube.design(spec)
    assert design.reference.x == pytest.approx([1.0, 1.0])
    assert "x1: no steady state lies on every setpoint" in " ".join(design.notes)


def test_a_spare_input_keeps_the_reference_within_the_limits():
    spec = known_plant([[0.5]], [[1.0, 0.1]], 0.001, input_limit=1.0)
    spec["states"]["x0"]["setpoint"] = 2.1
    design = zonotube.design(spec)
    assert design.reference.x == [2.1]
    assert design.reference.u == pytest.approx([1.05 / 1.1] * 2, abs=1e-3)


def test_a_setpoint_that_the_inputs_barely_move_is_not_chased():
    spec = known_plant([[1.0, 0.1], [0.0, 0.9]], [[0.0, 1e-5], [1.0, 0.0]], 0.001, input_limit=1.0)
    spec["model"]["c"] = [1e-3, 0.0]
    design = zonotube.design(spec)
    assert design.reference.x == pytest.approx([0.0, -0.01], abs=1e-4)
    assert "x1: no steady state" in " ".join(design.notes)


def test_one_sided_limits_get_a_working_range():
    spec = known_plant([[1.0, 1.0], [0.0, 1.0]], [[0.5], [1.0]], 0.1, None, 1.0)
    spec["states"]["x1"]["max"] = 2.0
    design = zonotube.design(spec)
    assert design.limits.x.upper[1] == 2
    assert design.limits.x.lower.max() <= -100
    assert "working range" in " ".join(design.notes)


def test_single_precision_is_reserved_only_where_it_is_cheap_or_asked_for():
    spec, data, _ = logged_plant(1, center=1e5)
    cheap = zonotube.design(spec, data=data)
    asked = zonotube.design(spec, data=data, overrides=["controller.precision=single"])
    assert (cheap.rounding.precision, asked.rounding.precision) == ("double", "single")
    assert (asked.tube.upper > np.spacing(np.float32(1e5))).all()
    assert example("radiator").rounding.precision == "single"


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10_000),
    states=st.integers(1, 5),
    inputs=st.integers(1, 3),
    used=st.floats(0.01, 0.97),
    units=st.sampled_from([1e-4, 1.0, 1e4]),
)
def test_a_tube_that_fits_is_certified_in_any_units(seed, states, inputs, used, units):
    A, B, *_ = logged_plant(seed, states, inputs, rows=1)[2]
    small = zonotube.design(known_plant(A, B, 1e-3, precision="double"))
    bound = 1e-3 * used / small.share
    design = zonotube.design(known_plant(A, B * units, bound * units, 10 * units))
    assert design.share == pytest.approx(used, rel=0.06)


def test_an_input_that_never_moves_is_named():
    spec, data, _ = logged_plant(0, inputs=2)
    cause, message = refusal(spec, data | {"u1": np.full(200, 0.25)})
    assert cause == "excitation"
    assert "u1 never moves" in message


def test_inputs_in_lockstep_are_named():
    spec, data, _ = logged_plant(0, inputs=2)
    assert "u0, u1 are not excited separately" in refusal(spec, data | {"u1": 2 * data["u0"]})[1]


def test_a_short_log_is_refused():
    spec, data, _ = logged_plant(0, rows=7, noise="estimated")
    assert "too short" in refusal(spec, data)[1]


def test_a_contradiction_names_its_row_and_a_bound_that_fits():
    spec, data, _ = logged_plant(0)
    data["x0"][47] += 0.05
    cause, message = refusal(spec, data)
    assert cause == "contradiction"
    assert "explains rows 48," in message
    bound = message[message.index("= [") + 2 : message.index("]") + 1]
    assert zonotube.design(spec, data=data, overrides=[f"noise.bound={bound}"]).share < 1


def test_a_rounded_log_contradicts_flat_noise():
    flat = "noise.generators=[[0.085635], [0.002521]]"
    assert "rounded" in refusal(EXAMPLES / "radiator.toml", overrides=[flat])[1]


def test_a_tube_that_does_not_fit_names_the_limit():
    cause, message = refusal(EXAMPLES / "radiator.toml", overrides=["states.T_in.max=22.05"])
    assert cause == "tube"
    assert "T_in: the tube needs" in message
    assert "0.05 °C away" in message


def test_a_setpoint_that_needs_too_much_input_is_refused():
    cause, message = refusal(EXAMPLES / "radiator.toml", overrides=["inputs.T_mr.min=30"])
    assert cause == "reference"
    assert "T_mr: holding the setpoint needs this input at 28.6" in message


def test_noise_that_an_uncontrollable_pole_piles_up_is_refused():
    spec = known_plant([[0.5, 0.0], [0.0, 0.9999]], [[1.0], [0.0]], 0.002)
    cause, message = refusal(spec)
    assert cause == "tube"
    assert "x1: the tube needs 20" in message
    assert "0.9999" in message
    assert zonotube.design(spec, overrides=["noise.bound=[0.002, 0.0005]"]).share < 0.53


def test_an_unstable_pole_that_no_input_moves_is_refused():
    cause, message = refusal(known_plant([[0.5, 0.0], [0.0, 1.1]], [[1.0], [0.0]], 0.01))
    assert cause == "gain"
    assert "1.1" in message
    assert "x1" in message


def test_an_unstable_prescribed_gain_is_refused():
    assert "does not stabilise" in refusal(known_plant([[0.9]], [[1.0]], 0.01, gain=[[0.5]]))[1]
