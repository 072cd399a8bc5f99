"""The second opinion, its parts, and what it lets through, on the plants that made the logs."""

from functools import cache

import numpy as np
import pytest

import zonotube
from support import EXAMPLES, example
from support.learning import designed
from support.logs import simulated, simulated_spec
from support.true_plants import defeated, designs, draw, on_the_true_plant, tried
from zonotube.api import Builder
from zonotube.cli import main
from zonotube.codegen import project
from zonotube.offline import pipeline
from zonotube.offline.control.assessment import quick_share
from zonotube.offline.design import Box
from zonotube.offline.errors import NotCertifiable, ToolError
from zonotube.offline.evidence.feedback import Feedback
from zonotube.offline.evidence.opinion import second_opinion
from zonotube.offline.evidence.rehearsal import Rehearsal, Run, slams
from zonotube.offline.evidence.richer import Richer, fit_richer
from zonotube.offline.evidence.sufficiency import check_memory_length
from zonotube.offline.learn.search import find_structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

TCLAB_STATED = ["model.memory=none", "inputs.Q1.lag=18"]


def read(case, *overrides):
    spec = read_spec(case.spec, data=case.data, overrides=overrides)
    return spec, read_transitions(spec)


@pytest.mark.parametrize(("seed", "kind"), [(103, "motor"), (0, "dead time")])
def test_a_design_that_its_plant_would_defeat_is_refused(seed, kind, tmp_path, monkeypatch):
    case = draw(seed, kind)
    with pytest.raises(NotCertifiable, match="a lag, a dead time or a state") as caught:
        designed(*read(case, "noise.margin=1"))
    assert caught.value.cause == "structure"

    monkeypatch.setattr(pipeline, "check_design", lambda *_: ((), None))
    unchecked = designed(*read(case, "noise.margin=1"))
    assert defeated({(): on_the_true_plant(case, unchecked, zonotube.build(unchecked, tmp_path))})


@pytest.mark.parametrize(
    ("seed", "kind", "edition"),
    [(5, "lag under PI", 1), (0, "motor", 2), (5, "dead time", 3)],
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
        (1310, "smooth input", 1, "The tube does not fit"),
    ],
)
def test_a_log_that_shows_too_little_for_its_design_is_refused(seed, kind, edition, message):
    with pytest.raises(NotCertifiable, match=message):
        designed(*read(draw(seed, kind, edition)))


def test_a_short_log_is_refused_for_a_plant_with_memory():
    stated = read(draw(1310, "smooth input"), "states.y0.history=1")
    found = find_structure(*stated, quick_share)
    with pytest.raises(NotCertifiable, match="with memory: once the memory is filled it has 38"):
        check_memory_length(found)


def test_no_advice_rests_on_a_short_log_with_a_smooth_input():
    assert designs(draw(1440, "smooth input", 1)) == ("tube", [])


def test_no_design_rests_on_an_input_that_chatters_under_a_hidden_feedback():
    case = draw(3184, "hidden feedback", 1)
    advised = read(case, "sample_time=8", "states.y0.min=-1", "states.y0.max=1")
    with pytest.raises(NotCertifiable, match="u0 swung back and forth"):
        Feedback(*advised).check_chatter()
    with pytest.raises(NotCertifiable) as caught:
        designed(*advised)
    assert caught.value.cause == "feedback"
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


@cache
def tclab(*overrides):
    """What was learned, the design, and its controller."""
    spec, build = (
        read_spec(EXAMPLES / "tclab.toml", overrides=[*TCLAB_STATED, *overrides]),
        Builder(),
    )
    made = pipeline.outcome(spec, read_transitions(spec), None, None, build)
    return made.learned, made.design, build(made.design)


