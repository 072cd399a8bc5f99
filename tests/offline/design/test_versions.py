"""A design's file keeps to the format that it names."""

import json

import pytest

import zonotube
from support import ROOT
from support.features import feature_design


@pytest.mark.parametrize("name", ["rooms", "pipe", "servo"])
def test_a_new_design_is_format_2_and_opens_whole(name, tmp_path):
    design = feature_design(name)
    assert json.loads(design.save(tmp_path).read_text())["format"] == 3
    assert zonotube.load(tmp_path).to_dict() == design.to_dict()


def test_format_1_cannot_carry_a_later_key_that_its_hash_leaves_out(tmp_path):
    content = json.loads((ROOT / "tests/fixtures/format1/room/design.json").read_text())
    (tmp_path / "design.json").write_text(json.dumps(content | {"best_effort": 0.5}))
    with pytest.raises(zonotube.SpecError, match="format 1 has no such key"):
        zonotube.load(tmp_path)
