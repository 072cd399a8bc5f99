"""A design's file keeps to the format that it names."""

import json
from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import ROOT
from support.features import feature_design
from support.stored import named
from zonotube.offline.errors import Finding


@pytest.mark.parametrize("name", ["rooms", "pipe", "servo"])
def test_a_new_design_is_format_3_and_opens_whole(name, tmp_path):
    design = feature_design(name)
    assert json.loads(design.save(tmp_path).read_text())["format"] == 3
    assert zonotube.load(tmp_path).to_dict() == design.to_dict()


def test_format_1_cannot_carry_a_later_key_that_its_hash_leaves_out(tmp_path):
    content = json.loads((ROOT / "tests/fixtures/format1/room/design.json").read_text())
    (tmp_path / "design.json").write_text(json.dumps(content | {"best_effort": 0.5}))
    with pytest.raises(zonotube.SpecError, match="format 1 has no such key"):
        zonotube.load(tmp_path)


def test_the_hash_covers_the_findings_and_not_their_words(tmp_path):
    plain = named("stated")
    design = plain.noting(Finding("unproven", claims=np.array([0.1, np.inf])))
    reworded = replace(
        design, notes=("Other words.",), transitions=replace(design.transitions, notes=("Too.",))
    )
    opened = zonotube.load(reworded.save(tmp_path))
    assert opened.hash == reworded.hash == design.hash != plain.hash
    assert opened.notes == ("Other words.",)
    assert opened.findings[-1] == Finding("unproven", claims=[0.1, "Infinity"])


def test_the_hash_of_an_older_format_covers_its_notes():
    design = zonotube.load(ROOT / "tests/fixtures/format1/room")
    for version in (1, 2):
        older = replace(design, format=version)
        assert "findings" not in json.dumps(older.to_dict())
        assert replace(older, notes=("Other words.",)).hash != older.hash