def rehearsal(design, controller, load=0.0, quick=0.0):
    """Against the design's own model, with its lag written out as a response to past inputs.

    It gains a `load`, and a `quick` response to a full jump, as multiples of the alarm's bound.
    """
    A, B, c, slabs = design.model.A, design.model.B, design.model.c, design.uncertainty.residual
    bound = slabs.upper[0] / slabs.normals[0, 0] * design.scale.x[0]
    drivers = np.array([B[0, 0], *(A[0, 1] * A[1, 1] ** age * B[1, 0] for age in range(60))])
    drivers[:2] += np.array([1, -1]) * quick * bound / 100
    constant, loads = c[:1] + A[0, 1] * c[1] / (1 - A[1, 1]), np.array([[load * bound]])
    plant = Richer(A[None, :1, :1], drivers[:, None, None], constant, np.arange(1), loads)
    return Rehearsal(design, controller, plant, design.transitions, 1)


@pytest.mark.parametrize("overrides", [(), ("edition=2",)])
def test_the_rehearsal_removes_a_load_beyond_the_alarms_bound_as_the_c_does(overrides):
    _, design, controller = tclab(*overrides)
    run = rehearsal(design, controller, load=-1.5).run(np.r_[design.home.x[:1], design.home.u], 400)
    assert run.x[-1, 0] == pytest.approx(45.0, abs=0.05)
    assert run.errors[1:] == pytest.approx(1.5, rel=0.01)


def test_slams_ride_the_limit_and_show_an_error_that_the_planners_own_runs_do_not():
    _, design, controller = tclab()
    *_, slammed = rehearsal(design, controller).runs()
    assert 58 < slammed.x.max() <= 60
    assert slammed.certified[-1200:].all()
    *calm, slammed = rehearsal(design, controller, quick=1.5).runs()
    assert all(np.sum(run.errors > 1) < 3 for run in calm)
    assert np.mean(slammed.errors > 1) > 0.01


def test_an_oscillation_refuses_a_tubes_own_controller_and_is_noted_of_a_planner(monkeypatch):
    planned, tube = tclab(), tclab("edition=2")
    swinging = 45 + 5 * np.sin(np.arange(90.0))[:, None]
    run = Run(swinging, np.ones(90, bool), np.zeros(90), quiet=True)
    monkeypatch.setattr(Rehearsal, "runs", lambda self: [run])
    note = second_opinion(*planned[:2], lambda design: None)
    assert "But the planner keeps T1 oscillating by ±5 °C" in str(note)
    with pytest.raises(NotCertifiable, match="keeps T1 oscillating"):
        second_opinion(*tube[:2], lambda design: None)


def test_slams_jump_between_the_limits_with_short_and_long_holds_and_each_input_by_itself():
    wishes = slams(Box(np.array([0.0, -5.0]), np.array([1.0, 7.0])), 1200, 240)
    assert {tuple(each) for each in wishes} == {(0, -5), (0, 7), (1, -5), (1, 7)}
    for column in wishes.T:
        holds = np.diff(np.flatnonzero(np.diff(column)))
        assert holds.min() == 1
        assert holds.max() > 100


@pytest.fixture
def compiled(monkeypatch):
    """The design of each compilation."""
    designs, load = [], project.load
    monkeypatch.setattr(project, "load", lambda *given: designs.append(given[1]) or load(*given))
    return designs


def test_a_design_that_needs_no_run_is_not_compiled(compiled):
    log = simulated(np.random.default_rng(0).uniform(-1, 1, (400, 2)), 0.01)
    assert "no model with more memory" in " ".join(
        zonotube.design(simulated_spec(), data=log).notes
    )
    assert not compiled


def test_the_rehearsal_and_the_report_share_one_compilation(compiled, tmp_path, capsys):
    stated = [f"--set={each}" for each in [*TCLAB_STATED, "edition=1"]]
    assert main(["design", str(EXAMPLES / "tclab.toml"), "-o", str(tmp_path), *stated]) == 0
    assert "the controller kept its limits" in capsys.readouterr().out
    assert len(compiled) == 1


def test_without_a_compiler_a_design_that_needs_a_run_is_an_error(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(ToolError, match=r"before it is certified, but .*no-such-compiler"):
        zonotube.design(EXAMPLES / "tclab.toml", overrides=TCLAB_STATED, best_effort=True)
