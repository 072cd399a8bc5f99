"""The second opinion, its parts, and what it lets through, on the plants that made the logs."""

import numpy as np
import pytest

import zonotube
from support import example
from support.true_plants import defeated, designs, draw, on_the_true_plant, tried
from zonotube.offline import pipeline
from zonotube.offline.control.assessment import quick_share
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.evidence.controller import Controller
from zonotube.offline.evidence.richer import fit_richer
from zonotube.offline.evidence.sufficiency import check_memory_length
from zonotube.offline.learn.structure import find_structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec


def read(case, *overrides):
    spec = read_spec(case.spec, data=case.data, overrides=overrides)
    return spec, read_transitions(spec)


@pytest.mark.parametrize(("seed", "kind"), [(3, "motor"), (0, "dead time")])
def test_a_design_that_its_plant_would_defeat_is_refused(seed, kind, tmp_path, monkeypatch):
    case = draw(seed, kind)
    with pytest.raises(NotCertifiable, match="a lag, a dead time or a state") as caught:
        pipeline.design(*read(case, "noise.margin=1"))
    assert caught.value.cause == "structure"

    monkeypatch.setattr(pipeline, "check_design", lambda spec, design: ((), None))
    unchecked = pipeline.design(*read(case, "noise.margin=1"))
    assert defeated({(): on_the_true_plant(case, unchecked, zonotube.build(unchecked, tmp_path))})


@pytest.mark.parametrize(
    ("seed", "kind", "edition"),
    [(5, "lag under PI", 1), (3, "motor", 2), (5, "dead time", 2)],
)
def test_what_is_certified_as_asked_or_as_advised_holds_on_the_true_plant(seed, kind, edition):
    _, results = tried(draw(seed, kind, edition))
    assert results
    assert not defeated(results)
    assert all(certified > 450 for *_, certified in results.values())


@pytest.mark.parametrize(
    ("seed", "kind", "edition", "message"),
    [
        (38, "hidden feedback", 1, "y0 is not excited enough"),
        (137, "lag and dead time", 2, "y0 is not excited enough"),
        (1310, "smooth input", 1, "u0 moves too gently for a log of 39 rows"),
    ],
)
def test_a_log_that_shows_too_little_for_its_design_is_refused(seed, kind, edition, message):
    with pytest.raises(NotCertifiable, match=message):
        pipeline.design(*read(draw(seed, kind, edition)))


def test_a_short_log_is_refused_for_a_plant_with_memory():
    stated = read(draw(1310, "smooth input"), "states.y0.history=1")
    found = find_structure(*stated, quick_share, print)
    with pytest.raises(NotCertifiable, match="with memory: once the memory is filled it has 38"):
        check_memory_length(found.spec, found.transitions)


def test_no_advice_rests_on_a_short_log_with_a_smooth_input():
    assert designs(draw(1440, "smooth input", 1)) == ("tube", [])


def test_no_design_rests_on_an_input_that_chatters_under_a_hidden_feedback():
    case = draw(3184, "hidden feedback", 1)
    with pytest.raises(NotCertifiable, match="u0 swung back and forth"):
        pipeline.design(*read(case, "sample_time=8", "states.y0.min=-1", "states.y0.max=1"))
    assert designs(case) == ("feedback", [])


def test_the_measured_heater_passes_with_its_evidence():
    notes = example("heater").notes
    assert any(note.startswith("Second opinion:") for note in notes)
    assert any("misses none of the last 8" in note and "32%" in note for note in notes)


def test_the_richer_model_finds_a_dead_time_and_invents_none():
    case = draw(5, "dead time")
    model = fit_richer(read(case)[1])
    assert np.abs(model.drivers).argmax() == case.plant.delay
    assert model.drivers.sum() / (1 - model.states.sum()) == pytest.approx(1, rel=0.1)
    assert not fit_richer(read(draw(0, "measured"))[1]).remembers


@pytest.mark.parametrize("tube", ["rigid", "growing"])
def test_the_rehearsed_controller_gives_the_inputs_of_the_c(tube, tmp_path):
    case = draw(5, "dead time")
    stated = f"inputs.u0.delay={case.plant.delay}"
    tracking = f"controller.tracking={str(tube == 'growing').lower()}"
    design = pipeline.design(*read(case, stated, f"controller.tube={tube}", tracking))
    compiled, rehearsed = zonotube.build(design, tmp_path), Controller(design)
    x, u = case.plant.at_rest(0.7, case.limits)
    advance, none = case.plant.running(np.random.default_rng(0), x, u), np.zeros(0)
    compiled.reset(held_input=u)
    rehearsed.rest(x, u, none)
    for _ in range(60):
        result, step = compiled.step(x), rehearsed.step(x, none)
        assert step.u == pytest.approx(result.u, abs=0.01)
        x = advance(result.u, case.plant.rows)
    assert step.certified
    assert result.status.certified
