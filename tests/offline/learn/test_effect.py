"""Logs that no proof fits: which of them give a best effort, and what the others are told."""

from dataclasses import replace

import numpy as np
import pytest

import zonotube
from support import plants, shared
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.learn.effect import check_effect, too_late
from zonotube.offline.learn.structure import Structure
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

RANDOM = np.random.default_rng


def read(family, log):
    spec = read_spec(family.spec(), data=log)
    return Structure.bare(spec, read_transitions(spec))


def first_order(dead=0, **changes):
    return plants.sensed(RANDOM(0), [[-0.1]], [0.1], dead=[dead], **{"rows": 600} | changes)


@pytest.mark.parametrize("case", ["building", "two_heaters"])
def test_a_measured_log_that_proves_nothing_gives_a_best_effort(case):
    design = zonotube.design(shared(f"cases/{case}.toml"), best_effort=True)
    assert not design.certified
    assert design.notes[0].startswith("No proof:")


def test_a_faint_effect_is_enough_for_a_best_effort():
    family = first_order(noise=np.array([0.3]), effort=1.0)
    design = zonotube.design(family.spec(), data=family.log(RANDOM(0)), best_effort=True)
    assert not design.certified
    assert design.model.B[0, 0] == pytest.approx(family.B[0, 0], rel=0.4)


def test_a_log_without_an_effect_gives_no_best_effort():
    family = first_order(rows=200)
    log = family.log(RANDOM(0)) | {"u0": RANDOM(1).uniform(-1, 1, 200)}
    with pytest.raises(NotCertifiable, match="no effect of u0 on y0"):
        zonotube.design(family.spec(), data=log, best_effort=True)


def test_one_idle_input_of_two_is_named():
    family = replace(first_order(), B=np.array([[0.1, 0.0]]))
    log = family.run(RANDOM(0), 300, lambda k, y, d: RANDOM(k + 1).uniform(-1, 1, 2))
    (note,) = check_effect(read(family, log))
    assert "no effect of u1" in str(note)


@pytest.mark.parametrize(("dead", "slower"), [(45, 2), (200, 6)])
def test_a_dead_time_beyond_the_memory_is_named(dead, slower):
    family = first_order(dead, rows=1500)
    (finding,) = too_late(read(family, family.log(RANDOM(0))))
    assert str(finding).startswith(f"u0 acts after about {dead} s.")
    assert f"sample_time of {slower} s or more" in str(finding)


@pytest.mark.parametrize("draw", plants.FAMILIES)
def test_a_plant_that_the_memory_holds_is_not_called_late(draw):
    family = replace(draw(RANDOM(0)), rows=600)
    assert too_late(read(family, family.log(RANDOM(0)))) == ()
