"""After one certified step, no limit breaks and no alarm sounds, whatever the solver does."""

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from support.core import built, example_controller, keep_the_promise, random_design, sabotaged
from support.features import feature_design, keep_every_promise

PRECISIONS = ("double", "single")
FAILS, LIES, MIXES = 1, 2, 3


@pytest.mark.parametrize("precision", PRECISIONS)
def test_100_000_worst_case_steps(precision):
    for name, steps in {"radiator": 50_000, "oscillator": 25_000, "weather": 25_000}.items():
        statuses = keep_the_promise(example_controller(name, precision), steps, run_length=200)
        assert statuses["optimal"] > 0.99 * steps


@pytest.mark.parametrize(
    ("name", "precision"),
    [("radiator", "double"), ("radiator", "single"), ("crescent", "single"), ("rover", "double")],
)
def test_a_solver_that_fails_or_lies(name, precision):
    controller = example_controller(name, precision, sabotaged)
    for mode in (FAILS, LIES, MIXES):
        controller.max_iterations = mode
        statuses = keep_the_promise(controller, 3000, run_length=30, seed=1000 * mode)
        assert statuses["shifted"] > 10


@settings(max_examples=4)
@given(
    seed=st.integers(0, 10_000),
    states=st.integers(1, 6),
    inputs=st.integers(1, 3),
    horizon=st.sampled_from([1, 2, 7, 15]),
    center=st.sampled_from([0.0, 1e5]),
    precision=st.sampled_from(PRECISIONS),
)
@example(seed=1, states=6, inputs=3, horizon=1, center=1e5, precision="single")
@example(seed=2, states=1, inputs=1, horizon=1, center=1e5, precision="double")
@example(seed=3, states=3, inputs=2, horizon=7, center=1e5, precision="single")
def test_random_plants(seed, states, inputs, horizon, center, precision):
    design = random_design(seed, states, inputs, horizon, center)
    assume(design is not None)
    controller = built(design, precision, sabotaged)
    for mode in (FAILS, LIES, MIXES):
        controller.max_iterations = mode
        keep_the_promise(controller, 600, run_length=30, seed=seed)


def test_an_optimised_filter_keeps_it_for_any_wish():
    """With vector registers and fused multiply-add, which round differently."""
    controller = built(feature_design("rooms", "planner"), "single")
    assert keep_every_promise(controller, runs=20, steps=150, seed=1).total() > 1500
