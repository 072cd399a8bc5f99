"""What is certified from a log must hold on the plant that made the log. `-s` shows each plant."""

from collections import Counter
from itertools import count

from support.learning import designed
from support.logged import logged_plant
from support.true_plants import KINDS, defeated, draw, tried
from zonotube.offline import pipeline
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec

DESIGNS = 200


def test_no_certified_design_is_defeated_by_its_plant():
    causes, designs, faults = Counter(), 0, {}
    for seed in count():
        case = draw(seed, edition=1 + seed // len(KINDS) % 2)
        cause, results = tried(case)
        print(seed, case.kind, cause, results, flush=True)
        causes[cause] += 1
        designs += len(results)
        if defeated(results) or (cause and case.kind == "measured"):
            faults[seed] = (cause, results)
        if designs >= DESIGNS:
            break
    print(f"{designs} designs for {causes.total()} plants; causes of refusals: {dict(causes)}")
    assert not faults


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
