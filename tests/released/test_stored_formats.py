"""What users stored with a release must open in every later one. These fixtures never change."""

import json

import pytest

import zonotube
from support import ROOT
from zonotube.offline.verify import verify_file

FORMAT_1 = ROOT / "tests" / "fixtures" / "format1"


@pytest.mark.parametrize("name", ["room", "yard"])
def test_a_format_1_design_opens_whole_verifies_and_runs(name, tmp_path):
    design = zonotube.load(FORMAT_1 / name)
    again = json.loads(design.save(tmp_path).read_text())
    assert again == json.loads((FORMAT_1 / name / "design.json").read_text())
    assert design.hash == (FORMAT_1 / name / "hash.txt").read_text().strip()
    assert verify_file(FORMAT_1 / name).ok
    controller = zonotube.build(design, tmp_path / "native")
    measured = (design.plant.x0, design.reference.d) if design.disturbances else (design.plant.x0,)
    assert controller.step(*measured).status.certified


@pytest.mark.parametrize("name", ["room", "yard"])
def test_a_format_1_spec_still_designs(name):
    stored = zonotube.load(FORMAT_1 / name)
    assert zonotube.design(FORMAT_1 / name / "spec.toml").share <= 1.05 * stored.share
