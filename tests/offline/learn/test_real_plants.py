"""Whole designs from logs with hidden states, judged on data and plants that they did not see."""

import numpy as np
import pytest

import zonotube
from support import example, learning, plants


@pytest.mark.parametrize(
    ("case", "share", "said"),
    [
        ("motor", 0.3, "angle has momentum"),
        ("pipe", 0.3, "Q acts after 8 s."),
        ("tanks", 1, "The limits reach far beyond the log"),
        ("dryer", 0.7, "V acts after 0.16 s"),
        ("exchanger", 1, "flow acts "),
    ],
)
def test_a_case_certifies_with_no_hint(case, share, said):
    design = example(case)
    assert design.certified
    assert design.tracking is not None
    assert design.share < share
    assert design.scenarios.sampler.startswith("uniform in the estimated model set")
    assert any(note.startswith(said) for note in design.notes)


def test_the_measured_heater_gets_a_narrow_tube():
    assert example("heater", "edition=2").tube.upper[0] <= 2.2


@pytest.mark.parametrize("sample_time", [30, 20])
def test_the_tclab_model_gets_a_narrow_tube(sample_time):
    spec, log = plants.tclab_case(sample_time)
    assert zonotube.design(spec, data=log).tube.upper[0] <= 2.5


@pytest.mark.parametrize("first", [True, False])
def test_half_of_the_dryers_log_holds_the_other_half(first):
    errors = learning.errors_on_the_other_half("dryer", first)
    assert len(errors) > 400
    assert errors.max() <= 1


@pytest.mark.parametrize("first", [True, False])
def test_half_of_the_heaters_log_is_refused(first):
    assert learning.errors_on_the_other_half("heater", first) is None


@pytest.mark.parametrize("draw", [plants.motor, plants.pipe, plants.room])
def test_a_drawn_plant_keeps_its_limits(draw, tmp_path):
    random = np.random.default_rng(3)
    family = draw(random)
    made = learning.outcome(family.spec(), family.log(random))
    assert learning.errors_on_a_rough_log(family, made, random).max() <= 1
    run = learning.steer_to_limits(family, zonotube.build(made.design, tmp_path), random)
    assert run.promised > 700
    assert (run.broken, run.alarms) == (0, 0)
