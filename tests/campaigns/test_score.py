"""What each test of a log is worth: the bad designs that it stops, and the good ones that it costs.

With `-s --numprocesses 0`, it prints the table of docs/evidence.md.
"""

from dataclasses import replace
from unittest import mock

import zonotube
from support import campaign
from support.true_plants import KINDS, defeated, draw, on_the_true_plant
from zonotube.api import Builder
from zonotube.offline import evidence
from zonotube.offline.errors import NotCertifiable

SEEDS = range(30_000, 30_117)
ONLY_A_NOTE = "feedback at the sample time"


def unchecked(case):
    """The design that is made if no test refuses, and the names of the tests that would have.

    It is as asked, or else by the first advice. None if there is none even so.
    """
    refusing = set()

    def lenient(test):
        def check(subject):
            try:
                return test.check(subject)
            except NotCertifiable:
                refusing.add(test.name)

        return replace(test, check=check)

    def design(overrides=()):
        with mock.patch.object(evidence, "TESTS", list(map(lenient, evidence.TESTS))):
            return zonotube.design(case.spec, data=case.data, overrides=overrides)

    try:
        return design(), refusing
    except NotCertifiable as refusal:
        changes = refusal.diagnosis.changes
    refusing.clear()
    return changes and design(changes[0].overrides), refusing


def scored(seed):
    case = draw(seed, edition=1 + seed // len(KINDS) % 3)
    design, refusing = unchecked(case)
    if not design:
        return None
    run = on_the_true_plant(case, design, Builder()(design))
    return {"kind": case.kind, "run": run, "refusing": sorted(refusing)}


def table(bad, good):
    """Each design is given as the names of the tests that refuse it."""
    yield "| Test | Bad designs refused | By it alone | Good designs refused | By it alone |"
    yield "| --- | --- | --- | --- | --- |"
    for name in (test.name for test in evidence.TESTS if test.name != ONLY_A_NOTE):
        counts = [(sum(name in each for each in some), some.count([name])) for some in (bad, good)]
        yield "| {} | {} | {} | {} | {} |".format(name.capitalize(), *counts[0], *counts[1])
    yield "| Any | {} | | {} | |".format(*(f"{sum(map(bool, s))} of {len(s)}" for s in (bad, good)))


def test_the_tests_of_a_log_stop_every_bad_design_and_pass_most_good_ones(tmp_path):
    seeds = campaign.seeds(SEEDS)
    made = {seed: each for seed, each in campaign.results("score", scored, seeds, tmp_path) if each}
    failed = defeated({seed: each["run"] for seed, each in made.items()})
    bad = [made[seed]["refusing"] for seed in failed]
    good = [each["refusing"] for seed, each in made.items() if seed not in failed]
    print(f"\n{len(made)} designs for {len(seeds)} plants", *table(bad, good), sep="\n")
    assert not [seed for seed in failed if not made[seed]["refusing"]]
    assert good.count([]) >= 0.7 * len(good) > 0
