"""What users stored with a release must open in every later one. These fixtures never change."""

import json

import numpy as np
import pytest
from released.surface import DESIGNS, answers, released

import zonotube
from zonotube.offline.verify import verify_file

TOLERANCES = {"double": 1e-7, "single": 1e-3}
"""Of a signal's range: what another order of the same sums may change."""


@pytest.mark.parametrize("name", DESIGNS)
def test_a_stored_design_opens_whole_keeps_its_hash_and_verifies(name, tmp_path):
    design = zonotube.load(DESIGNS[name])
    again = json.loads(design.save(tmp_path).read_text())
    assert again == json.loads((DESIGNS[name] / "design.json").read_text())
    assert design.hash == (DESIGNS[name] / "hash.txt").read_text().strip()
    assert verify_file(DESIGNS[name]).ok == design.certified == (name != "rough")


@pytest.mark.parametrize(
    ("name", "precision"),
    [(name, "double") for name in DESIGNS] + [("room", "single"), ("pipe", "single")],
)
def test_a_stored_design_gives_the_inputs_that_its_release_gave(name, precision, tmp_path):
    design = zonotube.load(DESIGNS[name])
    recorded = released(DESIGNS[name].parent.name.replace("format", "release"), f"steps_{name}")
    controller = zonotube.build(design, tmp_path, precision=precision)
    now, then = answers(design, controller, recorded["rows"]), recorded[precision]
    assert {step["certified"] for step in then} == {design.certified, False}
    widths = {"u": design.limits.u.upper - design.limits.u.lower}
    if design.tracking:
        widths["target"] = (design.limits.x.upper - design.limits.x.lower)[list(design.tracked)]
    for key, width in widths.items():
        moved = np.array([step.pop(key) for step in now]) - [step.pop(key) for step in then]
        assert np.abs(moved / width).max() <= TOLERANCES[precision], key
    assert now == then


@pytest.mark.parametrize("name", DESIGNS)
def test_a_stored_spec_still_designs(name):
    stored = zonotube.load(DESIGNS[name])
    design = zonotube.design(DESIGNS[name] / "spec.toml", best_effort=not stored.certified)
    assert design.certified == stored.certified
    assert not stored.certified or design.share <= 1.05 * stored.share
