"""What is certified from a log must hold on the plant that made the log. `-s` shows each plant."""

from collections import Counter

import pytest

from support import campaign
from support.learning import designed
from support.logged import logged_plant
from support.true_plants import defeated, draw, tried
from zonotube.offline import pipeline
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

SEEDS = {3: range(21_000, 21_420), 2: range(0, 120), 1: range(120, 240)}
"""For each edition. Those of the newest give some 300 designs."""


@pytest.mark.parametrize("edition", SEEDS, ids="edition{}".format)
def test_no_certified_design_is_defeated_by_its_plant(edition, tmp_path):
    def trial(seed):
        case = draw(seed, edition=edition)
        cause, results = tried(case)
        return case.kind, cause, {" ".join(key): run for key, run in results.items()}

    causes, designs, faults, seeds = Counter(), 0, {}, campaign.seeds(SEEDS[edition])
    measured = []
    for seed, (kind, cause, runs) in campaign.results(f"edition{edition}", trial, seeds, tmp_path):
        causes[cause] += 1
        measured += [cause] * (kind == "measured")
        designs += len(runs)
        if defeated(runs):
            faults[seed] = (kind, cause, runs)
    print(f"{designs} designs for {len(seeds)} plants; causes of refusals: {dict(causes)}")
    assert not faults
    # Rich steps pass every test of a log. Rarely, two states move too much alike for the limits.
    assert set(measured) <= {None, "tube"}
    assert measured.count("tube") <= 1 + len(measured) // 50
    assert designs >= len(seeds) / 2


def test_no_well_excited_linear_log_with_measured_states_is_refused():
    refused = {}
    for seed in range(48):
        source, data, (A, B, _, c, noise) = logged_plant(
            seed, 1 + seed % 4, 1 + seed // 4 % 2, (116, 400)[seed // 8 % 2], "estimated"
        )
        source |= {"noise": {}, "edition": 1 + seed // 16 % 2}
        spec = read_spec(source, data=data)
        try:
            designed(spec, read_transitions(spec))
        except NotCertifiable as refusal:
            known = {"model": {"A": A, "B": B, "c": c}, "noise": {"generators": noise}}
            del source["data"]
            try:
                refused[seed] = (str(refusal), pipeline.design(read_spec(source | known)).share)
            except NotCertifiable:
                print(f"{seed}: the true model cannot keep the limits either")
    assert not refused
