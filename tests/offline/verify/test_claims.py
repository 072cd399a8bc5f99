"""The claims that format 2 adds: an edit that makes one false breaks that one."""

import json
from dataclasses import replace

import pytest

from support import ROOT
from support.features import KINDS, SPECS
from support.stored import broken, change, named, plus, stored, to
from zonotube.offline.errors import Finding, SpecError
from zonotube.offline.verify import verify

EVERY_KIND = ["stated", "estimated", "rooms/tracking", "pipe/growing", "servo/tracking"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plant", SPECS)
def test_every_feature_verifies_with_each_tube(plant, kind):
    verdict = verify(stored(f"{plant}/{kind}"))
    names = {claim.name for claim in verdict.claims}
    assert verdict.ok
    assert ("stages" in names, "tracking" in names) == (kind != "rigid", kind == "tracking")
    assert ("observer" in names, "rows" in names) == (plant == "servo", plant == "rooms")
    assert ("warm-up" in names) == (plant in ("rooms", "pipe"))


@pytest.mark.parametrize("name", EVERY_KIND)
@pytest.mark.parametrize(
    ("path", "edit", "claims"),
    [
        ("sample_time", 1.02, {"settings"}),
        ("horizon", to(0), {"settings"}),
        ("cost.absolute", plus(-1e-3), {"settings"}),
        ("uncertainty.residual.upper", 0.9, {"alarm", "observer"}),
        ("uncertainty.residual.lower", 1.1, {"alarm", "observer"}),
        ("layers.core.polytope.upper", 1.01, {"core"}),
        ("layers.contraction", 0.01, {"core"}),
        ("layers.scenario.polytope.lower", 0.01, {"nesting"}),
        ("layers.outer.polytope.upper", 0.01, {"nesting"}),
        ("layers.outer.polytope.upper", 1.1, {"envelope"}),
        ("layers.settled.lower", 0.99, {"envelope"}),
        ("layers.proof", to(None), {"envelope"}),
        ("share", 0.99, {"share"}),
        ("best_effort", to(0.5), {"certified"}),
    ],
)
def test_an_edit_breaks_a_design_of_any_kind(name, path, edit, claims):
    assert claims & broken(change(stored(name), path, edit))


@pytest.mark.parametrize(
    ("name", "path", "edit", "claim"),
    [
        ("margin", "noise.estimated", to(False), "noise"),
        ("estimated", "noise.estimated", to(False), "noise"),
        ("stated", "transitions.averaged", to(True), "noise"),
        ("stated", "transitions.period", 1.019, "settings"),
        ("stated", "noise.generators.0", lambda row: [-row[0], *row[1:]], "noise"),
        ("stated", "noise.generators", 0.5, "consistency"),
        ("stated", "proof.mismatch.offset", to(False), "consistency"),
        ("estimated", "noise.generators", 0.6, "estimate"),
        ("estimated", "uncertainty.mismatch", 0.99, "estimate"),
        ("estimated", "proof.mismatch.margin", to(0.9), "estimate"),
        ("estimated", "proof.mismatch.estimate.spread", 0.3, "estimate"),
        ("estimated", "proof.mismatch.estimate.fit.B", 1.1, "estimate"),
        ("estimated", "transitions.cells.3", plus(1e-6), "cells"),
        ("estimated", "model.A.2.0", plus(1e-9), "memory"),
        ("estimated", "memory.warm_up", to(0), "warm-up"),
        ("estimated", "memory.held_warm_up", to(0), "warm-up"),
        ("pipe/growing", "memory.warm_up", plus(-2), "warm-up"),
        ("pipe/growing", "memory.held_warm_up", to(0), "warm-up"),
        ("pipe/growing", "memory.cells.2.keep", plus(2.0**-20), "memory"),
        ("pipe/growing", "memory.cells.1.source", to("Q"), "memory"),
        ("pipe/growing", "rounding.state.3", 0.5, "warm-up"),
        ("pipe/growing", "rounding.state.3", 2.0, "rounding"),
        ("pipe/growing", "noise.generators", 1.01, "tube"),
        ("pipe/growing", "horizon", plus(1), "stages"),
        ("pipe/growing", "growing.stages.upper.0.0", plus(1e-8), "stages"),
        ("pipe/growing", "growing.stages.lower.-1.-1", plus(-1e-8), "stages"),
        ("pipe/growing", "growing.stages.upper.3.1", plus(-1e-8), "stages"),
        ("pipe/growing", "growing.margins", 0.9999, "stages"),
        ("pipe/growing", "terminal.polytope.upper", 1.001, "terminal-admissibility"),
        ("pipe/growing", "terminal.polytope.upper", 1e-3, "terminal-invariance"),
        ("pipe/growing", "growing.weight", -1, "cost"),
        ("pipe/growing", "cost.terminal", -1, "cost"),
        ("rooms/tracking", "tracking.gain", 1.01, "terminal-invariance"),
        ("rooms/tracking", "tracking.steady", 1.001, "tracking"),
        ("rooms/tracking", "tracking.held.upper", 1.1, "tracking"),
        ("rooms/tracking", "tracking.pace", to(1.5), "tracking"),
        ("rooms/tracking", "inputs.0.max_rate", 0.999, "rows"),
        ("rooms/tracking", "inputs.1.rate_weight", 2, "rows"),
        ("rooms/tracking", "rows.limits.upper", plus(1e-9), "rows"),
        ("rooms/tracking", "rows.inputs.0.1", 0.5, "rows"),
        ("rooms/tracking", "rows.constraints.0.upper", 0.999, "rows"),
        ("rooms/rigid", "rows.tightened.upper", plus(1e-6), "tightening"),
        ("rooms/rigid", "proof.terminal_rows", to([]), "terminal-admissibility"),
        ("pipe/growing", "inputs.0.max_rate", to(1.0), "settings"),
        ("servo/tracking", "observer.error", 0.9, "observer"),
        ("servo/tracking", "observer.error", 1.1, "stages"),
        ("servo/tracking", "observer.outputs.0.noise", 1.2, "observer"),
        ("servo/tracking", "noise.generators", 1.2, "observer"),
        ("servo/tracking", "observer.window", to(2), "observer"),
        ("servo/tracking", "observer.recovery", 0.0, "observer"),
        ("servo/tracking", "observer.reference", plus(1e-3), "observer"),
        ("servo/tracking", "observer.gain", 1.1, "tube"),
        ("servo/rigid", "observer.error", 1.1, "tightening"),
        ("servo/tracking", "observer.C", 1.000001, "observer"),
        ("servo/tracking", "observer.C.0.1", to(1e-6), "observer"),
        ("servo/tracking", "tracking.weight", 1e42, "magnitudes"),
        ("rooms/tracking", "tracking.weight", 1e-42, "magnitudes"),
        ("rooms/tracking", "tracking.by_residual", 1e42, "magnitudes"),
        ("planner", "inputs.0.max_rate", to(None), "rows"),
        ("planner", "filter.first.upper", plus(1e-8), "filter"),
        ("planner", "filter.first.upper", plus(-1e-8), "filter"),
        ("planner", "filter.margins", 0.9999, "filter"),
        ("best_effort", "best_effort", to(None), "tube"),
        ("best_effort", "horizon", plus(1), "form"),
        ("best_effort", "growing.stages.upper", -1, "form"),
        ("best_effort", "growing.weight", -1, "cost"),
    ],
)
def test_an_edit_breaks_its_claim(name, path, edit, claim):
    assert claim in broken(change(stored(name), path, edit))


def test_the_model_and_the_sample_time_together_still_contradict_the_log():
    content = stored("stated") | {"sample_time": 2.0, "model_period": 2.0}
    assert broken(content) == {"settings"}


def test_the_monitor_of_format_1_must_fit_together_too():
    content = json.loads((ROOT / "tests/fixtures/format1/room/design.json").read_text("utf-8"))
    with pytest.raises(SpecError, match=r"layers\.core\.polytope"):
        verify(change(content, "layers.core.polytope.upper", lambda bounds: bounds[:-1]))


def test_a_new_design_cannot_pass_for_an_old_one_with_fewer_claims():
    with pytest.raises(SpecError, match="format 1"):
        verify(stored("stated") | {"format": 1})


@pytest.mark.parametrize("version", [2, 3])
def test_a_refusal_stands_even_where_the_tube_is_for_all_of_the_noise(version):
    """As after a refusal for the log's structure, which no claim can find again."""
    refusal = Finding("no_proof", reason=Finding("no_sampled_model"))
    design = replace(named("estimated"), notes=(), findings=()).noting(refusal)
    content = replace(design, format=version).to_dict()
    assert broken(content) == {"certified"}
    assert broken(content | {"notes": []}) == ({"certified"} if version == 3 else set())


def test_a_best_effort_lacks_a_proof_even_without_its_findings():
    content = stored("best_effort") | {"best_effort": None, "notes": [], "findings": []}
    (claim,) = (each for each in verify(content).claims if each.name == "terminal-invariance")
    assert "`proof.terminal` has 0 entries" in claim.detail


def test_a_best_effort_is_well_formed_and_no_more():
    verdict = verify(stored("best_effort"))
    assert verdict.well_formed
    assert not verdict.ok
    assert not {"tube", "stages", "terminal-invariance"} & {claim.name for claim in verdict.claims}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("no_offset", "`model.offset = false`"),
        ("estimated", "lies in the estimated model set"),
        ("pipe/growing", "earlier inputs lay within their limits"),
        ("rooms/tracking", "A rate counts from the last input"),
        ("servo/tracking", "The sensor encoder errs by at most 0.001"),
    ],
)
def test_an_assumption_is_listed_where_it_is_made(name, words):
    assert words in " ".join(verify(stored(name)).assumptions)
    assert words not in " ".join(verify(stored("stated")).assumptions)
