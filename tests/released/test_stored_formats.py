"""What users stored with a release must open in every later one. These fixtures never change."""

import json

import numpy as np
import pytest
from released.surface import DESIGNS, FORMAT_1, answers

import zonotube
from zonotube.offline.verify import verify_file

TOLERANCES = {"double": 1e-7, "single": 1e-3}
"""Of an input's range: what another order of the same sums may change."""


@pytest.mark.parametrize("name", DESIGNS)
def test_a_format_1_design_opens_whole_keeps_its_hash_and_verifies(name, tmp_path):
    design = zonotube.load(FORMAT_1 / name)
    again = json.loads(design.save(tmp_path).read_text())
    assert again == json.loads((FORMAT_1 / name / "design.json").read_text())
    assert design.hash == (FORMAT_1 / name / "hash.txt").read_text().strip()
    assert verify_file(FORMAT_1 / name).ok


@pytest.mark.parametrize(
    ("name", "precision"), [("room", "double"), ("room", "single"), ("yard", "double")]
)
def test_a_format_1_design_gives_the_inputs_that_the_release_gave(name, precision, tmp_path):
    design = zonotube.load(FORMAT_1 / name)
    recorded = json.loads((FORMAT_1.with_name("release1") / f"steps_{name}.json").read_text())
    controller = zonotube.build(design, tmp_path, precision=precision)
    now, then = answers(design, controller, recorded["rows"]), recorded[precision]
    assert {step["certified"] for step in then} == {True, False}
    moved = np.array([step.pop("u") for step in now]) - [step.pop("u") for step in then]
    widths = design.limits.u.upper - design.limits.u.lower
    assert np.abs(moved / widths).max() <= TOLERANCES[precision]
    assert now == then


@pytest.mark.parametrize("name", DESIGNS)
def test_a_format_1_spec_still_designs(name):
    stored = zonotube.load(FORMAT_1 / name)
    assert zonotube.design(FORMAT_1 / name / "spec.toml").share <= 1.05 * stored.share
